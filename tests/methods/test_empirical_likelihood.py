"""Empirical likelihood, against statsmodels and a literal solution."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.emplike.descriptive import DescStat

import semilong
from semilong.methods.empirical_likelihood.ratio import Moments, ratio_of_means
from tests import oracle
from tests.support import component, draw, unbalanced

FRAME = unbalanced(clusters=70)
LIMIT = stats.chi2.ppf(0.95, 1)


def fit(frame=FRAME, formula="y ~ x + z + s(t)", options=None, **keys):
    method = {"name": "empirical_likelihood", **(options or {})}
    keys = {"bandwidth": 0.8, "version": 2, **keys}
    return semilong.fit(frame, formula, cluster="id", method=method, **keys)


def ratio(moments):
    """Minus twice the log ratio, by a general optimiser on Owen's extended logarithm."""
    floor = 1 / len(moments)

    def loss(multiplier):
        z = 1 + moments @ multiplier
        return -np.sum(
            np.where(
                z > floor,
                np.log(np.maximum(z, floor)),
                np.log(floor) - 1.5 + 2 * z / floor - (z / floor) ** 2 / 2,
            )
        )

    return -2 * optimize.minimize(loss, np.zeros(moments.shape[1]), tol=1e-10).fun


def literal(correlation, trim=(-9, 9), weighted=False):
    t, ones = FRAME["t"].to_numpy(), np.ones(len(FRAME))
    rest = (np.eye(len(t)) - oracle.local_operator(t, t, ones, 0.8, 0)) * (
        (t >= trim[0]) & (t <= trim[1])
    )[:, None]
    x, y, same = (
        rest @ FRAME[["x", "z"]].to_numpy(),
        rest @ FRAME["y"].to_numpy(),
        oracle.same(FRAME["id"]),
    )
    if weighted:
        squares = (y - x @ np.linalg.lstsq(x, y)[0]) ** 2
        deviations = np.sqrt(oracle.local_operator(t, t, ones, 0.8, 0) @ squares)
        x, y = x / deviations[:, None], y / deviations
    bases = [
        np.diag(ones),
        same * (oracle.gaps(FRAME.index) == 1 if correlation == "ar1" else 1 - np.diag(ones)),
    ]
    member = oracle.cluster_sums(FRAME, np.diag(ones))
    return lambda beta: ratio(
        member @ np.hstack([basis @ x * (y - x @ beta)[:, None] for basis in bases])
    )


def test_a_plain_mean_agrees_with_statsmodels():
    y = np.random.default_rng(0).exponential(size=60) - 0.8
    row = fit(pd.DataFrame({"id": range(60), "y": y}), "y ~ 1", bandwidth=None).coefficients.iloc[0]
    statistic, p_value = DescStat(y).test_mean(0)
    assert (row["estimate"], row["statistic"] ** 2, row["p_value"]) == pytest.approx(
        (y.mean(), statistic, p_value), rel=1e-6
    )
    assert (row["conf_low"], row["conf_high"]) == pytest.approx(DescStat(y).ci_mean(), abs=1e-6)


@pytest.mark.parametrize(("correlation", "trim"), [("exchangeable", (-9, 9)), ("ar1", (1, 5))])
def test_the_estimate_intervals_and_regions_follow_the_literal_ratio(correlation, trim):
    result, value = fit(correlation=correlation, options={"trim": trim}), literal(correlation, trim)
    table, best = (
        result.coefficients,
        optimize.minimize(value, [1, -0.5], method="Nelder-Mead", tol=1e-6),
    )
    np.testing.assert_allclose(table["estimate"], best.x, atol=1e-4)
    test = result.diagnostics["overidentification"]
    assert (test["statistic"], test["df"], test["p_value"]) == pytest.approx(
        (best.fun, 2, stats.chi2.sf(best.fun, 2)), abs=1e-5
    )
    for z, rise in (
        (table["conf_low"][1], LIMIT),
        (table["conf_high"][1], LIMIT),
        (0, table["statistic"][1] ** 2),
    ):
        profile = optimize.minimize_scalar(lambda x, z=z: value([x, z]), bounds=(0.7, 1.3))
        assert profile.fun - best.fun == pytest.approx(rise, abs=1e-3)
    regions = {
        name: rows[["x", "y"]].to_numpy()[::9] for name, rows in result.region.groupby("region")
    }
    np.testing.assert_allclose(
        list(map(value, regions["likelihood"])), stats.chi2.ppf(0.95, 4), atol=1e-3
    )
    np.testing.assert_allclose(
        list(map(value, regions["profile"])), best.fun + stats.chi2.ppf(0.95, 2), atol=1e-3
    )
    gaps = regions["normal"] - table["estimate"].to_numpy()
    np.testing.assert_allclose(
        np.sum(gaps @ np.linalg.inv(result.covariance) * gaps, axis=1), stats.chi2.ppf(0.95, 2)
    )


def test_the_curve_has_the_papers_residual_adjusted_and_bias_corrected_intervals():
    t, y, points = FRAME["t"].to_numpy(), FRAME["y"].to_numpy(), [0.3, 2, 4.5]
    curve, ones = component(fit(formula="y ~ s(t)", output={"at": points}).curve), np.ones(len(t))
    smooth = oracle.local_operator(t, t, ones, 0.8, 0) @ y
    for row, weights in zip(
        curve.itertuples(), oracle.local_operator(points, t, ones, 0.8, 0), strict=True
    ):
        assert row.estimate == pytest.approx(weights @ y)
        for end in (row.conf_low, row.conf_high):
            moments = oracle.cluster_sums(FRAME, weights * (y - end - (smooth - row.estimate)))
            assert ratio(moments[:, None]) == pytest.approx(LIMIT, abs=1e-3)
        assert (row.normal_low + row.normal_high) / 2 == pytest.approx(
            row.estimate - weights @ (smooth - row.estimate)
        )


@pytest.mark.parametrize("count", [3, 8, 500])
def test_intervals_for_skewed_means_agree_with_statsmodels(count):
    values = np.random.default_rng(1).lognormal(size=(4, count))
    for row, ends in zip(
        values, ratio_of_means(values, np.ones_like(values), LIMIT).T, strict=True
    ):
        assert [DescStat(row).test_mean(end)[0] for end in ends] == pytest.approx(
            [LIMIT] * 2, abs=2e-3
        )


def test_outside_the_convex_hull_the_ratio_is_infinite():
    assert Moments(np.array([[1.0, 2, 3]]), np.ones((1, 1, 3))).ratio(np.array([0.5])) is None
    frame = pd.DataFrame({"id": range(50), "y": np.linspace(1, 2, 50)})
    assert fit(frame, "y ~ 1", bandwidth=None).coefficients["p_value"][0] == 0


def test_an_interval_with_no_end_says_so():
    frame = draw("liu_xue_tian", 1, clusters=40, error_variance=9)
    error = {"variance": {"w1": 0.9 * frame["w1"].var()}}
    result = fit(frame, "y ~ w1 + s(t)", correlation="independence", measurement_error=error)
    assert np.isinf(result.coefficients["conf_high"][0])
    assert any("no finite end" in warning for warning in result.diagnostics["warnings"])


@pytest.mark.parametrize("jitter", [0, 1e-7, 1e-4, 1e-2, 0.3])
@pytest.mark.parametrize("curve", ["", "+ s(t)"])
def test_redundant_moments_fit(jitter, curve):
    frame, rng = draw("wang_carroll_lin_2005"), np.random.default_rng(0)
    frame = frame.assign(
        t=frame["visit"] + jitter * rng.normal(size=len(frame)),
        age=rng.normal(size=100)[frame["id"] - 1],
    )
    result = fit(frame, f"y ~ x2 + age {curve}", bandwidth=1.5, time="visit")
    plain = fit(
        frame, f"y ~ x2 + age {curve}", bandwidth=1.5, time="visit", correlation="independence"
    ).coefficients
    np.testing.assert_array_less(
        np.abs(result.coefficients["estimate"] - plain["estimate"]), plain["std_error"]
    )
    np.testing.assert_allclose(result.coefficients["std_error"], plain["std_error"], rtol=0.1)
    if jitter == 0 or not curve:
        assert result.diagnostics["overidentification"] == {
            "statistic": 0,
            "df": 0,
            "p_value": None,
        }


def test_too_few_clusters_for_the_moments():
    with pytest.raises(semilong.DataError, match="4 clusters cannot support 4 moment conditions"):
        fit(FRAME[FRAME["id"].between(2, 5)].assign(z=lambda frame: frame["w"]), bandwidth=3)


def test_bootstrap_calibration_widens_small_samples_and_ignores_labels():
    frame, keys = (
        unbalanced(clusters=30),
        {"options": {"calibration": "bootstrap"}, "inference": {"replicates": 199}},
    )
    plain, calibrated = fit(frame), fit(frame, **keys)
    assert (
        calibrated.diagnostics["calibration"]["region_threshold"]
        > plain.diagnostics["calibration"]["region_threshold"]
    )
    assert (calibrated.coefficients["conf_high"] > plain.coefficients["conf_high"]).all()
    relabelled = fit(frame.assign(id=-frame["id"]), **keys)
    np.testing.assert_allclose(
        relabelled.coefficients["conf_high"], calibrated.coefficients["conf_high"], rtol=1e-6
    )


def test_hypotheses_are_tested_by_the_literal_ratio():
    asked = {"both": ["x = 0.9", "z = -0.3"], "sum": "x + z = 0.2"}
    tests, value = fit(inference={"tests": asked}).tests.set_index("test"), literal("exchangeable")
    least = optimize.minimize(value, [1, -0.5], method="Nelder-Mead", tol=1e-6).fun

    def of_sum(total):
        return optimize.minimize_scalar(lambda x: value([x, total - x]), bounds=(0.7, 1.3)).fun

    both, one = tests.loc["both"], tests.loc["sum"]
    assert both["statistic"] == pytest.approx(value([0.9, -0.3]) - least, abs=1e-3)
    assert both["p_value"] == pytest.approx(stats.chi2.sf(both["statistic"], 2))
    assert one["statistic"] == pytest.approx(of_sum(0.2) - least, abs=1e-3)
    assert of_sum(0.2 + one["conf_high"]) - least == pytest.approx(LIMIT, abs=1e-3)


@pytest.mark.parametrize("version", [2, 3])
def test_a_mean_and_its_prediction_have_the_intercepts_interval(version):
    frame = FRAME.assign(arm=np.where(FRAME["z"], "b", "a"))
    result = fit(frame, "y ~ arm", bandwidth=None, compare={"by": "arm"}, version=version)
    ends = ["conf_low", "conf_high"]
    expected = result.coefficients[ends].iloc[0]
    np.testing.assert_allclose(result.means[ends].iloc[0], expected, rtol=1e-6)
    predicted = result.predict(pd.DataFrame({"arm": ["a"]}))
    np.testing.assert_allclose(predicted[ends].iloc[0], expected, rtol=1e-6)


def test_a_test_shares_the_coefficients_bootstrap():
    inference = {"replicates": 39, "tests": {"twice": "2 * z = 0", "sum": "x + z = 0"}}
    result = fit(options={"calibration": "bootstrap"}, inference=inference)
    tests, z = result.tests.set_index("test"), result.coefficients.iloc[1]
    assert tests.loc["twice", "conf_low"] == pytest.approx(2 * z["conf_low"])
    assert tests.loc["twice", "p_value"] == z["p_value"]
    assert 40 * tests.loc["sum", "p_value"] == pytest.approx(
        round(40 * tests.loc["sum", "p_value"])
    )


def test_smooth_variance_weights_follow_the_literal_ratio():
    result, value = fit(options={"variances": "smooth"}), literal("exchangeable", weighted=True)
    best = optimize.minimize(value, [1, -0.5], method="Nelder-Mead", tol=1e-6)
    np.testing.assert_allclose(result.coefficients["estimate"], best.x, atol=1e-4)
    assert result.diagnostics["overidentification"]["statistic"] == pytest.approx(
        best.fun, abs=1e-4
    )


def test_weights_by_wave_are_weighted_least_squares_less_the_errors_share():
    frame = FRAME.assign(y=FRAME["x"] + FRAME["wave"] * (FRAME["y"] - FRAME["x"]))
    x, y = np.c_[np.ones(len(frame)), frame["x"]], frame["y"]
    squares = (y - x @ np.linalg.lstsq(x, y)[0]) ** 2
    weights = 1 / np.maximum(squares.groupby(frame["wave"]).transform("mean"), squares.mean() / 20)
    weighted = x.T * weights.to_numpy()
    expected = np.linalg.solve(weighted @ x - np.diag([0, 0.1 * weights.sum()]), weighted @ y)
    result = fit(
        frame,
        "y ~ x",
        {"variances": "by_wave"},
        bandwidth=None,
        wave="wave",
        correlation="independence",
        measurement_error={"variance": {"x": 0.1}},
    )
    np.testing.assert_allclose(result.coefficients["estimate"], expected, rtol=1e-6)


@pytest.mark.parametrize(("formula", "variances"), [("y ~ x", "smooth"), ("y ~ s(t)", "by_wave")])
def test_variance_weights_that_do_not_suit_the_formula_are_refused(formula, variances):
    with pytest.raises(semilong.SpecError, match="method.variances"):
        fit(formula=formula, options={"variances": variances}, bandwidth=None)


def test_curves_by_group_follow_the_literal_ratio():
    frame, points = FRAME.assign(arm=np.where(FRAME["z"], "b", "a")), [1, 3, 5]
    result = fit(frame, "y ~ x + s(t, by=arm)", output={"at": points})
    t, ones = frame["t"].to_numpy(), np.ones(len(frame))
    smoother = np.zeros((len(t), len(t)))
    members = {arm: (frame["arm"] == arm).to_numpy() for arm in "ab"}
    for rows in members.values():
        smoother[np.ix_(rows, rows)] = oracle.local_operator(t[rows], t[rows], ones[rows], 0.8, 0)
    x, y = (frame[name].to_numpy() - smoother @ frame[name].to_numpy() for name in "xy")
    instruments = np.c_[x, oracle.same(frame["id"]) @ x - x]
    member = oracle.cluster_sums(frame, np.diag(ones))
    beta = optimize.minimize_scalar(
        lambda b: ratio(member @ (instruments * (y - b * x)[:, None])), bounds=(0.7, 1.3)
    ).x
    assert result.coefficients["estimate"][0] == pytest.approx(beta, abs=1e-4)
    rest = (frame["y"] - beta * frame["x"]).to_numpy()
    for arm, rows in members.items():
        weights = oracle.local_operator(points, t[rows], ones[rows], 0.8, 0)
        curve = component(result.curve[result.curve["level"] == arm])
        np.testing.assert_allclose(curve["estimate"], weights @ rest[rows], atol=1e-3)
        centres = weights @ (2 * rest - smoother @ rest)[rows]
        np.testing.assert_allclose(
            (curve["normal_low"] + curve["normal_high"]) / 2, centres, atol=1e-3
        )
