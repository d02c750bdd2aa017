"""Curves by group for the conventional kernels, against separate fits and the dense solver."""

import numpy as np
import pytest

from semilong.spec.errors import kinds_for
from semilong.spec.methods import TRAITS
from tests import oracle
from tests.support import assert_agrees, component, fitter, unbalanced

FRAME = unbalanced(1).assign(
    t=lambda frame: frame["t"].mul(10).round() / 10,
    arm=lambda frame: np.where(frame["z"] == 1, "a", "b"),
    period=lambda frame: np.where((frame["id"] + frame["wave"] // 2) % 2, "a", "b"),
)
X, Y, T = FRAME[["x"]].to_numpy(), FRAME["y"].to_numpy(), FRAME["t"].to_numpy()
POINTS = [0.55, 3.0, 5.5]
KNOWN = {"name": "exchangeable", "rho": 0.5}
CURVES = [("independence", "symmetric"), ("same", "symmetric"), ("same", "asymmetric")]

fit = fitter(frame=FRAME, version=1, bandwidth=1.2, correlation=KNOWN, output={"at": POINTS})


def of_level(result, level, name="mean"):
    return component(result.curve, name).query("level == @level")


def dense_smoother(points, member, w, symmetric):
    """The rows of the other level have no weight, in the kernel or in the local design."""
    rows = np.zeros((len(points), len(T)))
    own = w[np.ix_(member, member)]
    rows[:, member] = oracle.conventional_smoother(points, T[member], own, 1.2, 1, symmetric)
    return rows


def assert_dense(result, factor, w, for_curve, symmetric=True):
    members = {level: (FRAME[factor] == level).to_numpy() for level in "ab"}
    smoother = np.zeros((len(T), len(T)))
    for member in members.values():
        smoother[member] = dense_smoother(T[member], member, for_curve, symmetric)
    dense = oracle.profile(FRAME, X, Y, w, smoother, corrected=True)
    assert_agrees(result.coefficients, dense.beta, dense.errors)
    a, b = (dense_smoother(POINTS, member, for_curve, symmetric) for member in members.values())
    assert_agrees(of_level(result, "a"), *oracle.curve(FRAME, dense, a))
    assert_agrees(result.contrasts.query("summary == 'value'"), *oracle.curve(FRAME, dense, b - a))


@pytest.mark.parametrize("factor", ["arm", "period"])
@pytest.mark.parametrize(("for_curve", "equation"), CURVES)
def test_profile_kernel_agrees_with_the_dense_solution(factor, for_curve, equation):
    w = np.linalg.inv(oracle.correlation_matrix(FRAME, "exchangeable", KNOWN))
    method = {"name": "profile_kernel", "curve_correlation": for_curve, "equation": equation}
    result = fit(f"y ~ x + s(t, by={factor})", method=method)
    curve_w = w if for_curve == "same" else np.eye(len(T))
    assert_dense(result, factor, w, curve_w, equation == "symmetric")


@pytest.mark.parametrize("factor", ["arm", "period"])
def test_variance_correlation_agrees_with_the_dense_solution(factor):
    method = {"name": "variance_correlation", "variance_bandwidth": 2.0}
    result = fit(f"y ~ x + s(t, by={factor})", method=method, correlation="independence")
    squares = result.fitted["residual"].to_numpy() ** 2
    variance = oracle.local_operator(T, T, np.ones(len(T)), 2.0, degree=0) @ squares
    assert_dense(result, factor, np.diag(1 / variance), np.eye(len(T)))


@pytest.mark.parametrize(("for_curve", "equation"), CURVES)
def test_arms_of_separate_clusters_have_the_curves_of_separate_fits(for_curve, equation):
    keys = {
        "method": {"name": "profile_kernel", "curve_correlation": for_curve, "equation": equation},
        "inference": {"curve_intervals": "bias_aware"},
    }
    together = fit("y ~ s(t, by=arm)", **keys)
    for level, rows in FRAME.groupby("arm"):
        alone = fit("y ~ s(t)", rows, **keys)
        for name in ("mean", "slope"):
            columns = ["estimate", "std_error", "conf_low"]
            np.testing.assert_allclose(
                of_level(together, level, name)[columns], component(alone.curve, name)[columns]
            )


def kinds_of_error():
    methods = ("profile_kernel", "variance_correlation", "conditional_logistic")
    for name in methods:
        for kind in kinds_for(set(TRAITS[name].offers)):
            yield pytest.param(name, {}, kind, marks=[pytest.mark.slow] * (kind == "bootstrap"))
    for kind in ("model", "cr2", "cr3"):
        yield "profile_kernel", {"curve_correlation": "same"}, kind


@pytest.mark.parametrize(("name", "options", "kind"), list(kinds_of_error()))
def test_every_kind_of_error_is_near_the_sandwich(name, options, kind):
    response = "event" if name == "conditional_logistic" else "y"
    sandwich, other = (
        fitter(f"{response} ~ x + s(t, by=period)", FRAME, version=1, bandwidth=2.0)(
            method={"name": name, **options},
            inference={"covariance": covariance, "replicates": 60},
            output={"at": [2.0, 4.0]},
        ).contrasts
        for covariance in ("sandwich", kind)
    )
    np.testing.assert_allclose(other["estimate"], sandwich["estimate"])
    np.testing.assert_allclose(other["std_error"], sandwich["std_error"], rtol=0.3)
