"""A result can be saved, or sent to another process, and give the same numbers there."""

import pickle

import pytest
from pandas.testing import assert_frame_equal

import semilong
from semilong.store.files import json_bytes
from tests.methods.test_criteria import Squares, linked, matched
from tests.support import unbalanced

FRAME = unbalanced(clusters=40).assign(arm=lambda frame: frame["id"].mod(3).map("abc".__getitem__))
TABLES = ("coefficients", "curve", "covariance", "fitted", "tests")
FITS = {
    "efficient_kernel": {},
    "profile_kernel": {"method": "profile_kernel"},
    "spline": {"method": "spline", "bandwidth": None},
    "mean_covariance": {"method": "mean_covariance", "bandwidth": None},
    "variance_correlation": {"method": "variance_correlation"},
    "empirical_likelihood": {"method": "empirical_likelihood"},
    "random_intercept": {"method": "random_intercept"},
    "conditional_logistic": {
        "frame": matched(100),
        "method": "conditional_logistic",
        "family": "binomial",
        "time": None,
    },
    "linked_additive": {
        "frame": linked(),
        "formula": "y ~ s(t)",
        "method": "linked_additive",
        "time": "lag",
    },
    "custom": {"method": Squares()},
    "bootstrap": {"inference": {"covariance": "bootstrap", "replicates": 50}},
    "cr2": {"inference": {"covariance": "cr2"}},
    "measurement_error": {"measurement_error": {"variance": {"x": 0.1}}},
    "binomial": {"formula": "event ~ x + s(t)", "family": "binomial"},
    "factors_and_splines": {"formula": "y ~ arm * z + C(child, Sum()) + bs(x, df=4) + s(t)"},
}


def fit(frame=FRAME, formula="y ~ x + s(t)", **keys):
    keys = {"cluster": "id", "time": "t", "bandwidth": 1.5, "output": {"at": 5}, **keys}
    given = {key: value for key, value in keys.items() if value is not None}
    return semilong.fit(frame, formula, **given)


def assert_same_result(restored, result, new):
    for table in TABLES:
        assert_frame_equal(getattr(restored, table), getattr(result, table), check_exact=True)
    assert json_bytes(restored.diagnostics) == json_bytes(result.diagnostics)
    assert repr(restored) == repr(result)
    if new is None:
        with pytest.raises(semilong.SpecError, match="a response for each cluster"):
            restored.predict(linked())
        return
    predictions = restored.predict(new)
    assert predictions["estimate"].count() == len(new)
    assert_frame_equal(predictions, result.predict(new), check_exact=True)


@pytest.mark.parametrize("name", FITS)
def test_a_result_survives_pickling(name):
    result = fit(**FITS[name])
    new = None if name == "linked_additive" else FITS[name].get("frame", FRAME).head(5)
    assert_same_result(pickle.loads(pickle.dumps(result)), result, new)
    # Predicting fills caches, which must pickle too.
    assert_same_result(pickle.loads(pickle.dumps(result)), result, new)


def test_scenarios_survive_pickling():
    scenarios = fit(scenarios={"ar1": {"correlation": "ar1"}, "spline": {"method": "spline"}})
    restored = pickle.loads(pickle.dumps(scenarios))
    assert list(restored) == ["ar1", "spline"]
    assert_frame_equal(restored.comparison, scenarios.comparison, check_exact=True)
    for name in restored:
        assert_same_result(restored[name], scenarios[name], FRAME.head(5))
