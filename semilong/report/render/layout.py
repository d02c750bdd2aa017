"""Rounds a table's cells to text, and fits the table to a page. Every renderer starts here."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial
from itertools import compress

import pandas as pd

from semilong.core.arrays import evenly
from semilong.report.document import (
    Bracketed,
    Cell,
    Column,
    Count,
    Decimals,
    Distribution,
    Interval,
    MedianAndRange,
    NearOne,
    Percentage,
    PValue,
    ReportTable,
    SeriesPlace,
    Significant,
    ToError,
)
from semilong.report.rounding import number, p_value, ratio, to_precision

FEWEST_VISITS = 3  # that are shown, however long the levels' names
COLUMN_GAP = 2  # characters
# The note on a table that shows only part of its series. The reported times are a sample anyway.
PART_SHOWN = {"visits": "showing {} of the {} visits", "waves": "{} of {} in diagnostics.json"}


@dataclass(frozen=True)
class Room:
    """How many of each series one table can hold. The defaults fit a terminal."""

    times: int = 4
    visits: int = 6  # of counts with their percentages; fewer if they pass `width`
    waves: int = 8
    scenarios: int = 3
    width: int = 80  # characters


@dataclass(frozen=True)
class PrintedTable:
    """A table as it is shown: all text, with its notes in its caption."""

    caption: str
    columns: Sequence[Column]
    rows: list[list[str]]

    @property
    def headings(self) -> list[str]:
        return [column.heading for column in self.columns]

    @property
    def width(self) -> int:
        """In characters, as the terminal prints it."""
        widths = [max(map(len, cells)) for cells in zip(self.headings, *self.rows, strict=True)]
        return sum(widths) + COLUMN_GAP * (len(widths) - 1)


def printed(cell: Cell) -> str:
    match cell:
        case str():
            return cell
        case Interval(low, high):
            return printed(low) and f"{printed(low)} to {printed(high)}"
        case Bracketed(value, aside):
            return f"{printed(value)} ({printed(aside)})" if printed(aside) else printed(value)
        case MedianAndRange():
            middle, least, most = (number(value, 3) for value in astuple(cell))
            return middle if least == most else f"{middle} ({least} to {most})"
        case Distribution(df, denominator):
            return (
                f"chi2({df})" if math.isnan(denominator) else f"F({df}, {number(denominator, 3)})"
            )
    return "" if pd.isna(cell.value) else _rounded(cell)


def _rounded(cell: Significant | ToError | Decimals | Count | Percentage | PValue | NearOne) -> str:
    match cell:
        case Significant():
            return number(cell.value, cell.digits)
        case ToError():
            return to_precision(cell.value, cell.error)
        case Decimals():
            return f"{cell.value:.{cell.places}f}"
        case Count():
            return f"{cell.value:,}"
        case Percentage():
            return f"{cell.value:.{cell.places}%}"
        case PValue():
            return p_value(cell.value)
        case NearOne():
            return ratio(cell.value)


def laid_out(tables: Iterable[ReportTable], room: Room) -> Iterator[PrintedTable]:
    """Each table within the room, as one printed table or several."""
    for table in tables:
        if table.series is None:
            yield _printed_part(table, lambda place: True)
        elif table.series == "scenarios":
            yield from _split(table, room)
        elif table.series == "visits":
            yield _within_width(table, room)
        else:
            yield _thinned(table, room.times if table.series == "times" else room.waves)


def _series_length(table: ReportTable) -> int:
    return max((column.place.count for column in table.columns if column.place), default=0)


def _printed_part(table: ReportTable, is_shown: Callable[[SeriesPlace], bool]) -> PrintedTable:
    """Without the rows and columns of its series that are not shown."""
    kept = [column.place is None or is_shown(column.place) for column in table.columns]
    rows = [
        [printed(cell) for cell in compress(row.cells, kept)]
        for row in table.rows
        if row.place is None or is_shown(row.place)
    ]
    caption = f"{table.title} ({'; '.join(table.notes)})" if table.notes else table.title
    return PrintedTable(caption, list(compress(table.columns, kept)), rows)


def _thinned(table: ReportTable, most: int) -> PrintedTable:
    """With an even spread of its series, the first and last included."""
    length = _series_length(table)
    if most < length and table.series in PART_SHOWN:
        table = replace(table, notes=[PART_SHOWN[table.series].format(most, length), *table.notes])
    return _printed_part(table, lambda place: place.index in evenly(place.count, most))


def _within_width(table: ReportTable, room: Room) -> PrintedTable:
    for most in range(room.visits, FEWEST_VISITS, -1):
        part = _thinned(table, most)
        if part.width <= room.width:
            return part
    return _thinned(table, FEWEST_VISITS)


def _split(table: ReportTable, room: Room) -> Iterator[PrintedTable]:
    """A few scenarios at a time. Each part leaves out the rows that none of its scenarios has."""
    count = math.ceil(_series_length(table) / room.scenarios)
    if count > 1 and table.transposed:
        yield from laid_out(table.transposed, room)
        return
    for index in range(count):
        part = _printed_part(table, partial(_is_in_part, index, room.scenarios))
        caption = f"{part.caption}, {index + 1} of {count}" if count > 1 else part.caption
        yield PrintedTable(caption, part.columns, [row for row in part.rows if any(row[1:])])


def _is_in_part(part: int, size: int, place: SeriesPlace) -> bool:
    return place.index // size == part
