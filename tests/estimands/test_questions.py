"""Estimands by name, against least squares, against other ways of asking, and on awkward input."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

from semilong import SpecError
from semilong.inference.errors import KINDS
from semilong.inference.multiplicity import holm, max_t
from tests.estimands.test_means import trial
from tests.support import IMPUTED, codes, depression, fitter

NUMBERS = ["estimate", "std_error", "conf_low", "conf_high"]
FRAME = trial(jitter=1.9, clusters=80)
FRAME["sex"] = np.where(FRAME["id"] % 8 < 2, "f", "m")
FRAME["hill"] = FRAME["y"] - 0.15 * (FRAME["week"] - 6) ** 2
FRAME["event"] = (FRAME["y"] + 2 * FRAME["x"] > 12).astype(int)
ARMS = {"arm": ["drug", "control"]}
SANDWICH = {"covariance": "sandwich"}

fit = fitter(
    "y ~ age + arm * (week + I(week^2))",
    FRAME,
    time="week",
    correlation="independence",
    inference=SANDWICH,
)


def ask(result, **keys):
    return result.estimate(**keys).iloc[0]


@pytest.mark.parametrize(
    ("keys", "weights"),
    [
        ({"at": {"week": 3}}, [1, 3, 9]),
        ({"between": [0, 6]}, [1, 3, 12]),
        ({"quantity": "area", "between": [0, 6]}, [6, 18, 72]),
        ({"quantity": "slope", "at": {"week": 3}}, [0, 1, 6]),
        ({"quantity": "slope", "between": [2, 10]}, [0, 1, 12]),
    ],
)
def test_a_contrast_is_the_combination_of_least_squares_coefficients(keys, weights):
    peer = smf.ols("y ~ age + arm * (week + I(week**2))", FRAME).fit(
        cov_type="cluster", cov_kwds={"groups": FRAME["id"], "use_correction": False}
    )
    names = peer.params.filter(like="arm").index
    row = ask(fit(), contrast=ARMS, **keys)
    assert row["estimate"] == pytest.approx(peer.params[names] @ weights, rel=1e-6)
    variance = weights @ peer.cov_params().loc[names, names].to_numpy() @ weights
    assert row["std_error"] == pytest.approx(np.sqrt(variance), rel=1e-6)


@pytest.mark.parametrize("kind", ["sandwich", "model", "cr2", "cr3", "bootstrap"])
@pytest.mark.parametrize("pooled", [False, True])
def test_an_estimand_is_the_row_of_compare(kind, pooled):
    assert kind in KINDS
    arms = {"treatment": ["TAU", "BtheB"]}
    result = depression(
        "bdi ~ bdi_pre + s(month, by=treatment)",
        **({"frame": IMPUTED[IMPUTED[".imp"] < 3], "imputation": ".imp"} if pooled else {}),
        inference={"covariance": kind, "replicates": 20},
        correlation="independence",
        estimands={
            "value": {"contrast": arms, "at": {"month": 8}},
            "change": {"contrast": arms | {"month": [8, 2]}},
            "average": {"contrast": arms, "between": [2, 8]},
            "mean": {"at": {"treatment": "TAU", "month": 8}},
        },
    )
    contrasts = result.contrasts.groupby("summary", sort=False).last()
    columns = [*NUMBERS, "p_value", "df"]
    np.testing.assert_allclose(result.estimands[columns][:3], contrasts[columns], rtol=1e-6)
    np.testing.assert_allclose(result.estimands[NUMBERS][3:], result.means[NUMBERS][-1:], rtol=1e-6)
    again = result.estimate(contrast=arms, at={"month": 8})
    np.testing.assert_allclose(again[NUMBERS], result.estimands[NUMBERS][:1], rtol=1e-9)


@pytest.mark.parametrize("method", ["efficient_kernel", "penalized_spline", "spline"])
def test_a_slope_is_that_of_the_curve_table(method):
    result = fit("hill ~ age + s(week)", method=method, output={"at": [2.5, 9]})
    slopes = [ask(result, quantity="slope", at={"week": at})[NUMBERS] for at in (2.5, 9)]
    curve = result.curve.query("component == 'slope'")
    np.testing.assert_allclose(np.array(slopes, dtype=float), curve[NUMBERS], rtol=1e-5)


@pytest.mark.parametrize("average_over", ["clusters", "rows"])
def test_a_subgroups_risk_is_the_average_of_its_own_rows(average_over):
    result = fit("event ~ x + sex + arm * week", family="binomial")
    table = result.estimate(at={"arm": "drug", "week": 5}, by="sex", average_over=average_over)
    risks = result.predict(FRAME.assign(arm="drug", week=5))["estimate"]
    if average_over == "clusters":
        risks = risks.groupby([FRAME["sex"], FRAME["id"]]).transform("mean")[
            ~FRAME["id"].duplicated()
        ]
    assert table["estimate"].tolist() == pytest.approx(risks.groupby(FRAME["sex"]).mean().tolist())


def test_an_ls_mean_averages_the_levels_alike_on_the_scale_of_the_link():
    result = fit("event ~ x + sex * arm + week", family="binomial")
    cells = pd.DataFrame({"sex": ["f", "m"], "arm": "drug", "week": 5, "x": FRAME["x"].mean()})
    row = ask(result, at={"arm": "drug", "week": 5}, average_over="equal")
    assert row["estimate"] == pytest.approx(special.expit(result.predict(cells)["link"].mean()))


def test_homogeneity_is_the_test_of_the_interaction():
    result = fit("y ~ week + arm * sex", estimands={"drug": {"contrast": ARMS, "by": "sex"}})
    p_values = result.tests.set_index("kind")["p_value"]
    assert p_values["homogeneity"] == pytest.approx(result.coefficients["p_value"].iloc[-1])
    additive = fit("y ~ week + arm + sex", estimands={"drug": {"contrast": ARMS, "by": "sex"}})
    assert "homogeneity" not in set(additive.tests["kind"])


@pytest.mark.parametrize(
    ("alternative", "tail"), [("less", stats.norm.cdf), ("greater", stats.norm.sf)]
)
def test_one_sided_tests_of_a_ratio(alternative, tail):
    row = ask(fit(), contrast=ARMS, measure="ratio", null_value=1.15, alternative=alternative)
    z = np.log(row["estimate"] / 1.15) / (row["std_error"] / row["estimate"])
    assert (row["statistic"], row["p_value"]) == pytest.approx((z, tail(z)))


def test_holm_steps_down():
    assert holm(np.array([0.04, 0.01, 0.03, 0.5])).tolist() == pytest.approx(
        [0.09, 0.04, 0.09, 0.5]
    )


@pytest.mark.parametrize(("alternative", "sign"), [("two-sided", 0), ("greater", 1)])
def test_max_t_is_dunnetts_test(alternative, sign):
    control, *arms = np.random.default_rng(1).normal([[0], [0.5], [1], [1.5]], size=(4, 6))
    peer = stats.dunnett(*arms, control=control, alternative=alternative, random_state=0)
    p_values = stats.t.sf(peer.statistic, 20) if sign else 2 * stats.t.sf(abs(peer.statistic), 20)
    adjusted = max_t(p_values, 20, np.eye(3) + 1, np.full(3, sign), 0.95, 0)
    np.testing.assert_allclose(adjusted.p_values, peer.pvalue, atol=0.004)
    assert stats.t.isf((1 - adjusted.level) / 2, 20) == pytest.approx(2.54, abs=0.015)  # his table


@pytest.mark.parametrize("adjust", ["holm", "max_t"])
def test_compare_adjusts_over_the_levels_as_estimands_do(adjust):
    frame = FRAME.assign(dose=FRAME["id"].mod(3).map({0: "a", 1: "b", 2: "c"}))
    result = fit(
        "y ~ dose * week",
        frame,
        compare={"by": "dose", "at": [3, 9]},
        estimands={each: {"contrast": {"dose": [each, "a"]}, "at": {"week": 9}} for each in "bc"},
        inference={"adjust": adjust},
    )
    at_9 = result.contrasts.query("summary == 'value' and at == 9")
    np.testing.assert_allclose(at_9["p_adjusted"], result.estimands["p_adjusted"], rtol=1e-3)
    assert (at_9["p_adjusted"] > at_9["p_value"]).all()
    is_wider = result.estimands["conf_high"].to_numpy() > at_9["conf_high"].to_numpy() + 1e-6
    assert (is_wider == (adjust == "max_t")).all()


def test_the_features_of_a_parabola():
    result = fit("hill ~ week + I(week^2)")
    c, b, a = result.coefficients["estimate"]
    slopes = np.array([0, -1 / (2 * a), b / (2 * a**2)])
    error = np.sqrt(slopes @ result.covariance.to_numpy() @ slopes)
    time = ask(result, quantity="peak_time")
    assert time["estimate"] == pytest.approx(-b / (2 * a))
    assert time["conf_high"] - time["conf_low"] == pytest.approx(2 * 1.96 * error, rel=0.06)
    assert ask(result, quantity="peak")["estimate"] == pytest.approx(c - b**2 / (4 * a))
    crossing = ask(result, quantity="crossing_time", value=10)["estimate"]
    assert crossing == pytest.approx(np.roots([a, b, c - 10]).min(), abs=1e-3)


def test_the_fastest_rise_of_a_logistic_curve_is_where_it_is_a_half():
    result = fit("event ~ week", family="binomial")
    intercept, slope = result.coefficients["estimate"]
    row = ask(result, quantity="fastest_rise_time")
    assert row["estimate"] == pytest.approx(-intercept / slope, abs=1e-3)


def test_a_contrast_of_peak_times_is_their_difference():
    result = fit("hill ~ arm * (week + I(week^2))")
    control, drug = result.estimate(quantity="peak_time", by="arm")["estimate"]
    row = ask(result, quantity="peak_time", contrast=ARMS)
    assert row["estimate"] == pytest.approx(drug - control)
    assert 0 < row["conf_low"] < row["estimate"] < row["conf_high"]


@pytest.mark.parametrize(
    ("formula", "keys", "flag"),
    [
        ("y ~ week", {"quantity": "peak"}, "no peak"),
        ("x ~ s(week)", {"quantity": "peak_time"}, "no peak"),
        ("y ~ week", {"quantity": "fastest_rise_time"}, "no fastest rise"),
        ("y ~ week + I(week^2)", {"quantity": "fastest_fall_time"}, "no fastest fall"),
        ("y ~ week", {"quantity": "crossing_time", "value": 99}, "not reached"),
        ("I(y - 12) ~ arm + week", {"contrast": ARMS, "measure": "ratio"}, "ratio has no meaning"),
    ],
)
def test_what_the_curve_lacks_is_empty_and_flagged(formula, keys, flag):
    result = fit(formula, estimands={"asked": keys})
    (row,) = result.estimands.itertuples()
    assert np.isnan([row.estimate, row.conf_low, row.conf_high]).all()
    assert flag in row.flag
    assert codes(result) == ["estimand_unanswered"]
    assert "has no estimate" in " ".join(repr(result).split())


def test_a_limit_that_the_range_does_not_hold_is_empty():
    result = fit("y ~ week")
    last = ask(result, at={"week": 13.5})["estimate"]
    row = ask(result, quantity="crossing_time", value=last)
    assert row["estimate"] == pytest.approx(13.5)
    assert row["conf_low"] < 13.5
    assert np.isnan(row["conf_high"])
    assert "end of the range" in row["flag"]


@pytest.mark.parametrize(
    ("kept", "keys", "flag"),
    [
        ("id >= 0", {"at": {"age": 120}}, "age 120 is outside the data"),
        ("id >= 0", {"quantity": "area", "between": [0, 20]}, "week 20 is outside the data"),
        (
            "arm == 'drug' or week < 6",
            {"contrast": ARMS, "at": {"week": 12}},
            "rows with arm control",
        ),
        ("sex == 'm' or id == 0", {"by": "sex"}, "only one cluster has sex f"),
        (
            "sex == 'm' or arm == 'drug'",
            {"contrast": ARMS, "by": "sex"},
            "no rows have arm control and",
        ),
    ],
)
def test_what_the_data_do_not_support_is_flagged(kept, keys, flag):
    result = fit("y ~ age + sex + arm * week", FRAME.query(kept), estimands={"asked": keys})
    assert flag in result.estimands["flag"][0]
    assert codes(result).count("estimand_unsupported") == 1


def test_a_subgroup_with_one_arm_has_no_contrast_of_its_own():
    frame = FRAME.query("sex == 'm' or arm == 'drug'")
    table = fit("y ~ sex * arm", frame).estimate(contrast=ARMS, by="sex")
    assert table["estimate"].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"at": {"x": 1}}, "no column 'x'"),
        ({"by": "sex"}, "no column 'sex'"),
        ({"contrast": {"arm": ["drgu", "control"]}}, "no level 'drgu'.*drug"),
        ({"quantity": "slope", "along": "arm"}, "arm enters the formula as a factor"),
        ({"by": "age"}, "age is a number"),
        ({"quantity": "area", "at": {"week": 2}}, "runs along week"),
        ({"between": [5, 1]}, "lower end first"),
        ({"quantity": "crossing_time"}, "needs a value"),
        ({"measure": "ratio"}, "needs a contrast"),
        ({"back_transform": True}, r"log\(y\) or sqrt\(y\)"),
    ],
)
def test_a_question_that_cannot_be_put_is_refused_before_the_fit(keys, message, monkeypatch):
    monkeypatch.setattr("semilong.analysis.fit_method", None)
    with pytest.raises(SpecError, match=f"estimands.asked.*{message}"):
        fit(estimands={"asked": keys})


def test_a_geometric_mean_and_its_slope():
    result = fit("log(y) ~ week")
    intercept, slope = result.coefficients["estimate"]
    at_5 = np.exp(intercept + 5 * slope)
    assert ask(result, at={"week": 5}, back_transform=True)["estimate"] == pytest.approx(at_5)
    rate = ask(result, quantity="slope", at={"week": 5}, back_transform=True)
    assert rate["estimate"] == pytest.approx(slope * at_5)


@pytest.mark.slow
def test_a_thousand_estimands():
    weeks = np.linspace(1, 12, 1000)
    estimands = {f"at {week}": {"contrast": ARMS, "at": {"week": week}} for week in weeks}
    result = fit("y ~ arm * week", estimands=estimands, inference={"adjust": "max_t"})
    beta = result.coefficients["estimate"]
    np.testing.assert_allclose(result.estimands["estimate"], beta[1] + beta[3] * weeks)
    assert "988 more rows" in " ".join(repr(result).split())


def test_estimands_lead_the_report_and_are_stored_for_each_scenario(tmp_path):
    estimands = {"late gap": {"contrast": ARMS, "at": {"week": 12}}}
    scenarios = {"plain": {}, "exchangeable": {"correlation": "exchangeable"}}
    fits = fit(estimands=estimands, scenarios=scenarios, labels={"y": {"unit": "kg"}})
    report = " ".join(repr(fits["plain"]).split())
    assert "- Late gap: the difference in mean y, drug against control, at week 12, is 3" in report
    assert report.index("- Late gap") == report.index("- ")
    assert "Estimands" in repr(fits)
    fits.write(tmp_path)
    stored = pd.read_csv(tmp_path / "estimand_comparison.csv")
    assert stored["estimate"].tolist() == pytest.approx(
        [each.estimands["estimate"][0] for each in fits.values()]
    )
    assert (tmp_path / "figures" / "estimands.svg").exists()
    assert (tmp_path / "plain" / "figures" / "estimands.svg").exists()
