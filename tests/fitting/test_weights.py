"""What docs/spec.md says of weights, by its formulas and against geepack."""

import numpy as np
import pandas as pd
import pytest

from tests.support import ROOT, assert_agrees, fitter

GEEPACK = pd.read_csv(ROOT / "tests/reference/weights.csv").set_index(["family", "correlation"])
GEEPACK = GEEPACK.sort_index()
ROW = np.arange(1, 61)
FRAME = pd.DataFrame({"id": (ROW - 1) // 4, "x": ROW * 7 % 11, "w": 1 + ROW * 5 % 7})
FRAME["y"] = np.floor(FRAME["x"] / 2 + FRAME["id"] * 3 % 5 + ROW**2 % 13 / 4)

pytestmark = pytest.mark.parametrize("family", ["gaussian", "poisson"])


fit = fitter(
    "y ~ x", FRAME, weights="w", inference={"covariance": "sandwich"}, control={"tolerance": 1e-10}
)


def pearson(family, coefficients):
    """√w (y − μ) / √V(μ), with a row for each cluster."""
    intercept, slope = coefficients["estimate"]
    eta = intercept + slope * FRAME["x"]
    mean = np.exp(eta) if family == "poisson" else eta
    variance = mean if family == "poisson" else 1
    return (np.sqrt(FRAME["w"] / variance) * (FRAME["y"] - mean)).to_numpy().reshape(-1, 4)


@pytest.mark.parametrize("name", ["independence", "exchangeable"])
def test_at_a_given_correlation_the_fit_is_geepacks(family, name):
    reference = GEEPACK.loc[family, name]
    held = {"rho": reference["rho"].iloc[0]} if name == "exchangeable" else {}
    table = fit(family=family, correlation={"name": name, **held}).coefficients
    estimates = reference["estimate"].to_numpy()
    assert_agrees(table, estimates, reference["std_error"].to_numpy(), 1e-6, 1e-6)


def test_scale_and_correlation_come_from_weighted_residuals_unlike_geepacks(family):
    result = fit(family=family, correlation="exchangeable")
    residuals = pearson(family, result.coefficients)
    first, second = np.triu_indices(4, 1)
    scale = np.mean(residuals**2)
    rho = np.mean(residuals[:, first] * residuals[:, second]) / scale
    assert result.diagnostics["scale"] == pytest.approx(scale)
    assert result.diagnostics["correlation"]["parameters"]["rho"] == pytest.approx(rho)

    reference = GEEPACK.loc[family, "exchangeable"]
    squares = np.sum(pearson(family, reference) ** 2)
    assert reference["scale"].iloc[0] == pytest.approx(squares / FRAME["w"].sum())
    assert abs(reference["rho"].iloc[0] - rho) > 0.05


def test_a_multiple_of_the_weights_changes_only_the_scale(family):
    plain = fit(family=family, correlation="exchangeable")
    tenfold = fit(family=family, correlation="exchangeable", frame=FRAME.assign(w=10 * FRAME["w"]))
    table = plain.coefficients
    assert_agrees(tenfold.coefficients, table["estimate"], table["std_error"], 1e-6, 1e-6)
    assert tenfold.diagnostics["scale"] == pytest.approx(10 * plain.diagnostics["scale"])
