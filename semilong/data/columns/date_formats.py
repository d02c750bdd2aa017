"""Finds the formats under which text reads as dates."""

import re
import warnings

import numpy as np
import pandas as pd

_SAMPLE_SIZE = 100  # cells on which a format is tried first
_LEAST_SHARE_READ = 0.3  # of the sample, for a format to be tried on every cell
_TIMES = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_DATE_LIKE = re.compile(
    r"\d{1,4}[-/. ]?\w{1,9}[-/. ]\d{2}"  # 31/01/20, 31 Jan 20
    r"|\d{4}[-/.]\d\d?[-/.]\d"  # 2020-1-3
    r"|\d\d?[A-Za-z]{3}\d{2}"  # 31Jan20
    r"|[A-Za-z]{3,9} \d\d?, \d"  # January 31, 2020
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
