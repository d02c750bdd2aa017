"""Links that can carry a mean out of its range, against the constrained maximum likelihood."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import semilong
from semilong.core.families import FAMILIES, LINKS

TRUTHS = {
    ("binomial", "identity"): lambda rng, x: rng.binomial(1, 0.01 + 0.5 * x**1.5),
    ("binomial", "log"): lambda rng, x: rng.binomial(1, 0.2 + 0.79 * x),
    ("poisson", "identity"): lambda rng, x: rng.poisson(0.02 + 3 * x**1.5),
    ("gamma", "identity"): lambda rng, x: rng.gamma(2, 0.05 + 3 * x**1.5),
}


def draw(name, link, seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=600)
    return pd.DataFrame({"id": np.arange(600) // 4, "x": x, "y": TRUTHS[name, link](rng, x)})


def constrained_means(frame, name, link):
    """The means at the two ends of x. With those in range, all are."""
    family = FAMILIES[name][0](LINKS[link])
    x, y = frame["x"].to_numpy(), frame["y"].to_numpy()

    def loss(ends):
        eta = np.interp(x, [x.min(), x.max()], family.link.predictor(ends))
        return -family.quasi_likelihood(y, family.mean(eta)).mean()

    bounds = [(1e-9, min(family.highest - 1e-9, 100))] * 2
    start = [y.mean()] * 2
    return optimize.minimize(loss, start, method="SLSQP", bounds=bounds, tol=1e-13).x


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("name", "link"), TRUTHS)
def test_the_fit_is_the_constrained_maximum_and_a_boundary_is_named(name, link, seed):
    frame = draw(name, link, seed)
    family = {"name": name, "link": link}
    result = semilong.fit(frame, "y ~ x", cluster="id", family=family, correlation="independence")
    wanted = constrained_means(frame, name, link)
    ends = result.fitted["fitted"].iloc[[frame["x"].argmin(), frame["x"].argmax()]]
    np.testing.assert_allclose(ends, wanted, atol=1e-4, rtol=1e-4)
    is_on_boundary = wanted[0] < 1e-6 or (name == "binomial" and wanted[1] > 1 - 1e-6)
    assert ("boundary_solution" in result.diagnostics["warning_codes"]) == is_on_boundary


@pytest.mark.parametrize("correlation", ["independence", "exchangeable"])
def test_an_arm_without_events_has_a_risk_difference(correlation):
    frame = draw("binomial", "identity", 0).eval("treated = id % 2").eval("y = y * treated")
    family = {"name": "binomial", "link": "identity"}
    result = semilong.fit(
        frame, "y ~ treated", cluster="id", family=family, correlation=correlation
    )
    assert result.coefficients["estimate"][1] == pytest.approx(2 * frame["y"].mean(), abs=1e-5)
    assert "boundary_solution" in result.diagnostics["warning_codes"]
