"""Finds the lines after a file's last row: blanks, a code fence, a source, totals."""

import re
from dataclasses import dataclass

from semilong.data.files.layout import TextFormat
from semilong.data.files.records import Record, split_records

TOTALS = re.compile(
    r"((grand |sub ?)?totals?|sum|summe|mean|average|overall|gesamt):?( ?\(.*\))?", re.IGNORECASE
)
_MOST_LINES = 50


@dataclass(frozen=True)
class Footer:
    first_byte: int  # where the rows end
    records: list[Record]


def find_footer(text: bytes, first_row_byte: int, layout: TextFormat) -> Footer:
    """Walks up from the last line until one is a row of data."""
    width = len(layout.header)
    end = len(text)
    records: list[Record] = []
    while end > first_row_byte and len(records) < _MOST_LINES:
        begin = max(first_row_byte, text.rfind(b"\n", first_row_byte, end - 1) + 1)
        line = text[begin:end].decode()
        if line.count('"') % 2:  # the end of a quoted cell of several lines
            break
        record = _as_record(line, layout.separator)
        if record.filled and _is_row(record, width):
            break
        if record.filled and not _is_prose(record, width) and _label_repeats(record, records):
            return Footer(len(text), [])  # then "Total" or "Mean" is a category
        records.insert(0, record)
        end = begin
    return Footer(end, records)


def _as_record(line: str, separator: str) -> Record:
    records = split_records([line], separator)
    return records[0] if records else Record([line], 0)


def _is_row(record: Record, width: int) -> bool:
    """Whether a record that is not blank is data: neither prose nor totals."""
    first = record.filled[0]
    if width > 1 and len(record.cells) == width and first[0].isdigit():
        return True
    return not (_is_prose(record, width) or TOTALS.fullmatch(first))


def _is_prose(record: Record, width: int) -> bool:
    """A lone cell, or a short line whose first two cells do not begin with a digit."""
    if len(record.filled) == 1 and width > 1:
        return True
    has_numbers = any(cell[0].isdigit() for cell in record.filled[:2])
    return len(record.cells) < width and not has_numbers


def _label_repeats(record: Record, below: list[Record]) -> bool:
    return any(record.filled[:1] == other.filled[:1] for other in below)
