"""The grid solver against the dense one, statsmodels and a literal cross-validation."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from tests import oracle
from tests.support import assert_agrees, assert_recovers, component, fitter, unbalanced

FRAME = unbalanced()
X, Y = FRAME[["x", "z"]].to_numpy(float), FRAME["y"].to_numpy()
POINTS = [0.3, 1.5, 3.0, 4.4, 5.9]
STRUCTURES = {
    "independence": {},
    "exchangeable": {"rho": 0.5},
    "ar1": {"rho": 0.6},
    "car1": {"rho": 0.5},
    "arma11": {"gamma": 0.8, "rho": 0.7},
    "serial": {"nugget": 0.2, "intercept": 0.3, "variance": 0.5, "decay": 0.5},
    "toeplitz": {"rho": [0.6, 0.5, 0.4, 0.3, 0.3]},
    "unstructured": {},
    "nested": {"within": "ar1", "rho": 0.6, "between": 0.3},
    "fixed": {"matrix": (0.5 + 0.5 * np.eye(6)).tolist()},
}


fit = fitter(
    "y ~ x + z + s(t)",
    FRAME,
    version=1,
    time="t",
    wave="wave",
    bandwidth=1.0,
    output={"at": POINTS},
)


def test_the_data_are_too_many_for_an_exact_grid():
    assert fit().diagnostics["grid_size"] < FRAME["t"].nunique()


@pytest.mark.parametrize("name", [name for name in STRUCTURES if name != "unstructured"])
def test_given_correlation_agrees_with_the_dense_solution(name):
    w = np.linalg.inv(oracle.correlation_matrix(FRAME, name, STRUCTURES[name]))
    s, d = oracle.efficient_smoother(FRAME, w, 1.0)
    dense = oracle.profile(FRAME, X, Y, w, s)
    result = fit(
        correlation={"name": name, **STRUCTURES[name]}, member="child", method={"curve": "plain"}
    )
    assert_agrees(result.coefficients, dense.beta, dense.errors)
    assert_agrees(
        component(result.curve),
        *oracle.curve(FRAME, dense, oracle.update(FRAME, w, d, s, POINTS, 1.0)),
        relative=0.02,
    )


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow if name in ("serial", "unstructured") else ())
        for name in STRUCTURES
        if name != "fixed"
    ],
)
def test_estimated_correlation_agrees_with_the_dense_solution(name):
    # Fifteen free correlations need more clusters than FRAME has
    # before their estimate is positive definite.
    frame = unbalanced(clusters=300) if name == "unstructured" else FRAME
    x, y, correlation = frame[["x", "z"]].to_numpy(float), frame["y"].to_numpy(), np.eye(len(frame))
    for _ in range(4):
        w = np.linalg.inv(correlation)
        dense = oracle.profile(frame, x, y, w, oracle.efficient_smoother(frame, w, 1.0)[0])
        correlation = oracle.estimate_correlation(frame, name, dense.residuals, STRUCTURES[name])
    options = {"name": name, **({"within": "ar1"} if name == "nested" else {})}
    result = fit(frame=frame, correlation=options, member="child")
    assert_agrees(result.coefficients, dense.beta, dense.errors)
    assert result.diagnostics["scale"] == pytest.approx(np.mean(dense.residuals**2), rel=1e-3)


@pytest.mark.parametrize("kernel", oracle.KERNELS)
@pytest.mark.parametrize(("kind", "degree"), [("corrected", 1), ("quadratic", 2)])
def test_kernels_curves_and_weights(kernel, kind, degree):
    frame = FRAME.assign(t=FRAME["t"].round(2) + 0.001 * (FRAME["id"] == 0))
    frame = frame.assign(t=(frame["t"] * 50).round() / 50)
    root = np.sqrt(frame["w"].to_numpy())
    w = np.outer(root, root) * np.linalg.inv(
        oracle.correlation_matrix(frame, "exchangeable", {"rho": 0.5})
    )
    s, d = oracle.efficient_smoother(frame, w, 1.205, kernel=kernel)
    dense = oracle.profile(frame, X, Y, w, s)
    pilot = oracle.efficient_smoother(frame, w, 1.205, 2, kernel)[0]
    result = fit(
        frame=frame,
        bandwidth=1.205,
        kernel=kernel,
        weights="w",
        correlation={"rho": 0.5},
        method={"curve": kind},
    )
    assert_agrees(result.coefficients, dense.beta, dense.errors, 1e-6, 1e-6)
    rows = oracle.update(frame, w, d, pilot, POINTS, 1.205, degree, kernel)
    assert_agrees(component(result.curve), *oracle.curve(frame, dense, rows), 1e-6, 0.02)


@pytest.mark.parametrize("ties", ["joint", "separate"])
@pytest.mark.parametrize("name", ["exchangeable", "ar1", "toeplitz"])
def test_ties(ties, name):
    frame = FRAME.assign(t=FRAME.groupby(["id", "child"])["t"].transform("first"))
    w = np.linalg.inv(oracle.correlation_matrix(frame, name, STRUCTURES[name]))
    dense = oracle.profile(frame, X, Y, w, oracle.efficient_smoother(frame, w, 1.5, ties=ties)[0])
    result = fit(
        frame=frame,
        bandwidth=1.5,
        correlation={"name": name, **STRUCTURES[name]},
        method={"ties": ties},
    )
    assert_agrees(result.coefficients, dense.beta, dense.errors, 1e-6, 1e-6)


def test_no_covariates_is_wangs_smoother():
    w = np.linalg.inv(oracle.correlation_matrix(FRAME, "exchangeable", {"rho": 0.5}))
    s, d = oracle.efficient_smoother(FRAME, w, 1.0)
    result = fit("y ~ s(t)", correlation={"rho": 0.5}, method={"curve": "plain"})
    assert result.coefficients.empty
    np.testing.assert_allclose(
        component(result.curve)["estimate"],
        oracle.update(FRAME, w, d, s, POINTS, 1.0) @ Y,
        atol=2e-3,
    )


def test_model_based_errors_and_adjusted_mean():
    w = np.linalg.inv(oracle.correlation_matrix(FRAME, "exchangeable", {"rho": 0.5}))
    dense = oracle.profile(FRAME, X, Y, w, oracle.efficient_smoother(FRAME, w, 1.0)[0])
    result = fit(correlation={"rho": 0.5}, inference={"covariance": "model"})
    assert_agrees(
        result.coefficients, dense.beta, np.sqrt(np.diag(dense.bread) * np.mean(dense.residuals**2))
    )
    gap = component(result.curve, "adjusted_mean")["estimate"] - component(result.curve)["estimate"]
    np.testing.assert_allclose(gap, X.mean(axis=0) @ result.coefficients["estimate"])


L, F = sm.families.links, sm.families
FAMILIES = [
    ("event", "binomial", "logit", F.Binomial()),
    ("event", "binomial", "probit", F.Binomial(L.Probit())),
    ("event", "binomial", "cloglog", F.Binomial(L.CLogLog())),
    ("count", "poisson", "log", F.Poisson()),
    ("count", "poisson", "sqrt", F.Poisson(L.Sqrt())),
    ("count", "negative_binomial", "log", F.NegativeBinomial(alpha=0.3)),
    ("positive", "gamma", "log", F.Gamma(L.Log())),
    ("positive", "gamma", "inverse", F.Gamma()),
    ("positive", "gamma", "identity", F.Gamma(L.Identity())),
    ("positive", "gaussian", "log", F.Gaussian(L.Log())),
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("response", "name", "link", "peer"), FAMILIES, ids=[f"{f[1]}-{f[2]}" for f in FAMILIES]
)
def test_families_match_statsmodels_as_the_bandwidth_grows(response, name, link, peer):
    frame = FRAME.assign(o=0.01 * FRAME["w"])
    theirs = smf.gee(f"{response} ~ x + z + t", "id", frame, family=peer, offset=frame["o"]).fit(
        ctol=1e-9, maxiter=200
    )
    family = {
        "name": name,
        "link": link,
        **({"dispersion": 0.3} if name == "negative_binomial" else {}),
    }
    keys = {"frame": frame, "family": family, "correlation": "independence"}
    assert_agrees(
        fit(f"{response} ~ x + z + t + offset(o)", bandwidth=None, **keys).coefficients,
        theirs.params,
        theirs.bse,
        1e-3,
        1e-3,
    )
    smooth = fit(f"{response} ~ x + z + s(t) + offset(o)", bandwidth=1e6, **keys)
    assert_agrees(smooth.coefficients, theirs.params[1:3], theirs.bse[1:3], 1e-3, 1e-3)


def test_negative_binomial_dispersion_is_estimated():
    rng = np.random.default_rng(1)
    frame = unbalanced(1, 1500)
    frame["count"] = rng.poisson(rng.gamma(2, np.exp(0.3 * frame["x"] + np.sin(frame["t"])) / 2))
    result = fit("count ~ x + s(t)", frame, family="negative_binomial", bandwidth=0.5)
    assert result.diagnostics["dispersion"] == pytest.approx(0.5, abs=0.07)
    assert result.diagnostics["scale"] == pytest.approx(1, abs=1e-4)
    assert_recovers(result.coefficients, [0.3])


def test_cross_validation_equals_refitting_without_each_cluster():
    frame, grid = FRAME.assign(t=FRAME["t"].round(1)), [0.45, 0.8, 1.5, 3.0]
    t, scores = frame["t"].to_numpy(), []
    for h in grid:
        errors = []
        for label in frame["id"].unique():
            out = (frame["id"] == label).to_numpy()
            errors += list(Y[out] - oracle.local_operator(t[out], t[~out], 1, h) @ Y[~out])
        scores.append(np.mean(np.square(errors)))
    bandwidth = fit("y ~ s(t)", frame, bandwidth={"grid": grid}).diagnostics["bandwidth"]
    np.testing.assert_allclose([step["score"] for step in bandwidth["path"]], scores, rtol=1e-9)
    assert bandwidth["value"] == grid[np.argmin(scores)]


def test_a_sample_of_clusters_chooses_nearly_as_all_do():
    frame = unbalanced(2, 2000)
    every, some = (
        fit(frame=frame, bandwidth={"clusters": k}).diagnostics["bandwidth"] for k in (2000, 400)
    )
    assert some["clusters_scored"] == 400
    assert some["value"] == pytest.approx(every["value"], rel=0.2)


def test_a_minimum_at_the_end_of_the_grid_is_flagged():
    assert "lower end" in " ".join(fit(bandwidth={"grid": [2, 3, 4]}).diagnostics["warnings"])


def test_a_far_outlier_in_t_leaves_the_rest_of_the_grid_alone():
    frame = FRAME.copy()
    frame.loc[frame.index[-1], "t"] = 1e6
    keys = {"correlation": "independence", "method": {"curve": "plain"}}
    result, without = fit(frame=frame, **keys), fit(frame=frame.iloc[:-1], **keys)
    assert_agrees(
        component(result.curve), *component(without.curve)[["estimate", "std_error"]].to_numpy().T
    )
    assert "gaps wider than the bandwidth" in " ".join(result.diagnostics["warnings"])
