"""The files of Stata, SPSS and SAS, through pyreadstat.

Their dates and times are numbers that only a display format marks. The formats are those of
Stata's `help datetime`, SAS's "Formats by Category", and SPSS's "Date and Time Formats".
"""

import codecs
import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, listing
from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.files.delimited import warn_of_guessed_encoding
from semilong.data.table import Table, Wanted, written
from semilong.spec.data import Reading

Program = Literal["Stata", "SAS", "SPSS"]

_DAY = 86_400_000  # in milliseconds, as are all times here
_SECOND = 1000
_STATA_AND_SAS_EPOCH = "1960-01-01"
_SPSS_EPOCH = "1582-10-14"
_FIRST_DAY = np.datetime64("0001-01-01", "ms")
_LAST_DAY = np.datetime64("9999-12-31T23:59:59", "ms")
_MOST_PERIODS = 1e6  # of weeks or months: past the calendar, yet safe to multiply
_LONGEST_TIME = 1e15  # 30,000 years, well inside 64 bits
_WEEKS_IN_YEAR = 52  # Stata's last week has eight or nine days
# The months that began just after a leap second, which Stata's %tC counts.
_AFTER_LEAP_SECONDS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 "
    "1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 "
    "2006-01 2009-01 2012-07 2015-07 2017-01"
)

_XPORT_RECORD_BYTES = 80
# A data set's header, in version 5 or 8. Its name is in the second record after it.
_XPORT_MEMBER = re.compile(
    rb"HEADER RECORD\*{7}MEMB(?:ER  HEADER.{126}SAS {5}(.{8})|V8  HEADER.{126}SAS {5}(.{32}))",
    re.DOTALL,
)
_GUESSED_ENCODINGS = ("cp1252", "latin-1")  # the second takes any byte

# Python's names that iconv does not have in any spelling.
_ICONV_NAMES = {
    "utf-8-sig": "UTF-8",
    "mac-roman": "MACINTOSH",
    "mac-latin2": "MAC-CENTRALEUROPE",
    "shift_jis": "SHIFT_JIS",
}


@dataclass(frozen=True)
class Clock:
    """What a stored number counts, and what the formats that `pattern` matches show of it."""

    pattern: str
    shows: Literal["date", "instant", "duration"]
    unit: Literal["fixed", "months", "weeks", "with leap seconds"]
    length: int  # of one count: in months for that unit, and otherwise in milliseconds
    epoch: str = _STATA_AND_SAS_EPOCH


_WIDTH = r"\d*\.?\d*"
_SAS_DATES = (
    r"DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON|NENGO|MINGUO"
    r"|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYQZ|(YY)?WEEK[UVW]|WEEKDAY"
    r"|(WEEK|WORD)DAT[EX]|H(EB)?DATE|PDJUL[GI]|(B|E|IS)8601DA|NLDATE[A-Z]*"
    r"|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)"
)
_SAS_INSTANTS = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)"
    r"|(B|E|IS)8601(D[NTXZ]|LX)|NLDATM[A-Z]*|[A-Z]{3}DFDT"
)
_SAS_DURATIONS = r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(B|E|IS)8601(T[MXZ]|LZ)|NLTIME|NLTIMAP"

# Stata's %ty, and SPSS's WKDAY and MONTH, store the number that they show.
_CLOCKS: dict[Program, tuple[Clock, ...]] = {
    "Stata": (
        Clock(r"%-?t?d.*", "date", "fixed", _DAY),
        Clock(r"%-?tc.*", "instant", "fixed", 1),
        Clock(r"%-?tC.*", "instant", "with leap seconds", 1),
        Clock(r"%-?tw.*", "date", "weeks", 7 * _DAY),
        Clock(r"%-?tm.*", "date", "months", 1),
        Clock(r"%-?tq.*", "date", "months", 3),
        Clock(r"%-?th.*", "date", "months", 6),
    ),
    "SAS": (
        Clock(rf"(?i)({_SAS_DATES}){_WIDTH}", "date", "fixed", _DAY),
        Clock(rf"(?i)({_SAS_INSTANTS}){_WIDTH}", "instant", "fixed", _SECOND),
        Clock(rf"(?i)({_SAS_DURATIONS}){_WIDTH}", "duration", "fixed", _SECOND),
    ),
    "SPSS": (
        Clock(rf"([AEJS]?DATE|QYR|MOYR|WKYR){_WIDTH}", "date", "fixed", _SECOND, _SPSS_EPOCH),
        Clock(rf"(DATETIME|YMDHMS){_WIDTH}", "instant", "fixed", _SECOND, _SPSS_EPOCH),
        Clock(rf"[DM]?TIME{_WIDTH}", "duration", "fixed", _SECOND),
    ),
}


def clock_of(program: Program, display_format: str) -> Clock | None:
    """None if the format shows no date or time."""
    fitting = (clock for clock in _CLOCKS[program] if re.fullmatch(clock.pattern, display_format))
    return next(fitting, None)


def as_times(stored: pd.Series, clock: Clock) -> pd.Series:
    """Dates, instants or durations. A week, month or quarter becomes its first day.

    A number outside the calendar stays as text, so that it is named if the column is used.
    """
    counts = stored.fillna(0).to_numpy(float)
    elapsed = np.clip(_milliseconds(counts, clock), -_LONGEST_TIME, _LONGEST_TIME)
    durations = np.round(elapsed).astype("int64").astype("timedelta64[ms]")
    if clock.shows == "duration":
        return pd.Series(durations, stored.index).where(stored.notna())

    instants = np.datetime64(clock.epoch, "ms") + durations
    in_calendar = (instants >= _FIRST_DAY) & (instants <= _LAST_DAY)
    times = pd.Series(instants, stored.index).where(stored.notna() & in_calendar)
    if clock.shows == "date":
        times = times.dt.date
    if in_calendar.all():
        return times
    return times.astype(object).where(in_calendar, stored.map(written))


def _milliseconds(counts: Array, clock: Clock) -> Array:
    """The time from the epoch to each count."""
    if clock.unit == "fixed":
        return counts * clock.length
    if clock.unit == "with leap seconds":
        leaps = _since_epoch(np.array(_AFTER_LEAP_SECONDS.split(), "datetime64[M]"))
        counts_at_leaps = leaps + _SECOND * np.arange(1, len(leaps) + 1)
        return counts - _SECOND * np.searchsorted(counts_at_leaps, counts, side="right")
    periods = np.floor(np.clip(counts, -_MOST_PERIODS, _MOST_PERIODS)).astype("int64")
    first_month = np.datetime64(clock.epoch, "M")
    if clock.unit == "months":
        return _since_epoch(first_month + periods * clock.length)
    years, weeks = np.divmod(periods, _WEEKS_IN_YEAR)
    return _since_epoch(first_month + 12 * years) + weeks * clock.length


def _since_epoch(months: Array) -> Array:
    return (months - np.datetime64(_STATA_AND_SAS_EPOCH, "ms")) / np.timedelta64(1, "ms")


def read_statistical(
    program: Program,
    function: str,
    library: ModuleType,
    raw: bytes,
    name: str,
    options: Reading,
    _wanted: Wanted,
) -> Table:
    """The table that this `function` of pyreadstat reads, with its labels.

    Dates are converted here, since pyreadstat knows only some of their display formats.
    """
    if function == "read_xport":
        _refuse_several_data_sets(raw, name)
    log = Log()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        path.write_bytes(raw)
        read = partial(getattr(library, function), str(path), disable_datetime_conversion=True)
        if function == "read_por":  # which names its own characters
            frame, metadata = read()
        else:
            frame, metadata = _decoded(read, name, options.encoding, log)

    for column, stored_type in metadata.readstat_variable_types.items():
        if stored_type != "string":
            display_format = metadata.original_variable_types.get(column) or ""
            numbers = _as_stored(frame[column], stored_type)
            frame[column] = _as_shown(numbers, program, display_format, options)
    labels = metadata.column_names_to_labels
    return Table(
        frame,
        name,
        log=log,
        value_labels=dict(metadata.variable_value_labels),
        variable_labels={column: label for column, label in labels.items() if label},
    )


def _refuse_several_data_sets(raw: bytes, name: str) -> None:
    """pyreadstat would read the later ones as rows of the first."""
    members = [
        repr((match[1] or match[2]).decode("latin-1").strip("\0 "))
        for match in _XPORT_MEMBER.finditer(raw)
        if match.start() % _XPORT_RECORD_BYTES == 0
    ]
    if len(members) > 1:
        raise DataError(
            f"{name} holds several data sets: {listing(members, 5)}. Export the one that you "
            "mean to a file of its own, as with PROC COPY and a SELECT statement."
        )


def _decoded(read: Callable[..., Any], name: str, given: str | None, log: Log) -> Any:
    """Reads in `data.encoding`, or else in the file's own. An XPT file states none."""
    for encoding in [given] if given else [None, *_GUESSED_ENCODINGS]:
        try:
            content = read(encoding=_iconv_name(encoding)) if encoding else read()
        except Exception as error:
            if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
                continue
            raise
        if encoding and not given:
            warn_of_guessed_encoding(name, encoding, log)
        return content
    raise DataError(f"{name}: the text is not valid {given or 'UTF-8'}. Correct data.encoding.")


def _iconv_name(encoding: str) -> str:
    """pyreadstat takes iconv's names: ISO-8859-1 for Python's latin-1."""
    name = codecs.lookup(encoding).name
    return _ICONV_NAMES.get(name, name.upper().replace("_", "-").replace("ISO8859", "ISO-8859"))


def _as_stored(values: pd.Series, stored_type: str) -> pd.Series:
    """pyreadstat gives whole numbers as objects if any is missing, and widens single precision.

    Such a column gets its type back, so that 0.2 can be read as it was typed.
    """
    if stored_type == "float":
        return values.astype("float32")
    return values.astype(float) if values.dtype == object else values


def _as_shown(
    numbers: pd.Series, program: Program, display_format: str, options: Reading
) -> pd.Series:
    clock = clock_of(program, display_format)
    if clock is None:
        return numbers
    counts = numbers.astype(float)
    if options.na_values:
        counts = counts.mask(counts.map(written).isin(options.na_values))
    return as_times(counts, clock)
