"""Random effects beside each other feature, against what the balanced sleep study implies."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import semilong
from tests.support import IMPUTED, assert_agrees, component, of_mean, sample

SLEEP = sample("sleep").set_axis(["y", "t", "id"], axis=1)
SLEEP["arm"] = np.where(SLEEP["id"] % 2, "a", "b")
SLEEP["x"] = np.random.default_rng(0).normal(size=180)
SLOPES = "y ~ t + (t | id)"
# With balance, the fit is the mean of the 18 people's own intercepts and slopes.
OWN = np.polyfit(np.arange(10), SLEEP["y"].to_numpy().reshape(18, 10).T, 1)[::-1]
MEANS, ERRORS = OWN.mean(axis=1), OWN.std(axis=1, ddof=1) / np.sqrt(18)


@pytest.mark.parametrize(
    ("inference", "factor", "relative"),
    [
        ({"covariance": "kenward_roger"}, 1, 1e-4),
        ({"covariance": "cr2"}, 1, 1e-4),
        ({"covariance": "sandwich"}, np.sqrt(17 / 18), 1e-4),
        pytest.param(
            {"covariance": "bootstrap", "replicates": 100},
            np.sqrt(17 / 18),
            0.25,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_each_kind_of_error(inference, factor, relative):
    result = semilong.fit(SLEEP, SLOPES, inference=inference)
    assert_agrees(of_mean(result), MEANS, factor * ERRORS, 1e-4, relative)


def test_imputations_pool_by_rubins_rules():
    formula = "bdi ~ month + (month | id)"
    each = [of_mean(semilong.fit(IMPUTED[IMPUTED[".imp"] == k], formula)) for k in range(1, 6)]
    estimates = np.array([table["estimate"] for table in each])
    within = np.mean([table["std_error"] ** 2 for table in each], axis=0)
    errors = np.sqrt(within + 1.2 * estimates.var(axis=0, ddof=1))
    pooled = of_mean(semilong.fit(IMPUTED, formula, imputation=".imp"))
    assert_agrees(pooled, estimates.mean(axis=0), errors, 1e-4, 1e-4)


@pytest.mark.parametrize("keys", [{}, {"method": "efficient_kernel", "bandwidth": 3}])
def test_curves_by_group_follow_each_groups_means(keys):
    formula = "y ~ s(t, by=arm) + (t | id)"
    curve = semilong.fit(SLEEP, formula, output={"at": [1, 4, 8]}, **keys).curve
    curve = component(curve)
    means = SLEEP.query("t in (1, 4, 8)").groupby(["arm", "t"])["y"].agg(["mean", "sem"])
    assert_agrees(curve, means["mean"].to_numpy(), means["sem"].to_numpy(), 1, 0.4)


@pytest.mark.parametrize("covariance", ["satterthwaite", "kenward_roger"])
def test_the_kernel_agrees_with_the_spline(covariance):
    formula, keys = "y ~ x + arm + s(t) + (t | id)", {"inference": {"covariance": covariance}}
    kernel = of_mean(semilong.fit(SLEEP, formula, method="efficient_kernel", bandwidth=3, **keys))
    spline = of_mean(semilong.fit(SLEEP, formula, **keys))
    assert_agrees(kernel, spline["estimate"].to_numpy(), spline["std_error"].to_numpy(), 0.2, 0.03)
    assert_allclose(kernel["df"], spline["df"], rtol=0.03)


def test_an_estimand_has_the_slopes_error_and_degrees_of_freedom():
    estimands = {"change": {"contrast": {"t": [7, 2]}}}
    table = semilong.fit(SLEEP, SLOPES, estimands=estimands).estimands
    assert_agrees(table, 5 * MEANS[1], 5 * ERRORS[1], 1e-4, 1e-4)
    assert_allclose(table["df"], 17, rtol=1e-4)


def test_verify_repeats_a_run(cli, spec_file):
    spec = spec_file(formula="cd4_percent ~ smoke + s(years) + (years | id)", bandwidth=None)
    assert cli("run", spec).exit_code == 0
    assert cli("verify", spec).exit_code == 0
