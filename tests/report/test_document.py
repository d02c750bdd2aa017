"""A document keeps its numbers and all its visits, and a renderer rounds and cuts them."""

import math
import pickle
from pathlib import Path

import pandas as pd
import pytest

import semilong
from semilong.report import document as cells
from semilong.report.compose import analysis_document
from semilong.report.document import Column, ReportTable, Row, series_columns
from semilong.report.render.layout import Room, laid_out, printed

DATA = Path(__file__).parents[2] / "sample_data"
NAN = math.nan


@pytest.fixture(scope="module")
def milk():
    frame = pd.read_csv(DATA / "milk.csv")
    keys = {"cluster": "Cow", "time": "Time", "compare": {"by": "Diet"}}
    return semilong.fit(frame, "protein ~ Diet * Time", **keys)


def table_of(result, opening):
    tables = analysis_document(result._analysis).tables
    return next(table for table in tables if table.title.startswith(opening))


@pytest.mark.parametrize(
    ("cell", "text"),
    [
        (cells.with_error(12.34567, 0.4321), "12.346 (0.432)"),
        (cells.with_error(12.34567, NAN), "12.35"),
        (cells.interval_cell(NAN, NAN), ""),
        (cells.count_and_share(1234, 5000), "1,234 (25%)"),
        (cells.count_and_share(0, 0), ""),
        (cells.MedianAndRange(6.0, 5.9999999, 6.0), "6"),
        (cells.MedianAndRange(NAN, NAN, NAN), ""),
        (cells.PValue(0.0004), "<0.001"),
        (cells.NearOne(1.0004), "1.0004"),
        (cells.Distribution(2), "chi2(2)"),
        (cells.Distribution(2, 17.26), "F(2, 17.3)"),
    ],
)
def test_a_cell_is_rounded_by_its_kind(cell, text):
    assert printed(cell) == text


def test_the_cells_hold_the_results_to_the_last_digit(milk):
    rows = table_of(milk, "Coefficients").rows
    assert [row.cells[1].value for row in rows] == milk.coefficients["estimate"].tolist()
    means = [cell.value.value for row in table_of(milk, "Mean").rows for cell in row.cells[1:]]
    assert sorted(means) == sorted(milk.means["estimate"])


def test_a_table_has_every_time_and_a_renderer_shows_what_fits(milk):
    means = table_of(milk, "Mean")
    (narrow,) = laid_out([means], Room())
    (wide,) = laid_out([means], Room(times=100))
    assert narrow.headings == ["Level", "Time 1", "Time 7", "Time 13", "Time 19"]
    assert len(wide.headings) == 1 + 19


def test_visits_are_cut_to_the_width_and_the_caption_says_so(milk):
    seen = table_of(milk, "Clusters seen")
    (narrow,) = laid_out([seen], Room(width=60))
    (wide,) = laid_out([seen], Room(visits=19, width=1000))
    assert narrow.width <= 60
    assert narrow.caption.endswith("(showing 3 of the 19 visits)")
    assert "showing" not in wide.caption


def test_scenarios_are_split_without_the_rows_that_a_part_lacks():
    rows = [Row(["x", "1", "2", "3"]), Row(["z", "", "", "4"])]
    table = ReportTable(
        "Fits", [Column("Term"), *series_columns("abc")], rows, ["note"], "scenarios"
    )
    first, second = laid_out([table], Room(scenarios=2))
    assert (first.caption, first.rows) == ("Fits (note), 1 of 2", [["x", "1", "2"]])
    assert (second.headings, second.rows) == (["Term", "c"], [["x", "3"], ["z", "4"]])


def test_a_worker_can_send_a_document_back_without_the_fit(milk):
    assert b"semilong.analysis" not in pickle.dumps(analysis_document(milk._analysis))


@pytest.fixture(scope="module")
def wheeze():
    frame = pd.read_csv(DATA / "ohio.csv")
    return semilong.fit(frame, "resp ~ 0 + C(smoke) + age", cluster="id", family="binomial")


def test_the_odds_of_a_level_are_not_tabulated_as_a_ratio(wheeze):
    (row,) = table_of(wheeze, "Odds ratios").rows
    slope = wheeze.coefficients.set_index("term").loc["age", "estimate"]
    assert (row.cells[0], row.cells[1].value) == ("age", pytest.approx(math.exp(slope)))


def test_a_sketch_and_a_figure_call_a_curve_the_same():
    frame = pd.read_csv(DATA / "ohio.csv")
    result = semilong.fit(frame, "resp ~ s(age)", cluster="id", family="binomial", bandwidth=2)
    (sketch,) = analysis_document(result._analysis).sketches
    assert result.plot("curve").axes[0].get_ylabel() == "Probability of resp"
    assert sketch.title == "Probability of resp against age"
