"""What the visits are: names, near and stray times, filters, and irregular follow-up."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import semilong
from semilong.common.errors import DataError
from semilong.core.clusters import Clusters
from semilong.data.visits.schedule import visits_by_time
from tests.support import SANDWICH, codes, fitter, weekly_trial

TRIAL = weekly_trial(1)
COMPLETE = weekly_trial(1, staying=50)
fit = fitter("y ~ arm * week", TRIAL, time="week", correlation="independence")
WEIGHTS = {"formula": "~ y + arm"}


def estimates(result):
    return result.coefficients[["estimate", "std_error"]].to_numpy()


def named(names, frame=TRIAL):
    return frame.assign(visit=frame["week"].map(dict(zip((0, 4, 8, 12), names, strict=True))))


@pytest.mark.parametrize(
    "names",
    [
        ["Baseline", "Week 2", "Week 12", "Week 24"],
        ["Screening", "Baseline", "VIS02", "VIS10"],
        ["Day -7", "Day 3", "Week 2", "Month 1"],
    ],
)
def test_names_sort_by_their_numbers(names):
    frame = named(names).sample(frac=1, random_state=0)
    assert fit("y ~ visit", frame, time="visit").diagnostics["attendance"]["visits"] == names


def test_an_order_in_doubt_is_asked_for():
    names = ["Start", "Middle", "Late", "End"]
    frame = named(names)
    with pytest.raises(DataError, match=r"data\.visits"):
        fit("y ~ visit", frame, time="visit")
    declared = frame.assign(visit=pd.Categorical(frame["visit"], names))
    for result in (
        fit("y ~ visit", frame, time="visit", visits=names),
        fit("y ~ visit", declared, time="visit"),
        fit("y ~ visit", frame, wave="visit"),
    ):
        assert result.diagnostics["attendance"]["visits"] == names
    timed = fit("y ~ visit", frame, time="visit", visits=names, correlation="car1")
    assert "visits_have_no_times" in codes(timed)


def test_spoilt_times_are_not_names():
    with pytest.raises(DataError, match="must be numbers"):
        fit("y ~ arm", named(["0", "4", "8", "late"]), time="visit")


@pytest.mark.parametrize("share", [0.03, 0.3, 1])
def test_near_times_are_one_visit(share):
    random = np.random.default_rng(0)
    late = random.uniform(-3, 3, len(TRIAL)) * (random.random(len(TRIAL)) < share)
    frame = TRIAL.assign(day=7 * TRIAL["week"] + late)
    keys = {"correlation": "ar1", "dropout": WEIGHTS}
    assert estimates(fit(frame=frame, time="day", **keys)) == pytest.approx(estimates(fit(**keys)))


@pytest.mark.parametrize("size", [3, 8])
def test_random_times_have_no_schedule(size):
    time = np.sort(np.random.default_rng(size).uniform(0, 10, (60, size))).ravel()
    assert visits_by_time(time, Clusters(np.full(60, size))) is None


@pytest.mark.parametrize("week", [-2, 5, 6, 16])
def test_a_stray_visit_changes_no_schedule(week):
    completer = TRIAL[TRIAL["week"] == 12].iloc[:1]
    frame = pd.concat([TRIAL, completer.assign(week=week)], ignore_index=True)
    assert fit(frame=frame).diagnostics["attendance"] == fit().diagnostics["attendance"]
    with pytest.raises(DataError, match=rf"row {len(frame)} \({week}\).*week != {week}"):
        fit(frame=frame, dropout=WEIGHTS)
    filtered = fit(frame=frame, dropout=WEIGHTS, where=f"week != {week}")
    assert estimates(filtered) == pytest.approx(estimates(fit(dropout=WEIGHTS)))


def test_a_stray_row_moves_only_its_own_waves():
    time = np.r_[0, 4, 6, 8, 12, np.tile([0, 4, 8, 12], 20)].astype(float)
    members = Clusters(np.r_[5, np.full(20, 4)])
    waves = visits_by_time(time, members).waves(time, members)
    assert waves.tolist() == [1, 2, 3, 4, 5, *[1, 2, 3, 4] * 20]


def stacked_equations(frame):
    """The weighted fit after week 0, and the errors of it and the logistic model together."""
    cluster = frame["id"].to_numpy()
    is_due, is_fitted = (frame["week"] < 12).to_numpy(), (frame["week"] > 0).to_numpy()
    returned = np.r_[cluster[1:] == cluster[:-1], False]
    y, ones = frame["y"].to_numpy(), np.ones(len(frame))
    z, x = np.c_[ones, y], np.c_[ones, frame["week"]]

    def scores(parameters):
        chance = special.expit(z @ parameters[2:])
        weight = chance / pd.Series(chance).groupby(cluster).cumprod().to_numpy()
        of_mean = x * (is_fitted * weight * (y - x @ parameters[:2]))[:, None]
        of_return = z * (is_due * (returned - chance))[:, None]
        return pd.DataFrame(np.c_[of_mean, of_return]).groupby(cluster).sum().to_numpy()

    parameters = np.zeros(4)
    for _ in range(12):
        moved = [scores(parameters + step) - scores(parameters - step) for step in 1e-6 * np.eye(4)]
        bread = np.linalg.inv(np.sum(moved, axis=1).T / 2e-6)
        parameters -= bread @ scores(parameters).sum(axis=0)
    return np.c_[parameters, np.linalg.norm(scores(parameters) @ bread.T, axis=0)]


@pytest.mark.parametrize(
    "keys",
    [
        {"where": "week > 0"},
        {"where": "visit != 'Baseline' and id >= 0"},
        {"where": "visit != 'Baseline'", "time": "visit"},
    ],
)
def test_weights_see_the_visits_that_a_filter_removes(keys):
    frame = named(["Baseline", "Week 4", "Week 8", "Week 12"])
    result = fit("y ~ week", frame, dropout={"formula": "~ y"}, inference=SANDWICH, **keys)
    assert estimates(result) == pytest.approx(stacked_equations(TRIAL), rel=1e-5)
    seen = result.diagnostics["attendance"]["seen"]["all"]
    assert seen == TRIAL.groupby("week").size().tolist()


@pytest.mark.slow
def test_the_bootstrap_draws_those_who_left_before_the_fitted_visits():
    inference = {"covariance": "bootstrap", "replicates": 300}
    result = fit("y ~ week", dropout={"formula": "~ y"}, where="week > 0", inference=inference)
    assert estimates(result) == pytest.approx(stacked_equations(TRIAL), rel=0.15)


def test_a_removed_name_with_no_place_is_passed_over():
    frame = named(["Baseline", "Week 4", "Week 8", "Week 12"])
    frame = pd.concat([frame, frame.iloc[::7].assign(visit="Unscheduled")])
    where = "visit not in ['Baseline', 'Unscheduled']"
    result = fit(
        "y ~ week", frame, time="visit", dropout={"formula": "~ y"}, inference=SANDWICH, where=where
    )
    assert estimates(result) == pytest.approx(stacked_equations(TRIAL), rel=1e-5)


@pytest.mark.parametrize("pull", [0, 1.5])
def test_irregular_follow_up_is_counted_and_tested(pull):
    random = np.random.default_rng(2)
    level = random.normal(size=(200, 1))
    time = random.uniform(0.1, 2, (200, 8)).cumsum(axis=1)
    y = level + random.normal(size=time.shape)
    leaves = random.random(time.shape) < special.expit(pull * y - 2)
    frame = pd.DataFrame({"id": np.repeat(range(200), 8), "t": time.ravel(), "y": y.ravel()})
    frame = frame[(leaves.cumsum(axis=1) - leaves == 0).ravel()]
    result = fit("y ~ t", frame, time="t")
    assert ("follow_up_depends_on_response" in codes(result)) == bool(pull)
    follow_up, last = result.diagnostics["follow_up"], frame.groupby("id")["t"].max()
    assert follow_up["still_followed"]["all"] == [(last >= t).sum() for t in follow_up["times"]]


def test_fill_carries_a_value_past_the_filter():
    frame = TRIAL.assign(arm=TRIAL["arm"].where(TRIAL["week"] == 0))
    for where in (None, "week > 0"):
        with pytest.raises(DataError, match=r"data\.fill: \[arm\]"):
            fit(frame=frame, where=where)
        filled = fit(frame=frame, where=where, fill="arm")
        assert estimates(filled) == pytest.approx(estimates(fit(where=where)))
    frame = COMPLETE.assign(base=COMPLETE["y"].where(COMPLETE["week"] < 8))
    with pytest.raises(DataError, match="one value of 'base'"):
        fit("y ~ base", frame, fill="base")


def test_row_numbers_start_afresh_in_each_imputation():
    wide = COMPLETE.pivot_table("y", "id", "week").add_prefix("y").reset_index()
    stacked = pd.concat([wide.assign(imp=m, y12=wide["y12"] + m / 10) for m in (1, 2)])
    keys = {"time": "week", "wide": {"y": "y{week}"}, "imputation": "imp"}
    by_row, by_id = (
        semilong.fit(stacked, "y ~ week", cluster=name, **keys) for name in ("row_number", "id")
    )
    assert estimates(by_row) == pytest.approx(estimates(by_id))


LAST_ROWS = TRIAL.groupby("id").tail(1)
COMPLETERS = TRIAL[TRIAL["week"] == 12]
FAILURES = pd.DataFrame({"id": range(200, 240), "arm": "failed", "y": 0.0})


def report(result, folder):
    result.write(folder / "out")
    return (folder / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("extra", "where"),
    [
        (COMPLETERS.query("arm == 'drug'").assign(week=24), "week <= 12"),
        (LAST_ROWS.assign(week=99), "week != 99"),
        (pd.concat([LAST_ROWS, FAILURES.assign(arm="drug")]).assign(week=-4), "week >= 0"),
        (FAILURES.assign(week=0), "week > 0"),
    ],
    ids=["extension", "endpoint", "screening", "never randomised"],
)
def test_removed_rows_outside_the_study_change_nothing(extra, where):
    frame = pd.concat([TRIAL, extra], ignore_index=True)
    ours, plain = (fit(frame=each, where=where, dropout=WEIGHTS) for each in (frame, TRIAL))
    assert estimates(ours) == pytest.approx(estimates(plain))
    assert ours.diagnostics["attendance"] == plain.diagnostics["attendance"]


def test_a_filter_on_the_end_is_a_shorter_study():
    ours = fit(where="week <= 8", dropout=WEIGHTS)
    assert estimates(ours) == pytest.approx(
        estimates(fit(frame=TRIAL.query("week <= 8"), dropout=WEIGHTS))
    )
    assert ours.diagnostics["attendance"]["stopped_early"] == 120 - (TRIAL["week"] == 8).sum()


@pytest.mark.parametrize("extra", [COMPLETERS.head(8), LAST_ROWS.query("week < 12")])
def test_a_last_visit_that_few_completers_make_is_in_doubt(extra):
    frame = pd.concat([TRIAL, extra.assign(week=16)], ignore_index=True)
    assert codes(fit(frame=frame)) == ["last_visit_in_doubt"]
    assert not codes(fit(frame=frame, visits=[0, 4, 8, 12, 16]))


def test_staggered_entry_is_not_dropout():
    frame = TRIAL.assign(age=TRIAL["week"] + 4 * (TRIAL["id"] % 3))
    result = fit("y ~ age", frame, time="age")
    assert result.diagnostics["attendance"]["stopped_early"] == 120 - len(COMPLETERS)
    assert not codes(result)


def test_the_report_counts_those_with_no_usable_row(tmp_path):
    frame = TRIAL.assign(y=TRIAL["y"].where(TRIAL["id"] >= 10), x=np.sin(TRIAL.index))
    frame.loc[COMPLETERS.index[-5:], "x"] = np.nan
    text = report(fit("y ~ x", frame), tmp_path)
    unseen = 120 - (COMPLETERS["id"] >= 10).sum()
    assert f"{unseen} of 120 clusters were not seen at the last visit" in text
    assert "The 120 include 10 with no usable row at all" in text
    assert "Another 5 came to that visit, but had no usable row" in text


@pytest.mark.parametrize("whole", [TRIAL, COMPLETE])
@pytest.mark.parametrize("time", ["week", "visit"])
def test_each_arm_counts_those_with_no_response_as_not_seen(whole, time, tmp_path):
    frame = named(["Baseline", "Week 4", "Week 8", "Week 12"], whole)
    frame = frame.assign(y=frame["y"].where(frame["id"] >= 10), x=np.sin(frame.index))
    frame.loc[frame["id"].between(10, 19), "x"] = np.nan  # seen, but never usable
    result = fit("y ~ arm + x", frame, time=time)
    came = frame[frame["week"] == 12].dropna(subset="y").groupby("arm").size()
    enrolled = frame.groupby("arm")["id"].nunique()
    attendance = result.diagnostics["attendance"]
    assert (attendance["not_seen_last"], attendance["all_clusters"]) == (120 - came.sum(), 120)
    text = report(result, tmp_path)
    for arm, total in enrolled.items():
        assert f"{total - came[arm]} of {total} for " in text


def test_a_stray_time_is_not_compared_in_silence():
    frame = pd.concat([TRIAL, COMPLETERS.head(2).assign(week=16)], ignore_index=True)
    result = fit(frame=frame, compare={"by": "arm"})
    listed = fit(frame=frame, compare={"by": "arm", "at": [0, 4, 8, 12]})
    pd.testing.assert_frame_equal(result.contrasts, listed.contrasts)
    assert not codes(result)
    assert "stray_time_compared" in codes(fit(frame=frame, compare={"by": "arm"}, version=2))
