"""Files as people save them: each gives the clean file's numbers, or an error with the cause."""

import csv
import gzip
import json
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import semilong
from tests.support import sample

FRAME = sample("milk").query("Time < 9").reset_index(drop=True)
CLEAN = FRAME.to_csv(index=False)
HEADER, BODY = CLEAN.split("\n", 1)
SPEC = """\
data: {path: %s, cluster: Cow%s}
formula: %s
bandwidth: 2
output: {at: 3, report: false, fitted: true}
"""
FORMULA = "protein ~ Diet + s(Time)"


@pytest.fixture
def read(tmp_path):
    """Saves a frame, text or bytes and fits it. With None, the file is there already.

    `options` are further keys of `data`, each after a comma.
    """

    def run(content, options="", formula=FORMULA, name="data.csv"):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        (tmp_path / "spec.yaml").write_text(SPEC % (name, options, formula), encoding="utf-8")
        return semilong.run(tmp_path / "spec.yaml")

    return run


def told(result):
    """Every note and warning, as one text."""
    return " ".join(result.diagnostics["notes"] + result.diagnostics["warnings"])


def with_cell(column, value, rows=2, frame=FRAME):
    changed = frame.astype({column: object})
    changed.loc[rows, column] = value
    return changed


# Each way to save the clean data: the content, and words that the run must say about it.
SAVED = {
    "utf-8 mark": (CLEAN.encode("utf-8-sig"), "utf-8-sig"),
    "utf-16": (FRAME.to_csv(index=False, sep="\t").encode("utf-16"), "utf-16"),
    "utf-16 unmarked": (CLEAN.encode("utf-16-be"), "utf-16-be"),
    "code page": (FRAME.assign(note="Kühe größer").to_csv(index=False).encode("cp1252"), "cp1252"),
    "crlf": (CLEAN.replace("\n", "\r\n"), ""),
    "cr": (CLEAN.replace("\n", "\r"), ""),
    "cr cr lf": (CLEAN.replace("\n", "\r\r\n"), ""),
    "gzip": (gzip.compress(CLEAN.encode()), ""),
    "semicolons": (FRAME.to_csv(index=False, sep=";"), "semicolons"),
    "aligned spaces": (FRAME.to_string(index=False), "spaces"),
    "sep line": ("sep=|\n" + FRAME.to_csv(index=False, sep="|"), "'|'"),
    "decimal commas": (FRAME.to_csv(index=False, sep=";", decimal=","), "decimal commas"),
    "quoted decimal commas": (FRAME.to_csv(index=False, decimal=","), "decimal commas"),
    "quoted fields": (
        FRAME.assign(note='a, "b"\nc').to_csv(index=False, quoting=csv.QUOTE_ALL),
        "",
    ),
    "padded fields": (CLEAN.replace(",", " , "), ""),
    "trailing separators": (CLEAN.replace("\n", ",\n"), ""),
    "trailing separators on rows": (HEADER + "\n" + BODY.replace("\n", ",\n"), ""),
    "R's write.csv": (FRAME.to_csv(quoting=csv.QUOTE_NONNUMERIC), ""),
    "R's write.table": (
        FRAME.to_csv(sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC),
        "row names",
    ),
    "titles": (
        "Milk study,,,\nExported,2020-01-01\n\n" + CLEAN,
        "Skipped 2 lines above the header",
    ),
    "empty rows": (CLEAN.replace("\n3.9,", "\n,,,\n\n3.9,") + "\n\n", "empty row"),
    "code fence": (f"```csv\n{CLEAN}```\n", "at the end"),
    "units": (f"{HEADER}\n%,weeks,,\n{BODY}", "under the header"),
    "totals": (CLEAN + "Total,2800,,\n", "Total"),
    "header case": (HEADER.upper().replace(",", " ,") + "\n" + BODY, ""),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_resaved_file_gives_the_same_numbers(read, form):
    content, said = SAVED[form]
    result = read(content)
    pd.testing.assert_frame_equal(result.coefficients, read(CLEAN).coefficients, check_exact=True)
    assert said in told(result)
    assert result.diagnostics["n_rows"] == len(FRAME)


def test_options_override_detection(read):
    text = "protein~Time~Cow~Diet~old\n" + FRAME.replace("lupins", "лупин").to_csv(
        index=False, sep="~", decimal=","
    )
    result = read(
        text.encode("cp1251"), ', encoding: cp1251, separator: "~", decimal: ",", skip_rows: 1'
    )
    assert result.coefficients["term"][1] == "Diet[T.лупин]"
    assert result.coefficients["estimate"].tolist() == read(CLEAN).coefficients["estimate"].tolist()


def test_awkward_names_work_in_backticks_and_ambiguous_ones_are_named(read):
    renamed = FRAME.rename(columns={"protein": "G-CSF", "Time": "body  weight"})
    assert len(read(renamed, formula='"`G-CSF` ~ Diet + s(`body weight`)"').coefficients) == 2
    with pytest.raises(semilong.DataError, match="more than one column fits the name 'Diet'"):
        read(FRAME.rename(columns={"Diet": "DIET"}).assign(diet=1))


@pytest.mark.parametrize("code", ["NA", "n/a", "NaN", ".", "NULL", "", " NA ", "#N/A", "-999"])
def test_codes_for_missing(read, code):
    result = read(with_cell("protein", code), ", na_values: [-999]")
    assert result.diagnostics["rows_dropped"] == {"missing_values": 1}
    assert result.fitted["row"][:3].tolist() == [1, 2, 4]


@pytest.mark.parametrize("level", ["NA", "None"])
def test_a_category_stays_one_unless_declared_missing(read, level):
    frame = FRAME.replace("lupins", level)
    assert read(frame).diagnostics["n_rows"] == len(FRAME)
    assert f"'{level}' in 'Diet' is kept as a category" in told(read(frame))
    assert (
        read(frame, f", na_values: [{level}]").diagnostics["n_rows"]
        == (FRAME["Diet"] != "lupins").sum()
    )


@pytest.mark.parametrize("cell", ["<0.5", "12 kg", "#DIV/0!", "inf", "-Infinity", "1,5"])
@pytest.mark.parametrize("row", [0, 500])
def test_a_mostly_numeric_column_is_never_a_factor(read, cell, row):
    with pytest.raises(
        semilong.DataError, match=rf"data.csv: column 'dose' .* in row {row + 1} \("
    ):
        read(
            with_cell("dose", cell, row, FRAME.assign(dose=FRAME.index / 8)),
            formula="protein ~ dose + s(Time)",
        )


def test_a_column_of_quantities_is_never_a_factor(read):
    with pytest.raises(semilong.DataError, match="numbers with units"):
        read(
            FRAME.assign(dose=[f"{row % 50} kg" for row in FRAME.index]),
            formula="protein ~ dose + s(Time)",
        )


def test_commas_that_could_be_either_need_the_decimal_key(read):
    frame = FRAME.assign(protein=(FRAME["protein"] * 1000).round().map("{:,.0f}".format))
    with pytest.raises(semilong.DataError, match="data.decimal"):
        read(frame)
    thousands, decimals = (
        read(frame, f', decimal: "{mark}"').coefficients["estimate"] for mark in ".,"
    )
    np.testing.assert_allclose(thousands, 1000 * decimals)


@pytest.mark.parametrize(
    "spell",
    [
        lambda k: f"{k // 2:0{4 if k % 2 else 1}}",
        lambda k: str(1234567890123456789 + k),
        lambda k: str(10**25 + k),
    ],
    ids=["007 and 7", "19 digits", "26 digits"],
)
@pytest.mark.parametrize("gap", [False, True])
def test_identifiers_are_kept_apart(read, spell, gap):
    frame = FRAME.assign(Cow=list(map(spell, pd.factorize(FRAME["Cow"])[0].tolist())))
    result = read(with_cell("Cow", "", frame=frame) if gap else frame)
    assert set(result.fitted["cluster"].astype(str)) == set(frame["Cow"])


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%Y-%m-%dT%H:%M:%SZ", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y"],
)
def test_dates_count_from_a_stated_origin(read, form):
    dates = pd.Timestamp("2020-01-06") + pd.to_timedelta(7 * (FRAME["Time"] - 1), "D")
    result = read(FRAME.assign(Time=dates.dt.strftime(form)), ", time_unit: weeks")
    np.testing.assert_allclose(
        result.coefficients["estimate"], read(CLEAN).coefficients["estimate"]
    )
    assert "counted in weeks since 2020-01-06" in told(result)
    predicted = result.predict(pd.DataFrame({"Diet": ["barley"], "Time": [dates.max()]}))
    assert predicted["estimate"][0] == pytest.approx(result.curve["estimate"][2])


def test_an_unsettled_day_and_month_order_is_an_error(read):
    frame = FRAME.assign(Time=FRAME["Time"].map("{:02}/03/2020".format))
    with pytest.raises(
        semilong.DataError,
        match=r"%d/%m/%Y or as %m/%d/%Y in rows 1 \('01/03/2020'\).*data.date_format",
    ):
        read(frame)
    assert read(frame, ', date_format: "%d/%m/%Y"').curve["at"].max() == 7


def workbook(path, frame=FRAME):
    """The data are on the second sheet, under two blank rows."""
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Milk"]}).to_excel(book, sheet_name="notes")
        frame.to_excel(book, sheet_name="data", index=False, startrow=2)


WRITERS = {
    "data.xlsx": workbook,
    "data.parquet": FRAME.to_parquet,
    "data.dta": lambda path: FRAME.astype({"Diet": "category"}).to_stata(path, write_index=False),
    "data.sav": lambda path: pyreadstat.write_sav(FRAME, str(path)),
    "data.xpt": lambda path: pyreadstat.write_xport(FRAME, str(path)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_other_formats_and_their_extras(read, tmp_path, monkeypatch, name):
    WRITERS[name](tmp_path / name)
    pd.testing.assert_frame_equal(read(None, name=name).coefficients, read(CLEAN).coefficients)
    with pytest.raises(semilong.DataError, match="cannot be read as"):
        read((tmp_path / name).read_bytes()[:200], name=name)
    for module in ("python_calamine", "pyarrow.parquet", "pyreadstat"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(semilong.DataError, match=r"pip install '\.\[(excel|parquet|stats)\]'"):
        read(None, name=name)


def test_a_workbooks_sheets_and_error_cells(read, tmp_path):
    workbook(tmp_path / "data.xlsx", with_cell("protein", "#DIV/0!"))
    with pytest.raises(semilong.DataError, match=r"row 3 \('#DIV/0!'\)"):
        read(None, ", sheet: 2", name="data.xlsx")
    with pytest.raises(semilong.SpecError, match="Did you mean 'data'"):
        read(None, ", sheet: dat", name="data.xlsx")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            FRAME.pivot(index=["Cow", "Diet"], columns="Time", values="protein")
            .add_prefix("protein")
            .to_csv(),
            "looks wide",
        ),
        (CLEAN + "3.5,4,B01,barley,extra\n", f"row {len(FRAME) + 1} .* has 5 fields"),
        (CLEAN.replace("\n3.57,2,", "\n3.57,", 1), "row 2 .* has 3 fields"),
        (CLEAN[:-9], f"row {len(FRAME)} .* has 3 fields"),
        (CLEAN.replace("barley\n", '"barley\n', 1), "quote"),
        (
            CLEAN.replace("barley\n", '"barley\n', 1).replace("lupins\n", 'lupins"\n', 1),
            "hides those rows",
        ),
        (with_cell("Cow", "Subtotal"), "to name totals"),
        (FRAME.assign(Cow="1.23457E+18"), "identifiers that were rounded"),
        (FRAME.to_json(orient="records"), "JSON"),
        (gzip.compress(CLEAN.encode())[:99], "damaged gzip"),
        (bytes(range(256)), "binary"),
        (HEADER, "no rows"),
        ("\n", "empty"),
    ],
    ids=lambda value: value[-20:] if isinstance(value, str) and len(value) < 40 else "",
)
def test_what_cannot_be_read_is_named(read, content, message):
    with pytest.raises(semilong.SemilongError, match=message):
        read(content)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_specs_as_people_save_them(cli, read, tmp_path, encoding):
    FRAME.rename(columns={"Cow": "no", "Time": "2020", "Diet": "Diät"}).to_csv(
        tmp_path / "odd.csv", index=False
    )
    lines = [
        "DATA:",
        "  Path: odd.csv",
        "  cluster: no",
        "  time: 2020",
        "formula: protein ~ Diät + s(`2020`)",
        "bandwidth:\xa02",
        "Method: EFFICIENT_KERNEL",
        "control: {tolerance: 1e-6}",
    ]
    (tmp_path / "odd.yaml").write_bytes("\r\n".join(lines).encode(encoding))
    output = cli("run", "odd.yaml", "--json", "--set", "output.report=no").stdout
    estimates = [row["estimate"] for row in json.loads(output)["coefficients"]]
    assert estimates == read(CLEAN).coefficients["estimate"].tolist()


def test_a_tab_in_a_spec_is_named_with_its_line(cli, tmp_path):
    (tmp_path / "tab.yaml").write_text("data:\n\tpath: data.csv\n")
    message = cli("run", "tab.yaml").stderr
    assert "line 2" in message
    assert "not tabs" in message


DOSED = FRAME.assign(dose=(FRAME.index % 40 / 8 + 1.001).round(3))
DOSE = "protein ~ dose + s(Time)"


@pytest.mark.parametrize(
    "content",
    [
        with_cell("dose", "5.950", frame=DOSED.assign(dose="5,13")).to_csv(
            index=False, sep=";", decimal=","
        ),
        with_cell("dose", "5,950", frame=DOSED.round(2)).to_csv(index=False, sep=";"),
        DOSED.assign(dose=DOSED["dose"].map("{:.3f}".format).str.replace(".", ",")).to_csv(
            index=False, sep=";"
        ),
        DOSED.assign(protein=FRAME.index, dose=np.where(FRAME.index % 3, "980", "1.020")).to_csv(
            index=False, sep=";"
        ),
    ],
    ids=["one point", "one comma", "another column's points", "whole numbers"],
)
def test_a_mark_is_not_taken_for_thousands_on_weak_evidence(read, content):
    with pytest.raises(
        semilong.DataError,
        match="column 'dose' has a mark that could be for decimals or for thousands",
    ):
        read(content, formula=DOSE)


@pytest.mark.parametrize("options", ["", ', decimal: ","'])
def test_a_workbooks_numbers_are_numbers_whatever_its_text_uses(read, tmp_path, options):
    workbook(
        tmp_path / "data.xlsx",
        DOSED.assign(protein=DOSED["protein"].astype(str).str.replace(".", ",")),
    )
    pd.testing.assert_frame_equal(
        read(None, options, DOSE, "data.xlsx").coefficients, read(DOSED, "", DOSE).coefficients
    )


def test_codes_and_filters_match_single_precision_and_decimal_commas(read, tmp_path):
    coded = DOSED.assign(dose=DOSED["dose"].mask(DOSED.index == 2, -99.9))
    coded.astype({"dose": "float32"}).to_stata(tmp_path / "data.dta", write_index=False)
    options = ', na_values: ["-99,9"], where: dose != 1.126'
    expected = ((coded["dose"] > 0) & (coded["dose"] != 1.126)).sum()
    assert read(None, options, DOSE, "data.dta").diagnostics["n_rows"] == expected
    assert (
        read(coded.to_csv(index=False, sep=";", decimal=","), options, DOSE).diagnostics["n_rows"]
        == expected
    )


def test_dates_in_other_guises(read):
    dates = pd.Timestamp("2020-01-27") + pd.to_timedelta(FRAME["Time"], "D")
    expected = read(CLEAN).coefficients
    packed = read(FRAME.assign(Time=dates.dt.strftime("%Y%m%d")), ', date_format: "%Y%m%d"')
    arrow = semilong.fit(
        FRAME.assign(Time=dates.dt.date.astype("date32[pyarrow]")),
        FORMULA,
        cluster="Cow",
        bandwidth=2,
    )
    for result in (packed, arrow):
        pd.testing.assert_frame_equal(result.coefficients, expected)
    early = read(
        FRAME.assign(Time=dates.dt.strftime("%d/%m/%Y")), """, where: 'Time < "2020-02-02"'"""
    )
    assert early.diagnostics["n_rows"] == (FRAME["Time"] < 6).sum()
    predicted = early.predict(pd.DataFrame({"Diet": ["barley"], "Time": "01/02/2020"}))
    assert not predicted["extrapolated"][0]
    with pytest.raises(semilong.DataError, match="century is in doubt"):
        read(FRAME.assign(Time=dates.dt.strftime("%d-%b-58")))
    with pytest.raises(semilong.DataError, match="holds dates, but was fitted as numbers"):
        read(CLEAN).predict(pd.DataFrame({"Diet": ["barley"], "Time": "2020-01-01"}))


def test_slips_in_labels_are_named(read):
    assert "no row has Diet = 'Lupins'. Did you mean 'lupins'?" in told(
        read(CLEAN, """, where: 'Diet != "Lupins"'""")
    )
    numbered = FRAME.assign(Cow=pd.factorize(FRAME["Cow"])[0])
    with pytest.raises(semilong.DataError, match="to name totals"):
        read(with_cell("Cow", "Median", len(FRAME) - 1, numbered))
    with pytest.raises(semilong.DataError, match="identifiers that were rounded"):
        semilong.fit(
            numbered.assign(Cow=(numbered["Cow"] + 10**8).astype("float32")), FORMULA, cluster="Cow"
        )
