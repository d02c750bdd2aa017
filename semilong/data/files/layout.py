"""Works out from a file's first lines where its table is, and how it is written."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from semilong.common.errors import DataError
from semilong.data.columns.cells import MISSING_NUMBERS, decimal_evidence, is_ambiguous, is_number
from semilong.data.table import Wanted, folded
from semilong.spec.data import Reading

SEPARATORS = ("\t", ";", ",", "|", " ")
HEAD_LINES = 300
TOTALS = re.compile(
    r"((grand |sub ?)?totals?|sum|summe|mean|average|overall|gesamt):?( ?\(.*\))?", re.IGNORECASE
)
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_SPACED = re.compile(r'"((?:[^"]|"")*)"|(\S+)')


@dataclass(frozen=True)
class Record:
    cells: list[str]
    end: int  # the number of lines up to its last

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


@dataclass(frozen=True)
class Layout:
    separator: str
    header: list[str]
    above: list[Record]  # what is skipped before the header
    units: list[Record]  # and after it
    start: int  # the lines before the first row of data
    numeric: list[bool]
    decimal: str | None
    extra: (
        str | None
    )  # why the rows have a field more than the header: "row names" or "trailing separator"


def records(lines: list[str], separator: str, first: int = 0) -> list[Record]:
    if separator == " ":
        return [
            Record([a or b for a, b in _SPACED.findall(line)], end)
            for end, line in enumerate(lines[first:], first + 1)
        ]
    reader, found = csv.reader(lines[first:], delimiter=separator, skipinitialspace=True), []
    try:
        for cells in reader:
            found.append(Record([cell.strip() for cell in cells], first + reader.line_num))
    except csv.Error:
        pass  # a field too long for this separator to be the right one
    return found


def find_layout(lines: list[str], name: str, options: Reading, wanted: Wanted) -> Layout:
    declared = _DECLARED.fullmatch(lines[0]) if lines else None
    given = options.separator or (declared[1] if declared else None)
    first = int(bool(declared)) if options.skip_rows is None else options.skip_rows
    present = [separator for separator in SEPARATORS if any(separator in line for line in lines)]
    tries = {
        separator: records(lines, separator, first)
        for separator in ([given] if given else present or ",")
    }
    if not any(record.filled for found in tries.values() for record in found):
        raise DataError(
            f"{name} is empty{' below data.skip_rows' * bool(options.skip_rows)}. Check the file."
        )
    headers = {
        separator: _header(found, wanted, options.skip_rows is None)
        for separator, found in tries.items()
    }
    separator = max(headers, key=lambda separator: headers[separator][0])
    found, place = tries[separator], headers[separator][1]
    header, body = found[place].cells, found[place + 1 :]
    rows = [record.cells for record in body if len(record.filled) > 1 or len(header) == 1]
    extra, width = None, _usual([len(row) for row in rows], len(header))
    if width > len(header) and not any(any(row[len(header) :]) for row in rows):
        extra, header = "trailing separator", header + [""] * (width - len(header))
    elif (
        width == len(header) + 1
        and len({row[0] for row in rows}) == len(rows)
        and {len(row) for row in rows} == {width}
    ):
        extra, header = "row names", ["", *header]
    while len(header) > width and not header[-1]:
        header = header[:-1]
    numeric = [
        _mostly_numbers([row[column] for row in rows if column < len(row)])
        for column in range(len(header))
    ]
    units = []
    for record in body[:3]:
        under = [cell for cell, number in zip(record.cells, numeric, strict=False) if number]
        words = [
            cell
            for cell in under
            if cell.casefold() not in MISSING_NUMBERS and cell not in options.na_values
        ]
        if (
            any(re.match(r"[<>=~+-]*\s*[.,]?\d", cell) for cell in words)
            or not words
            or len(under) < 2
        ):
            break
        units.append(record)
    decimal = options.decimal or decimal_evidence(cell for row in rows for cell in row)
    if (
        decimal is None and separator != ","
    ):  # 1.020 beside 980 may be a thousand and twenty, so it is kept as text
        for column in range(len(header)):
            own = [row[column] for row in rows if column < len(row)]
            if any(is_ambiguous(cell, ".") for cell in own) and (
                separator == ";" or any(map(str.isdigit, own))
            ):
                numeric[column] = False
    start = (units[-1] if units else found[place]).end
    return Layout(separator, header, found[:place], units, start, numeric, decimal, extra)


def _usual(widths: list[int], default: int) -> int:
    return Counter(widths).most_common(1)[0][0] if widths else default


def _header(
    found: list[Record], wanted: Wanted, search: bool
) -> tuple[tuple[int, bool, float], int]:
    """How well these records make a table, and which of them is its header."""
    places = [place for place, record in enumerate(found) if record.filled]
    if not places:
        return (-1, False, 0), 0
    names = {folded(name) for name in wanted.names}
    widths = [len(found[place].cells) for place in places if len(found[place].cells) > 1]
    width, filled = _usual(widths, 1), _usual([len(found[place].filled) for place in places], 1)

    def merit(place: int) -> tuple[int, bool, bool]:
        record = found[place]
        full = len(record.cells) >= width - 1 and len(record.filled) >= max(
            min(2, filled), 0.7 * filled
        )
        matches = len(names & {folded(cell) for cell in record.cells})
        return matches if full or matches > 1 else 0, full, len(record.cells) >= width

    best = max(places[: 100 if search else 1], key=lambda place: merit(place)[:2])
    worded = sum(map(is_number, found[best].filled)) < len(found[best].filled) / 2
    return (merit(best)[0], worded and width > 1, round(widths.count(width) / len(places), 1)), best


def _mostly_numbers(cells: list[str]) -> bool:
    present = [cell for cell in cells if cell.casefold() not in MISSING_NUMBERS]
    return sum(map(is_number, present)) > len(present) / 2
