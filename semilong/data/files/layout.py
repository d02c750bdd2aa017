"""Works out from a file's first lines where its table is, and how it is written."""

import re
from dataclasses import dataclass
from typing import Literal

from semilong.data.columns.cells import MISSING_NUMBERS, decimal_evidence, is_ambiguous, is_number
from semilong.data.files.header import best_split
from semilong.data.files.records import Record, usual_count
from semilong.data.table import Wanted
from semilong.spec.data import Reading

# Why the rows have more fields than the header.
ExtraField = Literal["row names", "trailing separator"]

HEAD_LINES = 300  # from which the layout is judged
_MOST_UNIT_LINES = 3
_STARTS_AS_NUMBER = re.compile(r"[<>=~+-]*\s*[.,]?\d")


@dataclass(frozen=True)
class TextFormat:
    """What the parser must be told about a file."""

    separator: str
    header: list[str]  # a name, perhaps empty, for each field of a row
    titles: list[Record]  # skipped above the header
    units: list[Record]  # skipped under it
    lines_before_rows: int
    numeric: list[bool]  # whether the parser is to read each column as numbers
    decimal: str | None  # None if the first lines do not settle it
    extra_field: ExtraField | None


def find_layout(lines: list[str], name: str, options: Reading, wanted: Wanted) -> TextFormat:
    """The layout that these first lines suggest, in all that `options` leaves open."""
    split = best_split(lines, name, options, wanted)
    header_record = split.records[split.header_place]
    headings = header_record.cells
    body = split.records[split.header_place + 1 :]
    rows = [record.cells for record in body if len(record.filled) > 1 or len(headings) == 1]

    width = usual_count([len(row) for row in rows], default=len(headings))
    extra_field = _extra_field(rows, width, len(headings))
    header = _header_of_width(headings, width, extra_field)

    columns = [[row[place] for row in rows if place < len(row)] for place in range(len(header))]
    numeric = [_mostly_numbers(column) for column in columns]
    units = _unit_lines(body, numeric, options)

    decimal = options.decimal or decimal_evidence(cell for row in rows for cell in row)
    if decimal is None and split.separator != ",":
        for place, column in enumerate(columns):
            if _points_may_group_thousands(column, split.separator):
                numeric[place] = False

    last_before_rows = units[-1] if units else header_record
    return TextFormat(
        separator=split.separator,
        header=header,
        titles=split.records[: split.header_place],
        units=units,
        lines_before_rows=last_before_rows.last_line,
        numeric=numeric,
        decimal=decimal,
        extra_field=extra_field,
    )


def _extra_field(rows: list[list[str]], width: int, n_headings: int) -> ExtraField | None:
    """A harmless reason for rows of this usual `width` to be wider than the header, if any."""
    if width <= n_headings:
        return None
    if not any(any(row[n_headings:]) for row in rows):
        return "trailing separator"
    all_one_wider = all(len(row) == n_headings + 1 for row in rows)
    first_fields_differ = len({row[0] for row in rows}) == len(rows)
    return "row names" if all_one_wider and first_fields_differ else None


def _header_of_width(headings: list[str], width: int, extra_field: ExtraField | None) -> list[str]:
    """Adds empty names for the rows' extra fields, or drops those that the rows lack."""
    if extra_field == "trailing separator":
        return headings + [""] * (width - len(headings))
    if extra_field == "row names":
        return ["", *headings]
    while len(headings) > width and not headings[-1]:
        headings = headings[:-1]
    return headings


def _mostly_numbers(cells: list[str]) -> bool:
    present = [cell for cell in cells if cell.casefold() not in MISSING_NUMBERS]
    return sum(map(is_number, present)) > len(present) / 2


def _unit_lines(body: list[Record], numeric: list[bool], options: Reading) -> list[Record]:
    """The first records with words, such as kg, and no number in the numeric columns.

    It takes two numeric columns to tell such a line from a row with one bad cell.
    """
    units = []
    for record in body[:_MOST_UNIT_LINES]:
        cells = [cell for cell, wanted in zip(record.cells, numeric, strict=False) if wanted]
        present = [
            cell
            for cell in cells
            if cell.casefold() not in MISSING_NUMBERS and cell not in options.na_values
        ]
        if len(cells) < 2 or not present or any(map(_STARTS_AS_NUMBER.match, present)):
            break
        units.append(record)
    return units


def _points_may_group_thousands(column: list[str], separator: str) -> bool:
    """1.020 beside 980, or between semicolons, may be a thousand and twenty.

    Such a column is kept as text, so that all its cells can be weighed when it is typed.
    """
    if not any(is_ambiguous(cell, ".") for cell in column):
        return False
    return separator == ";" or any(map(str.isdigit, column))
