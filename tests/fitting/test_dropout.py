"""Weights for dropout, against the equations written out cluster by cluster."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special

import semilong
from tests.support import DEPRESSION, SANDWICH, codes, depression, fitter, of_mean, trial

WEIGHTS = {"formula": "~ bdi + treatment"}


fit = fitter("y ~ x + arm * t", time="t")


def dense(frame, x, correlation, cap=np.inf):
    """β̂, its covariance and α̂, with ∂U/∂α by central differences."""
    z = np.column_stack([np.ones(len(frame)), frame["y"]])
    due = (frame["visit"] < 6).to_numpy()
    returned = (frame["id"].shift(-1) == frame["id"]).to_numpy() * 1.0
    model = sm.Logit(returned[due], z[due]).fit(disp=0)
    clusters = list(frame.groupby("id").indices.values())
    y = frame["y"].to_numpy()

    def precision(rows, alpha):
        weights = 1 / np.r_[1, np.cumprod(special.expit(z[rows] @ alpha))[:-1]]
        root = np.linalg.inv(np.linalg.cholesky(correlation(frame["t"].to_numpy()[rows])))
        return root.T @ np.diag(np.minimum(weights, cap)) @ root

    def scores(beta, alpha):
        return np.array([x[r].T @ precision(r, alpha) @ (y[r] - x[r] @ beta) for r in clusters])

    alpha = model.params
    bread = np.linalg.inv(sum(x[r].T @ precision(r, alpha) @ x[r] for r in clusters))
    beta = bread @ scores(np.zeros(x.shape[1]), alpha).sum(axis=0)
    moves = 1e-6 * np.eye(2)
    slopes = [(scores(beta, alpha + h) - scores(beta, alpha - h)).sum(axis=0) / 2e-6 for h in moves]
    logistic = z * (due * (returned - special.expit(z @ alpha)))[:, None]
    of_alpha = np.array([logistic[rows].sum(axis=0) for rows in clusters]) @ model.cov_params()
    shares = (scores(beta, alpha) + of_alpha @ np.array(slopes)) @ bread
    return beta, shares.T @ shares, alpha


CORRELATIONS = {
    "independence": ({}, lambda t: np.eye(len(t))),
    "exchangeable": ({"rho": 0.5}, lambda t: 0.5 + 0.5 * np.eye(len(t))),
    "car1": ({"rho": 0.8}, lambda t: 0.8 ** np.abs(t[:, None] - t)),
}


@pytest.mark.parametrize("cap", [None, 2])
@pytest.mark.parametrize("name", CORRELATIONS)
def test_estimates_and_errors_are_the_dense_ones(name, cap):
    frame = trial(clusters=120)
    if name == "car1":  # irregular times, so that no two clusters share L
        frame["t"] += np.random.default_rng(1).uniform(size=len(frame))
    given, correlation = CORRELATIONS[name]
    keys = {"correlation": {"name": name, **given}, "dropout": {"formula": "~ y", "truncate": cap}}
    result = fit("y ~ x + t", frame, wave="visit", inference=SANDWICH, **keys)
    x = np.column_stack([np.ones(len(frame)), frame["x"], frame["t"]])
    beta, covariance, alpha = dense(frame, x, correlation, cap or np.inf)
    assert_allclose(result.coefficients["estimate"], np.r_[beta, alpha], rtol=1e-6)
    assert_allclose(result.covariance.iloc[:3, :3], covariance, rtol=1e-5)


@pytest.mark.parametrize("method", ["efficient_kernel", "spline", "penalized_spline"])
def test_a_curve_through_every_visit_has_the_errors_of_visit_means(method):
    frame = trial(clusters=120)
    keys = {"correlation": {"name": "exchangeable", "rho": 0.5}, "dropout": {"formula": "~ y"}}
    flexible = {
        "efficient_kernel": {"bandwidth": 0.5, "version": 1, "method": {"curve": "plain"}},
        "spline": {"method": {"name": "spline", "knots": [3, 7]}},
        "penalized_spline": {"method": {"name": "penalized_spline", "df": 5.9999}},
    }[method]
    keys["inference"] = SANDWICH
    curve = fit("y ~ s(t)", frame, output={"at": [0, 2, 4, 6, 8, 10]}, **keys, **flexible).curve
    curve = curve.query("component == 'mean'")
    x = np.eye(6)[frame["visit"] - 1]
    beta, covariance, _ = dense(frame, x, CORRELATIONS["exchangeable"][1])
    # A window always reaches the next visit, so a kernel cannot quite pass through each.
    assert_allclose(curve["estimate"], beta, atol=5e-3 if method == "efficient_kernel" else 1e-3)
    assert_allclose(curve["std_error"], np.sqrt(np.diag(covariance)), rtol=5e-3)


@pytest.mark.parametrize("name", ["exchangeable", "ar1", "toeplitz", "car1"])
def test_moments_weigh_a_pair_by_its_later_row(name):
    frame = trial(clusters=6000, pull=1.2, staying=1.5)
    keys = {"correlation": name, "dropout": {"formula": "~ y * arm"}}
    rho = fit("y ~ x + arm * C(t)", frame, **keys).diagnostics["correlation"]["parameters"]["rho"]
    lags = np.abs(np.subtract.outer(np.arange(6), np.arange(6)))
    truth = {"exchangeable": np.mean(0.7 ** lags[lags > 0]), "car1": 0.7**0.5}.get(name, 0.7)
    assert np.ravel(rho)[0] == pytest.approx(truth, abs=0.03)


@pytest.mark.parametrize("covariance", ["cr2", "cr3"])
def test_other_errors_are_near_the_sandwich(covariance):
    plain = depression(dropout=WEIGHTS).coefficients
    result = depression(dropout=WEIGHTS, inference={"covariance": covariance})
    assert_allclose(result.coefficients["std_error"], plain["std_error"], rtol=0.2)


def test_comparison_prediction_and_pickling():
    result = fit("y ~ s(t, by=arm)", trial(), dropout={"formula": "~ y * arm"})
    new = trial().head(1)
    predicted = pickle.loads(pickle.dumps(result)).predict(new)
    mean = result.means.query("level == 'control' and at == 0")
    assert_allclose(predicted[["estimate", "std_error"]], mean[["estimate", "std_error"]])


def test_nobody_drops_out():
    frame = trial(staying=10, pull=0, clusters=60)
    result = fit(frame=frame, dropout={"formula": "~ y"})
    assert "Nobody drops out" in " ".join(result.diagnostics["notes"])
    assert_allclose(result.covariance, fit(frame=frame).covariance)


@pytest.mark.parametrize("arm", ["control", "treated"])
def test_an_arm_in_which_everybody_returns_has_weights_of_1(arm):
    complete, leaving = trial(staying=10, pull=0), trial()
    frame = pd.concat([complete[complete["arm"] == arm], leaving[leaving["arm"] != arm]])
    keys = {"correlation": "independence", "dropout": {"formula": "~ y + arm"}}
    result = fit("y ~ arm * t", frame, **keys)
    alone = fit("y ~ t", frame[frame["arm"] != arm], **keys | {"dropout": {"formula": "~ y"}})
    model = result.coefficients.query("component == 'dropout'").set_index("term")["estimate"]
    assert np.isnan(model["arm[T.treated]"])
    assert model["y"] == pytest.approx(alone.coefficients["estimate"].iloc[-1])
    other = frame[frame["arm"] != arm].head(3)
    assert_allclose(result.predict(other)["link"], alone.predict(other)["link"])
    assert "separates" in " ".join(result.diagnostics["notes"])


def test_a_weight_in_the_hundreds_warns_and_can_be_capped():
    frame = trial(clusters=3000, staying=0, pull=1.5)
    result = fit(frame=frame, dropout={"formula": "~ y * arm"})
    assert result.diagnostics["dropout"]["largest_weight"] > 100
    assert "large_weight" in codes(result)
    capped = fit(frame=frame, dropout={"formula": "~ y * arm", "truncate": 10})
    assert capped.diagnostics["dropout"]["largest_weight"] == 10
    assert "large_weight" not in codes(capped)


def test_missed_visits_in_the_middle_are_counted_or_truncated():
    missed = DEPRESSION["id"].isin([2, 4]) & (DEPRESSION["month"] == 3)
    with pytest.raises(semilong.DataError, match=r"2 clusters.*intermittent: truncate"):
        depression(frame=DEPRESSION[~missed], dropout=WEIGHTS)
    truncated = depression(
        frame=DEPRESSION[~missed], dropout={**WEIGHTS, "intermittent": "truncate"}
    )
    by_hand = depression(frame=DEPRESSION.query("id not in [2, 4] or month < 3"), dropout=WEIGHTS)
    assert_allclose(truncated.covariance, by_hand.covariance)


def test_a_missing_value_in_the_dropout_model_matters_only_where_a_visit_was_due():
    weights = {"formula": "~ bdi + drug"}
    at_last = DEPRESSION.assign(drug=DEPRESSION["drug"].mask(DEPRESSION["month"] == 8))
    expected = depression(dropout=weights).covariance
    assert_allclose(depression(frame=at_last, dropout=weights).covariance, expected)
    at_first = DEPRESSION.assign(drug=DEPRESSION["drug"].mask(DEPRESSION.index == 4))
    with pytest.raises(semilong.DataError, match=r"needs 'drug'.*row 5"):
        depression(frame=at_first, dropout=weights)


def test_a_row_with_an_empty_response_is_a_missed_visit():
    present, absent = (
        depression(frame=f, dropout=WEIGHTS) for f in (DEPRESSION, DEPRESSION.dropna())
    )
    assert_allclose(present.covariance, absent.covariance)


def test_a_planned_end_is_no_dropout():
    result = depression(frame=DEPRESSION.assign(done="yes"), dropout={**WEIGHTS, "ended": "done"})
    assert_allclose(of_mean(result)["estimate"], of_mean(depression())["estimate"])


def test_irregular_times_ask_for_waves():
    frame = trial().assign(
        t=lambda rows: rows["t"] + 2 * np.random.default_rng(0).random(len(rows))
    )
    with pytest.raises(semilong.DataError, match=r"Give data\.wave"):
        fit(frame=frame, dropout={"formula": "~ y"})


@pytest.mark.parametrize(
    "keys", [{"method": "random_intercept"}, {"inference": {"covariance": "model"}}]
)
def test_combinations_that_are_refused(keys):
    with pytest.raises(semilong.SpecError, match="Use "):
        depression(dropout=WEIGHTS, **keys)


def test_attendance_counts_each_arm_and_points_to_the_remedies():
    diagnostics = depression().diagnostics
    seen = DEPRESSION.groupby(["treatment", "month"])["bdi"].count().unstack()
    assert diagnostics["attendance"]["seen"] == dict(
        zip(seen.index, seen.values.tolist(), strict=True)
    )
    assert "48 of 100 clusters stop" in " ".join(diagnostics["notes"])
