"""The defaults of version 2: against the dense solver, on real data, and where version 1 fails."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import semilong
from semilong.core.smoothers.grid import Grid
from semilong.core.smoothers.windows import KERNELS, LocalFit
from tests import oracle
from tests.support import (
    ROOT,
    SANDWICH,
    assert_agrees,
    assert_recovers,
    assert_same_fit,
    component,
    draw,
    sample,
    unbalanced,
)

POINTS = np.array([1.0, 1.5, 2.02, 3.4, 6.0])


def clumped():
    """Six visits, each a clump of times, with a strong correlation."""
    frame = unbalanced(clusters=50)
    frame["t"] = (frame["wave"] + np.random.default_rng(0).normal(0, 0.04, len(frame))).round(3)
    return frame.assign(
        y=frame["x"] + np.sin(frame["t"]) + 3 * np.sin(frame["id"]) + frame["y"] / 3
    )


@pytest.mark.parametrize("kind", ["plain", "corrected", "quadratic"])
@pytest.mark.parametrize(("name", "rho", "h"), [("exchangeable", 0.95, 0.7), ("ar1", 0.99, 0.6)])
def test_the_anchor_chord_and_spread_rules_agree_with_the_dense_solution(kind, name, rho, h):
    frame = clumped()
    t, x, y = frame["t"].to_numpy(), frame[["x", "z"]].to_numpy(float), frame["y"].to_numpy()
    w = np.linalg.inv(oracle.correlation_matrix(frame, name, {"rho": rho}))
    dense = oracle.profile(frame, x, y, w, oracle.stable_smoother(t, w, h)[0])

    def curve(degree, pilot_degree):
        pilot, d, line = oracle.stable_smoother(t, w, h, pilot_degree)
        rows = oracle.stable_operator(POINTS, t, d, h, degree) @ (w - (w - np.diag(d)) @ pilot)
        if degree == pilot_degree:
            rows += np.column_stack([np.ones(len(POINTS)), POINTS]) @ line
        return oracle.curve(frame, dense, rows)

    keys = {
        "wave": "wave",
        "inference": SANDWICH,
        "bandwidth": h,
        "correlation": {"name": name, "rho": rho},
        "output": {"at": POINTS},
    }
    result = semilong.fit(frame, "y ~ x + z + s(t)", cluster="id", method={"curve": kind}, **keys)
    assert_agrees(result.coefficients, dense.beta, dense.errors, 1e-3, 1e-3)
    estimates = curve(*{"plain": (1, 1), "corrected": (1, 2), "quadratic": (2, 2)}[kind])[0]
    assert_agrees(component(result.curve), estimates, curve(2, 2)[1], 1e-2, 0.02)


def test_the_spread_rule_is_continuous_in_the_bandwidth():
    t = clumped()["t"].to_numpy()
    grid = Grid.over(t, 1.0)
    widths = [
        LocalFit(grid, KERNELS["epanechnikov"], h, True).widths(np.array([1.0]), 1)
        for h in np.arange(0.6, 1.3, 0.002)
    ]
    assert np.abs(np.diff(np.ravel(widths))).max() < 0.05
    assert widths[0] > 1


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"correlation": "car1"},
        {"correlation": "serial"},
        {"method": "random_intercept"},
        {"method": "profile_kernel"},
    ],
)
def test_the_rats_weigh_what_they_weighed(keys):
    rats = sample("rat_weight")
    means = rats.groupby("Time")["weight"].mean()
    result = semilong.fit(
        rats, "weight ~ s(Time)", cluster="Rat", output={"at": means.index.tolist()}, **keys
    )
    np.testing.assert_allclose(
        component(result.curve, "adjusted_mean")["estimate"], means, rtol=0.015
    )
    assert result.diagnostics["warning_codes"] == []


def test_the_literal_smoother_says_when_its_level_is_loose():
    result = semilong.fit(sample("rat_weight"), "weight ~ s(Time)", cluster="Rat", version=1)
    found = dict(
        zip(result.diagnostics["warning_codes"], result.diagnostics["warnings"], strict=True)
    )
    assert result.diagnostics["warning_codes"].count("smoothing_bias") == 1
    assert "control.stabilize" in found["smoothing_bias"]


def test_a_drug_leaves_the_blood_without_a_sawtooth():
    curve = semilong.fit(
        sample("theophylline"), "conc ~ s(Time)", cluster="Subject", output={"at": 400}
    ).curve
    falling = component(curve).query("at > 2.5")["estimate"]
    assert (falling - falling.cummin()).max() < 0.1


@pytest.mark.parametrize(
    ("name", "formula", "cluster", "keys"),
    [
        ("spruce", "logsize ~ ozone + s(time)", "id", {}),
        ("theophylline", "conc ~ s(Time)", "Subject", {}),
        ("orthodont", "distance ~ Sex + s(age)", "Subject", {}),
        ("milk", "protein ~ Diet + s(Time)", "Cow", {"correlation": "ar1"}),
        ("cd4_percent", "cd4_percent ~ smoke + s(years)", "id", {}),
        ("ohio", "resp ~ smoke + s(age)", "id", {"family": "binomial"}),
        ("epil", "y ~ trt + s(period)", "subject", {"family": "poisson"}),
    ],
)
def test_ordinary_data_get_no_warning(name, formula, cluster, keys):
    assert (
        semilong.fit(sample(name), formula, cluster=cluster, output={"at": 5}, **keys).diagnostics[
            "warnings"
        ]
        == []
    )


@pytest.mark.parametrize("rule", ["cv", "ebbs"])
def test_a_long_tail_does_not_choose_the_bandwidth(rule):
    frame = draw("real_times", times="skewed", clusters=150)
    result = semilong.fit(frame, "y ~ x1 + x2 + s(t)", cluster="id", bandwidth=rule)
    assert_recovers(result.coefficients, [1, 1])
    assert result.diagnostics["bandwidth"]["value"] < 5
    assert result.diagnostics["warning_codes"] == ["skewed_variable"]


def test_a_key_outranks_the_version():
    frame = clumped()[:150]
    literal = {
        "control": {"stabilize": False},
        "bandwidth": "cv",
        "inference": {
            "covariance": "sandwich",
            "curve_intervals": "plain",
            "slope_intervals": "as_curve",
        },
    }
    first, second = (
        semilong.fit(frame, "y ~ x + s(t)", cluster="id", **keys)
        for keys in ({"version": 1}, literal)
    )
    pd.testing.assert_frame_equal(first.curve, second.curve)
    assert semilong.fit(frame, "y ~ x", cluster="id").diagnostics["covariance"] == "cr2"
    earlier = semilong.fit(clumped(), "y ~ x", cluster="id", version=2)
    assert earlier.diagnostics["covariance"] == "sandwich"


def test_the_automatic_correction_gives_way_where_it_cannot_run(monkeypatch):
    monkeypatch.setattr(
        "semilong.inference.errors.few_clusters.limits.obstacle", lambda *_: "It is too large."
    )
    frame = unbalanced(clusters=20)
    found = semilong.fit(frame, "y ~ x", cluster="id").diagnostics
    assert (found["covariance"], found["warning_codes"]) == ("sandwich", ["few_clusters"])
    with pytest.raises(semilong.DataError, match="too large"):
        semilong.fit(frame, "y ~ x", cluster="id", inference={"covariance": "cr2"})


@pytest.mark.parametrize("times", [[1, 2, 3, 4, 5, 6], [0, 1, 2, 4, 8, 12]])
def test_waves_come_from_the_schedule(times):
    frame = unbalanced().assign(month=lambda frame: np.array(times)[frame["wave"] - 1])
    keys = {"cluster": "id", "time": "month", "correlation": "ar1"}
    assert_same_fit(
        semilong.fit(frame, "y ~ x", **keys), semilong.fit(frame, "y ~ x", wave="wave", **keys)
    )


@pytest.mark.slow
def test_the_shape_tests_keep_their_size_where_t_is_constant_in_a_cluster():
    def p_values(seed):
        frame = draw("real_times", seed, times="baseline", theta="constant")
        keys = {"method": {"name": "spline", "knots": 6}, "output": {"at": 2}}
        return semilong.fit(frame, "y ~ x1 + s(t)", cluster="id", **keys).tests["p_value"]

    assert np.mean(np.array([p_values(seed) for seed in range(100)]) < 0.05) < 0.08


@pytest.mark.parametrize("version", [1, 2])
def test_the_bootstrap_tests_the_shape_where_the_data_are(version):
    frame = draw("real_times", times="skewed", theta="constant", clusters=100)
    frame["t"] **= 4 / 3
    inference = {"covariance": "bootstrap", "replicates": 40}
    keys = {"cluster": "id", "method": "spline", "version": version}
    assert (
        semilong.fit(frame, "y ~ x1 + s(t)", inference=inference, **keys).tests["statistic"].max()
        < 3
    )


def test_strict_exits_6_after_writing(cli, spec_file, tmp_path):
    assert cli("run", spec_file(), "--strict").exit_code == 0
    assert (
        cli(
            "run", spec_file(output={"at": [99], "report": False}), "--strict", "--out", "out"
        ).exit_code
        == 6
    )
    assert json.loads((tmp_path / "out/diagnostics.json").read_text())["warning_codes"] == [
        "extrapolation"
    ]


def test_every_warning_code_is_documented():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "semilong").rglob("*.py"))
    documented = set(
        re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/warnings.md").read_text(encoding="utf-8"), re.M)
    )
    assert set(re.findall(r'\.warn\(\s*"(\w+)",', source)) == documented


def test_the_joint_model_follows_a_sharp_rise_or_says_that_it_cannot():
    result = semilong.fit(
        sample("theophylline"), "conc ~ s(Time)", cluster="Subject", method="mean_covariance"
    )
    assert result.diagnostics["knots"]["rule"] == "cv"
    assert abs(result.fitted["residual"].mean()) < 0.6
    literal = semilong.fit(
        sample("theophylline"),
        "conc ~ s(Time)",
        cluster="Subject",
        method="mean_covariance",
        version=1,
    )
    assert "mean_misfit" in literal.diagnostics["warning_codes"]


def test_the_joint_model_fits_four_visits():
    result = semilong.fit(
        sample("orthodont"), "distance ~ s(age)", cluster="Subject", method="mean_covariance"
    )
    assert result.coefficients["term"].tolist() == ["lag^0", "lag^1", "lag^2"]
