"""What `semilong init` guesses."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from tests.support import sample


@pytest.fixture
def init(cli):
    """Saves a frame, and gives the spec that `init` writes for it, once that has run."""

    def spec_for(frame, *flags):
        frame.to_csv("data.csv", index=False)
        done = cli("init", "data.csv", *flags)
        assert done.exit_code == 0, done.stderr
        ran = cli("run", "data.yaml", "--set", "output.report=false")
        assert ran.exit_code == 0, ran.stderr
        return {**yaml.safe_load(Path("data.yaml").read_text()), "said": done.stderr}

    return spec_for


def trial(n_subjects=40, n_weeks=6):
    rng = np.random.default_rng(1)
    subject = np.repeat(np.arange(n_subjects), n_weeks)
    pain = rng.normal(size=n_subjects)[subject] + rng.normal(size=len(subject))
    return pd.DataFrame(
        {
            "subject": subject + 1,
            "arm": np.where(subject % 2, "active", "placebo"),
            "week": np.tile(np.arange(n_weeks), n_subjects),
            "pain": pain.round(2),
        }
    )


def unnamed(frame):
    return frame.set_axis(list("abcdefghij")[: frame.shape[1]], axis=1)


@pytest.mark.parametrize(
    ("name", "formula", "family", "correlation"),
    [
        ("spruce", "logsize ~ s(time, by=ozone)", "gaussian", "serial"),
        ("depression", "bdi ~ bdi_pre + treatment * C(month)", "gaussian", "unstructured"),
        ("epil", "y ~ log(base) + trt * C(period)", "poisson", "exchangeable"),
        ("infert", "case ~ induced + spontaneous", "binomial", None),
    ],
)
def test_real_data(init, name, formula, family, correlation):
    spec = init(sample(name))
    assert spec["formula"] == formula
    assert spec["family"] == family
    assert spec.get("correlation") == correlation
    assert "Next: semilong run data.yaml" in spec["said"]


@pytest.mark.parametrize("order", [["subject", "week"], ["week", "subject"], ["pain"]])
def test_structure_is_enough_in_any_row_order(init, order):
    spec = init(unnamed(trial().sort_values(order)))
    assert spec["data"]["cluster"] == "a"
    assert spec["formula"] == "d ~ s(c, by=b)"
    assert spec["compare"] == {"by": "b", "reference": "placebo"}


def test_matched_sets_need_no_names(init):
    spec = init(unnamed(sample("infert")))
    assert spec["method"] == "conditional_logistic"
    assert spec["formula"] == "e ~ d + f"


@pytest.mark.parametrize("pattern", ["pain_week{}", "pain.{}", "Pain (day {})"])
def test_a_wide_table(init, pattern):
    wide = trial().pivot(index=["subject", "arm"], columns="week", values="pain")
    spec = init(wide.rename(columns=pattern.format).reset_index())
    time = spec["data"]["time"]
    assert list(spec["data"]["wide"].values()) == [pattern.format(f"{{{time}}}")]
    assert spec["formula"].lower() == f"pain ~ s({time}, by=arm)"


@pytest.mark.parametrize("is_wide", [False, True])
def test_subjects_numbered_afresh_in_each_site(init, is_wide):
    frame = trial()
    frame["site"] = (frame["subject"] - 1) // 10
    frame["subject"] = (frame["subject"] - 1) % 10
    if is_wide:
        frame = frame.pivot(index=["site", "subject", "arm"], columns="week", values="pain")
        frame = frame.add_prefix("pain").reset_index()
    assert init(frame)["data"]["cluster"] == ["site", "subject"]


def test_members_of_families(init):
    spec = init(sample("simulated_families"))
    assert spec["data"]["cluster"] == "family"
    assert spec["data"]["member"] == "child"
    assert spec["correlation"] == "nested"


@pytest.mark.parametrize("name", [".imp", "copy"])
def test_stacked_imputations(init, name):
    frame = sample("depression_imputed").rename(columns={".imp": name})
    assert init(frame)["data"]["imputation"] == name


def test_dates(init):
    frame = trial()
    days = pd.to_timedelta(7 * frame.pop("week") + frame["subject"], unit="D")
    frame["seen"] = pd.Timestamp("2021-03-01") + days
    assert init(frame)["formula"] == "pain ~ s(seen, by=arm)"


def test_visits_named_in_words(init):
    frame = trial(n_weeks=3)
    frame["visit"] = "Week " + frame.pop("week").astype(str)
    assert init(frame)["formula"] == "pain ~ arm * visit"


def test_an_exposure_becomes_an_offset(init):
    rng = np.random.default_rng(2)
    frame = trial().drop(columns="pain")
    frame["person_years"] = rng.uniform(0.5, 2, len(frame))
    frame["falls"] = rng.poisson(frame["person_years"])
    spec = init(frame)
    assert spec["formula"] == "falls ~ s(week, by=arm) + offset(log(person_years))"
    assert spec["family"] == "poisson"


def test_a_visit_that_repeats_the_baseline_is_left_out(init):
    frame = trial()
    frame["baseline"] = frame.groupby("subject")["pain"].transform("first")
    spec = init(frame)
    assert spec["formula"] == "pain ~ baseline + s(week, by=arm)"
    assert spec["data"]["where"] == "week > 0"


def test_other_outcomes_row_numbers_and_copies_of_time_stay_out(init):
    frame = trial()
    frame["mood"] = frame["pain"].to_numpy()[::-1]
    frame["k"] = np.arange(len(frame))
    frame["elapsed"] = 7 * frame["week"] + frame["subject"]
    spec = init(frame)
    assert spec["formula"] == "pain ~ s(week, by=arm)"
    assert "Cannot tell: The response could be pain, mood. " in spec["said"]


def test_flags_override_the_guesses(init):
    frame = trial()
    frame["mood"] = frame["pain"].to_numpy()[::-1]
    frame["day"] = 7 * frame["week"]
    frame["pair"] = (frame["subject"] + 1) // 2
    frame["old"] = frame["subject"] > 20
    spec = init(frame, "--response", "MOOD", "--cluster", "pair", "--time", "day", "--by", "old")
    assert spec["data"]["cluster"] == "pair"
    assert spec["formula"] == "mood ~ s(day, by=C(old))"
    assert "Cannot tell" not in spec["said"]


def test_a_flag_that_names_no_column_gets_the_nearest(cli):
    trial().to_csv("data.csv", index=False)
    done = cli("init", "data.csv", "--response", "pian")
    assert done.exit_code == 2
    assert "Did you mean 'pain'?" in done.stderr


def test_a_large_table_is_judged_by_a_sample(init):
    spec = init(unnamed(trial(n_subjects=4000).sort_values("week", kind="stable")))
    assert spec["formula"] == "d ~ s(c, by=b)"


def test_conditions_that_every_subject_meets_are_compared(init):
    frame = trial(n_weeks=3).drop(columns="arm")
    frame["chair"] = frame.pop("week").map({0: "low", 1: "high", 2: "soft"})
    assert init(frame)["formula"] == "pain ~ chair"


def test_series_inside_a_subject_stay_in_one_cluster(init):
    frame = trial().drop(columns="arm")
    frame["meal"] = (frame["subject"] - 1) % 8
    frame["subject"] = (frame["subject"] - 1) // 8
    data = init(frame)["data"]
    assert data["cluster"] == "subject"
    assert data["member"] == "meal"
