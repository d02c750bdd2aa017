"""Excel workbooks, through calamine.

A sheet goes through the reader of text, since it has the same titles, units and totals.
"""

import csv
import io
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from itertools import product
from types import ModuleType
from typing import Any, NamedTuple

from semilong.common.errors import DataError, SpecError, counted, suggestion
from semilong.common.log import Log
from semilong.data.files.delimited import read_delimited
from semilong.data.files.sheet_marks import Cell, Range, sheet_marks
from semilong.data.table import Table, Wanted, folded, written
from semilong.spec.data import Reading

Rows = list[list[Any]]

_ROWS_SEARCHED = 100  # of each sheet, for the spec's columns
_DAY_ZERO = datetime(1899, 12, 31)
_MOST_DAYS_TIMED = 60  # Excel's calendar then has a day that never was


class _Merit(NamedTuple):
    """How likely a sheet is to hold the data. Earlier fields count first."""

    columns_named: int
    is_visible: bool
    n_numbers: int  # counted only when no column is asked for
    has_cells: bool


def read_workbook(
    library: ModuleType, raw: bytes, name: str, options: Reading, wanted: Wanted
) -> Table:
    """The sheet in `data.sheet`, or else the first visible one with most of the spec's columns."""
    book = library.CalamineWorkbook.from_filelike(io.BytesIO(raw))
    sheets = book.sheet_names
    kinds = {sheet.name: sheet for sheet in book.sheets_metadata}
    grids = [sheet for sheet in sheets if kinds[sheet].typ == library.SheetTypeEnum.WorkSheet]
    shown = [sheet for sheet in sheets if kinds[sheet].visible == library.SheetVisibleEnum.Visible]
    merits: dict[str, _Merit] = {}
    if options.sheet is not None:
        chosen = _named_sheet(options.sheet, sheets, name)
    elif len(grids) > 1:
        merits = {sheet: _merit(book, sheet, sheet in shown, wanted) for sheet in grids}
        chosen = max(merits, key=merits.__getitem__)
    else:
        chosen = (grids or sheets)[0]
    if chosen not in grids:
        raise DataError(f"{name}: the sheet '{chosen}' has no cells. Set data.sheet to another.")

    rows = _rows(book, chosen)
    timed = _restore_durations(rows)
    marks = sheet_marks(raw, chosen, name)
    _restore_errors(rows, marks.errors)
    n_filled = _fill_merged(rows, marks.merged)
    table = _read_as_text(rows, name, options, wanted)
    if n_filled:
        table.log.note(f"Gave {counted(n_filled, 'merged cell')} the value shown across them.")
    if chosen not in shown and folded(options.sheet or "") != folded(chosen):
        table.log.warn(
            "sheet_guessed",
            f"Read the sheet '{chosen}', which is hidden. Name the one meant in data.sheet.",
        )
    elif merits:
        _report_choice(chosen, merits, table.log)
    detected = {
        "sheet": chosen,
        "decimal": table.detected["decimal"],
        "lines_skipped": table.detected["lines_skipped"],
    }
    if len(sheets) > 1:
        detected["sheets"] = list(sheets)
    durations = frozenset(table.headers[place] for place in timed if place < len(table.headers))
    return replace(table, detected=detected, durations=durations)


def _rows(book: Any, sheet: str, count: int | None = None) -> Rows:
    return book.get_sheet_by_name(sheet).to_python(skip_empty_area=False, nrows=count)


def _merit(book: Any, sheet: str, is_visible: bool, wanted: Wanted) -> _Merit:
    cells = [cell for row in _rows(book, sheet, _ROWS_SEARCHED) for cell in row]
    texts = {folded(written(cell)) for cell in cells}
    names = {folded(column) for column in wanted.names}
    n_numbers = 0 if names else sum(isinstance(cell, int | float) for cell in cells)
    return _Merit(len(texts & names), is_visible and bool(texts), n_numbers, has_cells=bool(texts))


def _named_sheet(given: str, sheets: list[str], name: str) -> str:
    """The sheet meant by its exact name, its number from 1, or its name in another case."""
    if given in sheets:
        return given
    by_name = {folded(sheet): sheet for sheet in sheets}
    by_number = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    aliases = by_name | by_number
    if folded(given) not in aliases:
        raise SpecError(
            f"data.sheet: {name} has no sheet '{given}'. {suggestion(given, sheets)}",
            ("data", "sheet"),
        )
    return aliases[folded(given)]


def _report_choice(chosen: str, merits: dict[str, _Merit], log: Log) -> None:
    """A warning if another sheet would have done as well, and otherwise a note."""
    message = f"Read the sheet '{chosen}' of {len(merits)}. data.sheet chooses another."
    if list(merits.values()).count(merits[chosen]) > 1:
        log.warn("sheet_guessed", message)
    else:
        log.note(message)


def _read_as_text(rows: Rows, name: str, options: Reading, wanted: Wanted) -> Table:
    """Numeric cells are written with the spec's decimal mark, to match those typed as text."""
    mark = options.decimal or "."
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [written(cell).replace(".", mark) if isinstance(cell, float) else cell for cell in row]
        for row in rows
    )
    as_csv = options.model_copy(update={"separator": ",", "encoding": "utf-8", "decimal": mark})
    return read_delimited(text.getvalue().encode(), name, as_csv, wanted)


def _restore_durations(rows: Rows) -> list[int]:
    """The columns that have times or durations. calamine gives 25:00 as a time in January 1900."""
    timed = [
        place
        for place, cells in enumerate(zip(*rows, strict=False))
        if not {time, timedelta}.isdisjoint(map(type, cells))
    ]
    for row, place in product(rows, timed):
        cell = row[place]
        if isinstance(cell, date):
            elapsed = datetime.fromisoformat(cell.isoformat()) - _DAY_ZERO
            row[place] = elapsed if 0 <= elapsed.days < _MOST_DAYS_TIMED else cell
    return timed


def _restore_errors(rows: Rows, errors: dict[Cell, str]) -> None:
    """calamine reads #DIV/0! as an empty cell, which would pass for a missing value."""
    if not errors:
        return
    height = max(cell.row for cell in errors) + 1
    width = max(cell.column for cell in errors) + 1
    width = max([width, *map(len, rows)])
    rows.extend([] for _ in range(height - len(rows)))
    for row in rows:
        row.extend([""] * (width - len(row)))
    for cell, error_text in errors.items():
        rows[cell.row][cell.column] = error_text


def _fill_merged(rows: Rows, merged: list[Range]) -> int:
    """Copies each range's value to its other cells, and counts them.

    Only a row with numbers is filled sideways, lest a title or a footnote look like a full row.
    """
    n_filled = 0
    for first, last in merged:
        if first.row >= len(rows) or first.column >= len(rows[first.row]):
            continue
        value = rows[first.row][first.column]
        for row in rows[first.row : last.row + 1]:
            has_numbers = any(isinstance(cell, int | float) for cell in row)
            last_column = min(last.column, len(row) - 1) if has_numbers else first.column
            for column in range(first.column, last_column + 1):
                if row[column] != value:
                    row[column] = value
                    n_filled += 1
    return n_filled
