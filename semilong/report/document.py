"""A report, before it is given a form.

The sections fill these types from an analysis, and a renderer in `render/` turns them into a
terminal's lines or a page. A table's cells keep their numbers in full, each with the rule for
rounding it, and a table has every visit and scenario. The renderer rounds, and fits its width.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd


@dataclass(frozen=True)
class Significant:
    """A number to so many significant digits. In every kind of cell, NaN is left blank."""

    value: float
    digits: int = 4


@dataclass(frozen=True)
class ToError:
    """A number to the decimal place that gives three digits of `error`, its standard error."""

    value: float
    error: float


@dataclass(frozen=True)
class Decimals:
    """A number to a fixed decimal place, such as a correlation."""

    value: float
    places: int


@dataclass(frozen=True)
class Count:
    """A whole number, with its thousands marked."""

    value: int


@dataclass(frozen=True)
class Percentage:
    """A share from 0 to 1, shown as a percentage."""

    value: float
    places: int = 0


@dataclass(frozen=True)
class PValue:
    """A probability, shown as a bound where it is very small."""

    value: float


@dataclass(frozen=True)
class NearOne:
    """A ratio, to three digits or as many more as tell it from 1."""

    value: float


@dataclass(frozen=True)
class Interval:
    """Two limits, as in `0.3 to 3.9`."""

    low: "Cell"
    high: "Cell"


@dataclass(frozen=True)
class Bracketed:
    """A value, and after it in brackets its error, interval or share: `2.1 (0.9)`."""

    value: "Cell"
    aside: "Cell"


@dataclass(frozen=True)
class MedianAndRange:
    """As in `4 (1 to 6)`, or the median alone where the ends read the same."""

    median: float
    low: float
    high: float


@dataclass(frozen=True)
class Distribution:
    """What a statistic is held against: χ²(df), or F(df, df_denominator) if that is not NaN."""

    df: int
    df_denominator: float = math.nan


Cell = (
    str
    | Significant
    | ToError
    | Decimals
    | Count
    | Percentage
    | PValue
    | NearOne
    | Interval
    | Bracketed
    | MedianAndRange
    | Distribution
)


def with_error(value: float, error: float, precision: float | None = None) -> Bracketed:
    """An estimate and its standard error, rounded by that error or by a table's `precision`."""
    precision = error if precision is None else precision
    return Bracketed(ToError(value, precision), ToError(error, precision))


def interval_cell(low: float, high: float, error: float = math.nan) -> Interval:
    return Interval(ToError(low, error), ToError(high, error))


def count_and_share(count: int, total: int) -> Cell:
    return Bracketed(Count(count), Percentage(count / total)) if total else ""


# What a table may have more of than a page has room for.
Series = Literal["times", "visits", "waves", "scenarios"]


@dataclass(frozen=True)
class SeriesPlace:
    """Marks a row or column as one of a table's series: the `index`th of `count`, from 0."""

    index: int
    count: int


@dataclass(frozen=True)
class Column:
    """A table's first column holds labels, and any other holds numbers unless it `is_text`."""

    heading: str
    is_text: bool = False
    place: SeriesPlace | None = None


@dataclass(frozen=True)
class Row:
    """A cell for each of a table's columns."""

    cells: Sequence[Cell]
    place: SeriesPlace | None = None


@dataclass(frozen=True)
class ReportTable:
    """Rows of cells under a title.

    `notes` are short phrases that qualify the whole, such as `standard errors`. A renderer that
    lacks room for the whole `series` shows an even spread of times, visits or waves. It splits
    scenarios over several tables, or shows `transposed` instead, if there are any.
    """

    title: str
    columns: Sequence[Column]
    rows: Sequence[Row]
    notes: Sequence[str] = ()
    series: Series | None = None
    transposed: Sequence["ReportTable"] = ()

    @classmethod
    def of_columns(
        cls, title: str, columns: Mapping[str, Iterable[Cell]], notes: Sequence[str] = ()
    ) -> "ReportTable":
        """From each column's cells, under its heading."""
        return cls.of_rows(title, columns, zip(*columns.values(), strict=True), notes)

    @classmethod
    def of_rows(
        cls,
        title: str,
        headings: Iterable[str],
        rows: Iterable[Sequence[Cell]],
        notes: Sequence[str] = (),
    ) -> "ReportTable":
        return cls(title, [Column(each) for each in headings], [Row(each) for each in rows], notes)


def series_columns(headings: Sequence[str]) -> list[Column]:
    """A column for each member of a series."""
    return [
        Column(heading, place=SeriesPlace(index, len(headings)))
        for index, heading in enumerate(headings)
    ]


@dataclass(frozen=True)
class Section:
    """One subject of a report, such as the arms or the sample: what was found, and its tables.

    A report opens with the findings of all its sections, and their tables follow in that order.
    """

    findings: Sequence[str] = ()
    tables: Sequence[ReportTable] = ()


@dataclass(frozen=True)
class Caution:
    """A warning that undermines the findings."""

    number: int | None  # of its warning, if it has one
    text: str  # its first sentence


LEVEL_MARKS = "ox+="  # that a sketch draws its levels in
SHARED_MARK = "#"  # where levels meet


@dataclass(frozen=True, eq=False)
class Sketch:
    """A curve for a renderer that has only characters to draw with."""

    rows: pd.DataFrame | list[pd.DataFrame]  # of one curve, or of each level
    title: str
    subtitle: str
    no_effect: float | None = None  # where a line is drawn across


Fact = tuple[str, str]  # a label, and what is said beside it


@dataclass(frozen=True, eq=False, kw_only=True)
class Document:
    """All that a report says. It holds no fit, so a worker can send it back.

    Where there are findings, the facts are an appendix. Without any, as for `check` or a study,
    they come first.
    """

    title: str = ""
    subtitle: str = ""
    sections: Sequence[Section] = ()
    cautions: Sequence[Caution] = ()
    reading: str = ""  # what is adjusted for, and what the numbers do not show
    sketches: Sequence[Sketch] = ()
    warnings: Sequence[str] = ()
    facts: Sequence[Fact] = ()
    methods: Sequence[str] = ()  # paragraphs
    specs: Mapping[str, dict[str, Any]] = field(default_factory=dict)  # by heading
    provenance: Sequence[Fact] = ()

    @property
    def findings(self) -> list[str]:
        return [sentence for section in self.sections for sentence in section.findings]

    @property
    def tables(self) -> list[ReportTable]:
        return [table for section in self.sections for table in section.tables]
