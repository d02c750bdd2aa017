"""Awkward data for curves by group: each gets the right fit, or its cause and a remedy."""

import numpy as np
import pandas as pd
import pytest

import semilong
from semilong import DataError, FitError, SpecError
from tests.support import unbalanced

FRAME = unbalanced(clusters=90, waves=4).assign(
    arm=lambda frame: np.array(list("abc"))[frame["id"] % 3]
)
IN_C = FRAME["arm"] == "c"
SMOOTHERS = {"spline": {}, "kernel": {"bandwidth": 1.2}}


@pytest.fixture(params=SMOOTHERS)
def smoother(request):
    return SMOOTHERS[request.param]


def fit(frame=FRAME, formula="y ~ s(t, by=arm)", at=5, **keys):
    return semilong.fit(frame, formula, cluster="id", output={"at": at}, **keys)


def warnings(result):
    return " ".join(result.diagnostics["warnings"])


def curve_of(result, level):
    curve = result.curve
    return curve[(curve["level"] == level) & (curve["component"] == "mean")]


def with_levels(count, clusters):
    frame = unbalanced(clusters=clusters, waves=4)
    return frame.assign(arm="g" + (frame["id"] % count).astype(str))


def test_a_level_of_one_cluster_is_flagged_and_has_no_shape_test(smoother):
    largest = FRAME["id"] == FRAME.groupby("id").size().idxmax()
    result = fit(FRAME.assign(arm=FRAME["arm"].mask(largest, "d")), at=[1, 3], **smoother)
    assert "'d' occurs in one cluster only" in warnings(result)
    assert result.tests["test"].str.contains("for a ").any()
    assert not result.tests["test"].str.contains("for d ").any()


def test_a_level_with_two_times_goes_through_its_two_means(smoother):
    frame = FRAME.assign(t=FRAME["t"].mask(IN_C, np.where(FRAME["t"] > 2, 3.0, 1.0)))
    result = fit(frame, at=[1, 3], correlation="independence", **smoother)
    means = frame[IN_C].groupby("t")["y"].mean()
    np.testing.assert_allclose(curve_of(result, "c")["estimate"], means, atol=1e-5)


def test_a_level_with_one_time_is_refused(smoother):
    with pytest.raises(DataError, match=r"for c needs two distinct values.*Merge"):
        fit(FRAME.assign(t=FRAME["t"].mask(IN_C, 2.0)), **smoother)


def test_each_level_is_reported_over_its_own_range(smoother):
    frame = FRAME[~IN_C | (FRAME["t"] < 2.5)]
    result = fit(frame, compare={"at": 9}, **smoother)
    for table in (result.curve, result.means, result.contrasts):
        last = table.groupby("level")["at"].max()
        assert last["c"] < 2.5 < last["b"]
    assert not warnings(result)


def test_times_beyond_a_level_are_flagged(smoother):
    result = fit(FRAME[~IN_C | (FRAME["t"] < 2.5)], at=[1, 2.8], **smoother)
    assert "The mean of c is compared at 2.8, outside" in warnings(result)


def test_levels_with_no_common_time_have_no_contrast(smoother):
    result = fit(FRAME.assign(t=FRAME["t"] + 5 * IN_C), compare={"at": 9}, **smoother)
    assert "c and a were seen at no common time" in warnings(result)
    assert set(result.contrasts["level"]) == {"b"}


def test_fifty_levels_are_fitted(smoother):
    keys = smoother or {"method": {"name": "penalized_spline", "knots": 3}}
    result = fit(with_levels(50, 500), at=[2, 3], **keys)
    assert result.means["level"].nunique() == 50
    assert len(result.contrasts) == 49 * 4
    assert (result.contrasts["std_error"] > 0).all()


def test_too_many_levels_are_refused_with_the_limit(smoother):
    with pytest.raises(DataError, match=r"The limit on .* is 2,000\. Lower|kernel is 100\. Merge"):
        fit(with_levels(150, 900), **smoother)


def test_curves_of_nearly_the_same_variable_are_flagged():
    result = fit(FRAME.assign(u=FRAME["t"] + 0.01 * FRAME["w"]), "y ~ s(t) + s(u)")
    assert "s(t) and s(u) are curves of nearly the same variable" in warnings(result)


def test_curves_of_the_same_variable_are_refused():
    with pytest.raises(DataError, match=r"same variable.*Keep one"):
        fit(FRAME.assign(u=2 * FRAME["t"]), "y ~ s(t) + s(u)")


def test_rows_with_no_level_are_dropped(smoother):
    missing = FRAME.index % 10 == 0
    gapped = fit(FRAME.assign(arm=FRAME["arm"].mask(missing)), at=[1, 3], **smoother)
    complete = fit(FRAME[~missing], at=[1, 3], **smoother)
    pd.testing.assert_frame_equal(gapped.contrasts, complete.contrasts)


def test_a_level_with_no_events_is_named(smoother):
    frame = FRAME.assign(event=FRAME["event"].mask(IN_C, 0))
    with pytest.raises(FitError, match=r"event is 0 in every row where arm is 'c'\. Merge"):
        fit(frame, "event ~ s(t, by=arm)", family="binomial", **smoother)


def test_an_unknown_reference_gets_the_levels(smoother):
    with pytest.raises(SpecError, match=r"no level 'placebo'.*a, b, c, all"):
        fit(compare={"reference": "placebo"}, **smoother)


def test_writing_the_absorbed_terms_is_the_same_model(smoother):
    short = fit(at=[1, 3], **smoother)
    long = fit(formula="y ~ arm + s(t) + s(t, by=arm)", at=[1, 3], **smoother)
    pd.testing.assert_frame_equal(long.curve, short.curve)
    pd.testing.assert_frame_equal(long.contrasts, short.contrasts)


@pytest.mark.parametrize(
    ("formula", "method"),
    [
        ("y ~ s(t) + s(x)", "efficient_kernel"),
        ("y ~ s(t) + s(x)", "mean_covariance"),
        ("y ~ s(t, by=w)", "efficient_kernel"),
        ("y ~ s(t, by=w)", "random_intercept"),
        ("y ~ x + s(t, by=arm)", "profile_kernel"),
        ("y ~ x + s(t, by=arm)", "empirical_likelihood"),
    ],
)
def test_a_method_that_cannot_take_a_term_says_which_can(formula, method):
    with pytest.raises(SpecError, match=rf"{method} .*Use .*penalized_spline"):
        fit(formula=formula, method=method)
