"""Finds a wide table's column that just misses its pattern, so that a visit is left out."""

import re

from semilong.common.errors import listing
from semilong.common.log import Log
from semilong.data.rows.selection import wanted_by
from semilong.data.table import Table, folded
from semilong.spec.data import TIME_IN_BRACES
from semilong.spec.model import Spec

_MARKS = r"[\W_]*"
_LOOSE_TIME = r"(?P<whole>\d+)(?:[.,_p](?P<fraction>\d+))?"
_ANY_UNIT = r"[^\W\d_]{0,3}"


def flag_near_misses(table: Table, spec: Spec, log: Log) -> None:
    """A column that the spec uses, or whose time another column gives, was left out on purpose."""
    if not spec.data.wide or "wide" not in table.detected:
        return
    used = set(map(folded, [*wanted_by(spec).names, *spec.data.wide]))
    for new, pattern in spec.data.wide.items():
        matcher = _loosely(pattern)
        taken = {_time_in(header, matcher) for header in table.detected["wide"]["columns"][new]}
        missed = [
            f"'{header}'"
            for header in table.headers
            if folded(header) not in used and _time_in(header, matcher) not in {None, *taken}
        ]
        if missed:
            log.warn(
                "wide_near_miss",
                f"data.wide.{new}: '{pattern}' just misses {listing(missed)}, which is left out of "
                f"'{new}'. If that is a visit, rename it to fit, with a point for any decimals.",
            )


def _loosely(pattern: str) -> re.Pattern[str]:
    """The pattern with any punctuation, any decimal mark, and any short unit at its end."""
    before, _, after = TIME_IN_BRACES.split(folded(pattern))
    start, end = (_MARKS.join(filter(str.isalnum, part)) for part in (before, after))
    return re.compile(_MARKS.join(["", start, _LOOSE_TIME, f"(?:{end}|{_ANY_UNIT})", ""]))


def _time_in(header: str, matcher: re.Pattern[str]) -> float | None:
    match = matcher.fullmatch(folded(header))
    return float(f"{match['whole']}.{match['fraction'] or 0}") if match else None
