"""Ordinary models whose curves, averages or diagnoses are easy to get wrong."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from semilong.common.errors import FitError
from semilong.core.near_ties import without_near_ties
from tests.support import assert_same_fit, codes, fitter

WEEKS = [0, 2, 4, 8, 12]
BY_ARM = {"by": "arm"}


def complete_trial(seed=0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"id": np.repeat(range(80), 5), "week": WEEKS * 80})
    level = random.normal(0, 2, 80)[frame["id"]]
    frame["arm"] = np.where(frame["id"] % 2, "drug", "control")
    frame["sex"] = np.where(frame["id"] % 3, "F", "M")
    frame["base"] = 20 + level + random.normal(size=80)[frame["id"]]
    frame["entry"] = 30.0 + frame["id"] // 2
    frame["age"] = frame["entry"] + frame["week"]
    slope = 0.2 + 0.4 * (frame["id"] % 2)
    return frame.assign(y=22 + level - slope * frame["week"] + random.normal(size=400))


TRIAL = complete_trial()
fit = fitter(frame=TRIAL, time="week", correlation="independence")


def values(result):
    return result.contrasts.query("summary == 'value'")["estimate"]


@pytest.mark.parametrize("term", ["C(t)", "C(I(later - entry))"])
def test_times_that_differ_by_rounding_are_one(term):
    frame = TRIAL.eval("later = entry + week / 10").eval("t = later - entry")
    assert frame["t"].nunique() > len(WEEKS)
    assert_same_fit(fit(f"y ~ {term}", frame), fit("y ~ C(week)"))


@pytest.mark.parametrize("numbers", [1e9 + np.arange(50) / 1e3, np.exp(-np.arange(50.0))])
def test_close_numbers_that_are_real_stay(numbers):
    assert without_near_ties(numbers) is numbers


def test_a_kernel_that_misses_a_full_visit_is_warned_of():
    frame = TRIAL.assign(y=TRIAL["y"] - 8 * (TRIAL["id"] % 2) * (TRIAL["week"] > 0))
    result = fit("y ~ s(week, by=arm)", frame, method="efficient_kernel", bandwidth=4.4)
    assert "curve_misfit" in codes(result)


def test_time_since_entry_is_followed_beside_the_time_itself():
    ours = fit("y ~ arm * I(age - entry) + age", time="age", compare=BY_ARM | {"at": WEEKS})
    assert_allclose(values(ours), values(fit("y ~ arm * week + entry", compare=BY_ARM)))


@pytest.mark.parametrize(
    ("terms", "time"),
    [
        ("arm * week", "age"),
        ("arm * I(age / 7 - entry / 7)", "age"),
        ("arm * C(week) + age", "age"),
        ("arm * week + sex + female_week", "week"),
    ],
)
def test_a_time_that_is_held_fixed_is_warned_of(terms, time):
    frame = TRIAL.eval("female_week = (sex == 'F') * week")
    result = fit(f"y ~ {terms}", frame, time=time, compare=BY_ARM)
    assert {"held_fixed", "averaged_over_visits"} & set(codes(result))


def test_complete_follow_up_from_staggered_entry_is_not_selective():
    frame = TRIAL.eval("date = 3.1 * id + 7 * week")
    assert not codes(fit("y ~ s(week, by=arm)", frame, time="date", method="spline"))


def test_divergence_is_not_called_separation():
    messages = []
    for seed in range(40):
        frame = complete_trial(seed).eval("low = (y < 20) * 1")
        try:
            fit("low ~ arm + week", frame, family="binomial", correlation="exchangeable")
        except FitError as error:
            messages.append(str(error))
    assert any("converges under independence" in message for message in messages)
    assert not any("perfectly" in message for message in messages)


def test_the_report_names_what_it_averages_and_a_rate():
    assert "Averaged over base" in str(fit("y ~ week + s(base, by=arm)", method="spline"))
    frame = TRIAL.assign(count=TRIAL["y"].round())
    result = fit("count ~ offset(log(age)) + s(week)", frame, family="poisson", method="spline")
    assert "the rate of count goes" in str(result)


@pytest.mark.parametrize("column", ["exposure", "miscoded", "group"])
def test_a_column_that_a_level_cannot_have_is_warned_of(column):
    frame = TRIAL.eval("exposure = (week - id % 4 * 2) * (week > id % 4 * 2)")
    frame["miscoded"] = (frame["id"] % 2 * frame["week"]).mask(frame.index == 1, 2)
    frame["group"] = np.where(frame["id"] % 2, frame["sex"], "none")
    if column == "exposure":
        frame["arm"] = np.where(frame["exposure"] > 0, "drug", "control")
    terms = "week:group" if column == "group" else f"week + {column}"
    assert "held_fixed" in codes(fit(f"y ~ arm + {terms}", frame, compare=BY_ARM))


def test_a_test_at_zero_through_another_column_is_warned_of():
    frame = TRIAL.assign(visit="Week " + TRIAL["week"].astype(str))
    assert codes(fit("y ~ visit + base + base:week", frame)) == ["test_not_averaged"]
    assert not codes(fit("y ~ visit + center(base) + center(base):week", frame))


def test_an_unscheduled_name_is_not_a_visit_in_silence():
    frame = TRIAL.assign(
        visit=("Week " + TRIAL["week"].astype(str)).replace("Week 8", "Unscheduled")
    )
    assert "visit_not_scheduled" in codes(fit("y ~ week", frame, wave="visit"))


def test_two_spellings_and_a_placeholder_date_are_warned_of():
    frame = TRIAL.assign(code=np.array(["0", "1", "1.0"])[TRIAL["id"] % 3])
    assert codes(fit("y ~ C(code)", frame)) == ["numbers_differ_in_spelling"]
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(TRIAL["week"], "W")
    frame["date"] = dates.mask(frame.index == 3, pd.Timestamp("1900-01-01"))
    assert "code_for_missing" in codes(fit("y ~ date", frame))


def test_matched_odds_have_no_difference():
    frame = TRIAL.eval("case = (week == id % 3 * 2) * 1")
    frame["exposed"] = np.where(np.sin(frame.index) > 0, "yes", "no")
    matched = fitter("case ~ exposed", frame, family="binomial", method="conditional_logistic")
    assert "difference_of_odds" in codes(matched(compare={"by": "exposed"}))
    result = matched(compare={"by": "exposed", "measure": "odds_ratio"})
    assert not codes(result)
    assert "probability" not in str(result)


def test_a_prediction_past_the_last_time_is_flagged():
    predicted = fit("y ~ poly(week, 3)").predict(pd.DataFrame({"week": [6, 52]}))
    assert predicted["extrapolated"].tolist() == [False, True]


def test_a_change_from_baseline_is_no_misfit():
    for seed in range(6):
        frame = complete_trial(seed)
        frame["change"] = frame["y"] - frame.groupby("id")["y"].transform("first")
        result = fit("change ~ s(week, by=arm)", frame, correlation="exchangeable")
        assert "curve_misfit" not in codes(result)


@pytest.mark.parametrize(
    ("terms", "is_held"),
    [
        ("base + drug:base + s(week, by=arm)", True),
        ("base + base_week + s(week)", True),
        ("base + base:day + s(week)", True),
        ("base * sex + base:week + s(week, by=arm)", False),
    ],
)
def test_a_stand_in_beside_a_curve_is_warned_of(terms, is_held):
    frame = TRIAL.eval("drug = id % 2\nbase_week = base * week\nday = 7 * week + id % 5")
    assert ("held_fixed" in codes(fit(f"y ~ {terms}", frame, method="spline"))) == is_held
