"""Awkward data for curves by group: each gets the right fit, or its cause and a remedy."""

import numpy as np
import pandas as pd
import pytest

import semilong
from semilong import DataError, FitError, SpecError
from tests.support import fitter, unbalanced, warned

FRAME = unbalanced(clusters=90, waves=4).assign(
    arm=lambda frame: np.array(list("abc"))[frame["id"] % 3]
)
IN_C = FRAME["arm"] == "c"
SMOOTHERS = {"spline": {}, "kernel": {"bandwidth": 1.2}}


@pytest.fixture(params=SMOOTHERS)
def smoother(request):
    return SMOOTHERS[request.param]


fit = fitter("y ~ s(t, by=arm)", FRAME, output={"at": 5})


def curve_of(result, level):
    curve = result.curve
    return curve[(curve["level"] == level) & (curve["component"] == "mean")]


def with_levels(count, clusters):
    frame = unbalanced(clusters=clusters, waves=4)
    return frame.assign(arm="g" + (frame["id"] % count).astype(str))


def test_a_level_of_one_cluster_is_flagged_and_has_no_shape_test(smoother):
    largest = FRAME["id"] == FRAME.groupby("id").size().idxmax()
    result = fit(
        frame=FRAME.assign(arm=FRAME["arm"].mask(largest, "d")), output={"at": [1, 3]}, **smoother
    )
    assert "'d' occurs in one cluster only" in warned(result)
    assert result.tests["test"].str.contains("for a ").any()
    assert not result.tests["test"].str.contains("for d ").any()


def test_a_level_with_two_times_goes_through_its_two_means(smoother):
    frame = FRAME.assign(t=FRAME["t"].mask(IN_C, np.where(FRAME["t"] > 2, 3.0, 1.0)))
    result = fit(frame=frame, output={"at": [1, 3]}, correlation="independence", **smoother)
    means = frame[IN_C].groupby("t")["y"].mean()
    np.testing.assert_allclose(curve_of(result, "c")["estimate"], means, atol=1e-5)


def test_a_level_with_one_time_is_refused(smoother):
    with pytest.raises(DataError, match=r"for c needs two distinct values.*Merge"):
        fit(frame=FRAME.assign(t=FRAME["t"].mask(IN_C, 2.0)), **smoother)


def test_each_level_is_reported_over_its_own_range(smoother):
    frame = FRAME[~IN_C | (FRAME["t"] < 2.5)]
    result = fit(frame=frame, compare={"at": 9}, **smoother)
    for table in (result.curve, result.means, result.contrasts):
        last = table.groupby("level")["at"].max()
        assert last["c"] < 2.5 < last["b"]
    assert not warned(result)


def test_times_beyond_a_level_are_flagged(smoother):
    result = fit(frame=FRAME[~IN_C | (FRAME["t"] < 2.5)], output={"at": [1, 2.8]}, **smoother)
    assert "The mean of c is compared at 2.8, outside" in warned(result)


def test_levels_with_no_common_time_have_no_contrast(smoother):
    result = fit(frame=FRAME.assign(t=FRAME["t"] + 5 * IN_C), compare={"at": 9}, **smoother)
    assert "c and a were seen at no common time" in warned(result)
    assert set(result.contrasts["level"]) == {"b"}


@pytest.mark.slow
def test_fifty_levels_are_fitted(smoother):
    keys = smoother or {"method": {"name": "penalized_spline", "knots": 3}}
    result = fit(frame=with_levels(50, 500), output={"at": [2, 3]}, **keys)
    assert result.means["level"].nunique() == 50
    assert len(result.contrasts) == 49 * 4
    assert (result.contrasts["std_error"] > 0).all()


def test_too_many_levels_are_refused_with_the_limit(smoother):
    with pytest.raises(DataError, match=r"The limit on .* is 2,000\. Lower|kernel is 100\. Merge"):
        fit(frame=with_levels(150, 900), **smoother)


def test_curves_of_nearly_the_same_variable_are_flagged():
    result = fit("y ~ s(t) + s(u)", FRAME.assign(u=FRAME["t"] + 0.01 * FRAME["w"]))
    assert "s(t) and s(u) are curves of nearly the same variable" in warned(result)


def test_curves_of_the_same_variable_are_refused():
    with pytest.raises(DataError, match=r"same variable.*Keep one"):
        fit("y ~ s(t) + s(u)", FRAME.assign(u=2 * FRAME["t"]))


def test_rows_with_no_level_are_dropped(smoother):
    missing = FRAME.index % 10 == 0
    gapped = fit(
        frame=FRAME.assign(arm=FRAME["arm"].mask(missing)), output={"at": [1, 3]}, **smoother
    )
    complete = fit(frame=FRAME[~missing], output={"at": [1, 3]}, **smoother)
    pd.testing.assert_frame_equal(gapped.contrasts, complete.contrasts)


def test_a_level_with_no_events_is_named(smoother):
    frame = FRAME.assign(event=FRAME["event"].mask(IN_C, 0))
    with pytest.raises(FitError, match=r"event is 0 in every row where arm is 'c'\. Merge"):
        fit("event ~ s(t, by=arm)", frame, family="binomial", **smoother)


def test_an_unknown_reference_gets_the_levels(smoother):
    with pytest.raises(SpecError, match=r"no level 'placebo'.*a, b, c, all"):
        fit(compare={"reference": "placebo"}, **smoother)


def test_writing_the_absorbed_terms_is_the_same_model(smoother):
    short = fit(output={"at": [1, 3]}, **smoother)
    long = fit(formula="y ~ arm + s(t) + s(t, by=arm)", output={"at": [1, 3]}, **smoother)
    pd.testing.assert_frame_equal(long.curve, short.curve)
    pd.testing.assert_frame_equal(long.contrasts, short.contrasts)


@pytest.mark.parametrize(
    ("formula", "method"),
    [
        ("y ~ s(t) + s(x)", "efficient_kernel"),
        ("y ~ s(t) + s(x)", "mean_covariance"),
        ("y ~ s(t, by=w)", "efficient_kernel"),
        ("y ~ s(t, by=w)", "random_intercept"),
        ("y ~ s(t, by=w)", "profile_kernel"),
        ("y ~ x + s(t, by=w)", "empirical_likelihood"),
    ],
)
def test_a_method_that_cannot_take_a_term_says_which_can(formula, method):
    with pytest.raises(SpecError, match=rf"{method} .*Use .*penalized_spline"):
        fit(formula=formula, method=method)


@pytest.mark.parametrize(
    ("method", "origin"), [("spline", 1e9), ("penalized_spline", 2000), ("penalized_spline", 1e9)]
)
def test_a_numeric_by_far_from_zero_fits_as_one_near_it(method, origin):
    rows = unbalanced()
    rows["u"] = 2 * np.random.default_rng(1).normal(size=len(rows))
    rows["y"] += rows["u"] * np.cos(rows["t"])
    far_rows = rows.assign(u=rows["u"] + origin)
    near, far = (
        semilong.fit(frame, "y ~ x + s(t) + s(t, by=u)", cluster="id", method=method)
        for frame in (rows, far_rows)
    )
    numbers = ["estimate", "std_error"]
    np.testing.assert_allclose(far.curve[numbers], near.curve[numbers], atol=1e-4)
    np.testing.assert_allclose(
        far.predict(far_rows[:9])[numbers], near.predict(rows[:9])[numbers], atol=1e-4
    )
    assert f"at u = {origin:.0f}." in " ".join(far.diagnostics["notes"])
