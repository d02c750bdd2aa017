"""Curves by group in matched sets: what matching leaves of them, and what it removes."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import semilong
from tests.support import assert_agrees, assert_recovers, codes, component, fitter

POINTS = [0.5, 1.5, 2.5]


def truth(t, arm):
    return np.where(arm == "a", np.sin(2 * t), 0.8 + 0.3 * t)


def matched(linked, sets=400, seed=0):
    """Sets of one case and three controls. The arm varies inside a set if it is `linked`."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"id": np.repeat(np.arange(sets), 4)})
    frame["t"] = rng.uniform(0, 3, len(frame)).round(1)
    frame["x"] = rng.normal(size=len(frame))
    arms = rng.choice(["a", "b"], len(frame))
    frame["arm"] = arms if linked else arms[frame["id"]]
    utility = 0.5 * frame["x"] + truth(frame["t"], frame["arm"]) + rng.gumbel(size=len(frame))
    return frame.assign(y=(utility == utility.groupby(frame["id"]).transform("max")).astype(int))


fit = fitter(
    "y ~ x + s(t, by=arm)", method="conditional_logistic", bandwidth=0.8, output={"at": POINTS}
)


def of_level(result, level, name="mean"):
    return component(result.curve, name).query("level == @level")


def log_odds_ratios(result, summary):
    rows = result.contrasts.query("summary == @summary")
    estimate = rows["estimate"]
    return rows.assign(estimate=np.log(estimate), std_error=rows["std_error"] / estimate)


@pytest.mark.parametrize("version", [1, 3])
@pytest.mark.parametrize("curve", ["plain", "corrected"])
def test_a_matching_factor_gives_the_curves_of_separate_fits(version, curve):
    frame = matched(linked=False, sets=200)
    keys = {"version": version, "method": {"name": "conditional_logistic", "curve": curve}}
    keys["inference"] = {"covariance": "sandwich"}
    together = fit("y ~ s(t, by=arm)", frame, **keys)
    for level, rows in frame.groupby("arm"):
        alone = component(fit("y ~ s(t)", rows, **keys).curve)
        assert_agrees(of_level(together, level), alone["estimate"], alone["std_error"], 1e-3, 1e-3)


def test_a_matching_factor_has_only_its_shapes_compared():
    result = fit(frame=matched(linked=False))
    assert result.contrasts.query("summary != 'change'")["estimate"].isna().all()
    difference = truth(np.array(POINTS), "b") - truth(np.array(POINTS), "a")
    assert_recovers(log_odds_ratios(result, "change"), difference[1:] - difference[0])
    assert "equal" not in set(result.tests["kind"])
    assert result.tests.set_index("kind").loc["parallel", "p_value"] < 0.001
    assert not codes(result)
    assert "differ in shape by arm" in " ".join(repr(result).split())


def test_a_factor_that_varies_in_the_sets_has_its_odds_ratios_estimated():
    frame = matched(linked=True, sets=800)
    result = fit(frame=frame, output={"at": sorted(set(frame["t"]))}, compare={"at": POINTS})
    difference = truth(np.array(POINTS), "b") - truth(np.array(POINTS), "a")
    assert_recovers(log_odds_ratios(result, "value"), difference)
    assert {"equal", "parallel"} <= set(result.tests["kind"])
    curves = component(result.curve).set_index(["level", "at"])["estimate"]
    at_rows = curves.loc[list(zip(frame["arm"], frame["t"], strict=True))]
    assert at_rows.mean() == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("version", [1, 3])
def test_a_wide_window_gives_the_conditional_likelihood_of_two_lines(version):
    frame = matched(linked=True, sets=150)
    b = (frame["arm"] == "b").to_numpy()
    design = np.column_stack([frame["x"], frame["t"], b, b * frame["t"]]).reshape(-1, 4, 4)
    y = frame["y"].to_numpy().reshape(-1, 4)
    best = optimize.minimize(
        lambda beta: -(y * special.log_softmax(design @ beta, axis=1)).sum(), np.zeros(4)
    ).x
    chance = special.softmax(design @ best, axis=1)
    centred = design - np.einsum("nj,njp->np", chance, design)[:, None]
    bread = np.linalg.inv(np.einsum("nj,njp,njq->pq", chance, centred, centred))
    shares = np.einsum("nj,njp->np", y, centred) @ bread
    weights = np.array([[0, 0, 1, point] for point in POINTS])
    plain = {"covariance": "sandwich", "curve_intervals": "plain"}
    result = fit(frame=frame, bandwidth=1e4, version=version, inference=plain)
    assert_agrees(result.coefficients, best[0], np.linalg.norm(shares[:, 0]))
    errors = np.linalg.norm(shares @ weights.T, axis=0)
    assert_agrees(log_odds_ratios(result, "value"), weights @ best, errors)


def test_only_the_levels_that_share_sets_have_an_odds_ratio():
    apart = matched(linked=False, sets=100, seed=1).assign(
        arm="c", id=lambda rows: rows["id"] + 500
    )
    frame = pd.concat([matched(linked=True, sets=200), apart], ignore_index=True)
    values = fit(frame=frame).contrasts.query("summary == 'value'").set_index("level")["estimate"]
    assert values["b"].notna().all()
    assert values["c"].isna().all()


def test_what_matching_removes_is_refused():
    frame = matched(linked=False, sets=60)
    with pytest.raises(semilong.SpecError, match="only up to a factor"):
        fit(frame=frame, compare={"measure": "difference"})
    on_t = frame["t"].where(frame["arm"] == "a", frame.groupby("id")["t"].transform("first"))
    with pytest.raises(semilong.DataError, match="t for b is constant in every matched set"):
        fit(frame=frame.assign(t=on_t))


@pytest.mark.slow
def test_a_matching_factor_is_pooled_and_reported_in_scenarios(tmp_path):
    frame = matched(linked=False, sets=120)
    copies = pd.concat([frame.assign(number=1), frame.assign(number=2)])
    pooled = fit(frame=copies, imputation="number")
    np.testing.assert_allclose(pooled.contrasts["estimate"], fit(frame=frame).contrasts["estimate"])
    scenarios = fit(frame=frame, scenarios={"narrow": None, "wide": {"bandwidth": 2}})
    assert "wide" in repr(scenarios)
    scenarios.write(tmp_path / "results")
    assert "never share a matched set" in (tmp_path / "results" / "report.html").read_text("utf-8")
