"""The penalised spline against mgcv, and against a dense solver that follows its definition."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, linalg, optimize, special

import semilong
from tests import oracle
from tests.methods.test_efficient_kernel import STRUCTURES
from tests.support import ROOT, assert_agrees, assert_recovers, component, sample, unbalanced

FRAME = unbalanced(clusters=50).assign(
    arm=lambda frame: np.where(frame["z"] == 1, "b", "a"),
    response=lambda frame: (frame["y"] - frame["x"] > 0).astype(int),
)
POINTS = [1.0, 2.5, 4.0, 5.5]
MGCV = {
    "one_curve": ("cd4_percent", "cd4_percent ~ smoke + s(years)"),
    "by_factor": ("spruce", "logsize ~ s(time, by=ozone)"),
    "additive": ("cd4_percent", "cd4_percent ~ smoke + s(years) + s(age)"),
    "two_minima": ("cd4_percent", "cd4_percent ~ smoke + s(years) + s(pre_cd4)"),
    "varying_coefficient": ("cd4_percent", "cd4_percent ~ s(years) + s(years, by=pre_cd4)"),
}


def fit(formula="y ~ x + s(t, by=arm)", frame=FRAME, covariance="sandwich", method=None, **keys):
    return semilong.fit(
        frame,
        formula,
        cluster="id",
        time="t",
        wave="wave",
        method={"name": "penalized_spline", **(method or {})},
        inference={"covariance": covariance},
        output={"at": {"t": POINTS}},
        **keys,
    )


def cubic_splines(t, count):
    """The basis as a function, and ∫B″B″ᵀ by Simpson's rule, which is exact between knots."""
    edges = np.quantile(np.unique(t), np.linspace(0, 1, count + 2))
    basis = interpolate.BSpline(np.r_[[t.min()] * 3, edges, [t.max()] * 3], np.eye(count + 4), 3)
    points = np.r_[edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:]]
    weights = np.kron([1, 4, 1], np.diff(edges)) / 6
    return basis, basis(points, 2).T * weights @ basis(points, 2)


def reml(x, w, z, penalty, rank):
    def criterion(log_lambda):
        p = np.exp(log_lambda) * penalty
        beta = np.linalg.solve(information + p, scores)
        left = squares - beta @ scores
        determinants = np.linalg.slogdet(information + p)[1] - rank * log_lambda
        return (len(z) - x.shape[1] + rank) * np.log(left) + determinants

    information, scores, squares = x.T @ w @ x, x.T @ w @ z, z @ w @ z
    start = min(np.arange(-8.0, 12), key=criterion)
    bounds = (start - 1, start + 1)
    best = optimize.minimize_scalar(criterion, bounds=bounds, options={"xatol": 1e-8})
    return np.exp(best.x)


def dense(correlation, response="y", knots=20, given_lambda=None):
    """`response ~ x + s(t, by=arm)`; any response but y is binomial."""
    t, y = FRAME["t"].to_numpy(), FRAME[response].to_numpy()
    basis, curvature = cubic_splines(t, knots)
    curves = [basis(t) * (FRAME[["arm"]] == level).to_numpy() for level in "ab"]
    x = np.hstack([FRAME[["x"]], *curves])
    penalty = linalg.block_diag(0, curvature, curvature)
    inverse = np.linalg.inv(correlation)
    eta = np.zeros(len(y))
    for _ in range(1 if response == "y" else 25):
        mean = eta if response == "y" else special.expit(eta)
        variance = np.ones(len(y)) if response == "y" else mean * (1 - mean)
        w = inverse * np.sqrt(np.outer(variance, variance))
        z = eta + (y - mean) / variance
        value = given_lambda or reml(x, w, z, penalty, rank=2 * (knots + 2))
        a = np.linalg.inv(x.T @ w @ x + value * penalty)
        beta = a @ x.T @ w @ z
        eta = x @ beta
    rows = linalg.block_diag(1, basis(POINTS), basis(POINTS))
    hat = x @ a @ x.T @ w
    return SimpleNamespace(
        x=x, w=w, a=a, hat=hat, value=value, penalty=penalty, beta=beta, r=z - eta, rows=rows
    )


def assert_matches(result, solved, adjusted=None):
    """The coefficient and both curves, with the covariance A(Σuuᵀ + φP)A."""
    r, w, a, rows = solved.r, solved.w, solved.a, solved.rows
    u = oracle.cluster_sums(FRAME, solved.x * (w @ (r if adjusted is None else adjusted))[:, None])
    phi = r @ w @ r / (len(r) - np.trace(solved.hat))
    covariance = a @ (u.T @ u + phi * solved.value * solved.penalty) @ a
    errors = np.sqrt(np.diag(rows @ covariance @ rows.T))
    table = pd.concat([result.coefficients, component(result.curve)])
    assert_agrees(table, rows @ solved.beta, errors, 1e-4, 1e-4)
    (term,) = result.diagnostics["smoothing"].values()
    assert term["lambda"] == pytest.approx(solved.value, rel=1e-3)
    assert term["df"] == pytest.approx(np.trace(solved.hat) - 1, rel=1e-4)


@pytest.mark.parametrize("model", MGCV)
def test_independence_agrees_with_mgcv(model):
    stored = pd.read_csv(ROOT / "tests/reference/mgcv.csv").query("model == @model")
    name, formula = MGCV[model]
    frame = sample(name)
    result = semilong.fit(
        frame, formula, cluster="id", method="penalized_spline", correlation="independence"
    )
    predicted = result.predict(frame.iloc[stored["row"]])["estimate"].to_numpy()
    np.testing.assert_array_less(abs(predicted - stored["estimate"]) / stored["std_error"], 1e-3)
    df = result.diagnostics["curve_df"] + len(result.coefficients)
    assert df == pytest.approx(stored["df"].iloc[0], abs=2e-3)


@pytest.mark.parametrize("name", ["independence", "exchangeable", "ar1"])
@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("response", "binomial")])
def test_given_correlation_agrees_with_the_dense_solution(name, response, family):
    options = STRUCTURES[name]
    result = fit(
        f"{response} ~ x + s(t, by=arm)", family=family, correlation={"name": name, **options}
    )
    assert_matches(result, dense(oracle.correlation_matrix(FRAME, name, options), response))


def test_estimated_correlation_agrees_with_the_dense_solution():
    correlation = np.eye(len(FRAME))
    for _ in range(8):
        solved = dense(correlation)
        correlation = oracle.estimate_correlation(FRAME, "exchangeable", solved.r, {"rho": 0.5})
    assert_matches(fit(correlation="exchangeable"), solved)


@pytest.mark.parametrize("kind", ["cr2", "cr3"])
def test_the_corrections_adjust_each_clusters_residuals(kind):
    phi = oracle.correlation_matrix(FRAME, "exchangeable", {"rho": 0.5})
    solved = dense(phi)
    rest = np.eye(len(phi)) - solved.hat
    of_residuals = rest @ phi @ rest.T
    blocks = []
    for label in FRAME["id"].unique():
        block = np.ix_(*[FRAME["id"] == label] * 2)
        root = linalg.sqrtm(phi[block])
        unbiased = root @ np.linalg.inv(linalg.sqrtm(root @ of_residuals[block] @ root)) @ root
        blocks.append(unbiased if kind == "cr2" else np.linalg.inv(rest[block]))
    result = fit(correlation={"rho": 0.5}, covariance=kind)
    assert_matches(result, solved, linalg.block_diag(*blocks) @ solved.r)


@pytest.mark.parametrize("knots", [1, 5, 40])
def test_knots_sets_the_size_of_the_basis(knots):
    result = fit(correlation="independence", method={"knots": knots})
    assert_matches(result, dense(np.eye(len(FRAME)), knots=knots))


def test_df_fixes_the_trace():
    result = fit(correlation="independence", method={"df": 7})
    (term,) = result.diagnostics["smoothing"].values()
    assert result.diagnostics["curve_df"] == pytest.approx(7)
    assert_matches(result, dense(np.eye(len(FRAME)), given_lambda=term["lambda"]))


def test_df_can_fix_one_term_of_several():
    result = fit("y ~ s(t) + s(x)", method={"df": {"s(x)": 5}})
    smoothing = result.diagnostics["smoothing"]
    assert smoothing["s(x)"]["df"] == pytest.approx(5)
    assert result.diagnostics["curve_df"] == pytest.approx(5 + smoothing["s(t)"]["df"])


def test_the_fewest_df_give_straight_lines():
    curve = component(fit(method={"df": 4}).curve)["estimate"].to_numpy().reshape(2, -1)
    np.testing.assert_allclose(np.diff(curve, 2), 0, atol=1e-4)


@pytest.mark.parametrize(
    ("df", "message"), [(3, "from 4 degrees"), (49, "to 48"), ({"s(u)": 5}, "no term 's.u.'")]
)
def test_an_impossible_df_is_refused(df, message):
    with pytest.raises(semilong.SpecError, match=message):
        fit(method={"df": df})


@pytest.mark.parametrize("kind", ["model", "cr2", "cr3"])
@pytest.mark.parametrize("formula", ["y ~ x + s(t, by=arm)", "y ~ z + s(t) + s(t, by=x) + s(w)"])
def test_the_analytic_errors_are_near_the_sandwich(kind, formula):
    result, sandwich = fit(formula, covariance=kind), fit(formula)
    for table in ("coefficients", "curve"):
        ours, expected = getattr(result, table), getattr(sandwich, table)
        assert_agrees(
            ours,
            expected["estimate"],
            expected["std_error"],
            1e-6,
            0.25 if kind == "model" else 0.15,
        )


@pytest.mark.parametrize("name", STRUCTURES)
def test_every_correlation_recovers_the_truth(name):
    frame = unbalanced(clusters=300).assign(arm=lambda frame: frame["z"].map({0: "a", 1: "b"}))
    correlation = {"name": name, **(STRUCTURES[name] if name == "fixed" else {})}
    result = fit(frame=frame, correlation=correlation, member="child")
    assert result.diagnostics["converged"]
    assert_recovers(result.coefficients, 1)
    assert_recovers(component(result.curve), np.r_[np.sin(POINTS), np.sin(POINTS) - 0.5])


@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("event", "binomial"),
        ("event", {"name": "binomial", "link": "probit"}),
        ("count", "poisson"),
        ("count", "negative_binomial"),
        ("positive", "gamma"),
        ("positive", {"name": "gaussian", "link": "log"}),
    ],
)
def test_every_family_with_no_penalty_is_the_regression_spline(response, family):
    formula = f"{response} ~ x + s(t, by=arm)"
    keys = {"family": family, "weights": "w"}
    expected = semilong.fit(
        FRAME,
        formula,
        cluster="id",
        time="t",
        method={"name": "spline", "knots": 1},
        inference={"covariance": "sandwich"},
        **keys,
    ).coefficients
    unpenalized = fit(formula, method={"knots": 1, "df": 10}, **keys)
    assert_agrees(unpenalized.coefficients, expected["estimate"], expected["std_error"])
    by_reml = fit(formula, **keys)
    assert by_reml.diagnostics["converged"]
    assert_agrees(by_reml.coefficients, expected["estimate"], expected["std_error"], 1, 0.25)
