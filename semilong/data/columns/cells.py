"""What the text of a cell means: nothing, a number or a quantity.

A `mark` is the decimal mark, "." or ",". The other of the two may group thousands.
"""

import re
import unicodedata
from collections.abc import Iterable

import pandas as pd

from semilong.core.types import Array

MISSING_TEXT = frozenset({"", ".", "nan", "n/a", "#n/a", "null", "<na>"})
MISSING_NUMBERS = MISSING_TEXT | {"na", "none"}  # among words, these two may be categories

_OTHER_GROUPING = " '’\u00a0\u202f"  # spaces and apostrophes group thousands under either mark


def _number_pattern(mark: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{grouping}{_OTHER_GROUPING}][0-9]{{3}})+"
    with_whole_part = rf"(?:[0-9]+|{grouped})(?:\{mark}[0-9]*)?"
    fraction_alone = rf"\{mark}[0-9]+"
    exponent = r"(?:[eE][-+]?[0-9]+)?"
    return re.compile(rf"[-+−]?(?:{with_whole_part}|{fraction_alone}){exponent}")


_NUMBERS = {".": _number_pattern(".", grouping=","), ",": _number_pattern(",", grouping=".")}
_QUANTITY = re.compile(
    r"[<>=≤≥~$€£(]*\s*"  # a limit or a currency
    r"[-+−]?[$€£]?[0-9][0-9., ]*\s*"  # the number
    r"(?:[%‰°$€£*)]+\w?|[^\W\d]{1,7}(?:/\w{1,4})?)?"  # a sign, or a unit such as mg/dl
)
_OPEN_ENDED = re.compile(
    r"[<>≤≥]=? ?-?{number}|{number} ?(?:\+|or (?:more|less|fewer|over|under))".format(
        number=r"[0-9]+(?:[.,][0-9]+)?"
    ),
    re.IGNORECASE,
)
_BAND = re.compile(r"[0-9]+ ?(?:-|–|to) ?[0-9]+")


def tidied(cell: str) -> str:
    """The cell with accents composed, single spaces inside, and none at its ends."""
    return " ".join(unicodedata.normalize("NFC", cell).split())


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def is_quantity(cell: str) -> bool:
    """Whether a cell is a number, perhaps with a unit or a limit: 12 kg, <0.5, 40%."""
    return bool(_QUANTITY.fullmatch(cell))


def are_open_ended(cells: Iterable[str]) -> bool:
    """Whether some cells are like 3+ or <5, and any others are bands such as 1-2."""
    others = [cell for cell in cells if not _BAND.fullmatch(cell)]
    return bool(others) and all(_OPEN_ENDED.fullmatch(cell) for cell in others)


def decimal_evidence(cells: Iterable[str]) -> str | None:
    """The mark that more cells need. 1,234 is evidence for neither."""
    lead_of_points = 0
    for cell in cells:
        if _NUMBERS["."].fullmatch(cell):
            lead_of_points += 1
        if _NUMBERS[","].fullmatch(cell):
            lead_of_points -= 1
    if lead_of_points == 0:
        return None
    return "." if lead_of_points > 0 else ","


def is_ambiguous(cell: str, mark: str) -> bool:
    """Whether `mark` could be a decimal or a thousands mark in this cell, as in 1,234."""
    return bool(re.fullmatch(rf"[-+−]?[1-9][0-9]{{0,2}}\{mark}[0-9]{{3}}", cell))


def as_numbers(cells: pd.Series, mark: str) -> Array:
    """NaN where a cell is not a number with this decimal mark."""
    deleted = dict.fromkeys(".," + _OTHER_GROUPING)
    to_plain = str.maketrans({**deleted, mark: ".", "−": "-"})
    matches = _NUMBERS[mark].fullmatch
    plain = [cell.translate(to_plain) if matches(cell) else "" for cell in cells]
    return pd.to_numeric(pd.Series(plain, dtype=object), errors="coerce").to_numpy(float)
