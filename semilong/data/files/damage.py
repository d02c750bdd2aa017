"""Refuses damaged rows of delimited text, which the parser would read without complaint."""

import pandas as pd

from semilong.common.errors import DataError, counted
from semilong.data.files.layout import TextFormat
from semilong.data.files.records import split_records

_CHARACTERS_SHOWN = 60  # of a damaged line
_FIRST_ROW_BYTES = 65_536


def may_have_short_rows(text: bytes, first_byte: int, layout: TextFormat, n_rows: int) -> bool:
    """False if a count of separators shows every row to be whole, which spares a slow search."""
    if layout.separator == " " or b'"' in text:  # then the count proves nothing
        return True
    n_separators = text.count(layout.separator.encode(), first_byte)
    return n_separators != n_rows * (len(layout.header) - 1)


def refuse_wide_first_row(text: bytes, first_byte: int, layout: TextFormat, name: str) -> None:
    """The parser refuses extra fields in any later row, but after such a first row drops them."""
    lines = text[first_byte : first_byte + _FIRST_ROW_BYTES].splitlines(keepends=True)
    records = split_records([line.decode(errors="ignore") for line in lines], layout.separator)
    if records and any(records[0].cells[len(layout.header) :]):
        refuse_ragged_rows(text, layout, name)


def refuse_ragged_rows(text: bytes, layout: TextFormat, name: str) -> None:
    """A row with too few or too many fields may have its values under the wrong names."""
    most_fields = len(layout.header)
    named = [number for number, heading in enumerate(layout.header, 1) if heading]
    least_fields = max(named, default=1)
    lines = [line.decode() for line in text.splitlines(keepends=True)]
    records = split_records(lines, layout.separator, layout.lines_before_rows)
    for row, record in enumerate(records, 1 + len(layout.units)):
        if record.filled and not least_fields <= len(record.cells) <= most_fields:
            shown = lines[record.last_line - 1].strip()[:_CHARACTERS_SHOWN]
            raise DataError(
                f"{name}: row {row} (line {record.last_line}) has "
                f"{counted(len(record.cells), 'field')}, and the header has {least_fields}: "
                f"{shown!r}. Correct the row, quote a value that holds the separator, "
                "or set data.separator and data.skip_rows."
            )


def refuse_swallowed_rows(frame: pd.DataFrame, layout: TextFormat, name: str) -> None:
    """Two stray quotes turn every row between them into one cell.

    Such a cell's second line has just the separators of a row. One alone could be prose.
    """
    separators_in_row = len(layout.header) - 1
    if separators_in_row <= 1:
        return
    for place, values in frame.items():
        if values.dtype.kind != "O":
            continue
        for cell in values.unique():
            lines = str(cell).split("\n")
            if len(lines) > 2 and lines[1].count(layout.separator) == separators_in_row:
                row = (values == cell).idxmax() + 1
                raise DataError(
                    f"{name}: a quote in row {row}, column '{layout.header[place]}', is not "
                    f"closed until {len(lines) - 1:,} lines later, and hides those rows. Remove it."
                )


def refuse_values_past_header(frame: pd.DataFrame, layout: TextFormat, name: str) -> None:
    """Where the first rows end in a separator, no later row may have a value after it."""
    if layout.extra_field != "trailing separator":
        return
    last_field = frame[len(layout.header) - 1]
    if last_field.notna().any():
        row = last_field.first_valid_index() + 1
        raise DataError(f"{name}: row {row} has more fields than the header. Correct it.")
