"""Each file format gives the values that the program which wrote it shows."""

import bz2
import gzip
import io
import lzma
import struct
import zipfile
from datetime import date
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt

from semilong.common.errors import DataError
from semilong.common.log import Log
from semilong.data.columns.typist import Typist
from semilong.data.files import compression, read_table, table_in
from semilong.data.files.sheet_marks import Marks, sheet_marks
from semilong.data.table import Wanted
from semilong.spec.data import Reading

R_FILES = Path(__file__).parent / "r_files"
CSV = b"id,y\n1,0.5\n2,1.5\n"
VALUES = {"id": [1, 2], "y": [0.5, 1.5]}


def read(source, names=(), **options):
    """The table in a path or in bytes."""
    wanted = Wanted(frozenset(names))
    if isinstance(source, bytes):
        return table_in(source, "data", Reading(**options), wanted)
    return read_table(source, Reading(**options), wanted)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def saved(book):
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def typed(table, name, role="term"):
    return Typist(table, Reading(), Log()).typed(table.frame[name], role)


SPSS_2020 = (date(2020, 1, 1) - date(1582, 10, 14)).days * 86400
DAYS_TO_2020 = 21915


@pytest.mark.parametrize(
    ("kind", "display", "stored", "shown"),
    [
        ("dta", "%tdnn/dd/YY", DAYS_TO_2020, date(2020, 1, 1)),
        ("dta", "%-dM_d,_CY", DAYS_TO_2020, date(2020, 1, 1)),
        ("dta", "%tcCCYY.NN.DD_HH", DAYS_TO_2020 * 864e5, pd.Timestamp("2020-01-01")),
        ("dta", "%tC", DAYS_TO_2020 * 864e5 + 27000, pd.Timestamp("2020-01-01")),
        ("dta", "%tw", 60 * 52 + 1, date(2020, 1, 8)),
        ("dta", "%tmMon_CCYY", 721, date(2020, 2, 1)),
        ("dta", "%tq", -1, date(1959, 10, 1)),
        ("dta", "%th", 121, date(2020, 7, 1)),
        ("dta", "%ty", 2020, 2020),
        ("dta", "%td", 1e12, "1000000000000"),
        ("xport", "WORDDATE18.", DAYS_TO_2020, date(2020, 1, 1)),
        ("xport", "DDMMYYS10.", DAYS_TO_2020, date(2020, 1, 1)),
        ("xport", "DTDATE9.", DAYS_TO_2020 * 86400, pd.Timestamp("2020-01-01")),
        ("xport", "HOUR5.", 90000, pd.Timedelta(hours=25)),
        ("xport", "DOLLAR8.", 12, 12),
        ("sav", "MOYR8", SPSS_2020, date(2020, 1, 1)),
        ("sav", "QYR8", SPSS_2020, date(2020, 1, 1)),
        ("sav", "DATETIME23.2", SPSS_2020 + 60, pd.Timestamp("2020-01-01 00:01")),
        ("sav", "DTIME11", 90000, pd.Timedelta(hours=25)),
        ("por", "ADATE10", SPSS_2020, date(2020, 1, 1)),
    ],
)
def test_stored_dates(tmp_path, kind, display, stored, shown):
    path = tmp_path / f"data.{kind}"
    frame = pd.DataFrame({"T": [float(stored), np.nan], "Y": [1.0, 2.0]})
    getattr(pyreadstat, f"write_{kind}")(frame, str(path), variable_format={"T": display})
    values = read(path).frame["T"]
    assert values[0] == shown
    assert pd.isna(values[1])


@pytest.mark.parametrize("stored_type", ["float32", "int16", "int32"])
def test_dates_of_any_stored_type(tmp_path, stored_type):
    path = tmp_path / "data.dta"
    pd.DataFrame({"t": np.array([21915, 21922], stored_type)}).to_stata(path, write_index=False)
    shown_as = {"float32": b"%9.0g\0", "int16": b"%8.0g\0", "int32": b"%12.0g"}[stored_type]
    table = read(path.read_bytes().replace(shown_as, b"%td\0\0\0"))
    assert table.frame["t"][0] == date(2020, 1, 1)
    assert typed(table, "t").tolist() == [0, 7]


def test_labels_beside_a_missing_value(tmp_path):
    path = tmp_path / "data.dta"
    frame = pd.DataFrame({"dose": pd.Categorical(["low", None, "high"], ["low", "high"]), "y": 1.0})
    frame.to_stata(path, write_index=False, variable_labels={"dose": "Daily dose"})
    table = read(path)
    assert list(typed(table, "dose").cat.categories) == ["low", "high"]
    assert table.variable_labels == {"dose": "Daily dose"}


@pytest.mark.parametrize("encoding", ["latin-1", "latin_1", "L1", "windows-1252", "iso8859_15"])
def test_python_names_of_encodings(tmp_path, encoding):
    path = tmp_path / "data.dta"
    pd.DataFrame({"town": ["Orléans"]}).to_stata(path, write_index=False, version=114)
    assert read(path, encoding=encoding).frame["town"][0] == "Orléans"


def test_xlsx_marks_follow_the_sheet_and_not_its_place():
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("visits")
    for row in (["Title"], ["id", "y"], [7, 0.5], [None, "#DIV/0!"], [8, 1.5], [8, 2.5]):
        sheet.append(row)
    sheet.merge_cells("A1:B1")
    sheet.merge_cells("A3:A4")
    archive = zipfile.ZipFile(io.BytesIO(saved(book)))
    members = {name.replace("sheet2", "sheet9"): archive.read(name) for name in archive.namelist()}
    raw = zipped({name: xml.replace(b"sheet2", b"sheet9") for name, xml in members.items()})
    frame = read(raw, sheet="visits").frame
    assert frame["id"].tolist() == [7, 7, 8, 8]
    assert frame["y"][1] == "#DIV/0!"


def test_xls_marks():
    book = xlwt.Workbook()
    sheet = book.add_sheet("visits")
    sheet.write(0, 0, "id")
    sheet.write(0, 1, "y")
    sheet.write_merge(1, 2, 0, 0, 7)
    sheet.write(1, 1, 0.5)
    sheet.row(2).set_cell_error(1, "#DIV/0!")
    frame = read(saved(book)).frame
    assert frame.to_dict("list") == {"id": [7, 7], "y": ["0.5", "#DIV/0!"]}


def test_ods_marks():
    def row(*cells):
        return f"<table:table-row>{''.join(cells)}</table:table-row>"

    def cell(text, attributes='office:value-type="string"'):
        return f"<table:table-cell {attributes}><text:p>{text}</text:p></table:table-cell>"

    number = 'office:value-type="float" office:value="7"'
    error = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
    rows = (
        row(cell("id"), cell("y"))
        + row(cell(7, number + ' table:number-rows-spanned="2"'), cell(7, number))
        + row("<table:covered-table-cell/>", cell("#DIV/0!", error))
    )
    spaces = " ".join(f'xmlns:{name}="{name}"' for name in ("office", "table", "text", "calcext"))
    content = (
        f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="visits">{rows}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    mimetype = "application/vnd.oasis.opendocument.spreadsheet"
    raw = zipped({"mimetype": mimetype, "META-INF/manifest.xml": "<m/>", "content.xml": content})
    assert read(raw).frame.to_dict("list") == {"id": [7, 7], "y": ["7", "#DIV/0!"]}


def test_xlsb_marks():
    def record(number, content):
        return number + bytes([len(content)]) + content

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    sheet = (
        record(b"\x00", struct.pack("<I", 2))
        + record(b"\x0b", struct.pack("<IIB", 1, 0, 7))
        + record(b"\xb0\x01", struct.pack("<4I", 1, 2, 0, 0))
    )
    members = {
        "xl/workbook.bin": record(b"\x9c\x01", bytes(8) + text("rId4") + text("visits")),
        "xl/_rels/workbook.bin.rels": '<r><link Id="rId4" Target="worksheets/s.bin"/></r>',
        "xl/worksheets/s.bin": sheet,
    }
    marks = sheet_marks(zipped(members), "visits", "data.xlsb")
    assert marks == Marks({(2, 1): "#DIV/0!"}, [((1, 0), (2, 0))])


@pytest.mark.parametrize("name", ["visits.rds", "two.rda"])
def test_r_columns_keep_their_meaning(name):
    table = read((R_FILES / name).read_bytes(), ["id", "arm"])
    assert list(typed(table, "arm").cat.categories) == ["low", "high"]
    assert table.frame["note"].dropna().tolist() == ['a "b", c', "é"]
    expected = {
        "id": [1, 1, np.nan],
        "seen": [1, np.nan, 0],
        "day": [0, np.nan, 7],
        "at": [0.5, 0.5 + 1 / 1440, np.nan],
        "gap": [7, 14, np.nan],
        "z": [-1, 0, 1],
    }
    for column, values in expected.items():
        np.testing.assert_allclose(typed(table, column), values, err_msg=column)


@pytest.mark.parametrize(
    ("name", "message"), [("two.rda", "'other', 'visits'"), ("vector.rds", "no data frame")]
)
def test_r_file_without_one_clear_frame(name, message):
    with pytest.raises(DataError, match=message):
        read(R_FILES / name)


@pytest.mark.parametrize("separator", [",", " ", "\t"])
def test_r_escaped_quotes(separator):
    rows = [('"id"', '"note"'), ("1", r'"said \"fine\", left"'), ("2", r'"5\""'), ("3", '""')]
    text = "".join(separator.join(row) + "\n" for row in rows)
    assert read(text.encode()).frame["note"].dropna().tolist() == ['said "fine", left', '5"']


def test_csv_field_may_end_in_a_backslash():
    frame = read(b'id,folder,note\n1,"C:\\a\\","x"\n2,"D:\\","y"\n').frame
    assert frame["folder"].tolist() == ["C:\\a\\", "D:\\"]


def test_feather(tmp_path):
    pd.DataFrame(VALUES).to_feather(tmp_path / "data")
    assert read(tmp_path / "data").frame.to_dict("list") == VALUES


def zipped_on_a_mac(content):
    return zipped({"a/visits.csv": content, "__MACOSX/a/._visits.csv": "x", "README.txt": "x"})


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress, zipped_on_a_mac])
def test_compressed_files(compress, monkeypatch):
    assert read(compress(CSV)).frame.to_dict("list") == VALUES
    with pytest.raises(DataError, match="damaged"):
        read(compress(CSV)[:-12])
    monkeypatch.setattr(compression, "most_expanded_bytes", lambda: 1000)
    with pytest.raises(DataError, match="expands to more than"):
        read(compress(CSV * 100))


def test_zip_of_several_tables():
    with pytest.raises(DataError, match="'a.csv', 'b.csv'"):
        read(zipped({"a.csv": CSV, "b.csv": CSV}))
