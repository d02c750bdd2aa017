"""Empty cells, and errors that are only rounding."""

import json

import numpy as np
import pandas as pd
import pytest

import semilong
from semilong.common.errors import DataError

FORMULA = "y ~ arm * C(visit)"
PLAIN = {"cluster": "id", "correlation": "independence", "inference": {"covariance": "sandwich"}}


def trial(arms="ab"):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.repeat(np.arange(60), 4), "visit": np.tile(np.arange(4), 60)})
    frame["arm"] = np.array(list(arms))[frame["id"] % len(arms)]
    frame["t"] = rng.uniform(size=240)
    frame["y"] = frame["visit"] + rng.normal(size=60)[frame["id"]] + rng.normal(size=240)
    frame["change"] = frame["y"] - frame.groupby("id")["y"].transform("first")
    return frame


def without(arm, visit, arms="ab"):
    return trial(arms).query("not (arm == @arm and visit == @visit)")


def empty_terms(result, column="estimate"):
    return result.coefficients.loc[result.coefficients[column].isna(), "term"].tolist()


def interactions(*visits):
    return [f"arm[T.b]:C(visit)[T.{visit}]" for visit in visits]


@pytest.mark.parametrize(
    ("arm", "visit", "unknown"),
    [
        ("b", 2, interactions(2)),
        ("a", 2, ["C(visit)[T.2]", *interactions(2)]),
        ("b", 0, ["arm[T.b]", *interactions(1, 2, 3)]),
        ("a", 0, None),
    ],
)
def test_an_empty_cell_empties_only_what_needs_it(arm, visit, unknown, tmp_path):
    frame = without(arm, visit)
    compare = {"by": "arm", "at": [0, 1, 2, 3]}
    result = semilong.fit(frame, FORMULA, **PLAIN, time="visit", compare=compare)
    complete = semilong.fit(trial(), FORMULA, **PLAIN).coefficients
    assert result.coefficients["term"].tolist() == complete["term"].tolist()
    assert empty_terms(result) == (unknown or complete["term"].tolist())
    known = result.coefficients["estimate"].notna()
    for column in ("estimate", "std_error"):
        np.testing.assert_allclose(result.coefficients[column][known], complete[column][known])
    assert "empty_cell" in result.diagnostics["warning_codes"]
    assert "test_unavailable" not in result.diagnostics["warning_codes"]

    cells = frame.groupby(["arm", "visit"])["y"].mean().unstack()
    np.testing.assert_allclose(result.means["estimate"], cells.to_numpy().ravel())
    differences = (cells.loc["b"] - cells.loc["a"]).to_numpy()
    contrasts = result.contrasts.groupby("summary")["estimate"]
    np.testing.assert_allclose(contrasts.get_group("value"), differences)
    np.testing.assert_allclose(contrasts.get_group("change"), differences[1:] - differences[0])
    grid = trial().iloc[:8]
    np.testing.assert_allclose(result.predict(grid)["estimate"], cells.to_numpy().ravel())

    tests = result.tests.set_index("test")
    both_seen = semilong.fit(frame[frame["visit"] != visit], FORMULA, **PLAIN)
    wanted = both_seen.tests.set_index("test").loc["arm:C(visit)", ["statistic", "df"]]
    np.testing.assert_allclose(tests.loc["arm:C(visit)", wanted.index].tolist(), wanted.tolist())
    assert tests.set_index("kind").loc[["equal", "parallel"], "df"].tolist() == [3, 2]

    result.write(tmp_path / "out")
    assert "NaN" not in (tmp_path / "out" / "run.json").read_text()
    assert json.loads((tmp_path / "out" / "diagnostics.json").read_text())["converged"]
    assert np.isnan(np.diag(result.covariance)).tolist() == (~known).tolist()
    assert " nan" not in repr(result)
    assert np.isnan(contrasts.get_group("average")).all()
    assert "Averaged over time" not in repr(result)


@pytest.mark.parametrize(
    "keys",
    [
        {"inference": {"covariance": "cr2"}},
        {"inference": {"covariance": "model"}},
        {"inference": {"covariance": "bootstrap", "replicates": 50}},
        {"method": "random_intercept"},
    ],
)
def test_every_kind_of_error_copes_with_an_empty_cell(keys):
    frame = without("a", 2, "abc")
    result = semilong.fit(frame, FORMULA, cluster="id", time="visit", compare={"by": "arm"}, **keys)
    assert len(empty_terms(result, "std_error")) == 3
    assert result.tests.set_index("test").loc["arm:C(visit)", "df"] == 5
    assert result.tests.set_index("kind").loc[["equal", "parallel"], "df"].tolist() == [7, 5]
    assert result.tests["p_value"].notna().all()
    assert result.predict(trial("abc").iloc[:12])["conf_low"].isna().sum() == 1


def test_a_curve_at_an_empty_reference_cell_is_empty(tmp_path):
    result = semilong.fit(without("a", 0), f"{FORMULA} + s(t)", **PLAIN, bandwidth=0.4)
    counts = result.curve.groupby("component")["estimate"].count()
    assert counts["mean"] == 0 < counts["adjusted_mean"]
    result.write(tmp_path / "out")


def test_a_hypothesis_about_an_empty_cell_has_no_test():
    tests = {"late": f"{interactions(3)[0]} = 0"}
    result = semilong.fit(without("b", 3), FORMULA, cluster="id", inference={"tests": tests})
    assert np.isnan(result.tests.set_index("test").loc["late", "p_value"])
    assert "test_unavailable" in result.diagnostics["warning_codes"]


@pytest.mark.parametrize("formula", [f"{FORMULA} + cell", "y ~ arm * copy"])
def test_aliased_terms_beside_an_empty_cell_are_refused(formula):
    frame = without("b", 3).assign(copy=lambda rows: rows["arm"])
    frame["cell"] = 1.0 * ((frame["arm"] == "b") & (frame["visit"] == 1))
    with pytest.raises(DataError, match="aliased"):
        semilong.fit(frame, formula, **PLAIN)


@pytest.mark.parametrize("covariance", ["sandwich", "cr2", "bootstrap"])
@pytest.mark.parametrize("gap", [0, 5])
def test_an_error_that_is_only_rounding_gives_no_test(covariance, gap, tmp_path):
    frame = trial()
    frame["y"] = frame["change"] + gap * (frame["arm"] == "b")
    inference = {"covariance": covariance, "term_tests": "reference"}
    if covariance == "bootstrap":
        inference["replicates"] = 50
    result = semilong.fit(
        frame, FORMULA, cluster="id", time="visit", compare={"by": "arm"}, inference=inference
    )
    assert empty_terms(result, "p_value") == ["Intercept", "arm[T.b]"]
    assert empty_terms(result, "conf_low") == ["Intercept", "arm[T.b]"]
    assert result.coefficients["estimate"][:2].tolist() == pytest.approx([0, gap])
    assert "no_variation" in result.diagnostics["warning_codes"]
    assert np.isnan(result.tests.set_index("test").loc["arm", "p_value"])
    baseline = result.contrasts.iloc[0]
    assert baseline["estimate"] == pytest.approx(gap)
    assert np.isnan(baseline["p_value"])
    assert result.means["std_error"].isna().tolist() == (result.means["at"] == 0).tolist()
    assert result.tests.query("kind == 'equal'")["df"].tolist() == ([] if gap else [3])
    if covariance == "cr2":
        result.write(tmp_path / "out")
