"""The convergence of mean_covariance, and the scale of variance_correlation."""

import numpy as np
import pytest

import semilong
from semilong.common.errors import FitError
from semilong.methods.mean_covariance import cholesky
from tests.support import assert_recovers, assert_same_fit, component, sample, unbalanced


def joint(frame, formula, method=None, **keys):
    method = {"name": "mean_covariance", **(method or {})}
    return semilong.fit(frame, formula, cluster="id", method=method, **keys)


@pytest.mark.parametrize("correlation", ["independence", "exchangeable"])
def test_extrapolation_reaches_the_limit_of_the_plain_cycles_sooner(correlation, monkeypatch):
    arguments = (
        sample("spruce"),
        "logsize ~ ozone + s(time)",
        {"innovation_correlation": correlation},
    )
    fast = joint(*arguments)
    monkeypatch.setattr(cholesky, "NEARLY_LINEAR", 0)
    plain = joint(*arguments, control={"max_iterations": 1000, "tolerance": 1e-9})
    assert_same_fit(fast, plain, 1e-4)
    assert fast.diagnostics["iterations"] < 40 < plain.diagnostics["iterations"]


def test_a_variance_that_collapses_in_a_long_tail_is_named_with_a_remedy():
    frame = unbalanced()
    frame.loc[0, "t"] = 10
    with pytest.raises(FitError, match=r"fell to 0.*s\(log\(t\)\).*innovation"):
        joint(frame, "y ~ x + z + s(t)")
    constant = joint(frame, "y ~ x + z + s(t)", {"innovation": "~ 1"})
    assert_recovers(component(constant.coefficients), [1, -0.5])


def test_a_fixed_dispersion_is_not_counted_on_top_of_the_variance_function():
    def errors(covariance, **family):
        result = semilong.fit(
            unbalanced(clusters=400),
            "y ~ x + z",
            cluster="id",
            time="t",
            family={"name": "gaussian", **family},
            method={"name": "variance_correlation", "variance_bandwidth": 1.5},
            inference={"covariance": covariance},
        )
        return result.coefficients["std_error"]

    fixed = errors("model", dispersion=9)
    np.testing.assert_allclose(fixed, errors("model"), rtol=1e-4)
    np.testing.assert_allclose(fixed, errors("sandwich"), rtol=0.3)
