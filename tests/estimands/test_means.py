"""What a mean is: its time, its tied columns, its trials and its unit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from semilong import SpecError
from tests.support import codes, fitter

NUMBERS = ["estimate", "std_error", "p_value", "conf_low", "conf_high"]
WEEKS = [0, 2, 4, 8, 12]
seeded = settings(max_examples=4, deadline=None, derandomize=True)
seeds = st.integers(0, 1000)


def trial(seed=0, weeks=WEEKS, jitter=0.0, clusters=60):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"id": np.repeat(np.arange(clusters), len(weeks))})
    frame["week"] = np.tile(weeks, clusters) + rng.uniform(0, jitter, len(frame))
    frame["visit"] = [f"Week {week}" for week in weeks] * clusters
    frame["arm"] = np.where(frame["id"] % 2, "drug", "control")
    frame["age"] = rng.normal(50, 8, clusters)[frame["id"]]
    frame["x"] = rng.normal(size=len(frame))
    effect = (frame["arm"] == "drug") * np.sqrt(frame["week"])
    noise = rng.normal(size=clusters)[frame["id"]] + rng.normal(size=len(frame))
    frame["y"] = 10 + effect + 0.02 * frame["age"] + noise
    return frame[rng.random(len(frame)) < 0.9].reset_index(drop=True)


fit = fitter(None, trial(), time="week", correlation="independence", compare={"by": "arm"})


def values(result):
    return result.contrasts.query("summary == 'value'")


def assert_one_answer(first, second, rtol=1e-6):
    assert len(first.contrasts) > 2
    np.testing.assert_allclose(first.contrasts[NUMBERS], second.contrasts[NUMBERS], rtol=rtol)
    np.testing.assert_allclose(first.means[NUMBERS[:2]], second.means[NUMBERS[:2]], rtol=rtol)


@seeded
@given(seeds)
@pytest.mark.parametrize("jitter", [0, 1.9])
@pytest.mark.parametrize(
    ("written", "stored"),
    [
        ("I(week^2)", lambda week: week**2),
        ("log(week + 1)", np.log1p),
        ("I((week - 6)^2 / 7)", lambda week: (week - 6) ** 2 / 7),
    ],
)
def test_a_stored_function_of_time_is_the_same_as_one_in_the_formula(written, stored, jitter, seed):
    frame = trial(seed, jitter=jitter)
    frame["stored"] = stored(frame["week"])
    compare = {"by": "arm", "at": [2.5, 6, 11]}
    tied = fit("y ~ age + arm * (week + stored)", frame, compare=compare)
    assert_one_answer(tied, fit(f"y ~ age + arm * (week + {written})", frame, compare=compare))
    assert any("stored is a function of week" in note for note in tied.diagnostics["notes"])


@seeded
@given(seeds)
def test_a_visits_label_is_the_same_as_its_number(seed):
    frame = trial(seed)
    by_number = fit("y ~ age + arm * C(week)", frame)
    assert_one_answer(fit("y ~ age + arm * visit", frame), by_number)
    by_label = fit("y ~ age + arm * visit", frame, time="visit")
    assert values(by_label)["at"].tolist() == [f"Week {week}" for week in WEEKS]
    np.testing.assert_allclose(values(by_label)[NUMBERS], values(by_number)[NUMBERS], rtol=1e-6)


@seeded
@given(seeds)
def test_trials_are_the_same_as_their_rows_of_0_and_1(seed):
    frame = trial(seed, clusters=30)
    rng = np.random.default_rng(seed)
    frame["n"] = np.where(frame["x"] > 0, 12, 2)
    frame["k"] = rng.binomial(frame["n"], np.where(frame["x"] > 0, 0.2, 0.7))
    rows = frame.loc[frame.index.repeat(frame["n"])]
    rows["event"] = (rows.groupby(level=0).cumcount() < rows["k"]).astype(int)
    keys = {"family": "binomial", "inference": {"covariance": "sandwich"}}
    by_rows = fit("event ~ arm * x + week", rows, **keys)
    assert_one_answer(fit("cbind(k, n - k) ~ arm * x + week", frame, **keys), by_rows, 1e-4)
    assert_one_answer(fit("I(k / n) ~ arm * x + week", frame, weights="n", **keys), by_rows, 1e-4)


@pytest.mark.parametrize("jitter", [0, 1.9])
def test_steps_hinges_and_products_move_with_the_time(jitter):
    frame = trial(jitter=jitter)
    frame["post"] = (frame["week"] >= 4).astype(float)
    frame["late"] = np.maximum(frame["week"] - 4, 0)
    frame["on_drug"] = (frame["arm"] == "drug") * frame["week"]
    compare = {"by": "arm", "at": [2, 8, 12], "average": "trapezoid"}
    for stored, written in {
        "arm * (week + post)": "arm * (week + I(week >= 4))",
        "arm * (week + late)": "arm * (week + pmax(week - 4, 0))",
        "arm + week + on_drug": "arm * week",
    }.items():
        fits = (fit(f"y ~ {terms}", frame, compare=compare) for terms in (stored, written))
        assert_one_answer(*fits)


def test_a_rounded_change_of_unit_is_a_tie():
    frame = trial(jitter=1.9)
    frame["months"] = (frame["week"] / 4.35).round(2)
    in_months, in_weeks = (values(fit(f"y ~ arm * {time}", frame)) for time in ("months", "week"))
    np.testing.assert_allclose(in_months["estimate"], in_weeks["estimate"], atol=0.005)


@seeded
@given(seeds)
def test_chance_is_not_a_tie(seed):
    frame = trial(seed, jitter=1.9)
    frame["rare"] = (frame["x"] > 1.8).astype(float)
    frame["sex"] = np.where(frame["id"] % 3, "f", "m")
    for time, formula in (("week", "y ~ arm * week + x + rare"), (None, "y ~ arm + sex + s(age)")):
        notes = fit(formula, frame, time=time).diagnostics["notes"]
        assert not any("is a function of" in note for note in notes)


def test_a_label_has_no_value_between_two_visits():
    with pytest.raises(SpecError, match=r"visit is a function of week.* week 3\. .*formula"):
        fit("y ~ arm * visit", compare={"by": "arm", "at": [3]})


def test_a_formula_with_no_time_has_one_comparison():
    result = fit("y ~ arm + age")
    (row,) = result.contrasts.itertuples()
    assert np.isnan(row.at)
    assert row.estimate == pytest.approx(result.coefficients["estimate"][1])


def test_a_visit_that_is_not_named_as_the_time_is_warned_of_and_can_be_named():
    assert "compare.along: visit" in fit("y ~ arm * visit", time=None).diagnostics["warnings"][0]
    along = fit("y ~ arm * visit", time=None, compare={"by": "arm", "along": "visit"})
    assert not codes(along)
    assert sorted(values(along)["estimate"]) == pytest.approx(
        sorted(values(fit("y ~ arm * C(week)"))["estimate"])
    )
    with pytest.raises(SpecError, match="no column 'visits'"):
        fit("y ~ arm * visit", compare={"by": "arm", "along": "visits"})


def test_days_in_windows_are_compared_at_the_windows():
    frame = trial(jitter=1.9)
    frame["week"] = frame["week"].round(1)
    result = fit("y ~ arm * visit", frame)
    cells = frame.pivot_table("y", "visit", "arm").loc[values(result)["at"]]
    assert values(result)["at"].tolist() == [f"Week {week}" for week in WEEKS]
    np.testing.assert_allclose(values(result)["estimate"], cells["drug"] - cells["control"])


def test_a_stored_product_with_the_arm_is_warned_of():
    frame = trial()
    frame["arm_age"] = (frame["arm"] == "drug") * frame["age"]
    assert codes(fit("y ~ arm + age + arm_age + week", frame)) == ["held_fixed"]


@pytest.mark.parametrize("response", ["log(y)", "log10(y)", "I(log2(1000 * y))"])
def test_the_ratio_of_a_logged_response_is_of_geometric_means(response):
    last = trial().query("week == 12")
    geometric = np.exp(np.log(last["y"]).groupby(last["arm"]).mean())
    result = fit(f"{response} ~ arm * C(week)", compare={"by": "arm", "measure": "ratio"})
    ratio = values(result)["estimate"].iloc[-1]
    assert ratio == pytest.approx(geometric["drug"] / geometric["control"])
    assert not codes(result)


@pytest.mark.parametrize(
    ("response", "forth", "back"),
    [("sqrt(y)", np.sqrt, np.square), ("log(y + 1)", np.log1p, np.expm1)],
)
def test_means_can_be_transformed_back(response, forth, back):
    last = trial().query("week == 12")
    means = back(forth(last["y"]).groupby(last["arm"]).mean())
    compare = {"by": "arm", "measure": "ratio", "back_transform": True, "at": [12]}
    result = fit(f"{response} ~ arm * C(week)", compare=compare)
    assert result.means["estimate"].tolist() == pytest.approx(means.tolist())
    assert result.contrasts["estimate"].item() == pytest.approx(means["drug"] / means["control"])
    assert not codes(result)


@pytest.mark.parametrize("response", ["sqrt(y)", "I(1 / y)", "I(y^2)"])
def test_the_ratio_of_another_transformed_response_is_warned_of(response):
    result = fit(f"{response} ~ arm * C(week)", compare={"by": "arm", "measure": "ratio"})
    assert codes(result) == ["ratio_of_transformed"]


def test_the_average_does_not_move_with_the_times_between_the_first_and_last():
    formula = "y ~ arm * (week + I(week^2))"
    beta = fit(formula).coefficients.set_index("term")["estimate"].filter(like="arm")
    for at in ([0, 12], [0, 1, 12]):
        average = fit(formula, compare={"by": "arm", "at": at}).contrasts["estimate"].iloc[-1]
        assert average == pytest.approx(beta @ [1, 6, 48])
    earlier = fit(formula, version=2, compare={"by": "arm", "at": [0, 12]})
    assert earlier.contrasts["estimate"].iloc[-1] == pytest.approx(beta @ [1, 6, 72])
    assert "coarse_average" in codes(earlier)


def test_irregular_times_are_compared_at_round_values_and_led_by_a_well_attended_one():
    frame = trial(jitter=1.9)
    frame["week"] = np.where(frame["id"] < 8, frame["week"], np.minimum(frame["week"], 8.7))
    result = fit("y ~ arm * week", frame)
    assert (values(result)["at"] * 2 % 1 == 0).all()
    assert values(result)["at"].max() > 13
    assert "At week 8.5, the difference" in " ".join(repr(result).split())


def test_a_bare_number_is_a_count_and_says_so():
    result = fit("y ~ arm * week", compare={"by": "arm", "at": 9})
    assert codes(result) == ["at_is_a_count"]
    plain = fit("y ~ arm * week", compare={"by": "arm", "at": {"count": 9}})
    assert not codes(plain)
    assert_one_answer(result, plain)


def test_times_may_be_dates_or_labels():
    frame = trial()
    frame["day"] = pd.Timestamp("2021-03-01") + pd.to_timedelta(7 * frame["week"], "D")
    at_week_8 = fit("y ~ arm * week", compare={"by": "arm", "at": [8]}).contrasts["estimate"].item()
    for date in ("2021-04-26", pd.Timestamp("2021-04-26").date()):
        by_date = fit("y ~ arm * day", frame, time="day", compare={"by": "arm", "at": date})
        assert by_date.contrasts["estimate"].item() == pytest.approx(at_week_8)
    by_label = fit("y ~ arm * visit", time="visit", compare={"by": "arm", "at": "week 8"})
    assert by_label.contrasts["at"].tolist() == ["Week 8"]
    with pytest.raises(SpecError, match="no level 'Week 9'"):
        fit("y ~ arm * visit", time="visit", compare={"by": "arm", "at": ["Week 9"]})


@pytest.mark.parametrize(
    ("formula", "column"),
    [
        ("y ~ arm * day + C(week)", "day"),
        ("y ~ arm * day", "day"),
        ("y ~ arm * miscoded + week", "miscoded"),
        ("y ~ age + age_week + arm * week", "age_week"),
    ],
)
def test_a_column_that_follows_the_time_is_not_held_fixed_in_silence(formula, column):
    frame = trial()
    frame["day"] = (7 * frame["week"] + 2 * frame["x"]).round()
    frame["miscoded"] = ((frame["week"] > 0) & (frame.index % 97 != 3)).astype(float)
    frame["age_week"] = frame["age"] * frame["week"]
    result = fit(formula, frame)
    assert codes(result) == ["held_fixed"]
    assert result.diagnostics["warnings"][0].startswith(column)


@pytest.mark.parametrize("terms", ["arm * I({})", "s(I(({}) / 4), by=arm)", "arm * ns({}, 2)"])
def test_a_time_since_each_clusters_start_runs_from_that_start(terms):
    frame = trial()
    frame["start"] = frame["age"].round()
    frame["now"] = frame["start"] + frame["week"]
    elapsed = fit(f"y ~ start + {terms.format('now - start')}", frame, time="now")
    assert_one_answer(elapsed, fit(f"y ~ start + {terms.format('week')}", frame), rtol=1e-5)


def test_a_carry_over_that_moves_with_the_treatment_is_warned_of():
    frame = trial(weeks=[1, 2])
    frame["arm"] = np.where((frame["id"] + frame["week"]) % 2, "drug", "control")
    frame["carry"] = ((frame["week"] == 2) & (frame["arm"] == "control")).astype(float)
    assert codes(fit("y ~ arm + C(week) + carry", frame)) == ["tied_in_crossover"]


def test_late_and_stray_rows_add_no_time_to_the_comparison():
    frame = trial()
    frame.loc[frame["id"] < 5, "week"] += 0.1
    stray = frame[frame["week"] == 12].head(2).assign(week=16.0)
    assert values(fit("y ~ arm * week", pd.concat([frame, stray])))["at"].tolist() == WEEKS


def test_the_report_calls_the_visits_by_their_labels():
    report = " ".join(repr(fit("y ~ arm * visit", time="visit")).split())
    assert "At Week 12, the difference" in report
    assert "change, Week 0 to Week 12" in report


@pytest.mark.parametrize(
    "terms", ["age * week + s(week)", "arm * age + age:week + s(week, by=arm)"]
)
def test_the_adjusted_mean_is_the_prediction_at_the_covariates_means(terms):
    frame = trial(jitter=1.9)
    frame["y"] += 0.02 * frame["age"] * frame["week"]
    result = fit(f"y ~ {terms}", frame, compare=None, method="penalized_spline")
    curve = result.curve.query("component == 'adjusted_mean'")
    rows = pd.DataFrame({"week": curve["at"], "arm": curve["level"], "age": frame["age"].mean()})
    np.testing.assert_allclose(curve[NUMBERS[:2]], result.predict(rows)[NUMBERS[:2]], rtol=1e-6)
    frame["age"] -= frame["age"].mean()
    centred = fit(f"y ~ {terms}", frame, compare=None, method="penalized_spline")
    np.testing.assert_allclose(result.tests["statistic"], centred.tests["statistic"], rtol=1e-3)


@pytest.mark.parametrize(("times", "jump"), [([0, 1, 7, 90, 365], 8), ([0, 2, 6, 26, 104], 3)])
def test_an_average_through_a_swing_between_visits_is_warned_of(times, jump):
    frame = trial()
    frame["y"] += jump * (frame["arm"] == "drug") * (frame["week"] > 0)
    frame["week"] = frame["week"].map(dict(zip(WEEKS, times, strict=True)))
    assert "swings_between_visits" in codes(fit("y ~ s(week, by=arm)", frame))
    assert not codes(fit("y ~ s(week, by=arm)"))


def test_a_cell_of_one_cluster_is_warned_of():
    frame = trial().query("week < 12 or arm == 'drug' or id == 0")
    (warning,) = fit("y ~ arm * C(week)", frame).diagnostics["warnings"]
    assert "'control' with 12 occurs in one cluster only" in warning


@pytest.mark.parametrize("stored", ["on", "one_two", "plus_minus"])
def test_a_product_with_the_arm_is_warned_of_in_any_coding(stored):
    frame = trial()
    drug = frame["arm"] == "drug"
    frame["on"] = np.where(drug & (frame["x"] > 0), "on", "off")
    frame["one_two"] = (drug + 1) * frame["age"]
    frame["plus_minus"] = (2 * drug - 1) * (frame["age"] - 50)
    assert codes(fit(f"y ~ arm + age + {stored} + week", frame)) == ["held_fixed"]


def test_a_mean_without_its_offset_is_called_so(tmp_path):
    fit("y ~ arm * week + offset(age)").write(tmp_path / "out")
    assert "Mean y less age" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
