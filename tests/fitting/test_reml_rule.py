"""The reml rule against the penalised spline itself, and slopes against a known truth."""

import numpy as np
import pandas as pd
import pytest

import semilong
from semilong.fitting.bandwidth import spline_pilot
from semilong.simulation.designs.real import RealTimes
from tests.support import cohort, component, sample

CD4 = "cd4_percent ~ pre_cd4 + s(years)"


def drawn(seed=0, **keys):
    design = RealTimes(name="real_times", **keys)
    return design, design.draw(np.random.default_rng(seed))


def fit(frame, formula="y ~ x1 + x2 + s(t)", **keys):
    return semilong.fit(frame, formula, cluster="id", **keys)


@pytest.mark.parametrize(
    ("family", "formula"),
    [
        ("gaussian", "y ~ x1 + s(t)"),
        ("binomial", "y ~ x1 + s(t)"),
        ("gaussian", "y ~ x1 + s(t, by=C(x2))"),
    ],
)
def test_the_default_kernel_has_the_splines_freedom(family, formula):
    _, frame = drawn(times="cd4_percent", family=family)
    kernel, spline = (
        fit(frame, formula, family=family, method=method).diagnostics
        for method in ("efficient_kernel", "penalized_spline")
    )
    assert kernel["bandwidth"]["rule"] == "reml"
    assert kernel["bandwidth"]["spline_df"] == pytest.approx(spline["curve_df"], rel=0.02)
    assert kernel["curve_df"] == pytest.approx(spline["curve_df"], rel=0.05)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_one_step_from_a_sample_finds_the_freedom_of_all_rows(family, monkeypatch):
    _, frame = drawn(times="schedule", clusters=600, family=family)
    whole = fit(frame, family=family).diagnostics
    monkeypatch.setattr(spline_pilot, "MANY_ROWS", 1000)
    monkeypatch.setattr(spline_pilot, "SAMPLED_ROWS", 1000)
    sampled = fit(frame, family=family).diagnostics
    assert sampled["bandwidth"]["spline_df"] != whole["bandwidth"]["spline_df"]
    assert sampled["bandwidth"]["spline_df"] == pytest.approx(
        whole["bandwidth"]["spline_df"], rel=0.03
    )
    assert sampled["curve_df"] == pytest.approx(whole["curve_df"], rel=0.1)


def test_a_step_after_baseline_keeps_each_visits_mean():
    _, frame = drawn(times="uneven", theta="step", clusters=200)
    frame["y"] -= frame["x1"] + frame["x2"]
    means = frame.groupby("t")["y"].mean()
    result = fit(frame, "y ~ s(t)", output={"at": list(means.index)})
    curve = component(result.curve)
    assert (abs(curve["estimate"] - means.to_numpy()) < 0.5 * curve["std_error"]).all()
    assert not result.diagnostics["warnings"]


@pytest.mark.parametrize("keys", [{"version": 2}, {"bandwidth": {"grid": [1, 2, 3]}}])
def test_older_versions_and_a_bare_grid_cross_validate(keys):
    assert fit(sample("cd4_percent"), CD4, **keys).diagnostics["bandwidth"]["rule"] == "cv"


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(("grid", "codes"), [([0.1], ["bandwidth_in_doubt"]), ([1.5], [])])
def test_a_rule_far_from_reml_gets_one_warning(version, grid, codes):
    result = fit(sample("cd4_percent"), CD4, version=version, bandwidth={"grid": grid})
    assert result.diagnostics["warning_codes"] == codes


def test_ebbs_sees_a_bias_that_neighbouring_bandwidths_share():
    frame = sample("milk_few_cows").rename(columns={"Cow": "id"})
    narrower, neighbours = (
        fit(frame, "protein ~ s(Time)", bandwidth={"rule": "ebbs", "bias": bias}).diagnostics
        for bias in ("narrower", "neighbours")
    )
    assert neighbours["curve_df"] < 3 < 6 < narrower["curve_df"]
    assert "bandwidth_in_doubt" in neighbours["warning_codes"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["efficient_kernel", "penalized_spline"])
def test_slope_intervals_cover_a_sharp_fall(method):
    covered = []
    for seed in range(40):
        design, frame = drawn(seed, times="cd4_percent", theta="fall")
        slope = component(fit(frame, method=method, output={"at": [1.84]}).curve, "slope")
        truth = design.curves()["slope"](1.84)
        covered.append(slope["conf_low"].item() < truth < slope["conf_high"].item())
    assert np.mean(covered) >= 0.85


@pytest.mark.parametrize("covariance", ["auto", "bootstrap"])
def test_the_key_moves_only_the_slopes_intervals(covariance):
    inference = {"covariance": covariance, "replicates": 20}
    debiased, as_curve = (
        fit(cohort(60, 0), "y ~ x1 + s(t)", inference=inference | {"slope_intervals": kind}).curve
        for kind in ("debiased", "as_curve")
    )
    moved = debiased.compare(as_curve)
    assert set(moved.columns.get_level_values(0)) == {
        "conf_low",
        "conf_high",
        "band_low",
        "band_high",
    }
    pd.testing.assert_frame_equal(component(debiased), component(as_curve))
    slope = component(debiased, "slope")
    assert slope["estimate"].between(slope["conf_low"], slope["conf_high"]).all()
