"""Empirical likelihood's correction for few clusters, against literal solutions."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.emplike.descriptive import DescStat

from semilong.methods.empirical_likelihood.jackknife import deletion_moves
from semilong.methods.empirical_likelihood.maximum import lowest_ratio
from semilong.methods.empirical_likelihood.ratio import Moments
from tests import oracle
from tests.methods.test_empirical_likelihood import ratio
from tests.support import codes, component, draw, fitter, unbalanced

FRAME = unbalanced(clusters=40)
fit = fitter("y ~ x + z + s(t)", FRAME, method="empirical_likelihood")


def of_a_mean(y):
    return fit("y ~ 1", pd.DataFrame({"id": range(len(y)), "y": y}))


def test_a_plain_mean_has_statsmodels_ratio_against_a_scaled_f():
    n = 25
    y = np.random.default_rng(0).exponential(size=n) - 0.7
    result = of_a_mean(y)
    row = result.coefficients.iloc[0]
    left_out = (y.sum() - y) / (n - 1)
    assert row["std_error"] == pytest.approx(np.linalg.norm(left_out - y.mean()), rel=0.01)
    assert row["df"] == pytest.approx(n - 1)
    factor = row["std_error"] ** 2 / (y.var() / n)
    ratio_at = DescStat(y).test_mean
    assert row["p_value"] == pytest.approx(stats.f.sf(ratio_at(0)[0] / factor, 1, n - 1), rel=1e-5)
    limit = stats.f.ppf(0.95, 1, n - 1)
    for end in (row["conf_low"], row["conf_high"]):
        assert ratio_at(end)[0] == pytest.approx(factor * limit, rel=1e-4)
    bartlett = stats.kurtosis(y, fisher=False) / 2 - stats.skew(y) ** 2 / 3
    threshold = result.diagnostics["calibration"]["region_threshold"]
    assert threshold == pytest.approx(limit * (1 + bartlett / n))


@pytest.mark.parametrize("count", [5, 30])
def test_the_p_value_at_an_intervals_end_is_its_level_even_outside_the_hull(count):
    y = np.random.default_rng(1).uniform(1, 2, count)
    row = of_a_mean(y).coefficients.iloc[0]
    assert 0 < row["p_value"] < 0.01
    assert of_a_mean(y - row["conf_low"]).coefficients["p_value"][0] == pytest.approx(
        0.05, rel=1e-3
    )


def test_the_moves_are_those_of_leaving_each_cluster_out():
    n, rng = 20, np.random.default_rng(2)
    level, slopes = rng.normal(size=(3, n)) / n**0.5, rng.uniform(0, 1.2, (1, 3, n)) / n
    moments = Moments(level, slopes)
    best = lowest_ratio(moments, [np.zeros(1)])

    def without(cluster):
        def value(theta):
            return ratio(np.delete(level - theta * slopes[0], cluster, axis=1).T)

        return optimize.minimize_scalar(value, bounds=best.theta[0] + np.array([-2, 2])).x

    exact = best.theta[0] - np.array([without(cluster) for cluster in range(n)])
    moves = deletion_moves(moments, best)[:, 0]
    assert np.linalg.norm(moves - exact) < 0.15 * np.linalg.norm(exact)


def test_the_curve_has_the_errors_of_smoothing_twice():
    t, y, points = FRAME["t"].to_numpy(), FRAME["y"].to_numpy(), [0.3, 2, 4.5]
    curve = component(fit("y ~ s(t)", bandwidth=0.8, output={"at": points}).curve)
    ones = np.ones(len(t))
    smoother = oracle.local_operator(t, t, ones, 0.8, 0)
    weights = oracle.local_operator(points, t, ones, 0.8, 0) @ (2 * np.diag(ones) - smoother)
    leverages = (smoother * oracle.same(FRAME["id"])).sum(axis=1)
    member = oracle.cluster_sums(FRAME, np.diag(ones))
    shares = member @ (weights * (y - smoother @ y) / (1 - leverages)).T
    errors = np.linalg.norm(shares, axis=0)
    np.testing.assert_allclose(curve["std_error"], errors, rtol=1e-6)
    parts, n = member @ weights.T**2, len(member)
    degrees = parts.sum(axis=0) ** 2 / np.sum(parts**2, axis=0) * (n - 1) / n
    half_widths = stats.t.ppf(0.975, degrees) * errors
    np.testing.assert_allclose(curve["normal_high"], weights @ y + half_widths, rtol=1e-6)
    np.testing.assert_allclose(curve["conf_high"] - curve["conf_low"], 2 * half_widths, rtol=0.1)


def test_a_key_gives_either_kind_under_any_version():
    def coefficients(version, kind):
        return fit(bandwidth=0.8, version=version, inference={"covariance": kind}).coefficients

    pd.testing.assert_frame_equal(coefficients(3, "auto"), coefficients(2, "jackknife"))
    pd.testing.assert_frame_equal(coefficients(2, "auto"), coefficients(3, "sandwich"))
    assert (coefficients(3, "auto")["conf_high"] > coefficients(2, "auto")["conf_high"]).all()


def test_few_clusters_get_fewer_conditions_unless_the_spec_names_a_correlation():
    formula, frame = "y ~ x1 + x2 + x3 + x4 + x5 + s(t)", draw("cohort", clusters=30)
    usual = fit(formula, frame, bandwidth=1)
    assert (usual.diagnostics["moment_conditions"], codes(usual)) == (5, [])
    named = fit(formula, frame, bandwidth=1, correlation="exchangeable")
    assert (named.diagnostics["moment_conditions"], codes(named)) == (10, ["many_conditions"])
