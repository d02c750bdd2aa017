"""Visits that have names, such as Baseline and Week 12: their order, and numbers for their lags."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, listing
from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.columns.cells import is_number, tidied
from semilong.data.table import describe_rows, folded, written
from semilong.data.visits.numbering import MOST_VISITS, visit_numbers

_NAMES_SHOWN = 12
_SCREENING = re.compile(r"screen(ing)?( visit)?|scr")
_BASELINE = re.compile(r"base ?(line)?( visit)?|bl|bsl")
_UNSCHEDULED = re.compile(r"unsched|unplanned|early (term|disc|with)|premature|^et$|^end ?point$")
# A hyphen is a minus only after a space: Day -7, but Week-2.
_NUMBERED = re.compile(
    r"(?P<before>\D*?)(?P<number>(?:(?<!\S)[-−])?\d+(?:[.,]\d+)?)(?P<after>\D*)",
)
_DAYS_IN = {
    "min(ute)?s?": 1 / 1440,
    "h|hrs?|hours?": 1 / 24,
    "d|days?": 1.0,
    "w|wks?|weeks?": 7.0,
    "m|mos?|mths?|months?": 365.25 / 12,
    "y|yrs?|years?": 365.25,
}


@dataclass(frozen=True, eq=False)
class NamedVisits:
    """J visits in order."""

    names: list[str]
    numbers: Array  # rising, (J,): those in the names, or else 1 to J
    are_times: bool  # as in Week 2, where Visit 2 says only which came first

    @property
    def waves(self) -> Array:
        """Visit 4 is wave 4. Times are counted as a schedule's are. (J,)."""
        if self.are_times or (self.numbers != np.round(self.numbers)).any():
            return visit_numbers(self.numbers)
        return self.numbers.astype(np.int64)

    def ordered(self, values: pd.Series) -> pd.Series:
        """The factor with these visits as its levels."""
        return values.cat.rename_categories(_names_of(values)).cat.set_categories(self.names)


def are_names(values: pd.Series, listed: list[str] | None) -> bool:
    """Whether a column that is not numbers or dates names visits, and is not spoilt numbers."""
    texts = [tidied(written(value)) for value in values.dropna().unique()]
    words = [text for text in texts if not is_number(text)]
    if listed is not None:
        return True
    if len(texts) > MOST_VISITS or not any(map(str.isalpha, "".join(words))):
        return False
    if len(words) < len(texts):
        return any(opening_rank(word) is not None for word in words)
    return True


def named_visits(
    values: pd.Series,
    column: str,
    *,
    listed: list[str] | None,
    is_declared: bool,
    clock: pd.Series | None,
    source: str,
    log: Log,
) -> NamedVisits:
    """The order of the factor `values`: the first of these that settles it.

    1. `listed`, which is `data.visits`.
    2. The file's own, if it `is_declared` and is not merely the alphabet's.
    3. The numbers in the names.
    4. The `clock`, a column of times or visit numbers.
    """
    values = values.cat.remove_unused_categories()
    found = _names_of(values)
    is_alphabetical = found in (sorted(found), sorted(found, key=str.casefold))
    if listed is not None:
        names = _as_listed(values, listed, column, source)
    elif is_declared and not is_alphabetical:
        names = found
    else:
        names = _by_numbers(found) or _by_clock(values, clock) or []
    if not names and is_declared:
        names = found
        if names != [tidied(written(name)) for name in values.dropna().unique()]:
            log.warn(
                "visit_order_assumed",
                f"The visits in '{column}' are taken in the factor's order, {_shown(names)}. That "
                "is the alphabet's, and not the rows'. List them in order in data.visits.",
            )
    if not names:
        in_file = ", ".join(repr(str(name)) for name in values.dropna().unique()[:_NAMES_SHOWN])
        raise DataError(
            f"{source}: '{column}' names visits, but the names do not say which comes first. List "
            f"them in order, as in data.visits: [{in_file}], and leave out any that are not "
            "scheduled with data.where."
        )
    unscheduled = [name for name in names if _UNSCHEDULED.search(folded(name))]
    if unscheduled and listed is None:
        log.warn(
            "visit_not_scheduled",
            f"'{column}' has {_shown(unscheduled)}, which is taken as one visit with a place in "
            "the schedule. Leave it out with data.where, or list all the visits in data.visits.",
        )
    log.note(f"The visits in '{column}' are, in order: {_shown(names)}.")
    return _numbered(names)


def with_further_names(ordered: list[str], found: list[str]) -> list[str]:
    """`ordered`, with those of `found` whose names say where among them they go."""
    known = set(map(folded, ordered))
    for name in sorted(set(found)):
        if folded(name) in known:
            continue
        merged = _by_numbers([*ordered, name])
        if merged and [each for each in merged if each != name] == ordered:
            ordered = merged
        elif opening_rank(name) is not None:
            place = int(opening_rank(ordered[0]) == 0)
            ordered = [*ordered[:place], name, *ordered[place:]]
    return ordered


def _names_of(values: pd.Series) -> list[str]:
    return [written(level) for level in values.cat.categories]


def _shown(names: list[str]) -> str:
    return listing(names, _NAMES_SHOWN)


def _as_listed(values: pd.Series, listed: list[str], column: str, source: str) -> list[str]:
    """`listed`, in the file's spelling. A visit that nobody attended keeps its place."""
    found = _names_of(values)
    spelling = {folded(name): name for name in found}
    names = [name if name in found else spelling.get(folded(name), name) for name in listed]
    unlisted = [place for place, name in enumerate(found) if name not in names]
    if unlisted:
        raise DataError(
            f"{source}: data.visits does not list the visit that '{column}' has in "
            f"{describe_rows(values[values.cat.codes.isin(unlisted)])}. Add it in its place, or "
            "leave those rows out with data.where."
        )
    return list(dict.fromkeys(names))


def opening_rank(name: str) -> int | None:
    """0 for Screening, 1 for Baseline."""
    matches = [bool(pattern.fullmatch(folded(name))) for pattern in (_SCREENING, _BASELINE)]
    return matches.index(True) if any(matches) else None


def _read_numbers(names: list[str]) -> tuple[Array, bool] | None:
    """The number in each name, and whether they are times. None unless they share a scale.

    Day 3, Week 2 and Month 6 do, in the smallest of their units.
    """
    numbers, stems = [], []
    for name in names:
        match = _NUMBERED.fullmatch(folded(name))
        if match is None:
            return None
        numbers.append(float(match["number"].replace("−", "-").replace(",", ".")))
        stems.append(" ".join(re.findall(r"[^\W\d_]+", f"{match['before']} {match['after']}")))
    units = [
        next((days for unit, days in _DAYS_IN.items() if re.fullmatch(unit, stem)), None)
        for stem in stems
    ]
    if names and None not in units:
        days = np.array(units)
        return np.array(numbers) * (days / days.min()), True
    return (np.array(numbers), False) if len(set(stems)) <= 1 else None


def _by_numbers(found: list[str]) -> list[str] | None:
    """Screening, Baseline, and then the others by their numbers; None if that leaves a doubt."""
    ranks = {name: rank for name in found if (rank := opening_rank(name)) is not None}
    others = [name for name in found if name not in ranks]
    opening = sorted(ranks, key=ranks.__getitem__)
    if len(set(ranks.values())) < len(ranks):
        return None
    read = _read_numbers(others)
    if read is None:
        return [*opening, *others] if len(others) == 1 else None
    numbers, _ = read
    if len(set(numbers)) < len(others) or (opening and (numbers < 0).any()):
        return None
    return [*opening, *(others[place] for place in np.argsort(numbers))]


def _by_clock(values: pd.Series, clock: pd.Series | None) -> list[str] | None:
    """By each visit's median time."""
    if clock is None:
        return None
    medians = clock.groupby(values, observed=True).median().sort_values()
    if medians.hasnans or not medians.is_unique:
        return None
    return [written(name) for name in medians.index]


def _numbered(names: list[str]) -> NamedVisits:
    """Baseline is time 0, or the visit before the first with a number, such as Visit 2.

    Screening has no number, so beside it the visits are only counted.
    """
    has_baseline = opening_rank(names[0]) == 1
    read = _read_numbers(names[has_baseline:])
    if read is not None:
        numbers, are_times = read
        if has_baseline:
            step = min(np.diff(numbers), default=1.0)
            is_counted = len(numbers) and not are_times
            numbers = np.r_[max(numbers[0] - step, 0.0) if is_counted else 0.0, numbers]
        if (np.diff(numbers) > 0).all():
            return NamedVisits(names, numbers, are_times)
    return NamedVisits(names, np.arange(1.0, len(names) + 1), are_times=False)
