"""Awkward data for a likelihood get the right fit, or a message that names a simpler model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import semilong
from semilong import DataError, FitError, SpecError
from tests.support import assert_agrees, assert_same_fit, component, of_mean, sample

SLEEP = sample("sleep").set_axis(["y", "t", "id"], axis=1)  # 18 people on the days 0 to 9
INTERCEPTS, SLOPES = "y ~ t + (1 | id)", "y ~ t + (t | id)"
LINE = np.column_stack([np.ones(10), np.arange(10)])
RANDOM = np.random.default_rng(0)
EFFECT = np.repeat(RANDOM.normal(size=18), 10)
# It adds nothing to any person's own intercept or slope.
NOISE = (RANDOM.normal(size=(18, 10)) @ (np.eye(10) - LINE @ np.linalg.pinv(LINE))).ravel()


def fit(formula=SLOPES, frame=SLEEP, **keys):
    return semilong.fit(frame, formula, **keys)


def by_visit(frame, correlation="unstructured"):
    keys = {"cluster": "id", "time": "t", "inference": {"covariance": "kenward_roger"}}
    return fit("y ~ C(t)", frame, correlation=correlation, **keys)


def spreads(result):
    return component(result.coefficients, "random_effects").set_index("term")


def noted(result):
    return " ".join(result.diagnostics["notes"])


def test_a_variance_at_zero_gives_least_squares():
    frame = SLEEP.assign(y=SLEEP["y"] - SLEEP.groupby("id")["y"].transform("mean"))
    result, line = fit(INTERCEPTS, frame), stats.linregress(frame["t"], frame["y"])
    slope = of_mean(result).iloc[1]
    assert_allclose(
        [slope["estimate"], slope["std_error"], slope["df"]], [line.slope, line.stderr, 178], 1e-4
    )
    assert spreads(result).loc["sd(Intercept | id)", "estimate"] == 0
    assert "without that term" in noted(result)


def test_a_slope_with_no_variance_gives_the_fit_without_it():
    frame = SLEEP.assign(y=EFFECT + NOISE)
    result = fit(SLOPES, frame)
    simpler = of_mean(fit(INTERCEPTS, frame))
    assert_agrees(of_mean(result), simpler["estimate"], simpler["std_error"], 1e-4, 1e-4)
    assert spreads(result).loc["sd(t | id)", "estimate"] == 0
    assert np.isnan(spreads(result).loc["cor(Intercept, t | id)", "estimate"])
    assert "without that effect" in noted(result)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_perfect_correlation_gives_the_fit_with_one_effect(sign):
    frame = SLEEP.assign(shape=2 + sign * SLEEP["t"])
    frame["y"] = EFFECT * frame["shape"] + NOISE
    result, one = fit(SLOPES, frame), fit("y ~ t + (0 + shape | id)", frame)
    correlation = spreads(result).loc["cor(Intercept, t | id)"]
    assert correlation["estimate"] == sign
    assert np.isnan(correlation["conf_low"])
    assert result.diagnostics["log_likelihood"] == pytest.approx(one.diagnostics["log_likelihood"])
    assert "(1 | id)" in noted(result)


@pytest.mark.parametrize("bar", ["|", "||"])
def test_a_slope_on_a_constant_of_each_cluster_is_refused(bar):
    with pytest.raises(DataError, match=r"dose never changes within one id.*\(1 \| id\)"):
        fit(f"y ~ t + (dose {bar} id)", SLEEP.assign(dose=SLEEP["id"] % 3))


@pytest.mark.parametrize(("unit", "origin"), [(365.25, 0), (86_400, 1.7e9), (60, 1.7e9)])
def test_the_unit_and_origin_of_time_do_not_matter(unit, origin):
    moved = fit(frame=SLEEP.assign(t=origin + unit * SLEEP["t"])).coefficients.set_index("term")
    usual = fit().coefficients.set_index("term")
    rates, columns = ["t", "sd(t | id)"], ["estimate", "std_error", "conf_low"]
    assert_allclose(unit * moved.loc[rates, columns], usual.loc[rates, columns], rtol=1e-5)


def test_clusters_that_all_have_one_row_are_refused():
    with pytest.raises(FitError, match=r"too few rows.*Remove \(1 \| id\)"):
        fit(INTERCEPTS, SLEEP.assign(id=range(180)))


def test_two_rows_each_cannot_carry_a_slope():
    with pytest.raises(FitError, match=r"Use \(1 \| id\) in place of \(t \| id\)"):
        fit(frame=SLEEP.query("t < 2"))


def test_clusters_of_one_row_enter_the_likelihood():
    frame = SLEEP.query("id > 335 or t == 3")
    result = fit(frame=frame, correlation={"name": "independence", "fit": "ml"})
    intercept, slope, correlation, noise = spreads(result)["estimate"]
    shared = correlation * intercept * slope
    effects = np.array([[intercept**2, shared], [shared, slope**2]])
    total = 0
    for _, rows in frame.groupby("id"):
        z = LINE[rows["t"]]
        covariance = z @ effects @ z.T + noise**2 * np.eye(len(z))
        mean = z @ of_mean(result)["estimate"].to_numpy()
        total += stats.multivariate_normal(mean, covariance).logpdf(rows["y"])
    assert result.diagnostics["log_likelihood"] == pytest.approx(total)


@pytest.mark.parametrize(("keys", "error"), [({}, SpecError), ({"cluster": "id"}, DataError)])
def test_crossed_groups_are_refused_with_the_reason(keys, error):
    with pytest.raises(error, match=r"Crossed groups leave no independent.*fixed effect"):
        fit(f"{INTERCEPTS} + (1 | rater)", SLEEP.assign(rater=SLEEP["t"] % 2), **keys)


def test_visits_never_seen_together_name_a_model_that_fits():
    frame = SLEEP[(SLEEP["t"] < 4) & (SLEEP["t"] != np.where(SLEEP["id"] % 2, 0, 3))]
    with pytest.raises(DataError, match=r"No cluster has both of waves 1 and 4.*toeplitz or ar1"):
        by_visit(frame)
    for simpler in ("toeplitz", "ar1"):
        assert np.isfinite(of_mean(by_visit(frame, simpler))["p_value"]).all()


def test_an_unstructured_matrix_needs_more_clusters_than_visits():
    people = SLEEP["id"].unique()
    with pytest.raises(DataError, match=r"has 10 clusters.*needs 11.*ar1 or exchangeable"):
        by_visit(SLEEP[SLEEP["id"].isin(people[:10])])
    frame = SLEEP[SLEEP["id"].isin(people[:11])]
    paired = stats.ttest_rel(frame.query("t == 9")["y"], frame.query("t == 0")["y"])
    assert of_mean(by_visit(frame))["p_value"].iloc[-1] == pytest.approx(paired.pvalue, rel=1e-3)


def test_outside_the_gaussian_family_an_intercept_is_fitted_and_a_slope_refused():
    keys = {"frame": SLEEP.assign(y=(SLEEP["y"] > 300).astype(int)), "family": "binomial"}
    by_method = fit("y ~ t", cluster="id", method="random_intercept", **keys)
    assert_same_fit(fit(INTERCEPTS, **keys), by_method)
    with pytest.raises(SpecError, match=r"no slope.*marginal model"):
        fit(SLOPES, **keys)


def test_the_outermost_group_is_the_cluster():
    assert_same_fit(fit(), fit(cluster="id"))
    nested = fit("y ~ t + (1 | site/id)", SLEEP.assign(site=SLEEP["id"] // 10))
    assert nested.diagnostics["n_clusters"] == (SLEEP["id"] // 10).nunique()
