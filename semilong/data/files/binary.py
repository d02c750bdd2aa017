"""Excel, Parquet, Stata, SAS and SPSS files, each through an optional library."""

import csv
import io
import re
import tempfile
import zipfile
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from semilong.common.errors import DataError, SemilongError, SpecError, suggestion
from semilong.data.files.delimited import read_delimited
from semilong.data.table import Table, Wanted, folded, written
from semilong.spec.data import Reading

# Each format with its first bytes, its suffixes, its library and the extra that installs it.
FORMATS: dict[str, tuple[tuple[bytes, ...], tuple[str, ...], str, str]] = {
    "excel": ((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), (), "python_calamine", "excel"),
    "parquet": ((b"PAR1",), (".parquet", ".pq"), "pyarrow.parquet", "parquet"),
    "dta": ((b"<stata_dta>",), (".dta",), "pyreadstat", "stats"),
    "sav": ((b"$FL2", b"$FL3"), (".sav", ".zsav"), "pyreadstat", "stats"),
    "sas7bdat": ((), (".sas7bdat",), "pyreadstat", "stats"),
    "xport": ((b"HEADER RECORD*",), (".xpt",), "pyreadstat", "stats"),
}
TITLES = {
    "excel": "Excel",
    "parquet": "Parquet",
    "dta": "Stata",
    "sav": "SPSS",
    "sas7bdat": "SAS",
    "xport": "SAS",
}
_ERROR_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]* t="e"[^>]*>(?:<f[^<]*(?:</f>)?)?<v>([^<]*)')


def read_binary(raw: bytes, name: str, options: Reading, wanted: Wanted) -> Table | None:
    """None if the file is none of these."""
    suffix = Path(name.lower().removesuffix(".gz")).suffix
    kind = next(
        (
            kind
            for kind, (magic, ends, *_) in FORMATS.items()
            if raw.startswith(magic) or suffix in ends
        ),
        None,
    )
    if kind is None:
        return None
    module, extra = FORMATS[kind][2:]
    try:
        library = import_module(module)
    except ImportError:
        raise DataError(
            f"Reading {name}, in {TITLES[kind]} format, needs the '{extra}' extra. In semilong's folder run "
            f"pip install '.[{extra}]', or run pip install {module.split('.')[0].replace('_', '-')}. Or save it as CSV."
        ) from None
    readers: dict[str, Callable[[], Table]] = {
        "excel": lambda: _workbook(library, raw, name, options, wanted),
        "parquet": lambda: _parquet(library, raw, name),
    }
    try:
        table = readers.get(
            kind, lambda: _statistical(getattr(library, f"read_{kind}"), raw, name, options)
        )()
    except (SemilongError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise DataError(
            f"{name} cannot be read as {TITLES[kind]} ({error}). Save it again, or export it as CSV."
        ) from None
    return replace(table, detected={**table.detected, "format": TITLES[kind]})


def _parquet(library: ModuleType, raw: bytes, name: str) -> Table:
    frame = library.read_table(io.BytesIO(raw)).to_pandas(integer_object_nulls=True)
    return Table.of_frame(frame, name)


def _statistical(read: Callable[..., Any], raw: bytes, name: str, options: Reading) -> Table:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "data")).write_bytes(raw)
        frame, meta = read(str(path), encoding=options.encoding)
    single = [column for column, kind in meta.readstat_variable_types.items() if kind == "float"]
    return Table(
        frame.astype(dict.fromkeys(single, "float32")),
        name,
        value_labels=dict(meta.variable_value_labels),
    )


def _workbook(
    library: ModuleType, raw: bytes, name: str, options: Reading, wanted: Wanted
) -> Table:
    """A sheet goes through the reader of text, since it has the same titles, units and totals."""
    book = library.CalamineWorkbook.from_filelike(io.BytesIO(raw))
    sheets, chosen = book.sheet_names, options.sheet

    def cells(sheet: str, count: int | None = None) -> list[list[Any]]:
        return book.get_sheet_by_name(sheet).to_python(skip_empty_area=False, nrows=count)

    def fit(sheet: str) -> tuple[int, bool]:
        seen = {folded(written(cell)) for row in cells(sheet, 100) for cell in row}
        return len(seen & {folded(column) for column in wanted.names}), bool(seen)

    if chosen is None:
        chosen = max(sheets, key=fit) if len(sheets) > 1 else sheets[0]
    elif chosen not in sheets:
        by_name = {folded(sheet): sheet for sheet in sheets} | {
            str(place): sheet for place, sheet in enumerate(sheets, 1)
        }
        if folded(chosen) not in by_name:
            raise SpecError(
                f"data.sheet: {name} has no sheet '{chosen}'. {suggestion(chosen, sheets)}",
                ("data", "sheet"),
            )
        chosen = by_name[folded(chosen)]
    rows, text = cells(chosen), io.StringIO()
    _restore_errors(rows, raw, sheets.index(chosen))
    mark = options.decimal or "."
    spelt = (
        [written(cell).replace(".", mark) if isinstance(cell, float) else cell for cell in row]
        for row in rows
    )
    csv.writer(text, lineterminator="\n").writerows(spelt)
    table = read_delimited(
        text.getvalue().encode(),
        name,
        options.model_copy(update={"separator": ",", "encoding": "utf-8", "decimal": mark}),
        wanted,
    )
    if options.sheet is None and len(sheets) > 1:
        message = f"Read the sheet '{chosen}' of {len(sheets)}. data.sheet chooses another."
        if sum(fit(sheet) == fit(chosen) for sheet in sheets) > 1:
            table.log.warn("sheet_guessed", message)
        else:
            table.log.note(message)
    kept = {key: table.detected[key] for key in ("decimal", "lines_skipped")}
    return replace(table, detected={"sheet": chosen, **kept})


def _restore_errors(rows: list[list[Any]], raw: bytes, sheet: int) -> None:
    """calamine reads #DIV/0! as an empty cell, which would pass for a missing value."""
    member = f"xl/worksheets/sheet{sheet + 1}.xml"
    if (
        not raw.startswith(b"PK")
        or member not in (archive := zipfile.ZipFile(io.BytesIO(raw))).namelist()
    ):
        return
    for letters, number, value in _ERROR_CELL.findall(archive.read(member)):
        row, column = (
            int(number) - 1,
            sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1])) - 1,
        )
        if row < len(rows) and rows[row][column : column + 1] == [""]:
            rows[row][column] = value.decode()
