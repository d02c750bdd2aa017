"""Held-out prediction error, against fitting and predicting by hand."""

import numpy as np
import pandas as pd
import pytest

import semilong
from semilong.estimands.held_out import split
from tests.support import DEPRESSION, codes, fitter, unbalanced

FRAME = unbalanced(clusters=45)
fit = fitter("y ~ x + z + s(t)", FRAME)


def folds_of(result):
    """The labels in each fold."""
    panel, spec = result._analysis.panel, result._analysis.spec
    return [panel.labels[fold] for fold in split(panel, spec.output.held_out, spec.seed)]


@pytest.mark.parametrize(
    "keys",
    [
        {"bandwidth": 1.5},
        {"method": "profile_kernel", "bandwidth": 1.5},
        {"method": "empirical_likelihood", "bandwidth": 1.5},
        {"method": "variance_correlation", "bandwidth": "cv"},
        {"method": {"name": "mean_covariance", "lag_degree": "bic"}},
        {"method": {"name": "spline", "knots": "cv"}, "weights": "w"},
        {"formula": "y ~ x + s(t, by=C(z))"},
        {"formula": "count ~ x + offset(log(w))", "family": "poisson"},
    ],
    ids=str,
)
def test_each_fold_is_predicted_by_a_fit_to_the_other_clusters(keys):
    result = fit(**keys, output={"held_out": 3})
    response = keys.get("formula", "y").split()[0]
    weights = FRAME["w"] if "weights" in keys else pd.Series(1, FRAME.index)
    squares = pd.Series(np.nan, FRAME.index)
    by_fold = []
    for labels in folds_of(result):
        held = FRAME["id"].isin(labels)
        predicted = fit(frame=FRAME[~held], **keys).predict(FRAME[held])["estimate"]
        squares[held] = (predicted - FRAME[response][held]) ** 2
        by_fold.append(np.average(squares[held], weights=weights[held]))
    mse = np.average(squares, weights=weights)
    shares = (weights * (squares - mse)).groupby(FRAME["id"]).sum() / weights.sum()
    found = result.diagnostics["held_out"]
    np.testing.assert_allclose(result.held_out["mse"], by_fold, rtol=1e-5)
    assert found["mse"] == pytest.approx(mse, rel=1e-5)
    assert found["std_error"] == pytest.approx(shares.std() * np.sqrt(45), rel=1e-4)
    assert "Held out: mean squared error" in repr(result)


def test_a_random_intercept_is_averaged_over_for_a_new_cluster():
    keys = {"formula": "count ~ x", "family": "poisson", "method": "random_intercept"}
    result = fit(**keys, output={"held_out": 2})
    held = FRAME["id"].isin(folds_of(result)[0])
    level, slope, sd = fit(frame=FRAME[~held], **keys).coefficients["estimate"]
    squares = (np.exp(level + slope * FRAME["x"] + sd**2 / 2) - FRAME["count"]) ** 2
    assert result.held_out["mse"][0] == pytest.approx(squares[held].mean(), rel=1e-5)


def test_repeats_differ_and_the_folds_ignore_formula_labels_and_order():
    output = {"held_out": {"folds": 3, "repeats": 2}}
    first = fit("y ~ x", output=output)
    shuffled = FRAME.assign(id=44 - FRAME["id"]).sample(frac=1, random_state=0)
    second = fit("y ~ z + t", shuffled, time="t", output=output)
    folds = [set(labels) for labels in folds_of(first)]
    assert folds == [set(44 - labels) for labels in folds_of(second)]
    assert folds[0] not in folds[3:]
    assert list(first.held_out["repeat"]) == [1, 1, 1, 2, 2, 2]
    pooled = np.average(first.held_out["mse"], weights=first.held_out["rows"])
    assert first.diagnostics["held_out"]["mse"] == pytest.approx(pooled)


@pytest.mark.parametrize("formula", ["y ~ x + rare", "y ~ x + s(t, by=rare)"])
def test_a_fold_that_takes_a_whole_level_with_it_is_reported(formula):
    largest = FRAME["id"].value_counts().index[0]
    frame = FRAME.assign(rare=np.where(FRAME["id"] == largest, "yes", "no"))
    result = fit(formula, frame, output={"held_out": 3})
    assert "held_out_failures" in codes(result)
    assert result.held_out["mse"].isna().sum() == result.diagnostics["held_out"]["failed"] == 1


def test_it_is_off_unless_asked():
    assert fit("y ~ x").held_out is None
    assert fit("y ~ x", output={"held_out": False}).held_out is None
    assert len(fit("y ~ x", output={"held_out": True}).held_out) == 5


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"output": {"held_out": 46}}, "at most 45"),
        ({"output": {"held_out": 1}}, "output.held_out.folds"),
        ({"measurement_error": {"variance": {"x": 0.1}}}, "true covariates"),
        ({"formula": "event ~ x", "method": "conditional_logistic"}, "new cluster"),
        ({"formula": "bdi ~ month", "frame": DEPRESSION, "dropout": {"formula": "bdi"}}, "dropped"),
    ],
)
def test_what_cannot_be_held_out_is_refused(keys, complaint):
    with pytest.raises((semilong.SpecError, semilong.DataError), match=complaint):
        fit(**{"output": {"held_out": 3}, **keys})
