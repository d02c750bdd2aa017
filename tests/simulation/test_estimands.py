"""Studies of estimands: their truths against closed forms, and how they are scored."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import semilong
from semilong.simulation.designs.cohort import Cohort
from semilong.simulation.study import Study

TRIAL = """
version: 3
design: {name: trial, clusters: 40}
replicates: 2
intervals_only: true
"""
GAP = 0.8 * (1 - np.exp(-2))  # between the arms at t = 6
ARMS = "contrast: {arm: [treated, control]}"


def control(t):
    return 0.8 * np.sin(t / 2) - 0.3


def study_of(tmp_path, estimands, *changes):
    lines = [f"  {name}: {{{keys}}}" for name, keys in estimands.items()]
    (tmp_path / "study.yaml").write_text("\n".join([TRIAL, "estimands:", *lines]))
    return Study.load(tmp_path / "study.yaml", changes)


def truths(study):
    return {name: truth for name, truth, *_ in study.replicate(0)["fit"]["estimands"]}


def test_the_truths_are_those_of_calculus(tmp_path):
    at = "at: {arm: control}"
    asked = {
        "contrast: {t: [8, 3]}, " + at: control(8) - control(3),
        "quantity: area, between: [1, 6], " + at: 1.6 * (np.cos(0.5) - np.cos(3)) - 1.5,
        "quantity: slope, between: [4, 7], " + at: (control(7) - control(4)) / 3,
        "quantity: slope, at: {arm: control, t: 2}": 0.4 * np.cos(1),
        "quantity: peak, " + at: 0.5,
        "quantity: peak_time, " + at: np.pi,
        "quantity: fastest_fall_time, " + at: 2 * np.pi,
        "quantity: crossing_time, value: 0.1, " + at: np.pi / 3,
        "at: {t: 6}, average_over: equal": control(6) + GAP / 2,
        "at: {t: 6}, " + ARMS: GAP,
    }
    found = truths(study_of(tmp_path, dict(enumerate(asked))))
    assert list(found.values()) == pytest.approx(list(asked.values()), rel=2e-3)


def test_a_binary_truth_is_averaged_over_the_rows_before_the_ratio(tmp_path):
    asked = {"risk": "at: {t: 6}, by: arm", "ratio": f"at: {{t: 6}}, measure: ratio, {ARMS}"}
    low, high = (special.expit(control(6) + gap + np.r_[-0.25, 0.25]).mean() for gap in (0, GAP))
    assert truths(study_of(tmp_path, asked, "design.response=event")) == pytest.approx(
        {"risk: control": low, "risk: treated": high, "ratio": high / low}
    )


def test_another_response_has_no_truth(tmp_path):
    study = study_of(tmp_path, {"mean": "at: {t: 6}"}, "formula=I(2 * y) ~ x + s(t)")
    assert truths(study) == {"mean": None}


def test_the_family_counts_only_true_nulls(cli, tmp_path):
    asked = {
        "false": "contrast: {t: [9, 3]}, at: {arm: control}",
        "true": f"at: {{t: 6}}, null_value: {GAP}, {ARMS}",
        "true on one side": f"at: {{t: 6}}, null_value: 5, alternative: greater, {ARMS}",
    }
    study_of(tmp_path, asked)
    cli("simulate", tmp_path / "study.yaml", "--out", "out", "--set", "inference.adjust=holm")
    family = pd.read_csv(tmp_path / "out/families.csv").iloc[0]
    assert family[["adjust", "true_nulls", "false_rejection"]].tolist() == ["holm", 2, 0]
    assert pd.read_csv(tmp_path / "out/estimands.csv")["rejection"].tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    "design",
    [
        "name: wang_carroll_lin_2005",
        "name: lin_carroll_2006",
        "name: cohort",
        "name: cohort, response: event",
        "name: trial, response: event",
        "name: real_times, family: binomial",
        "name: random_intercept",
        "name: random_intercept, family: poisson",
        "name: leng_zhang_pan_2010",
        "name: leng_zhang_pan_2010_covariances",
    ],
)
def test_a_true_mean_is_that_of_the_draws(tmp_path, design):
    (tmp_path / "study.yaml").write_text(f"design: {{{design}, clusters: 10000}}")
    study = Study.load(tmp_path / "study.yaml")
    data = study.data()
    mean = study.plan.design.mean({name: data[name].to_numpy() for name in data})
    residuals = data[study.specs.popitem()[1].model.response.label] - mean
    for weights in (1, mean - mean.mean()):
        sums = (weights * residuals).groupby(data["id"]).sum()
        assert abs(sums.mean()) < 4 * sums.sem()


@pytest.mark.parametrize("method", ["efficient_kernel", "penalized_spline"])
def test_a_change_is_centred_where_smoothing_has_not_flattened_it(tmp_path, method):
    """The signal's curvature biases the estimate towards 0, so the interval leans away from it."""
    data = study_of(tmp_path, {"mean": "at: {t: 6}"}, "design.effect=0").data()
    result = semilong.fit(data, "y ~ x + s(t)", cluster="id", method=method, version=3)
    change = result.estimate(contrast={"t": [8, 3]}).iloc[0]
    slope = result.estimate(quantity="slope", between=[3, 8]).iloc[0]
    ends = ["conf_low", "conf_high"]
    assert change[ends].mean() < change["estimate"] - 0.01
    assert change[ends].tolist() == pytest.approx((5 * slope[ends]).tolist())


@pytest.mark.parametrize(
    ("formula", "keys"),
    [
        ("y ~ x1 + s(t, by=C(x4)) + s(x5)", {"method": "penalized_spline"}),
        ("event ~ x1 + s(t)", {"family": "binomial"}),
        ("y ~ x1 + s(t)", {"method": "random_intercept"}),
        ("y ~ x1 + s(t)", {"method": "empirical_likelihood"}),
        ("y ~ x1 + s(t)", {"inference": {"covariance": "bootstrap", "replicates": 50}}),
    ],
)
def test_the_rougher_fit_is_at_the_height_of_the_reported_one(formula, keys):
    data = Cohort(name="cohort", clusters=60).draw(np.random.default_rng(1))
    data["y"] += 100
    result = semilong.fit(data, formula, cluster="id", version=3, **keys)
    area = result.estimate(quantity="area", between=[0.5, 9.5]).iloc[0]
    low, high = (area[["conf_low", "conf_high"]] - area["estimate"]) / area["std_error"]
    assert [low, high] == pytest.approx([-2, 2], abs=0.6)
