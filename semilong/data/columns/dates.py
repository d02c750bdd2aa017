"""Columns of dates, written as text or packed into numbers. A doubtful date is refused."""

import re
from dataclasses import dataclass

import pandas as pd

from semilong.common.errors import SpecError
from semilong.data.columns.context import Context
from semilong.data.columns.date_formats import date_readings
from semilong.data.columns.distinct import DistinctCells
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
_PACKED_FORMAT = re.compile(r"(%[Yymd]){3}")


@dataclass(frozen=True, eq=False)
class WrittenDates:
    dates: pd.Series  # by row
    date_format: str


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
    if "%y" in date_format:
        _check_century(column, dates)
    return WrittenDates(column.by_row(dates), date_format)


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
