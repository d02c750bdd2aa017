"""The conventional kernels, backfitting and the one-step curve against the dense solver."""

import numpy as np
import pytest

from tests import oracle
from tests.support import assert_agrees, assert_same_fit, component, fitter, unbalanced

FRAME = unbalanced(1).assign(t=lambda frame: frame["t"].round(2).mul(50).round() / 50)
X, Y, T = FRAME[["x", "z"]].to_numpy(float), FRAME["y"].to_numpy(), FRAME["t"].to_numpy()
W = np.linalg.inv(oracle.correlation_matrix(FRAME, "exchangeable", {"rho": 0.5}))
POINTS = [0.5, 3.0, 5.5]


fit = fitter(
    "y ~ x + z + s(t)",
    FRAME,
    version=1,
    bandwidth=1.0,
    correlation={"name": "exchangeable", "rho": 0.5},
    output={"at": POINTS},
)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize(
    ("for_curve", "equation"),
    [("independence", "symmetric"), ("same", "symmetric"), ("same", "asymmetric")],
)
def test_profile_kernel_agrees_with_the_dense_solution(for_curve, equation, degree):
    def smoother(points):
        w = W if for_curve == "same" else np.eye(len(Y))
        return oracle.conventional_smoother(points, T, w, 1.0, degree, equation == "symmetric")

    dense = oracle.profile(FRAME, X, Y, W, smoother(T), corrected=True)
    result = fit(
        method={
            "name": "profile_kernel",
            "curve_correlation": for_curve,
            "equation": equation,
            "degree": degree,
        }
    )
    assert_agrees(result.coefficients, dense.beta, dense.errors)
    assert_agrees(component(result.curve), *oracle.curve(FRAME, dense, smoother(POINTS)))


@pytest.mark.parametrize(
    ("response", "family"), [("y", "gaussian"), ("event", "binomial"), ("count", "poisson")]
)
def test_under_independence_the_two_kernel_methods_are_one(response, family):
    keys = {
        "formula": f"{response} ~ x + z + s(t)",
        "family": family,
        "correlation": "independence",
    }
    assert_same_fit(fit(method="profile_kernel", **keys), fit(method={"ties": "separate"}, **keys))


def test_backfitting_solves_its_equation():
    rest = np.eye(len(Y)) - oracle.efficient_smoother(FRAME, W, 1.0)[0]
    beta = np.linalg.solve(X.T @ W @ rest @ X, X.T @ W @ rest @ Y)
    assert_agrees(
        fit(method={"algorithm": "backfit"}).coefficients,
        beta,
        fit(method="efficient_kernel").coefficients["std_error"],
        relative=0.03,
    )


def test_one_step_curve_updates_an_undersmoothed_pilot():
    s, d = oracle.efficient_smoother(FRAME, W, 1.0)
    pilot = oracle.efficient_smoother(FRAME, W, FRAME["id"].nunique() ** (-2 / 15))[0]
    dense = oracle.curve(
        FRAME, oracle.profile(FRAME, X, Y, W, s), oracle.update(FRAME, W, d, pilot, POINTS, 1.0)
    )
    assert_agrees(component(fit(method={"curve": "one_step"}).curve), *dense)
