"""The reports of missed visits, and of the remedies for dropout."""

from pathlib import Path

import pandas as pd
import pytest

import semilong

DATA = Path(__file__).parents[2] / "sample_data"
FORMULA = "bdi ~ bdi_pre + treatment * C(month)"
KEYS = {"cluster": "id", "time": "month", "compare": {"by": "treatment", "reference": "TAU"}}


@pytest.fixture(scope="module")
def remedies():
    scenarios = {
        "plain": {},
        "by_wave": {"correlation": {"name": "unstructured", "variances": "by_wave"}},
        "weighted": {"dropout": {"formula": "~ bdi + treatment"}},
        "independent": {"correlation": "independence"},
    }
    return semilong.fit(pd.read_csv(DATA / "depression.csv"), FORMULA, scenarios=scenarios, **KEYS)


def words(result):
    return " ".join(repr(result).split())


def test_attendance_is_tabulated_and_drawn_by_arm(remedies):
    assert "TAU 45 45 (100%) 36 (80%) 29 (64%) 25 (56%)" in words(remedies["plain"])
    times, seen = remedies["plain"].plot("attendance").axes[0].lines[1].get_data()
    assert list(times) == [2, 3, 5, 8]
    assert seen[-1] == pytest.approx(100 * 25 / 45)


def test_variances_by_wave_have_a_table(remedies):
    assert "4 8.714 0.645 0.657 0.740" in words(remedies["by_wave"])  # mmrm's sd is 8.7133


def test_four_scenarios_share_one_table_of_contrasts(remedies):
    report = words(remedies)
    assert report.count("BtheB - TAU") == 1
    assert "Scenario month 2 month 3 month 5 month 8 average" in report
    assert "weighted: weights for dropout" in report


def test_the_means_of_imputed_data_are_not_called_observed():
    frame = pd.read_csv(DATA / "depression_imputed.csv")
    result = semilong.fit(frame, FORMULA, imputation=".imp", **KEYS)
    _, labels = result.plot("means").axes[0].get_legend_handles_labels()
    assert "TAU, first imputation" in labels
    assert "Imputations: 5, pooled" in words(result)
