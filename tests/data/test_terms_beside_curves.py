"""Terms that a curve holds in part, or only seems to hold."""

import numpy as np
import pandas as pd
import pytest

import semilong
from semilong.common.errors import DataError
from tests.support import assert_recovers, assert_same_fit, unbalanced


@pytest.mark.parametrize("terms", ["arm * t", "arm + arm:t", "arm + t:arm"])
def test_slopes_by_arm_beside_a_curve_are_differences(terms):
    frame = unbalanced()
    frame["arm"] = np.where(frame["z"] == 1, "b", "a")
    result = semilong.fit(frame, f"y ~ {terms} + s(t)", cluster="id", bandwidth=1.0)
    assert_same_fit(result, semilong.fit(frame, "y ~ z + z:t + s(t)", cluster="id", bandwidth=1.0))
    assert any("straight line in t" in note for note in result.diagnostics["notes"])


def cohorts():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.repeat(np.arange(90), 6), "week": np.tile(np.arange(6), 90)})
    frame["cohort"] = frame["id"] % 3
    frame["day"] = 7 * frame["week"] + frame["cohort"]
    frame["y"] = frame["cohort"] + np.sin(frame["day"] / 12) + rng.normal(size=540)
    return frame


@pytest.mark.parametrize("method", ["spline", "penalized_spline", "efficient_kernel"])
def test_cohorts_seen_on_different_days_are_fitted(method):
    result = semilong.fit(cohorts(), "y ~ C(cohort) + s(day)", cluster="id", method=method)
    assert_recovers(result.coefficients, [1, 2])


@pytest.mark.parametrize("term", ["square", "late", "C(week)"])
def test_a_function_of_time_that_is_not_rough_is_refused(term):
    frame = cohorts().eval("square = day ** 2").eval("late = 1.0 * (day > 20)")
    with pytest.raises(DataError, match="is a function of day"):
        semilong.fit(frame, f"y ~ C(cohort) + {term} + s(day)", cluster="id")
