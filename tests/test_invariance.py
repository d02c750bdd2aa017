"""Row order, cluster labels and units change nothing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import assert_same_fit, component, fitter, unbalanced

FRAME = unbalanced(3)
NUMBERS = ["at", "estimate", "std_error", "conf_low", "conf_high", "band_low", "band_high"]
CORRELATIONS = ["exchangeable", "ar1", "car1", "serial", "arma11", "unstructured"]


fit = fitter("y ~ x + z + s(t)", wave="wave", output={"at": 9})


@settings(max_examples=4)
@given(seed=st.integers(0, 1000), correlation=st.sampled_from(CORRELATIONS))
def test_row_order_and_cluster_labels(seed, correlation):
    names = np.random.default_rng(seed).permutation(FRAME["id"].max() + 1)
    changed = FRAME.assign(id=[f"p{names[label]}" for label in FRAME["id"]]).sample(
        frac=1, random_state=seed
    )
    first, second = (
        fit(frame=frame, correlation=correlation, bandwidth={"clusters": 60})
        for frame in (FRAME, changed)
    )
    assert_same_fit(first, second)
    np.testing.assert_allclose(first.curve[NUMBERS], second.curve[NUMBERS], atol=1e-5)
    np.testing.assert_allclose(
        second.fitted["residual"], first.fitted["residual"][changed.index], atol=1e-5
    )


@pytest.mark.parametrize("correlation", CORRELATIONS)
@pytest.mark.parametrize(("unit", "origin"), [(365.25, 0), (31_557_600, 1.7e9), (1e-6, 0)])
def test_unit_and_origin_of_time(correlation, unit, origin):
    first, second = (
        fit(frame=frame, correlation=correlation)
        for frame in (FRAME, FRAME.assign(t=FRAME["t"] * unit + origin))
    )
    assert_same_fit(first, second, 1e-4)
    assert second.diagnostics["bandwidth"]["value"] == pytest.approx(
        unit * first.diagnostics["bandwidth"]["value"]
    )
    np.testing.assert_allclose(
        component(first.curve)[NUMBERS[1:]], component(second.curve)[NUMBERS[1:]], atol=1e-4
    )


@given(
    x_unit=st.sampled_from([1e-9, 1, 1e9]),
    y_unit=st.sampled_from([1e-9, 1, 1e9]),
    origin=st.sampled_from([0, 1e9]),
)
def test_units_and_origins_of_covariate_and_response(x_unit, y_unit, origin):
    changed = FRAME.assign(x=(FRAME["x"] + origin) * x_unit, y=(FRAME["y"] + origin) * y_unit)
    first, second = (
        fit(frame=frame, bandwidth=1).coefficients[["estimate", "std_error"]]
        for frame in (FRAME, changed)
    )
    np.testing.assert_allclose(second, first * np.array([[y_unit / x_unit], [y_unit]]), rtol=1e-5)
