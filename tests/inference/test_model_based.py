"""Model-based errors of curves, against dense matrices and the information of a likelihood."""

import numpy as np
import pytest

from tests import oracle
from tests.support import component, fitter, unbalanced

FRAME = unbalanced()
X, Y, T = FRAME[["x", "z"]].to_numpy(float), FRAME["y"].to_numpy(), FRAME["t"].to_numpy()
POINTS = np.array([0.5, 3.0, 5.5])
R = oracle.correlation_matrix(FRAME, "exchangeable", {"rho": 0.5})
EXCHANGEABLE = {"name": "exchangeable", "rho": 0.5}

fit = fitter(
    "y ~ x + z + s(t)",
    FRAME,
    version=1,
    time="t",
    inference={"covariance": "model"},
    output={"at": POINTS.tolist()},
)


def assert_curve_has_weights(result, weights):
    errors = np.sqrt(result.diagnostics["scale"] * np.sum(weights @ R * weights, axis=1))
    curve = component(result.curve)
    np.testing.assert_allclose(curve["estimate"], weights @ Y, atol=0.01 * errors.min())
    np.testing.assert_allclose(curve["std_error"], errors, rtol=2e-3)


def test_a_spline_has_the_errors_of_generalised_least_squares():
    def basis(t):
        return np.column_stack([np.vander(t, 4), np.maximum(t - 3, 0) ** 3])

    columns = np.hstack([X, basis(T)])
    weighted = np.linalg.solve(R, columns)
    weights = basis(POINTS) @ np.linalg.solve(columns.T @ weighted, weighted.T)[2:]
    result = fit(method={"name": "spline", "knots": [3]}, correlation=EXCHANGEABLE)
    assert_curve_has_weights(result, weights)


def test_a_kernel_that_ignores_the_correlation_still_counts_it_in_its_errors():
    ones = np.ones(len(T))
    smoother, at_points = (oracle.local_operator(at, T, ones, 1.0) for at in (T, POINTS))
    dense = oracle.profile(FRAME, X, Y, np.linalg.inv(R), smoother, corrected=True)
    result = fit(method="profile_kernel", correlation=EXCHANGEABLE, bandwidth=1.0)
    assert_curve_has_weights(result, at_points - at_points @ X @ dense.weights)


def test_a_straight_curve_of_a_criterion_has_the_errors_of_its_parametric_line():
    keys = {"method": "random_intercept", "family": "poisson"}
    curve = component(fit("count ~ x + z + s(t)", bandwidth=1e4, **keys).curve)
    covariance = fit("count ~ x + z + t", **keys).covariance.loc[["Intercept", "t"]]
    line = np.column_stack([np.ones(3), POINTS])
    variances = np.sum(line @ covariance[["Intercept", "t"]].to_numpy() * line, axis=1)
    assert curve["std_error"].to_numpy() == pytest.approx(np.sqrt(variances), rel=1e-4)
