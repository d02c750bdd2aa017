"""What the text of a cell means: nothing, a number or a date."""

import re
import unicodedata
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from semilong.core.arrays import Array

MISSING_TEXT = frozenset({"", ".", "nan", "n/a", "#n/a", "null", "<na>"})
MISSING_NUMBERS = MISSING_TEXT | {"na", "none"}  # among words, these two may be categories


def _number(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{group} '’\u00a0\u202f][0-9]{{3}})+"
    return re.compile(
        rf"[-+−]?(?:(?:[0-9]+|{grouped})(?:\{mark}[0-9]*)?|\{mark}[0-9]+)(?:[eE][-+]?[0-9]+)?"
    )


_NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}
_WITH_UNIT = re.compile(
    r"[<>=≤≥~$€£(]*\s*[-+−]?[$€£]?[0-9][0-9., ]*\s*(?:[%‰°$€£*)]+\w?|[^\W\d]{1,7}(?:/\w{1,4})?)?"
)
_DATES = [
    "ISO8601",
    "%y-%m-%d",
    *(
        f"{day}{time}"
        for year in ("%Y", "%y")
        for day in (
            *(
                f"{first}{mark}{second}{mark}{year}"
                for mark in "/.-"
                for first, second in (("%d", "%m"), ("%m", "%d"))
            ),
            *(f"%d{mark}{month}{mark}{year}" for mark in ("-", " ", "") for month in ("%b", "%B")),
            *(f"{month} %d, {year}" for month in ("%b", "%B")),
        )
        for time in ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
    ),
]
_DATE_LIKE = re.compile(
    r"\d{1,4}[-/. ]?\w{1,9}[-/. ]\d{2}|\d{4}[-/.]\d\d?[-/.]\d|\d\d?[A-Za-z]{3}\d{2}|[A-Za-z]{3,9} \d\d?, \d"
)


def tidied(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFC", cell).split())


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def is_quantity(cell: str) -> bool:
    """Whether a cell is a number, perhaps with a unit or a limit: 12 kg, <0.5, 40%."""
    return bool(_WITH_UNIT.fullmatch(cell))


def decimal_evidence(cells: Iterable[str]) -> str | None:
    """The mark that more cells need. 1,234 is evidence for neither."""
    votes = sum(
        bool(_NUMBERS["."].fullmatch(cell)) - bool(_NUMBERS[","].fullmatch(cell)) for cell in cells
    )
    return "." if votes > 0 else "," if votes < 0 else None


def is_ambiguous(cell: str, mark: str) -> bool:
    """Whether `mark` could be a decimal or a thousands mark in this cell, as in 1,234."""
    return bool(re.fullmatch(rf"[-+−]?[1-9][0-9]{{0,2}}\{mark}[0-9]{{3}}", cell))


def as_numbers(cells: pd.Series, mark: str) -> Array:
    """NaN where a cell is not a number with this decimal mark."""
    table = str.maketrans({**dict.fromkeys(".,'’ \u00a0\u202f"), mark: ".", "−": "-"})
    matches = _NUMBERS[mark].fullmatch
    plain = pd.Series(
        [cell.translate(table) if matches(cell) else "" for cell in cells], dtype=object
    )
    return pd.to_numeric(plain, errors="coerce").to_numpy(float)


def date_readings(cells: pd.Series, given: str | None) -> dict[str, pd.Series]:
    """The cells as dates under each format that fits most of them. Formats that agree count once."""

    def read(part: pd.Series, form: str) -> pd.Series:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return pd.to_datetime(part, format=form, errors="coerce", utc=True).dt.tz_localize(None)

    sample = cells.iloc[:: len(cells) // 100 + 1]
    if given is None and np.mean([bool(_DATE_LIKE.match(cell)) for cell in sample]) <= 0.5:
        return {}
    readings = {
        form: read(cells, form)
        for form in ([given] if given else _DATES)
        if read(sample, form).notna().mean() > 0.3
    }
    most, found = (
        max((dates.count() for dates in readings.values()), default=0),
        dict[str, pd.Series](),
    )
    for form, dates in readings.items():
        if dates.count() == most and not any(dates.equals(other) for other in found.values()):
            found[form] = dates
    return found
