"""The probit link of `random_intercept`, against a likelihood integrated on a fine grid."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import semilong
from tests.support import assert_recovers, codes, component, fitter, of_mean

PROBIT = {"name": "binomial", "link": "probit"}
fit = fitter("y ~ x", method="random_intercept", family=PROBIT)


def draw(sd, trials=1, clusters=80, curve=np.zeros_like):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"id": np.repeat(np.arange(clusters), 4), "n": trials})
    frame["x"], frame["t"] = rng.normal(size=len(frame)), rng.uniform(0, 3, len(frame))
    eta = -0.3 + 0.6 * frame["x"] + curve(frame["t"]) + sd * rng.normal(size=clusters)[frame["id"]]
    return frame.assign(y=rng.binomial(trials, special.ndtr(eta)) / trials)


def log_likelihood(frame, parameters):
    u = np.linspace(-7, 7, 561)
    x, y, n = (frame[name].to_numpy().reshape(-1, 4, 1) for name in "xyn")
    chance = special.ndtr(parameters[0] + parameters[1] * x + parameters[2] * u)
    given = stats.binom.pmf(np.round(n * y), n, chance).prod(axis=1)
    return np.log(np.trapezoid(given * stats.norm.pdf(u), u)).sum()


@pytest.mark.parametrize(("sd", "trials"), [(0.8, 1), (3.0, 1), (0.8, 6)])
def test_the_fit_maximises_the_integrated_likelihood(sd, trials):
    frame = draw(sd, trials)
    result = fit(frame=frame, weights="n")
    found, errors = result.coefficients[["estimate", "std_error"]].to_numpy().T
    assert result.diagnostics["log_likelihood"] == pytest.approx(
        log_likelihood(frame, found), abs=2e-3
    )
    slopes = optimize.approx_fprime(found, lambda at: log_likelihood(frame, at), 1e-6)
    np.testing.assert_array_less(np.abs(slopes * errors), 0.01)
    marginal = special.ndtr((found[0] + found[1] * frame["x"]) / np.hypot(1, found[2]))
    np.testing.assert_allclose(result.fitted["fitted"], marginal, atol=1e-4)


def test_a_known_curve_is_recovered():
    points = np.array([0.5, 1.5, 2.5])
    frame = draw(1.0, clusters=500, curve=np.sin)
    result = fit("y ~ x + s(t)", frame, bandwidth=0.7, output={"at": points.tolist()})
    assert_recovers(result.coefficients, [0.6, 1.0])
    assert_recovers(component(result.curve), np.sin(points) - 0.3)
    assert not codes(result)


def test_very_many_trials_give_the_true_slope():
    slope = of_mean(fit(frame=draw(0.5, trials=10**8, clusters=30), weights="n")).iloc[1]
    assert slope["estimate"] == pytest.approx(0.6, abs=1e-3)


def test_compared_means_are_averages_over_the_intercept():
    frame = draw(1.5).assign(x=lambda rows: (rows["x"] > 0).astype(int))
    result = fit(frame=frame, compare={"by": "x"})
    found, covariance = result.coefficients["estimate"].to_numpy(), result.covariance.to_numpy()

    def mean(at):
        return stats.norm.expect(lambda u: special.ndtr(at[0] + at[1] + at[2] * u))

    slopes = optimize.approx_fprime(found, mean, 1e-5)
    treated = result.means.iloc[1]
    assert treated["estimate"] == pytest.approx(mean(found))
    assert treated["std_error"] == pytest.approx(np.sqrt(slopes @ covariance @ slopes), rel=1e-3)


def test_other_links_are_refused():
    with pytest.raises(semilong.SpecError, match="logit or probit link"):
        fit(frame=draw(1), family={"name": "binomial", "link": "cloglog"})
