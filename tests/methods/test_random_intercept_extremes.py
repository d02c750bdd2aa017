"""The random intercept with a large standard deviation, and with very large weights."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests.support import assert_agrees, assert_recovers, fitter

# The intercept, slope and sd from lme4's glmer with nAGQ = 100, by the true sd.
GLMER = {
    3: [-1.37506, 0.977871, 2.833687],
    5: [-1.721653, 0.876235, 4.486259],
    8: [-2.185501, 0.877501, 7.299481],
}


fit = fitter("y ~ x", family="binomial", method="random_intercept")


def binary(sd):
    rng = np.random.default_rng(1)
    cluster = np.repeat(np.arange(300), 6)
    x = rng.normal(size=1800)
    y = rng.random(1800) < expit(-1 + x + sd * rng.normal(size=300)[cluster])
    return pd.DataFrame({"id": cluster, "x": x, "y": y.astype(int)})


def weighted(family, weight):
    rng = np.random.default_rng(1)
    cluster = np.repeat(np.arange(60), 4)
    x = rng.normal(size=240)
    eta = -1 + x + rng.normal(size=60)[cluster]
    responses = {
        "binomial": rng.binomial(int(weight), expit(eta)) / weight,
        "poisson": rng.poisson(weight * np.exp(eta)) / weight,
        "gaussian": eta + rng.normal(size=240),
    }
    return pd.DataFrame({"id": cluster, "x": x, "y": responses[family], "w": weight})


@pytest.mark.parametrize("sd", GLMER)
def test_a_large_sd_agrees_with_lme4(sd):
    result = fit(frame=binary(sd))
    np.testing.assert_allclose(result.coefficients["estimate"], GLMER[sd], rtol=1e-3)
    assert not result.diagnostics["warnings"]


def test_an_sd_that_defeats_the_usual_nodes_is_recovered():
    assert_recovers(fit(frame=binary(14)).coefficients, [-1, 1, 14])


def test_too_few_nodes_are_flagged_where_they_are_not_raised():
    assert "coarse_quadrature" in fit(frame=binary(8), version=1).diagnostics["warning_codes"]


def test_a_million_trials_agree_with_lme4():
    table = fit(frame=weighted("binomial", 1e6), weights="w").coefficients
    np.testing.assert_allclose(table["estimate"], [-1.124369, 1.000235, 0.936892], rtol=1e-4)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_billion_trials_give_the_moments_of_the_clusters_intercepts(family):
    frame = weighted(family, 1e9)
    eta = np.log(frame["y"] / (1 - frame["y"]) if family == "binomial" else frame["y"])
    intercepts = (eta - frame["x"]).groupby(frame["id"]).mean()
    table = fit(frame=frame, family=family, weights="w").coefficients
    expected = [intercepts.mean(), 1, intercepts.std(ddof=0)]
    np.testing.assert_allclose(table["estimate"], expected, rtol=1e-3)


def test_the_scale_of_gaussian_weights_leaves_the_sd_alone():
    frame = weighted("gaussian", 1e9)
    plain = fit(frame=frame, family="gaussian").coefficients[:3]
    table = fit(frame=frame, family="gaussian", weights="w").coefficients[:3]
    assert_agrees(table, plain["estimate"], plain["std_error"])
