"""Columns of dates, written as text or packed into numbers. A doubtful date is refused."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from semilong.common.errors import SpecError
from semilong.data.columns.cells import Context, DistinctCells
from semilong.data.columns.zones import written_offsets
from semilong.data.table import written

# In each `data.time_unit`. A year has 365.25 days, and a month is a twelfth of that.
SECONDS = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86400,
    "weeks": 604800,
    "months": 2629800,
    "years": 31557600,
}
_FIRST_DOUBTFUL_YEAR = 2040  # the parser reads 58 as 2058, where 1958 is likelier
_PARTIAL_DATE = r"\s*\d{4}([-/. ]\d\d?)?\s*"  # 2020-03 or 2020, which the parser takes for the 1st
_PACKED_FORMAT = re.compile(r"(%[Yymd]){3}")


_SAMPLE_SIZE = 100  # cells on which a format is tried first
_LEAST_SHARE_READ = 0.3  # of the sample, for a format to be tried on every cell
_TIMES = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_DATE_LIKE = re.compile(
    r"\d{1,4}[-/. ]?\w{1,9}[-/. ]\d{2}"  # 31/01/20, 31 Jan 20
    r"|\d{4}[-/.]\d\d?[-/.]\d"  # 2020-1-3
    r"|\d\d?[A-Za-z]{3}\d{2}"  # 31Jan20
    r"|[A-Za-z]{3,9} \d\d?, \d"  # January 31, 2020
)


@dataclass(frozen=True, eq=False)
class WrittenDates:
    """A column of text read as dates, with the format that read it."""

    dates: pd.Series  # by row, as the local clock showed them
    date_format: str
    offsets: pd.Series | None = None  # from UTC, where the text gives them


def packed_dates(values: pd.Series, context: Context) -> pd.Series | None:
    """Dates such as 20200131, which only `data.date_format` can tell from numbers, or None."""
    date_format = context.options.date_format or ""
    if not _PACKED_FORMAT.fullmatch(date_format):
        return None
    digits = 8 if "Y" in date_format else 6
    long_enough = values.min() >= 10.0 ** (digits - 2)  # a number loses a leading zero
    if not long_enough:
        return None
    texts = values.dropna().map(written).str.zfill(digits)
    dates = pd.to_datetime(texts, format=date_format, errors="coerce")
    if not dates.hasnans:
        return dates.reindex(values.index)
    if dates.notna().mean() > 0.5:
        problem = f"does not fit data.date_format {date_format}"
        raise context.error(texts[dates.isna()], problem, "Correct those rows.")
    return None


def written_dates(column: DistinctCells, earlier_format: str | None) -> WrittenDates | None:
    """A column of text as dates, or None if it holds none.

    `earlier_format` is the one that this column had before, as when it was fitted.
    """
    readings = _readings(column, earlier_format)
    if not readings:
        return None
    date_format, *rival_formats = readings
    dates = readings[date_format]
    column.refuse(
        dates.isna().to_numpy(),
        f"has dates written as {date_format}, but not",
        "Correct those rows, or set data.date_format.",
    )
    if rival_formats:
        rival = rival_formats[0]
        column.refuse(
            (dates != readings[rival]).to_numpy(),
            f"has dates that read as {date_format} or as {rival}",
            "Say which in data.date_format, in quotes.",
        )
    if date_format == "ISO8601":
        column.refuse(
            column.present.str.fullmatch(_PARTIAL_DATE).to_numpy(dtype=bool) & _has_days(column),
            "has full dates, but no day",
            "Complete those dates as your analysis plan says, or leave them empty.",
        )
    if "%y" in date_format:
        _check_century(column, dates)
    has_zones = date_format == "ISO8601" or "%z" in date_format
    offsets = written_offsets(column.present) if has_zones else None
    if offsets is None:
        return WrittenDates(column.by_row(dates), date_format)
    return WrittenDates(column.by_row(dates + offsets), date_format, column.by_row(offsets))


def _readings(column: DistinctCells, earlier_format: str | None) -> dict[str, pd.Series]:
    given = column.context.options.date_format
    try:
        readings = date_readings(column.present, earlier_format) if earlier_format else {}
        readings = readings or date_readings(column.present, given)
    except (ValueError, re.error) as error:
        raise SpecError(
            f"data.date_format: {error}. Write it as in '%d/%m/%Y'.", ("data", "date_format")
        ) from None
    if given and not readings and date_readings(column.present, None):
        raise column.context.error(
            column.values.dropna().astype(str),
            f"does not fit data.date_format {given}",
            "Correct the format.",
        )
    return readings


def _has_days(column: DistinctCells) -> bool:
    """A column of months alone counts them from their first days."""
    return not column.present.str.fullmatch(_PARTIAL_DATE).all()


def _check_century(column: DistinctCells, dates: pd.Series) -> None:
    column.refuse(
        (dates.dt.year >= _FIRST_DOUBTFUL_YEAR).to_numpy(),
        "has two-digit years whose century is in doubt",
        "Save the dates with four-digit years.",
    )
    column.context.log.warn(
        "two_digit_years",
        f"The two-digit years in '{column.values.name}' were read as "
        f"{dates.min().year} to {dates.max().year}.",
    )


def _known_formats() -> list[str]:
    """In order of preference: of formats that agree, messages name the first."""
    days = []
    for year in ("%Y", "%y"):
        for mark in "/.-":
            days += [f"%d{mark}%m{mark}{year}", f"%m{mark}%d{mark}{year}"]
        for mark in ("-", " ", ""):
            days += [f"%d{mark}%b{mark}{year}", f"%d{mark}%B{mark}{year}"]
        days += [f"%b %d, {year}", f"%B %d, {year}"]
    return ["ISO8601", "%y-%m-%d", *(day + time for day in days for time in _TIMES)]


_FORMATS = _known_formats()


def date_readings(cells: pd.Series, given: str | None) -> dict[str, pd.Series]:
    """The cells as dates, under each format that reads most. Formats that agree count once.

    Only the `given` format is tried, if there is one.
    """
    sample = cells.iloc[:: len(cells) // _SAMPLE_SIZE + 1]
    if given is None and np.mean([bool(_DATE_LIKE.match(cell)) for cell in sample]) <= 0.5:
        return {}
    readings = {
        date_format: _as_dates(cells, date_format)
        for date_format in ([given] if given else _FORMATS)
        if _as_dates(sample, date_format).notna().mean() > _LEAST_SHARE_READ
    }
    most_read = max((dates.count() for dates in readings.values()), default=0)
    best: dict[str, pd.Series] = {}
    for date_format, dates in readings.items():
        if dates.count() == most_read and not any(map(dates.equals, best.values())):
            best[date_format] = dates
    return best


def _as_dates(cells: pd.Series, date_format: str) -> pd.Series:
    """In UTC, and NaT where a cell does not fit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dates = pd.to_datetime(cells, format=date_format, errors="coerce", utc=True)
        return dates.dt.tz_localize(None)
