"""Lags follow the values and the order that the data give, or there is a warning."""

import numpy as np
import pandas as pd
import pytest

import semilong
from tests.support import assert_agrees, assert_recovers, assert_same_fit, unbalanced

FRAME = unbalanced()


def lagged(lags, decay=0.5):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.repeat(np.arange(400), len(lags)), "lag": np.tile(lags, 400)})
    frame["z"] = rng.uniform(-2, 2, len(frame))
    total = (decay ** frame["lag"] * np.sin(frame["z"])).groupby(frame["id"]).transform("sum")
    return frame.assign(y=total + rng.normal(0, 0.1, 400)[frame["id"]])


def linked(frame, **keys):
    return semilong.fit(
        frame, "y ~ s(z)", cluster="id", time="lag", method="linked_additive", bandwidth=0.5, **keys
    )


def codes(result):
    return result.diagnostics["warning_codes"]


@pytest.mark.parametrize("lags", [[0, 1, 3], [0, 2, 4], [0, 0.5, 1.7]])
def test_the_decay_is_per_unit_of_the_lag(lags):
    result = linked(lagged(lags))
    assert_recovers(result.coefficients, [0.5])
    assert not codes(result)


def test_a_change_of_the_lags_unit_and_origin_follows_the_delta_method():
    frame = lagged([0, 1, 3])
    weekly = linked(frame).coefficients.iloc[0]
    daily = linked(frame.assign(lag=1 + 7 * frame["lag"])).coefficients
    decay = weekly["estimate"] ** (1 / 7)
    assert_agrees(daily, decay, weekly["std_error"] * decay / weekly["estimate"] / 7)


def test_version_1_counts_rows_and_warns_of_uneven_lags():
    frame = lagged([0, 1, 3])
    result = linked(frame, version=1)
    assert_same_fit(result, linked(frame.assign(lag=frame["lag"].clip(upper=2)), version=1))
    assert "visits_renumbered" in codes(result)


def test_a_cluster_without_lag_0_is_flagged():
    assert "missing_lag" in codes(linked(lagged([0, 1, 3]).iloc[1:]))


def test_empirical_likelihood_joins_neighbouring_waves_whatever_the_sorting():
    keys = {"cluster": "id", "wave": "wave", "correlation": "ar1", "bandwidth": 1.0}
    by_x, by_wave = (
        semilong.fit(FRAME, "y ~ t + s(x)", method="empirical_likelihood", **keys, **time)
        for time in ({}, {"time": "wave"})
    )
    assert_same_fit(by_x, by_wave)
    assert "order_assumed" not in codes(by_x)


@pytest.mark.parametrize(
    ("key", "name"),
    [
        *(("correlation", name) for name in ("ar1", "car1", "serial", "toeplitz")),
        ("method", "mean_covariance"),
    ],
)
def test_lags_along_a_variable_that_is_not_the_files_order_are_flagged(key, name):
    def warnings(formula, **time):
        result = semilong.fit(
            FRAME, formula, cluster="id", **{"method": "spline", key: name}, **time
        )
        return [text for text in result.diagnostics["warnings"] if "data.time" in text]

    (text,) = warnings("y ~ z + s(x)")
    assert name in text
    assert not warnings("y ~ z + s(x)", time="t")
    assert not warnings("y ~ z + s(t)")


@pytest.mark.parametrize(("keys", "warns"), [({}, True), ({"wave": "wave"}, False)])
def test_tied_times_under_ar1_are_flagged_unless_waves_order_them(keys, warns):
    frame = FRAME.assign(day=FRAME["wave"] // 2)
    result = semilong.fit(frame, "y ~ x", cluster="id", time="day", correlation="ar1", **keys)
    assert ("tied_times" in codes(result)) == warns
