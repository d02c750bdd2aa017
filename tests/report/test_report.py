"""The HTML report, the figures, and users' text in every output."""

import base64
import re
from xml.etree import ElementTree

import pandas as pd
import pytest

import semilong
from tests.support import cohort, unbalanced

NASTY = "<b>[red]$\\frac$&\x1b[2J"


def test_users_text_stays_text(cli, spec_file, tmp_path):
    frame = unbalanced().assign(
        id=lambda frame: "=cmd" + frame["id"].astype(str),
        arm=lambda frame: frame["z"].map({0: "0 mg", 1: NASTY}),
    )
    frame.rename(columns={"x": "@x", "t": "$t^$", "y": "<script>"}).to_csv(
        tmp_path / "data.csv", index=False
    )
    data = {"path": "data.csv", "time": "$t^$"}
    formula = "`<script>` ~ `@x` + arm + s(`$t^$`)"
    done = cli(
        "run", spec_file(data=data, formula=formula, output={"fitted": True}), "--out", "out"
    )
    assert "<b>[red]$" in done.stdout
    assert "\x1b" not in done.stdout
    page = (tmp_path / "out/report.html").read_text()
    assert "<script>" not in page
    assert "&lt;b&gt;[red]" in page
    assert pd.read_csv(tmp_path / "out/coefficients.csv")["term"][0] == "'@x"
    assert pd.read_csv(tmp_path / "out/fitted.csv")["cluster"].str.startswith("'=").all()
    for figure in (tmp_path / "out/figures").iterdir():
        assert ElementTree.parse(figure).getroot().tag.endswith("svg")


def test_the_report_is_self_contained_and_cites_its_paper(cli, spec_file, tmp_path):
    cli("run", spec_file(bandwidth="cv", output=None), "--out", "out")
    page = (tmp_path / "out/report.html").read_text()
    assert "Wang, Carroll and Lin 2005" in page
    assert "http" not in re.sub('base64,[^"]*', "", page)
    embedded = {
        base64.b64decode(content)
        for content in re.findall('src="data:image/svg\\+xml;base64,([^"]*)"', page)
    }
    figures = {path.stem: path.read_bytes() for path in (tmp_path / "out/figures").iterdir()}
    assert set(figures) == {"curve", "coefficients", "slope", "bandwidth", "residuals", "variogram"}
    assert embedded == set(figures.values())


def test_plots_from_python_show_the_curve_and_sample_large_data():
    result = semilong.fit(cohort(3000), "y ~ x1 + s(t)", cluster="id", bandwidth=1)
    curve, *others = result.plot().axes[0].lines
    means = result.curve.query("component == 'adjusted_mean'")["estimate"]
    assert curve.get_ydata().tolist() == means.tolist()
    assert max(len(line.get_xdata()) for line in others) == 2000
    assert "<td>x1</td>" in result._repr_html_()
    with pytest.raises(semilong.SpecError, match="Did you mean 'variogram'"):
        result.plot("variogramm")


def test_predictions_are_written_in_the_files_order(cli, spec_file, tmp_path):
    (tmp_path / "new.csv").write_text("years;smoke;pre_cd4\n7;0;40\n1,5;1;40\n")
    spec = spec_file(output={"predict": "new.csv", "report": False})
    assert "new.csv: years is outside its range" in cli("run", spec, "--out", "out").stderr
    expected = semilong.run(spec).predict(
        pd.DataFrame({"years": [7, 1.5], "smoke": [0, 1], "pre_cd4": 40})
    )
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out/predictions.csv"), expected)
