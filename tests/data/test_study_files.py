"""Files from real studies: other programs' objects, labels, sheets, durations and time zones."""

import io
import zipfile
from datetime import time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from openpyxl.chart import BarChart

import semilong
from semilong.common.errors import DataError
from semilong.common.log import Log
from semilong.data.columns.typist import Typist
from semilong.data.files import compression
from semilong.spec.data import Reading
from tests.data.test_formats import R_FILES, read, saved, typed, zipped

TRIAL = pd.read_csv(R_FILES / "trial.csv")
VISITS = ["Week 0", "Week 2", "Week 10"]
CODED = TRIAL.assign(visit=TRIAL["visit"].map(VISITS.index))
LABELS = {"variable_value_labels": {"visit": dict(enumerate(VISITS))}}


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def arrow(frame, new=pa.ipc.new_stream, compression=None):
    table = pa.Table.from_pandas(frame)
    sink = io.BytesIO()
    with new(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as out:
        out.write_table(table)
    return sink.getvalue()


WRITERS = {
    "t.xlsx": lambda path: TRIAL.to_excel(path, index=False),
    "t.parquet": TRIAL.to_parquet,
    "t.feather": TRIAL.to_feather,
    "t.arrows": lambda path: path.write_bytes(arrow(TRIAL)),
    "t.dta": lambda path: pyreadstat.write_dta(CODED, str(path), **LABELS),
    "t.sav": lambda path: pyreadstat.write_sav(CODED, str(path), **LABELS),
    "t.por": lambda path: pyreadstat.write_por(TRIAL, str(path)),
    "t.xpt": lambda path: pyreadstat.write_xport(TRIAL, str(path)),
}
FROM_R = ["trial.csv", "trial.rds", "grouped.rds", "workspace.RData", "ascii.RData"]


@pytest.mark.parametrize("name", [*WRITERS, *FROM_R])
def test_every_format_gives_one_answer(tmp_path, name):
    if name in WRITERS:
        WRITERS[name](tmp_path / name)
    else:
        (tmp_path / name).write_bytes((R_FILES / name).read_bytes())
    (tmp_path / "spec.yaml").write_text(
        f"version: 3\ndata: {{path: {name}, cluster: id, time: visit}}\nformula: y ~ arm * visit\n"
        "correlation: independence\noutput: {report: false}\n"
    )
    estimates = semilong.run(tmp_path / "spec.yaml").coefficients.set_index("term")["estimate"]
    means = TRIAL.groupby(["visit", "arm"])["y"].mean().unstack()
    effect = means["placebo"] - means["drug"]
    for visit in VISITS[1:]:
        (term,) = [term for term in estimates.index if ":" in term and visit in term]
        assert estimates[term] == pytest.approx(effect[visit] - effect["Week 0"])


def test_labelled_time_is_a_line_before_version_3(tmp_path):
    WRITERS["t.sav"](tmp_path / "t.sav")
    spec = "version: 2\ndata: {path: t.sav, cluster: id, time: visit}\nformula: y ~ visit\n"
    (tmp_path / "spec.yaml").write_text(spec + "output: {report: false}\n")
    result = semilong.run(tmp_path / "spec.yaml")
    assert "visit" in result.coefficients["term"].tolist()
    assert "labelled_time_as_number" in result.diagnostics["warning_codes"]


@pytest.mark.parametrize("name", ["labelled.rds", "labelled.sav"])
def test_labels_and_declared_missing_codes(name):
    table = read(R_FILES / name)
    assert typed(table, "dose").tolist() == ["mid", "low", "high", "low"]
    assert table.variable_labels == {"dose": "Daily dose"}
    np.testing.assert_array_equal(typed(table, "score"), [4, np.nan, np.nan, 5])


def test_r_level_for_missing_and_compact_columns():
    table = read(R_FILES / "labelled.rds")
    assert typed(table, "smoker").tolist() == ["no", "NA", "yes", "no"]
    assert table.frame["code"].tolist() == ["1.5", "2", None, "10"]
    assert table.frame["sorted"].tolist() == [1, 2, 3, 4]


LOCAL_TIMES = pd.Series(
    pd.Timestamp("2020-03-28 23:30", tz="Europe/Berlin") + pd.to_timedelta([0, 1, 23, 24], unit="h")
)


@pytest.mark.parametrize("form", ["rds", "arrow", "text"])
def test_times_pass_truly_and_limits_are_local(form):
    frame = pd.DataFrame({"local": LOCAL_TIMES, "y": 1})
    text = frame.to_csv(index=False).encode()
    table = read({"rds": R_FILES / "labelled.rds", "arrow": arrow(frame), "text": text}[form])
    typist = Typist(table, Reading(time_unit="hours"), Log())
    assert typist.typed(table.frame["local"], "number").tolist() == [23.5, 24.5, 46.5, 47.5]
    assert typist.since_origin("2020-03-29", "local") == 24
    assert typist.since_origin("2020-03-30", "local") == 47  # the clocks went forward


def test_local_midnights_are_whole_days_apart():
    days = pd.DataFrame({"day": pd.date_range("2020-03-22", periods=3, freq="7D", tz="CET")})
    assert typed(read(arrow(days)), "day").tolist() == [0, 7, 14]


def test_limit_near_times_with_no_zone():
    table = read(R_FILES / "labelled.rds")
    typist = Typist(table, Reading(), Log())
    typist.typed(table.frame["unzoned"], "number")
    typist.since_origin("2020-01-01", "unzoned")
    assert not typist.log.codes
    typist.since_origin("2020-03-29", "unzoned")
    assert list(typist.log.codes.values()) == ["zone_unknown"]


@pytest.mark.parametrize("right", [True, False])
def test_bands_in_feather(right):
    bands = pd.cut(pd.Series([15, 7, np.nan, 1]), [0, 5, 10, 20], right=right)
    values = typed(read(arrow(pd.DataFrame({"age": bands}), pa.ipc.new_file)), "age")
    assert list(map(str, values.cat.categories)) == list(map(str, bands.cat.categories))
    assert values.cat.codes.tolist() == [2, 1, -1, 0]


@pytest.mark.parametrize("new", [pa.ipc.new_file, pa.ipc.new_stream])
@pytest.mark.parametrize("codec", ["zstd", "lz4", None])
def test_arrow_is_measured_before_it_is_expanded(monkeypatch, new, codec):
    raw = arrow(
        pd.DataFrame({"y": np.zeros(10_000), "g": pd.Categorical(["a"] * 10_000)}), new, codec
    )
    monkeypatch.setattr(compression, "most_expanded_bytes", lambda: 91_000)
    assert len(read(raw).frame) == 10_000
    monkeypatch.setattr(compression, "most_expanded_bytes", lambda: 89_000)
    with pytest.raises(DataError, match="expands to more than"):
        read(raw)


def xport(tmp_path, name="DM", version=5):
    frame = pd.DataFrame({"TOWN": ["Orl?ans"], "Y": [1.0]})
    path = tmp_path / "t.xpt"
    pyreadstat.write_xport(frame, str(path), table_name=name, file_format_version=version)
    return path.read_bytes()


def test_xpt_in_latin_1(tmp_path):
    raw = xport(tmp_path).replace(b"Orl?", b"Orl\xe9")
    table = read(raw)
    assert table.frame["TOWN"][0] == "Orléans"
    assert list(table.log.codes.values()) == ["encoding_guessed"]
    with pytest.raises(DataError, match="Correct data.encoding"):
        read(raw, encoding="utf-8")


@pytest.mark.parametrize("version", [5, 8])
def test_xpt_of_several_data_sets(tmp_path, version):
    with pytest.raises(DataError, match="'DM', 'VS'"):
        read(xport(tmp_path, "DM", version) + xport(tmp_path, "VS", version)[240:])


def test_text_with_another_format_s_name(tmp_path):
    (tmp_path / "t.dta").write_text("id,y\n1,2\n")
    with pytest.raises(DataError, match="rename it"):
        read(tmp_path / "t.dta")


def test_visible_sheet_beside_a_hidden_one_and_a_chart():
    book = workbook(old=[["id", "y"], [1, 9]], new=[["id", "y"], [1, 2]])
    book["old"].sheet_state = "hidden"
    book.create_chartsheet("chart").add_chart(BarChart())
    book.active = 1
    table = read(saved(book), ["id", "y"])
    assert table.frame["y"].tolist() == [2]
    assert not table.log.codes
    assert "hidden" in read(saved(book), sheet=1).log.warnings[0]


@pytest.mark.parametrize("stored", [b"<v />", b"<v>0</v>"])
def test_formulas_with_no_stored_value(stored):
    book = workbook(visits=[["id", "y", "twice"], [1, 2, "=2*B2"], [2, 3, "=2*B3"]])
    archive = zipfile.ZipFile(io.BytesIO(saved(book)))
    parts = {name: archive.read(name).replace(b"<v />", stored) for name in archive.namelist()}
    table = read(zipped(parts))
    assert typed(table, "y").tolist() == [2, 3]
    with pytest.raises(DataError, match="'twice' has formulas with no stored value in rows 1"):
        typed(table, "twice")


def test_workbook_durations():
    rows = [[1, time(6), timedelta(hours=12)], [2, 1.25, timedelta(hours=36)], [3, "NA", None]]
    book = workbook(visits=[["id", "clock", "gap"], *rows])
    book["visits"]["B3"].number_format = "h:mm"
    table = read(saved(book))
    np.testing.assert_array_equal(typed(table, "clock"), [0.25, 1.25, np.nan])
    np.testing.assert_array_equal(typed(table, "gap"), [0.5, 1.5, np.nan])


@pytest.mark.parametrize("term", ["visit", "C(visit)"])
def test_a_labelled_term_is_not_its_codes_in_silence(tmp_path, term):
    WRITERS["t.sav"](tmp_path / "t.sav")
    spec = f"data: {{path: t.sav, cluster: id}}\nformula: y ~ {term} + I((visit == 2) * id)\n"
    (tmp_path / "spec.yaml").write_text(spec + "output: {report: false}\n")
    warned = semilong.run(tmp_path / "spec.yaml").diagnostics["warning_codes"]
    assert ("labels_as_number" in warned) == (term == "visit")
