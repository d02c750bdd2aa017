"""Decides each column's type: numbers and dates become floats, and other text a factor."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from semilong.common.log import Log
from semilong.core.near_ties import without_near_ties
from semilong.core.types import Array
from semilong.data.columns.cells import Context, DistinctCells, Role
from semilong.data.columns.dates import SECONDS, packed_dates, written_dates
from semilong.data.columns.durations import written_durations
from semilong.data.columns.factors import (
    DOUBLE_PRECISION_LIMIT,
    as_identifiers,
    declared_factor,
    labelled_factor,
    response_factor,
    text_factor,
)
from semilong.data.columns.numbers import (
    as_floats,
    is_open_ended_scale,
    read_numbers,
    refuse_spoilt_numbers,
    without_missing_codes,
)
from semilong.data.columns.zones import Zone, are_whole_days, stored_offsets, time_since
from semilong.data.table import Table, folded
from semilong.spec.data import Reading

__all__ = ["Role", "Typist"]

_PLACEHOLDERS = (
    *("1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "1901-01-01", "1904-01-01"),
    *("1960-01-01", "1970-01-01", "2099-12-31", "2999-12-31", "9999-09-09", "9999-12-31"),
)
_PLACEHOLDER_YEARS = 10
_WIDEST_OFFSET = pd.Timedelta(hours=14)  # of any zone from UTC


@dataclass(eq=False)
class Typist:
    """Types the columns of one table.

    All its dates are counted from one `origin`: the earliest day of the first column of dates.
    `dates` has each such column by folded name, with its format if it was text.
    `zones` has those whose times of day have a time zone.
    """

    table: Table
    options: Reading
    log: Log
    origin: pd.Timestamp | None = None
    dates: dict[str, str | None] = field(default_factory=dict)
    zones: dict[str, Zone] = field(default_factory=dict)

    def typed(self, values: pd.Series, role: Role) -> pd.Series:
        """A column as floats or as a factor, by what it holds and how the spec uses it."""
        holds_times = values.dtype.kind in "Mm"  # dates or durations
        if holds_times and role != "label":
            return self._in_time_units(values)
        read = self._from_numbers if values.dtype.kind in "biuf" else self._from_text
        typed = read(values, role)
        if typed.dtype != np.float64:
            return typed
        numbers = without_near_ties(typed.to_numpy())
        return pd.Series(numbers, typed.index, name=typed.name, copy=False)

    def identifiers(self, values: pd.Series) -> pd.Series:
        """Whole numbers where that keeps every spelling apart, and otherwise text."""
        return as_identifiers(values, self._context)

    def since_origin(self, date: str, column: str = "") -> float:
        """An ISO date, as the columns count it, in the time zone of this one."""
        local = pd.Series([pd.Timestamp(date)])
        self._flag_unknown_zone(column, local[0])
        elapsed = time_since(self.origin, local, folded(column), self.zones)[0]
        return float(elapsed.total_seconds() / SECONDS[self.options.time_unit])

    @property
    def _context(self) -> Context:
        return Context(self.table, self.options, self.log)

    def _from_numbers(self, values: pd.Series, role: Role) -> pd.Series:
        """Stored numbers stay numbers, unless they are packed dates or codes for labels."""
        context = self._context
        dates = None if role == "label" else packed_dates(values, context)
        if dates is not None:
            return self._in_time_units(dates)

        floats = as_floats(values)
        numbers = without_missing_codes(floats, context)
        whole_labels = role == "label" and values.dtype.kind in "iu"
        if whole_labels and numbers.abs().max() >= DOUBLE_PRECISION_LIMIT:
            return self._from_text(values, role)

        infinite = np.isinf(numbers)
        if infinite.any():
            remedy = "Correct those rows, or empty the cells."
            raise context.error(floats[infinite], "is infinite", remedy)

        factor = labelled_factor(numbers, role, context)
        return numbers if factor is None else factor

    def _from_text(self, values: pd.Series, role: Role) -> pd.Series:
        """The first that fits: a declared factor, true and false, numbers, dates, a factor."""
        context = self._context
        column = DistinctCells.of(values, context)
        declared = self.table.keeps_order and isinstance(values.dtype, pd.CategoricalDtype)
        if declared and role != "number":
            return declared_factor(values, context)
        if role == "label":
            return _as_labels(column)

        lower_case = column.present.str.casefold()
        if len(lower_case) and lower_case.isin(["true", "false"]).all():
            return column.by_row((lower_case == "true").astype(float))

        numbers = read_numbers(column)
        is_number = np.isfinite(numbers)
        if is_number.all():
            if role == "term" and column.has_kept_word:
                self.log.note(
                    f"'{values.name}' holds numbers, so data.not_missing does not apply to it. "
                    "Write C() round it for a factor."
                )
            return without_missing_codes(column.by_row(numbers), context)

        name = folded(str(values.name))
        reading = written_dates(column, earlier_format=self.dates.get(name))
        if reading is not None:
            self.dates[name] = reading.date_format
            return self._in_time_units(reading.dates, reading.offsets)

        may_be_timed = role != "term" or values.name in self.table.durations
        durations = written_durations(column) if may_be_timed else None
        if durations is not None:
            return self._in_time_units(durations)

        if role == "term" and is_open_ended_scale(column, is_number):
            example = column.present[~is_number].iloc[0]
            self.log.note(f"'{values.name}' is a factor, since it has values such as '{example}'.")
            return text_factor(column, na_is_missing=True)

        refuse_spoilt_numbers(column, is_number, role)
        if role == "response":
            return response_factor(column)
        return text_factor(column, na_is_missing=role != "term")

    def _in_time_units(self, values: pd.Series, offsets: pd.Series | None = None) -> pd.Series:
        """Durations, or dates since the origin, as floats in `data.time_unit`."""
        if isinstance(values.dtype, pd.ArrowDtype):
            convert = pd.to_datetime if values.dtype.kind == "M" else pd.to_timedelta
            values = convert(values.astype(object))
        if not values.notna().any():
            return pd.Series(np.nan, values.index)
        if values.dtype.kind == "m":
            self.log.note(f"The durations in '{values.name}' are in {self.options.time_unit}.")
        durations = self._elapsed(values, offsets) if values.dtype.kind == "M" else values
        return durations.dt.total_seconds() / SECONDS[self.options.time_unit]

    def _elapsed(self, dates: pd.Series, offsets: pd.Series | None) -> pd.Series:
        """The time since the origin, which these dates set if they are the first.

        Local midnights are whole days apart, even where the clocks changed between them.
        """
        name = folded(str(dates.name))
        if dates.dt.tz:
            dates, offsets = dates.dt.tz_localize(None), stored_offsets(dates)
        if offsets is not None and name not in self.zones and not are_whole_days(dates):
            self.zones[name] = Zone.of(dates, offsets)
        self._flag_placeholder(dates)
        if self.origin is None:
            self.origin = dates.min().normalize()
        self.dates.setdefault(name)
        self.log.note(
            f"The dates in '{dates.name}' are counted in {self.options.time_unit} "
            f"since {self.origin:%Y-%m-%d}."
        )
        return time_since(self.origin, dates, name, self.zones, offsets)

    def _flag_placeholder(self, dates: pd.Series) -> None:
        """A program's first or last date, further from the others than they are from each other."""
        for end in (dates.min(), dates.max()):
            if f"{end:%Y-%m-%d}" not in _PLACEHOLDERS:
                continue
            others = dates[dates != end]
            gap = min(abs(others.min().year - end.year), abs(others.max().year - end.year))
            if gap > max(others.max().year - others.min().year, _PLACEHOLDER_YEARS):
                self.log.warn(
                    "code_for_missing",
                    f"'{dates.name}' has the date {end:%Y-%m-%d}, far from all its others. If it "
                    "means missing, empty those cells or leave them out with data.where.",
                )

    def _flag_unknown_zone(self, column: str, limit: pd.Timestamp) -> None:
        """R may store instants with no zone. Near a filter's limit, the zone decides the side."""
        for header in self.table.detected.get("no_time_zone", []):
            if folded(header) == folded(column):
                instants = self.table.frame[header]
                is_near = ((instants - limit).abs() <= _WIDEST_OFFSET).any()
                if is_near and not are_whole_days(instants):
                    self.log.warn(
                        "zone_unknown",
                        f"'{header}' has no time zone, so it is compared with {limit} in UTC. "
                        "For local time, set its tzone attribute in R, or make it a Date.",
                    )


def _as_labels(column: DistinctCells) -> pd.Series:
    """Numbers, which sort as numbers, if that loses no spelling, and otherwise a factor."""
    if column.has_kept_word:
        return text_factor(column)
    numbers = read_numbers(column)
    if np.isfinite(numbers).all() and _keeps_spellings(numbers, column.present):
        return without_missing_codes(column.by_row(numbers), column.context)
    return text_factor(column)


def _keeps_spellings(numbers: Array, texts: pd.Series) -> bool:
    """False if two texts are one number, as 1 and 1.0 are, or if any is written as 007 is."""
    return len(set(numbers)) == len(texts) and not texts.str.match(r"0\d").any()
