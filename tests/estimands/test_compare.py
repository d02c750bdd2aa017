"""`compare` against standardisation by hand, and what else curves by group must have."""

import json

import jsonschema
import numpy as np
import pandas as pd
import pytest
from scipy import special

import semilong
from tests.support import component, fitter, unbalanced

ARMS = list("abc")
STEP = 1e-6  # of the central differences
LINKS = {"gaussian": lambda eta: eta, "binomial": special.expit, "poisson": np.exp}
SCALES = {"difference": lambda mean: mean, "ratio": np.log, "odds_ratio": special.logit}


def trial(clusters=90):
    frame = unbalanced(clusters=clusters, waves=4)
    return frame.assign(arm=np.array(ARMS)[frame["id"] % 3])


FRAME = trial()


fit = fitter(frame=FRAME)


def inference(covariance):
    return {"covariance": covariance, **({"replicates": 20} if covariance == "bootstrap" else {})}


def over_clusters(frame, values):
    return pd.Series(np.asarray(values)).groupby(frame["id"].to_numpy()).mean().mean()


def term_column(term, rows):
    """A column of the design, from the name of its coefficient."""
    column = np.ones(len(rows))
    for factor in term.split(":"):
        if "[" in factor:
            name, level = factor.removesuffix("]").split("[")
            name = name.removeprefix("C(").removesuffix(")")
            column = column * (rows[name].astype(str) == level.removeprefix("T.")).to_numpy()
        elif "Intercept" not in factor:
            column = column * rows.eval(factor, engine="python").to_numpy()
    return column


def by_hand(result, frame, settings, mean):
    """The standardised means under each setting of the columns, as a function of β."""
    terms = result.coefficients["term"]
    designs = [
        np.column_stack([term_column(term, frame.assign(**setting)) for term in terms])
        for setting in settings
    ]
    return lambda beta: np.array([over_clusters(frame, mean(rows @ beta)) for rows in designs])


def assert_delta_method(table, function, result, within=1e-5):
    beta = result.coefficients["estimate"].to_numpy()
    steps = STEP * np.eye(len(beta))
    slopes = np.array([function(beta + step) - function(beta - step) for step in steps]).T
    slopes /= 2 * STEP
    errors = np.sqrt(np.diag(slopes @ result.covariance.to_numpy() @ slopes.T))
    np.testing.assert_array_less(np.abs(table["estimate"] - function(beta)) / errors, within)
    np.testing.assert_allclose(table["std_error"], errors, rtol=within)


def assert_standardised(result, frame=FRAME, family="gaussian", time="wave", within=1e-5):
    means = result.means
    settings = [{"arm": row.level, time: row.at} for row in means.itertuples()]
    if time == "wave":
        settings = [{**setting, time: int(setting[time])} for setting in settings]
    assert_delta_method(means, by_hand(result, frame, settings, LINKS[family]), result, within)


def predicted_means(result, frame, time):
    return [
        over_clusters(frame, result.predict(frame.assign(arm=level, **{time: at}))["estimate"])
        for level, at in zip(result.means["level"], result.means["at"], strict=True)
    ]


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ arm * C(wave) + x", "gaussian"),
        ("event ~ arm * C(wave) + x", "binomial"),
        ("event ~ arm * x + wave * z", "binomial"),
        ("count ~ arm * wave + x + offset(log(w))", "poisson"),
    ],
)
def test_parametric_means_are_standardised(formula, family):
    result = fit(formula, time="wave", family=family, compare={"by": "arm"})
    assert len(result.means) == 12
    assert_standardised(result, family=family)


@pytest.mark.parametrize("covariance", ["model", "cr2", "cr3", "bootstrap"])
def test_the_errors_follow_the_covariance(covariance):
    result = fit(
        "y ~ arm * wave + x",
        time="wave",
        correlation="exchangeable",
        compare={"by": "arm"},
        inference=inference(covariance),
    )
    assert_standardised(result)


def test_binning_many_rows_moves_nothing_by_a_hundredth_of_an_error():
    frame = trial(1800)
    assert len(frame) > 5000
    keys = {"time": "wave", "family": "binomial", "compare": {"by": "arm", "at": [1, 4]}}
    result = fit("event ~ arm * wave + x + arm:z", frame, **keys)
    assert_standardised(result, frame, "binomial", within=0.01)


def test_rows_with_no_time_have_one_mean_for_each_level():
    result = fit("event ~ arm + x", family="binomial", compare={"by": "arm"})
    means = by_hand(result, FRAME, [{"arm": arm} for arm in ARMS], special.expit)
    assert_delta_method(result.means, means, result)
    assert result.means["at"].isna().all()
    assert list(result.contrasts["summary"]) == ["value", "value"]


def test_a_numeric_arm_is_compared_at_its_values():
    result = fit("y ~ z * wave + x", time="wave", compare={"by": "z"})
    settings = [{"z": z, "wave": wave} for z in (0, 1) for wave in (1, 2, 3, 4)]
    assert_delta_method(result.means, by_hand(result, FRAME, settings, lambda eta: eta), result)


def test_a_function_of_time_is_evaluated_at_the_times():
    result = fit("y ~ arm * log(t) + x", time="t", compare={"by": "arm", "at": [0.5, 2, 3.5]})
    assert_standardised(result, time="t")


def test_a_curve_of_log_time_is_compared_on_that_axis():
    at = [-5, -1, 0, 1, 1.6]
    result = fit("y ~ x + t:z + s(log(t), by=arm)", compare={"at": at})
    expected = [
        over_clusters(FRAME, result.predict(FRAME.assign(arm=arm, t=np.exp(time)))["estimate"])
        for arm in ARMS
        for time in at
    ]
    np.testing.assert_allclose(result.means["estimate"], expected, atol=1e-6)


@pytest.mark.parametrize("formula", ["y ~ x + s(day, by=arm)", "y ~ x + arm * day"])
def test_dates_are_compared_as_days(formula):
    days = (FRAME["t"] * 100).round()
    days -= days.min()
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, unit="D")
    keys = {"time": "day", "compare": {"by": "arm", "at": [50, 300]}}
    dated, numbered = (fit(formula, FRAME.assign(day=day), **keys) for day in (dates, days))
    pd.testing.assert_frame_equal(dated.contrasts, numbered.contrasts)


@pytest.mark.parametrize("measure", SCALES)
def test_every_pair_has_its_values_changes_and_average(measure):
    at = [1, 2, 4]
    compare = {"by": "arm", "reference": "all", "measure": measure, "at": at}
    result = fit("event ~ arm * C(wave) + x", time="wave", family="binomial", compare=compare)
    pairs = result.contrasts.groupby(["level", "reference"])
    assert list(pairs.groups) == [("b", "a"), ("c", "a"), ("c", "b")]
    for pair, table in pairs:
        settings = [{"arm": arm, "wave": wave} for arm in pair for wave in at]
        means = by_hand(result, FRAME, settings, special.expit)

        def summaries(beta, means=means):
            level, reference = SCALES[measure](means(beta)).reshape(2, -1)
            value = level - reference
            rows = np.r_[value, value[1:] - value[0], np.trapezoid(value, at) / np.ptp(at)]
            return rows if measure == "difference" else np.exp(rows)

        assert list(table["summary"]) == [*["value"] * 3, *["change"] * 2, "average"]
        assert_delta_method(table, summaries, result)


@pytest.mark.parametrize(
    ("formula", "keys"),
    [
        ("event ~ x + s(t, by=arm)", {"family": "binomial"}),
        ("event ~ x + s(t, by=arm)", {"family": "binomial", "bandwidth": 1.5}),
        ("y ~ s(x) + s(t, by=arm) + s(t, by=w)", {"time": "t"}),
        ("y ~ x + s(t, by=arm)", {"method": "spline"}),
        ("y ~ x + s(t, by=arm)", {"method": "mean_covariance"}),
        ("y ~ x + arm + s(t)", {"method": "empirical_likelihood", "bandwidth": 0.6}),
        ("y ~ x + arm + s(t)", {"method": "profile_kernel", "bandwidth": 1}),
        ("y ~ x + arm + s(t)", {"method": "variance_correlation", "bandwidth": 1}),
    ],
)
def test_means_of_curves_are_averaged_predictions(formula, keys):
    result = fit(formula, compare={"by": "arm", "at": [1, 3]}, **keys)
    expected = predicted_means(result, FRAME, "t")
    np.testing.assert_allclose(result.means["estimate"], expected, atol=1e-6)
    assert (result.contrasts["std_error"].dropna() > 0).all()


@pytest.mark.parametrize("keys", [{}, {"bandwidth": 1}])
@pytest.mark.parametrize("covariance", ["model", "cr2", "bootstrap"])
def test_with_no_covariates_the_means_are_the_curves(covariance, keys):
    result = fit("y ~ s(t, by=arm)", output={"at": [1, 3]}, inference=inference(covariance), **keys)
    columns = ["level", "estimate", "std_error"]
    curves = component(result.curve)
    pd.testing.assert_frame_equal(result.means[columns], curves[columns], check_dtype=False)


def test_a_random_intercept_is_averaged_over():
    frame = FRAME.assign(event=(FRAME["y"] - FRAME["x"] > 0).astype(int))
    keys = {"time": "wave", "family": "binomial", "compare": {"by": "arm", "at": [1, 4]}}
    result = fit("event ~ arm + wave + x", frame, method="random_intercept", **keys)
    nodes = np.linspace(-8, 8, 401)
    density = np.exp(-(nodes**2) / 2)
    density /= density.sum()
    settings = [frame.assign(arm=arm, wave=wave) for arm in ARMS for wave in (1, 4)]
    terms = component(result.coefficients)["term"]
    designs = [np.column_stack([term_column(term, rows) for term in terms]) for rows in settings]

    def means(parameters):
        *beta, sd = parameters
        risks = [special.expit((rows @ beta)[:, None] + sd * nodes) @ density for rows in designs]
        return np.array([over_clusters(frame, risk) for risk in risks])

    assert_delta_method(result.means, means, result, within=1e-4)


def test_the_ratio_of_conditional_odds_is_the_odds_ratio():
    compare = {"by": "child", "measure": "ratio"}
    result = fit("event ~ child + x", method="conditional_logistic", compare=compare)
    columns = ["estimate", "conf_low", "conf_high"]
    np.testing.assert_allclose(result.contrasts[columns], np.exp(result.coefficients[columns][:1]))


def test_a_ratio_needs_positive_means():
    with pytest.raises(semilong.SpecError, match=r"positive.*Use difference"):
        fit("y ~ s(t, by=arm)", FRAME.assign(y=FRAME["y"] - 1), compare={"measure": "ratio"})


@pytest.fixture(scope="module", params=[{}, {"bandwidth": 1}], ids=["spline", "kernel"])
def short_arm(request):
    """A fit in which c leaves at t = 2.5."""
    frame = FRAME[(FRAME["arm"] != "c") | (FRAME["t"] < 2.5)]
    return fit("y ~ s(t, by=arm)", frame, output={"at": [1, 2]}, **request.param)


def test_one_level_alone_is_predicted_from_its_curve(short_arm):
    predicted = short_arm.predict(pd.DataFrame({"arm": "b", "t": [1, 2]}))
    columns = ["estimate", "std_error"]
    curve = component(short_arm.curve).query("level == 'b'")
    np.testing.assert_allclose(predicted[columns], curve[columns])


def test_an_unknown_level_is_not_predicted(short_arm):
    with pytest.raises(semilong.DataError, match=r"arm.*'d'"):
        short_arm.predict(pd.DataFrame({"arm": ["a", "d"], "t": 1}))


def test_a_row_with_no_level_has_no_prediction(short_arm):
    predicted = short_arm.predict(pd.DataFrame({"arm": ["a", None], "t": 1}))
    assert list(predicted["estimate"].isna()) == [False, True]


def test_extrapolation_is_flagged_by_level(short_arm):
    predicted = short_arm.predict(pd.DataFrame({"arm": ARMS, "t": 2.8}))
    assert list(predicted["extrapolated"]) == [False, False, True]
    assert "for c" in str(predicted.attrs["warnings"])


@pytest.mark.parametrize("keys", [{}, {"bandwidth": 1}])
def test_curves_by_group_have_influence_and_qic(keys):
    keys = {**keys, "correlation": "independence", "output": {"at": [1, 3]}}
    result = fit("y ~ x + s(t, by=arm)", **keys)
    first = result.influence.iloc[0]
    without = fit("y ~ x + s(t, by=arm)", FRAME[FRAME["id"] != first["cluster"]], **keys)
    change = result.coefficients["estimate"][0] - without.coefficients["estimate"][0]
    assert first["change:x"] == pytest.approx(change, rel=0.25)  # it is of the first order
    assert result.diagnostics["qic"] > -2 * result.diagnostics["quasi_likelihood"]
    assert result.diagnostics["cic"] == pytest.approx(result.diagnostics["curve_df"] + 1, rel=0.5)


def test_each_variable_has_its_own_points():
    result = fit("y ~ s(t, by=arm) + s(x)", output={"at": {"t": [1, 3], "x": [0]}})
    assert list(result.curve.iloc[:, -2:].columns) == ["term", "level"]
    assert list(component(result.curve)["at"]) == [1, 3, 1, 3, 1, 3, 0]
    assert list(result.means["at"]) == [1, 3] * 3


def test_scenarios_compare_as_single_fits_do(tmp_path):
    scenarios = {"spline": {}, "kernel": {"bandwidth": 1}}
    output = {"at": [1, 3], "report": False}
    results = fit("y ~ x + s(t, by=arm)", scenarios=scenarios, output=output)
    for name, keys in scenarios.items():
        alone = fit("y ~ x + s(t, by=arm)", output=output, **keys)
        pd.testing.assert_frame_equal(results[name].contrasts, alone.contrasts)
    results.write(tmp_path / "out")
    assert len(list((tmp_path / "out").glob("*/contrasts.csv"))) == 2


@pytest.mark.parametrize("name", ["curve", "means", "contrasts"])
def test_verify_notices_a_changed_number(cli, spec_file, tmp_path, name):
    spec = spec_file(formula="cd4_percent ~ s(years, by=C(smoke))", bandwidth=None)
    assert cli("run", spec).exit_code == 0
    assert cli("verify", spec).exit_code == 0
    (path,) = tmp_path.rglob(f"{name}.csv")
    table = pd.read_csv(path, dtype=str)
    table.loc[len(table) - 1, "estimate"] = "99"
    table.to_csv(path, index=False)
    done = cli("verify", spec)
    assert done.exit_code == 1
    assert f"{name}.csv" in done.output


def test_the_schema_knows_the_keys(cli):
    validator = jsonschema.Draft202012Validator(json.loads(cli("schema").stdout))
    spec = {
        "data": {"path": "trial.csv", "cluster": "id"},
        "formula": "y ~ s(t, by=arm) + s(x)",
        "method": {"name": "penalized_spline", "knots": 10},
        "compare": {"by": "arm", "reference": 0, "measure": "ratio", "at": [1, 2]},
        "output": {"at": {"t": [1, 2], "x": 5}},
    }
    validator.validate(spec)
    assert not validator.is_valid({**spec, "compare": {"measure": "hazard"}})


def test_a_model_of_curves_alone_finds_the_cluster_that_moves_them():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.repeat(np.arange(60), 5), "t": rng.uniform(0, 1, 300)})
    frame["arm"] = np.where(frame["id"] % 2, "a", "b")
    frame["y"] = rng.normal(size=300) + 5 * (frame["id"] == 17)
    influence = semilong.fit(frame, "y ~ s(t, by=arm)", cluster="id").influence
    assert influence["cluster"].iloc[0] == 17
