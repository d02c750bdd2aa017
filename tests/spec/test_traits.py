"""What a method's traits claim holds, and the refusals and reports follow them."""

import numpy as np
import pandas as pd
import pytest

import semilong

VISITS = 4
CLUSTERS = 3000


@pytest.fixture(scope="module")
def dropping_out():
    """A mean of 0 with autoregressive errors. Those with a low response tend to leave."""
    rng = np.random.default_rng(3)
    lags = np.abs(np.subtract.outer(range(VISITS), range(VISITS)))
    y = rng.multivariate_normal(np.zeros(VISITS), 0.8**lags, CLUSTERS)
    returns = rng.random(y.shape) < 1 / (1 + np.exp(-1 - 2 * y))
    seen = np.cumprod(np.insert(returns[:, :-1], 0, True, axis=1), axis=1)
    cluster, visit = np.nonzero(seen)
    return pd.DataFrame({"id": cluster, "t": visit, "y": y[cluster, visit]})


@pytest.mark.parametrize(
    ("keys", "is_valid"),
    [
        ({"correlation": "independence"}, False),
        ({"method": "mean_covariance"}, True),
        ({"method": {"name": "mean_covariance", "innovation_correlation": "ar1"}}, True),
    ],
)
def test_a_report_says_that_dropout_is_allowed_for_where_it_is(dropping_out, keys, is_valid):
    result = semilong.fit(dropping_out, "y ~ C(t)", cluster="id", time="t", **keys)
    last = result.coefficients.query("component == 'mean'").iloc[-1]
    assert (abs(last["estimate"]) < 3 * last["std_error"]) == is_valid
    assert ("estimates the mean had nobody left" in " ".join(repr(result).split())) == is_valid


def test_a_binary_response_is_not_taken_to_be_linear_in_the_earlier_ones(dropping_out):
    frame = dropping_out.eval("event = y > 0")
    keys = {"cluster": "id", "time": "t", "family": "binomial", "method": "mean_covariance"}
    report = " ".join(repr(semilong.fit(frame, "event ~ t", **keys)).split())
    assert "assumes that leaving is unrelated to the response" in report
