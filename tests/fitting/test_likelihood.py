"""The Gaussian likelihood against a dense, literal one, and its derivatives against differences."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import semilong
from semilong.fitting.variance_components import FittedLikelihood
from tests.support import DATA

MODELS = {
    "slopes": ("(t | id)", "independence"),
    "uncorrelated": ("(t || id)", "independence"),
    "slopes by arm": ("(t | id)", {"name": "independence", "by": "arm"}),
    "inner level": ("(1 | id/side)", "independence"),
    "intercept and ar1": ("(1 | id)", "ar1"),
    "exchangeable": ("1", {"name": "exchangeable"}),
    "car1 by wave": ("1", {"name": "car1", "variances": "by_wave"}),
    "serial": ("1", {"name": "serial"}),
    "toeplitz": ("1", {"name": "toeplitz", "variances": "by_wave"}),
    "unstructured by arm": ("1", {"name": "unstructured", "by": "arm"}),
    "unstructured, equal": ("1", {"name": "unstructured", "variances": "equal"}),
}


def sample():
    rng = np.random.default_rng(1)
    cluster, wave = np.divmod(np.arange(50 * 4), 4)
    frame = pd.DataFrame({"id": cluster, "wave": wave, "side": wave % 2, "arm": cluster % 2})
    frame["t"] = wave + rng.uniform(0, 0.5, len(frame))
    frame["w"] = rng.uniform(0.5, 2, len(frame))
    level, slope, *sides = rng.normal(size=(4, 50))[:, cluster]
    own = level + 0.5 * slope * frame["t"] + np.choose(frame["side"], sides)
    frame["y"] = 10 + frame["t"] + own + rng.normal(size=len(frame))
    return frame[rng.random(len(frame)) < 0.85]


def fitted(name, fit):
    random, correlation = MODELS[name]
    correlation = {"name": correlation} if isinstance(correlation, str) else correlation
    return semilong.fit(
        sample(),
        f"y ~ arm + t + {random}",
        cluster="id",
        time="t",
        wave="wave",
        weights="w",
        correlation=correlation | {"fit": fit},
        inference={"covariance": "model"},
    )


@pytest.mark.parametrize("fit", ["reml", "ml"])
@pytest.mark.parametrize("name", MODELS)
def test_the_likelihood_is_the_dense_one_at_its_maximum(name, fit):
    from scipy.linalg import block_diag

    result, frame = fitted(name, fit), sample()
    sigma = block_diag(*(result.cluster_covariance(each) for each in frame["id"].unique()))
    x, y = np.column_stack([np.ones(len(frame)), frame["arm"], frame["t"]]), frame["y"].to_numpy()
    information = x.T @ np.linalg.solve(sigma, x)
    beta = np.linalg.solve(information, x.T @ np.linalg.solve(sigma, y))
    residuals = y - x @ beta
    deviance = np.linalg.slogdet(sigma)[1] + residuals @ np.linalg.solve(sigma, residuals)
    deviance += len(y) * np.log(2 * np.pi)
    if fit == "reml":
        deviance += np.linalg.slogdet(information / (2 * np.pi))[1]
    mean = result.coefficients.query("component == 'mean'")
    assert result.diagnostics["log_likelihood"] == pytest.approx(-deviance / 2, abs=1e-7)
    assert_allclose(mean["estimate"], beta, rtol=1e-7)
    assert_allclose(mean["std_error"], np.sqrt(np.diag(np.linalg.inv(information))), rtol=1e-7)

    structure = result._analysis.estimate.extras.find(FittedLikelihood).structure
    likelihood, steps = structure.likelihood, 1e-5 * np.eye(len(structure.theta))
    assert np.abs(likelihood.slopes(structure.maximum.point).gradient).max() < 1e-3
    theta = 1.02 * structure.theta + 0.01
    ahead, behind = ([likelihood.tried(theta + side * step) for step in steps] for side in (1, -1))
    slopes = likelihood.slopes(likelihood.tried(theta))
    pairs = list(zip(ahead, behind, strict=True))
    gradient = [(a.loss - b.loss) / 2e-5 for a, b in pairs]
    hessian = [
        (likelihood.slopes(a).gradient - likelihood.slopes(b).gradient) / 2e-5 for a, b in pairs
    ]
    assert_allclose(slopes.gradient, gradient, atol=1e-4)
    assert_allclose(slopes.hessian, hessian, atol=1e-3, rtol=1e-5)


def test_slopes_beside_an_autoregression_are_nlmes():
    """lme(protein ~ Diet + Time, ~ Time | Cow, correlation = corAR1(form = ~ Time | Cow))."""
    milk = pd.read_csv(DATA / "milk.csv")
    result = semilong.fit(
        milk, "protein ~ Diet + Time + (Time | Cow)", time="Time", correlation="ar1"
    )
    slope = result.coefficients.set_index("term").loc["Time"]
    assert result.diagnostics["log_likelihood"] == pytest.approx(-62.18833, abs=1e-4)
    assert_allclose(
        slope[["estimate", "std_error"]].astype(float), [-0.01836939, 0.003152391], 1e-5
    )


def test_a_start_from_some_clusters_ends_at_the_same_maximum(monkeypatch):
    rng = np.random.default_rng(2)
    cluster, t = np.divmod(np.arange(1600 * 3), 3)
    level, slope = rng.normal(size=(2, 1600))[:, cluster]
    y = level + 0.15 * slope * t + rng.normal(size=len(t))
    frame = pd.DataFrame({"id": cluster, "t": t, "y": y})
    plain = semilong.fit(frame, "y ~ t + (t | id)").coefficients
    monkeypatch.setattr("semilong.fitting.likelihood.MANY_ROWS", 1000)
    started = semilong.fit(frame, "y ~ t + (t | id)").coefficients
    gaps = (started[["estimate", "std_error"]] - plain[["estimate", "std_error"]]).abs()
    assert (gaps.max(axis=1) < 1e-3 * plain["std_error"]).all()


@pytest.mark.parametrize(
    ("mean", "is_pulled"), [("s(Time)", True), ("Time", True), ("C(Time)", False)]
)
def test_a_mean_that_the_variances_move_off_the_data_is_warned_of(mean, is_pulled):
    rats = pd.read_csv(DATA / "rat_weight.csv")
    correlation = {"name": "ar1", "variances": "by_wave"}
    result = semilong.fit(
        rats, f"weight ~ {mean}", cluster="Rat", time="Time", correlation=correlation
    )
    gap = rats["weight"].mean() - result.predict(rats[["Time"]])["estimate"].mean()
    assert (gap > 50) == is_pulled
    assert ("mean_pulled" in result.diagnostics["warning_codes"]) == is_pulled
