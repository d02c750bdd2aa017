"""Works out where a text file's table is, and how it is written.

The first and last lines are split into records in Python. Trying each separator on them finds the
separator and the header together (`best_split`), and then the rest of the format (`find_layout`).
`find_footer` finds the lines after the last row: blanks, a code fence, a source, totals.
"""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from typing import Literal, NamedTuple

from semilong.common.errors import DataError
from semilong.data.columns.cells import MISSING_NUMBERS, decimal_evidence, is_ambiguous, is_number
from semilong.data.table import Wanted, folded
from semilong.spec.data import Reading

_QUOTED_OR_BARE = re.compile(r'"((?:[^"]|"")*)"|(\S+)')


_SEPARATORS = ("\t", ";", ",", "|", " ")  # a tie goes to the earlier
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)  # Excel's first line, as in sep=;
_RECORDS_SEARCHED = 100
_LEAST_SHARE_FILLED = 0.7  # of a usual row's cells: a header may leave some columns unnamed


# Why the rows have more fields than the header.
ExtraField = Literal["row names", "trailing separator"]

HEAD_LINES = 300  # from which the layout is judged
_MOST_UNIT_LINES = 3
_STARTS_AS_NUMBER = re.compile(r"[<>=~+-]*\s*[.,]?\d")


TOTALS = re.compile(
    r"((grand |sub ?)?totals?|sum|summe|mean|average|overall|gesamt):?( ?\(.*\))?", re.IGNORECASE
)
_MOST_LINES = 50


@dataclass(frozen=True)
class TextRecord:
    """The cells of one line, or of several if a quoted cell has line breaks."""

    cells: list[str]
    last_line: int  # counted from 1

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


def split_records(lines: list[str], separator: str, skip: int = 0) -> list[TextRecord]:
    """The records after the first `skip` lines. A space stands for any run of white space."""
    if separator == " ":
        return [
            TextRecord([quoted or bare for quoted, bare in _QUOTED_OR_BARE.findall(line)], number)
            for number, line in enumerate(lines[skip:], skip + 1)
        ]
    reader = csv.reader(lines[skip:], delimiter=separator, skipinitialspace=True)
    records = []
    try:
        for cells in reader:
            records.append(TextRecord([cell.strip() for cell in cells], skip + reader.line_num))
    except csv.Error:
        pass  # a field too long for this separator to be the right one
    return records


def usual_count(counts: list[int], default: int) -> int:
    """The commonest of these numbers of cells, or `default` if there are none."""
    return Counter(counts).most_common(1)[0][0] if counts else default


class _TableMerit(NamedTuple):
    """How well a separator makes a table of the lines. Earlier fields count first."""

    columns_named: int
    has_worded_header: bool
    share_of_usual_width: float  # to one decimal, so that a stray line decides nothing


class _HeaderMerit(NamedTuple):
    """How well a record would do as the header. Earlier fields count first."""

    columns_named: int
    is_full: bool


@dataclass(frozen=True)
class SeparatorTrial:
    """A file's first lines under one separator."""

    separator: str
    records: list[TextRecord]
    header_place: int
    merit: _TableMerit


def best_split(lines: list[str], name: str, options: Reading, wanted: Wanted) -> SeparatorTrial:
    """The split that makes the best table. `data.separator` and `data.skip_rows` are obeyed."""
    declaration = _DECLARATION.fullmatch(lines[0]) if lines else None
    if options.separator:
        separators = [options.separator]
    elif declaration:
        separators = [declaration[1]]
    else:
        separators = [mark for mark in _SEPARATORS if any(mark in line for line in lines)] or [","]

    if options.skip_rows is None:
        skip = 1 if declaration else 0
        searched = _RECORDS_SEARCHED
    else:
        skip = options.skip_rows
        searched = 1

    names = {folded(column) for column in wanted.names}
    splits = []
    for separator in separators:
        records = split_records(lines, separator, skip)
        if any(record.filled for record in records):
            splits.append(_locate_header(separator, records, names, searched))
    if not splits:
        where = " below data.skip_rows" if options.skip_rows else ""
        raise DataError(f"{name} is empty{where}. Check the file.")
    return max(splits, key=lambda split: split.merit)


def _locate_header(
    separator: str, records: list[TextRecord], names: set[str], searched: int
) -> SeparatorTrial:
    """The header is the best of the first `searched` records that are not blank."""
    places = [place for place, record in enumerate(records) if record.filled]
    widths = [len(records[place].cells) for place in places if len(records[place].cells) > 1]
    usual_width = usual_count(widths, default=1)
    usual_filled = usual_count([len(records[place].filled) for place in places], default=1)

    merits = {
        place: _header_merit(records[place], names, usual_width, usual_filled)
        for place in places[:searched]
    }
    header_place = max(merits, key=merits.__getitem__)

    headings = records[header_place].filled
    mostly_words = sum(map(is_number, headings)) < len(headings) / 2
    merit = _TableMerit(
        columns_named=merits[header_place].columns_named,
        has_worded_header=mostly_words and usual_width > 1,
        share_of_usual_width=round(widths.count(usual_width) / len(places), 1),
    )
    return SeparatorTrial(separator, records, header_place, merit)


def _header_merit(
    record: TextRecord, names: set[str], usual_width: int, usual_filled: int
) -> _HeaderMerit:
    wide_enough = len(record.cells) >= usual_width - 1  # R gives its row names no heading
    least_filled = max(min(2, usual_filled), _LEAST_SHARE_FILLED * usual_filled)
    is_full = wide_enough and len(record.filled) >= least_filled
    columns_named = len(names & {folded(cell) for cell in record.cells})
    if columns_named == 1 and not is_full:  # a title may happen to be one column's name
        columns_named = 0
    return _HeaderMerit(columns_named, is_full)


@dataclass(frozen=True)
class TextFormat:
    """What the parser must be told about a file."""

    separator: str
    header: list[str]  # a name, perhaps empty, for each field of a row
    titles: list[TextRecord]  # skipped above the header
    units: list[TextRecord]  # skipped under it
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


def _unit_lines(body: list[TextRecord], numeric: list[bool], options: Reading) -> list[TextRecord]:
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


@dataclass(frozen=True)
class Footer:
    """The lines after a file's last row."""

    first_byte: int  # where the rows end
    records: list[TextRecord]


def find_footer(text: bytes, first_row_byte: int, layout: TextFormat) -> Footer:
    """Walks up from the last line until one is a row of data."""
    width = len(layout.header)
    end = len(text)
    records: list[TextRecord] = []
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


def _as_record(line: str, separator: str) -> TextRecord:
    records = split_records([line], separator)
    return records[0] if records else TextRecord([line], 0)


def _is_row(record: TextRecord, width: int) -> bool:
    """Whether a record that is not blank is data: neither prose nor totals."""
    first = record.filled[0]
    if width > 1 and len(record.cells) == width and first[0].isdigit():
        return True
    return not (_is_prose(record, width) or TOTALS.fullmatch(first))


def _is_prose(record: TextRecord, width: int) -> bool:
    """A lone cell, or a short line whose first two cells do not begin with a digit."""
    if len(record.filled) == 1 and width > 1:
        return True
    has_numbers = any(cell[0].isdigit() for cell in record.filled[:2])
    return len(record.cells) < width and not has_numbers


def _label_repeats(record: TextRecord, below: list[TextRecord]) -> bool:
    return any(record.filled[:1] == other.filled[:1] for other in below)
