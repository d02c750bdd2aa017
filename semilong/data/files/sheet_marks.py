"""Finds a sheet's error cells, uncalculated formulas and merged ranges: all empty to calamine.

The formats are ECMA-376 (.xlsx), MS-XLSB (.xlsb), OpenDocument (.ods) and, through xlrd, .xls.
"""

import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from semilong.common.errors import DataError
from semilong.data.columns.cells import UNCALCULATED

_ERROR_TEXTS = {
    0x00: "#NULL!",
    0x07: "#DIV/0!",
    0x0F: "#VALUE!",
    0x17: "#REF!",
    0x1D: "#NAME?",
    0x24: "#NUM!",
    0x2A: "#N/A",
}
_OTHER_ERROR = "#ERROR!"
_MERGED_RANGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+):([A-Z]+\d+)""")
_FORMULA = re.compile(rb"[<:]f[ >]")
_RECALCULATES = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")

# The numbers of records in an .xlsb file.
_ROW_RECORD = 0
_ERROR_RECORDS = (3, 11)  # a constant, and a formula's result
_SHEET_RECORD = 156
_MERGE_RECORD = 176


class Cell(NamedTuple):
    """Both count from 0."""

    row: int
    column: int


class Range(NamedTuple):
    """The top left and bottom right cells."""

    first: Cell
    last: Cell


@dataclass(frozen=True)
class Marks:
    """What a sheet holds besides its values."""

    errors: dict[Cell, str] = field(default_factory=dict)
    merged: list[Range] = field(default_factory=list)


def sheet_marks(raw: bytes, sheet: str, name: str) -> Marks:
    """The marks of the sheet with this title, in the workbook called `name`."""
    if not raw.startswith(b"PK"):
        return _xls_marks(raw, sheet, name)
    archive = zipfile.ZipFile(io.BytesIO(raw))
    if "content.xml" in archive.namelist():
        return _ods_marks(archive.read("content.xml"), sheet)
    if "xl/workbook.bin" in archive.namelist():
        link = _xlsb_links(archive.read("xl/workbook.bin"))[sheet]
        return _xlsb_marks(_linked_part(archive, "workbook.bin", link))
    workbook = archive.read("xl/workbook.xml")
    sheets = ElementTree.fromstring(workbook).iterfind(".//{*}sheet")
    link = next(_attributes(entry)["id"] for entry in sheets if entry.get("name") == sheet)
    return _xlsx_marks(
        _linked_part(archive, "workbook.xml", link), bool(_RECALCULATES.search(workbook))
    )


def _attributes(element: Element) -> dict[str, str]:
    """Without their namespaces, which differ between versions of a format."""
    return {key.rpartition("}")[2]: value for key, value in element.items()}


def _linked_part(archive: zipfile.ZipFile, workbook: str, link: str) -> bytes:
    """A sheet's file, whose name says nothing of its place in the workbook."""
    links = ElementTree.fromstring(archive.read(f"xl/_rels/{workbook}.rels"))
    target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
    path = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")
    members = {member.lower(): member for member in archive.namelist()}
    return archive.read(members[path.lower()])


def _cell_at(reference: str) -> Cell:
    """A1 is (0, 0), and AA3 is (2, 26)."""
    letters = reference.rstrip("0123456789")
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return Cell(int(reference[len(letters) :]) - 1, number - 1)


def _xlsx_marks(xml: bytes, recalculates: bool) -> Marks:
    merged = [
        Range(_cell_at(first.decode()), _cell_at(last.decode()))
        for first, last in _MERGED_RANGE.findall(xml)
    ]
    may_have_errors = b'"e"' in xml or b"'e'" in xml  # parsing is slow
    if not (may_have_errors or _FORMULA.search(xml)):
        return Marks({}, merged)

    errors = {}
    results = {}  # of the formulas
    for place, cell in _xlsx_cells(xml):
        value = cell.findtext("{*}v")
        if cell.get("t") == "e":
            errors[place] = value or _OTHER_ERROR
        elif cell.find("{*}f") is not None and cell.find("{*}is") is None:
            results[place] = value if value or cell.get("t") == "str" else None
    # XlsxWriter stores 0 for every formula, and asks Excel to calculate them on opening.
    are_placeholders = recalculates and set(results.values()) == {"0"}
    unknown = [place for place, value in results.items() if value is None or are_placeholders]
    return Marks(errors | dict.fromkeys(unknown, UNCALCULATED), merged)


def _xlsx_cells(xml: bytes) -> Iterator[tuple[Cell, Element]]:
    """A row or cell with no reference follows the one before it."""
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.rpartition("}")[2] != "row":
            continue
        row = int(element.get("r", row + 2)) - 1
        place = Cell(row, -1)
        for cell in element.iterfind("{*}c"):
            reference = cell.get("r")
            place = _cell_at(reference) if reference else Cell(place.row, place.column + 1)
            yield place, cell
        element.clear()


def _xlsb_records(part: bytes) -> Iterator[tuple[int, bytes]]:
    """Each record's number and content."""
    stream = io.BytesIO(part)
    while stream.tell() < len(part):
        number = _xlsb_integer(stream)
        yield number, stream.read(_xlsb_integer(stream))


def _xlsb_integer(stream: io.BytesIO) -> int:
    """Seven bits in each byte, lowest first. The eighth says that another follows."""
    value = 0
    for shift in (0, 7, 14, 21):
        byte = stream.read(1)[0]
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return value


def _xlsb_text(stream: io.BytesIO) -> str:
    length = int.from_bytes(stream.read(4), "little", signed=True)
    return stream.read(2 * max(length, 0)).decode("utf-16-le")


def _xlsb_links(workbook: bytes) -> dict[str, str]:
    """Each sheet's link to its file, by its title."""
    links = {}
    for number, content in _xlsb_records(workbook):
        if number == _SHEET_RECORD:
            texts = io.BytesIO(content[8:])  # after its visibility and its number
            link = _xlsb_text(texts)
            links[_xlsb_text(texts)] = link
    return links


def _xlsb_marks(part: bytes) -> Marks:
    marks = Marks()
    row = 0
    for number, content in _xlsb_records(part):
        if number == _ROW_RECORD:
            (row,) = struct.unpack_from("<I", content)
        elif number in _ERROR_RECORDS:
            column, _style, code = struct.unpack_from("<IIB", content)
            marks.errors[Cell(row, column)] = _ERROR_TEXTS.get(code, _OTHER_ERROR)
        elif number == _MERGE_RECORD:
            top, bottom, left, right = struct.unpack_from("<4I", content)
            marks.merged.append(Range(Cell(top, left), Cell(bottom, right)))
    return marks


def _ods_marks(xml: bytes, sheet: str) -> Marks:
    tables = ElementTree.fromstring(xml).iterfind(".//{*}spreadsheet/{*}table")
    table = next(table for table in tables if _attributes(table).get("name") == sheet)
    marks = Marks()
    row = 0
    for line in table.iterfind(".//{*}table-row"):
        rows = range(row, row + int(_attributes(line).get("number-rows-repeated", 1)))
        column = 0
        for cell in line:
            n_repeats = int(_attributes(cell).get("number-columns-repeated", 1))
            _add_ods_marks(marks, cell, rows, range(column, column + n_repeats))
            column += n_repeats
        row = rows.stop
    return marks


def _add_ods_marks(marks: Marks, cell: Element, rows: range, columns: range) -> None:
    """One element stands for the like cells in all these rows and columns."""
    attributes = _attributes(cell)
    height = int(attributes.get("number-rows-spanned", 1))
    width = int(attributes.get("number-columns-spanned", 1))
    is_error = any(key.endswith("value-type") and value == "error" for key, value in cell.items())
    is_uncalculated = "formula" in attributes and "value-type" not in attributes and not len(cell)
    if height == width == 1 and not (is_error or is_uncalculated):
        return
    for place in (Cell(row, column) for row in rows for column in columns):
        if is_error:
            marks.errors[place] = cell.findtext("{*}p") or _OTHER_ERROR
        if is_uncalculated:
            marks.errors[place] = UNCALCULATED
        if height * width > 1:
            last = Cell(place.row + height - 1, place.column + width - 1)
            marks.merged.append(Range(place, last))


def _xls_marks(raw: bytes, sheet: str, name: str) -> Marks:
    try:
        import xlrd
    except ImportError:
        raise DataError(
            f"Reading {name} needs the 'excel' extra. In semilong's folder run "
            "pip install '.[excel]', or run pip install xlrd. Or save it as .xlsx."
        ) from None
    book = xlrd.open_workbook(
        file_contents=raw, formatting_info=True, on_demand=True, logfile=io.StringIO()
    )
    cells = book.sheet_by_name(sheet)
    errors = {
        Cell(row, column): _ERROR_TEXTS.get(cells.cell_value(row, column), _OTHER_ERROR)
        for row in range(cells.nrows)
        for column, kind in enumerate(cells.row_types(row))
        if kind == xlrd.XL_CELL_ERROR
    }
    merged = [
        Range(Cell(top, left), Cell(below - 1, beyond - 1))
        for top, below, left, beyond in cells.merged_cells
    ]
    return Marks(errors, merged)
