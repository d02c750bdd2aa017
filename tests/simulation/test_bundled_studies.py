"""The bundled studies: each estimate is near its design's truth, by as much as its error says."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from semilong.simulation.study import Study
from tests.support import ROOT

STUDIES = ROOT / "configs/studies"
NAMES = sorted(path.stem for path in STUDIES.glob("*.yaml"))
COVERAGE = sorted(f"coverage/{path.stem}" for path in STUDIES.glob("coverage/*.yaml"))
QUICK = ("schedule", "real_times")
REPLICATES = 40
CHANCE = 1e-4  # that a right estimator breaks one limit, of some 300 in all
# These show an estimator going wrong: it ignores the errors in its covariates.
BIASED = {("liu_xue_tian", "uncorrected")}


def studentised(replicates, scenario):
    """z = (β̂ − β)/se, with a row for each replicate and a column for each coefficient."""
    fits = [scores[scenario]["coefficients"] for scores in replicates]
    return pd.DataFrame(
        [{f"{part}: {term}": error / se for part, term, _, error, _, se, _ in fit} for fit in fits]
    )


def faults(z):
    """The coefficients whose z has not the mean 0 and the variance 1, by t and χ² tests."""
    biased = stats.ttest_1samp(z, 0).pvalue < CHANCE
    low, high = stats.chi2.interval(1 - CHANCE, len(z) - 1)
    miscalibrated = ~((len(z) - 1) * z.var()).between(low, high)
    return {"biased": list(z.columns[biased]), "wrong errors": list(z.columns[miscalibrated])}


@pytest.mark.parametrize("name", [*NAMES, *COVERAGE])
def test_every_scenario_is_scored_on_each_term_with_a_known_truth(name):
    study = Study.load(STUDIES / f"{name}.yaml")
    known = {term for part, term in study.plan.design.coefficients() if part == "mean"}
    for spec, scores in zip(study.specs.values(), study.replicate(0).values(), strict=True):
        fitted = known & set(re.findall(r"\w+", spec.formula))
        assert scores["coefficients"]
        assert fitted <= {term for part, term, *_ in scores["coefficients"] if part == "mean"}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in NAMES]
)
def test_the_estimates_are_unbiased_and_their_errors_the_right_size(name):
    study = Study.load(STUDIES / f"{name}.yaml")
    replicates = [study.replicate(number) for number in range(REPLICATES)]
    for scenario in replicates[0]:
        z = studentised(replicates, scenario)
        assert z.notna().all(axis=None)
        if (name, scenario) in BIASED:
            assert faults(z)["biased"] == list(z.columns)
        else:
            assert faults(z) == {"biased": [], "wrong errors": []}, scenario


@pytest.mark.parametrize(
    ("shift", "scale", "fault"),
    [(1, 1, "biased"), (0, 2, "wrong errors"), (0, 0.5, "wrong errors")],
)
def test_a_bias_of_one_error_and_an_error_off_twofold_are_caught(shift, scale, fault):
    right = stats.norm.ppf((np.arange(REPLICATES) + 0.5) / REPLICATES)
    z = pd.DataFrame({"right": right, "wrong": shift + scale * right})
    assert faults(z) == {"biased": [], "wrong errors": [], fault: ["wrong"]}
