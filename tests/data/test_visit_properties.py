"""Two ways of naming the same visits give one answer."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import fitter, weekly_trial

fit = fitter()
SEEDS = st.integers(0, 10_000)
CORRELATIONS = st.sampled_from(["independence", "exchangeable", "ar1", "car1", "unstructured"])


def assert_same(first, second):
    columns = ["estimate", "std_error"]
    expected = second.coefficients[columns].to_numpy()
    assert first.coefficients[columns].to_numpy() == pytest.approx(expected, rel=1e-6)


@given(SEEDS, CORRELATIONS, st.sampled_from(["week > 0", "week != 4", "week < 12 and id > 9"]))
def test_a_filter_is_a_smaller_file(seed, correlation, where):
    frame = weekly_trial(seed)
    keys = {"formula": "y ~ arm * C(week)", "time": "week", "correlation": correlation}
    assert_same(fit(frame=frame, where=where, **keys), fit(frame=frame.query(where), **keys))


@given(SEEDS, CORRELATIONS)
def test_a_filter_on_clusters_is_a_smaller_file_under_weights(seed, correlation):
    frame = weekly_trial(seed)
    keys = {"time": "week", "correlation": correlation, "dropout": {"formula": "~ y"}}
    filtered = fit("y ~ arm * week", frame, where="id > 19", **keys)
    assert_same(filtered, fit("y ~ arm * week", frame.query("id > 19"), **keys))


@given(SEEDS, CORRELATIONS, st.sampled_from(["time", "wave"]), st.sampled_from([None, "~ y"]))
def test_a_name_is_its_number(seed, correlation, key, returning):
    frame = weekly_trial(seed).sample(frac=1, random_state=seed)
    number = frame["week"] if key == "time" else frame["week"] // 4 + 8
    name = ("Week " if key == "time" else "VIS") + number.astype(str)
    keys = {
        key: "visit",
        "correlation": correlation,
        "dropout": returning and {"formula": returning},
    }
    by_name = fit("y ~ arm * visit", frame.assign(visit=name), **keys)
    assert_same(by_name, fit("y ~ arm * C(visit)", frame.assign(visit=number), **keys))
