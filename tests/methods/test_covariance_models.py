"""Splines, the modified Cholesky model, the variance-correlation model and the variogram."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize
from scipy.interpolate import BSpline

import semilong
from semilong.core.smoothers.spline import b_splines
from tests import oracle
from tests.support import (
    SANDWICH,
    assert_agrees,
    assert_recovers,
    component,
    design,
    draw,
    fitter,
    unbalanced,
)

FRAME = unbalanced()


fit = fitter("y ~ x + z + s(t)", FRAME)


def basis(t, count, points=None):
    knots = np.r_[
        [t.min()] * 4, np.quantile(t, np.arange(1, count + 1) / (count + 1)), [t.max()] * 4
    ]
    return BSpline.design_matrix(t if points is None else points, knots, 3).toarray()


@pytest.mark.parametrize(
    ("response", "family", "peer"),
    [
        ("y", "gaussian", "Gaussian"),
        ("event", "binomial", "Binomial"),
        ("count", "poisson", "Poisson"),
    ],
)
def test_spline_equals_statsmodels_gee(response, family, peer):
    ours = fit(
        formula=f"{response} ~ x + z + s(t)",
        family=family,
        inference=SANDWICH,
        method={"name": "spline", "knots": 2},
    )
    structure = sm.cov_struct.Exchangeable()
    structure.dep_params = ours.diagnostics["correlation"]["parameters"]["rho"]
    columns = np.hstack([FRAME[["x", "z"]], basis(FRAME["t"], 2)])
    model = sm.GEE(
        FRAME[response],
        columns,
        FRAME["id"],
        family=getattr(sm.families, peer)(),
        cov_struct=structure,
        update_dep=False,
    )
    theirs = model.fit(ctol=1e-10)
    assert_agrees(
        ours.coefficients, theirs.params[:2].to_numpy(), theirs.bse[:2].to_numpy(), 1e-3, 1e-3
    )
    curve = component(ours.curve)
    rows = basis(FRAME["t"], 2, curve["at"])
    errors = np.sqrt(np.diag(rows @ theirs.cov_params().to_numpy()[2:, 2:] @ rows.T))
    assert_agrees(curve, rows @ theirs.params[2:], errors, 1e-3, 1e-3)


def test_knots_cv_equals_refitting_without_each_cluster():
    path = fit(method={"name": "spline", "knots": "cv"}).diagnostics["knots"]["path"]
    assert len(path) >= 3
    for entry in path[:3]:
        columns, y, squares = (
            np.hstack([FRAME[["x", "z"]], basis(FRAME["t"], entry["knots"])]),
            FRAME["y"],
            0,
        )
        for own in (FRAME["id"] == label for label in FRAME["id"].unique()):
            squares += np.sum(
                (y[own] - columns[own] @ np.linalg.lstsq(columns[~own], y[~own])[0]) ** 2
            )
        assert entry["score"] == pytest.approx(squares / len(y))


def test_the_default_knots_follow_the_fifth_root_rule():
    assert fit(method="spline").diagnostics["knots"]["count"] == int(len(FRAME) ** 0.2)


@pytest.mark.parametrize(
    ("frame", "knots", "message"),
    [
        (FRAME, [2, 2], "Knots coincide"),
        (FRAME, [2, 20], "outside the range"),
        (FRAME.assign(t=np.maximum(FRAME["t"], 4)), 5, "Knots coincide"),
        (FRAME.head(30), 20, "too many for 30 rows"),
    ],
)
def test_unusable_knots_are_named(frame, knots, message):
    with pytest.raises(semilong.DataError, match=message):
        fit("y ~ x + s(t)", frame, method={"name": "spline", "knots": knots})


@pytest.mark.parametrize("link", ["identity", "log"])
def test_mean_covariance_maximises_the_gaussian_likelihood(link):
    frame = unbalanced(1, 60).assign(y=lambda frame: frame["y"] + 10)
    method = {
        "name": "mean_covariance",
        "knots": 0,
        "lag_degree": 1,
        "lag_covariates": "z",
        "innovation": "x + s(t)",
    }
    ours = fit(
        "y ~ x + s(t)", frame, method=method, family={"link": link}, control={"tolerance": 1e-9}
    )
    t, y, z = (frame[name].to_numpy() for name in "tyz")
    columns, earlier = (
        np.column_stack([frame["x"], basis(t, 0)]),
        np.tril(oracle.same(frame["id"]), -1),
    )
    lags = oracle.gaps(t)

    def parts(p):
        mean = columns @ p[:5] if link == "identity" else np.exp(columns @ p[:5])
        return (
            y - mean,
            np.eye(len(y)) - earlier * (p[5] + p[6] * lags + p[7] * z[:, None]),
            columns @ p[8:],
        )

    def loss(p):
        residuals, whitening, log_variance = parts(p)
        return (
            np.sum(
                (whitening @ residuals) ** 2 * np.exp(-log_variance)
                + log_variance
                + np.log(2 * np.pi)
            )
            / 2
        )

    level = y.mean() if link == "identity" else np.log(y.mean())
    best = optimize.minimize(loss, np.r_[0, [level] * 4, np.zeros(8)], jac="3-point", tol=1e-8)
    table = ours.coefficients
    assert table["term"].tolist() == ["x", "lag^0", "lag^1", "z", "x"]
    np.testing.assert_array_less(
        np.abs(table["estimate"] - best.x[[0, 5, 6, 7, 8]]) / table["std_error"], 1e-3
    )
    assert ours.diagnostics["log_likelihood"] == pytest.approx(-best.fun)
    _, whitening, log_variance = parts(best.x)
    own = np.ix_(*[frame["id"] == 3] * 2)
    covariance = np.linalg.inv(whitening.T * np.exp(-log_variance) @ whitening)[own]
    np.testing.assert_allclose(ours.cluster_covariance(3), covariance, rtol=1e-3)


@pytest.mark.parametrize(
    "correlation", ["independence", "exchangeable", {"name": "ar1", "rho": 0.2}]
)
def test_mean_covariance_recovers_the_papers_first_study(correlation):
    method = {"name": "mean_covariance", "lag_degree": 1, "innovation": "x1 + x2 + s(t)"}
    ours = fit(
        "y ~ x1 + x2 + s(t)",
        draw("leng_zhang_pan_2010"),
        method={**method, "innovation_correlation": correlation},
    )
    assert_recovers(ours.coefficients, [1, 0.5, 0.2, 0.3, -0.5, 0.2])
    innovation, lagged = (
        component(ours.curve, name).iloc[10:-10:20] for name in ("log_innovation", "autoregressive")
    )
    assert_recovers(innovation, np.sin(np.pi * innovation["at"].to_numpy()))
    assert_recovers(lagged, 0.2 + 0.3 * lagged["at"].to_numpy())


@pytest.mark.parametrize("method", ["spline", "mean_covariance", "variance_correlation"])
def test_time_in_seconds_fits_as_time_in_years(method):
    year = 365.25 * 86400
    years, seconds = (
        fit(method=method),
        fit(frame=FRAME.assign(t=1e9 + year * FRAME["t"]), method=method),
    )
    powers = years.coefficients["term"].str.extract(r"lag\^(\d)")[0].astype(float).fillna(0)
    np.testing.assert_allclose(
        seconds.coefficients["estimate"] * year**powers, years.coefficients["estimate"], 1e-4
    )
    per_year = np.where(years.curve["component"] == "slope", year, 1)[:, None]
    np.testing.assert_allclose(
        seconds.curve[["estimate", "std_error"]] * per_year,
        years.curve[["estimate", "std_error"]],
        1e-3,
    )


@pytest.mark.parametrize("truth", ["cholesky", "variance_correlation"])
def test_the_true_decomposition_has_the_smaller_entropy_loss(truth):
    source = design("leng_zhang_pan_2010_covariances", truth=truth)
    frame = source.draw(np.random.default_rng(0))

    def entropy_loss(**keys):
        result, losses = fit("y ~ x1 + x2 + x3", frame, time="t", **keys), []
        for label, t in frame.groupby("id")["t"]:
            root = source.root(t.to_numpy(), np.ones(len(t)))
            ratio = root @ root.T @ np.linalg.inv(result.cluster_covariance(label))
            losses.append(np.trace(ratio) - np.linalg.slogdet(ratio)[1] - len(t))
        return np.mean(losses)

    losses = {
        "cholesky": entropy_loss(
            method={"name": "mean_covariance", "lag_degree": 1, "innovation": "s(t)"}
        ),
        "variance_correlation": entropy_loss(method="variance_correlation", correlation="car1"),
    }
    assert losses[truth] < max(losses.values()) / 2


def test_variance_correlation_solves_its_equations_densely():
    frame, h = unbalanced(2, 80), 1.2
    ours = fit(
        frame=frame,
        method={"name": "variance_correlation", "variance_bandwidth": 2},
        bandwidth=h,
        inference=SANDWICH,
        correlation="car1",
    )
    t, x, y, ones = (
        frame["t"].to_numpy(),
        frame[["x", "z"]].to_numpy(),
        frame["y"].to_numpy(),
        np.ones(len(frame)),
    )
    residuals, rho = (
        ours.fitted["residual"].to_numpy(),
        ours.diagnostics["correlation"]["parameters"]["rho"],
    )
    sd = np.sqrt(oracle.local_operator(t, t, ones, 2, 0) @ residuals**2)

    def quasi_likelihood(rho):
        matrix = oracle.correlation_matrix(frame, "car1", {"rho": rho})
        return np.linalg.slogdet(matrix)[1] + residuals / sd @ np.linalg.solve(
            matrix, residuals / sd
        )

    assert rho == pytest.approx(
        optimize.minimize_scalar(quasi_likelihood, bounds=(0.01, 0.99)).x, abs=1e-3
    )
    w = np.linalg.inv(oracle.correlation_matrix(frame, "car1", {"rho": rho}) * np.outer(sd, sd))
    weights = 1 + 0 * sd
    dense = oracle.profile(
        frame, x, y, w, oracle.local_operator(t, t, weights, h) * weights, corrected=True
    )
    assert_agrees(ours.coefficients, dense.beta, dense.errors)
    variance = component(ours.curve, "variance")
    np.testing.assert_allclose(
        variance["estimate"], oracle.local_operator(variance["at"], t, ones, 2, 0) @ residuals**2
    )


def test_the_variogram_is_half_the_mean_squared_difference():
    ours = fit(formula="y ~ x + z + s(wave)", bandwidth=2, wave="wave", correlation="ar1")
    rows = FRAME.assign(e=ours.fitted["pearson_residual"])
    pairs = rows.merge(rows, on="id").query("wave_x < wave_y")
    halves = ((pairs["e_x"] - pairs["e_y"]) ** 2 / 2).groupby(pairs["wave_y"] - pairs["wave_x"])
    rho, scale = ours.diagnostics["correlation"]["parameters"]["rho"], ours.diagnostics["scale"]
    lag = np.arange(1.0, 6)
    expected = {"lag": lag, "pairs": halves.size().to_numpy(), "sample": halves.mean().to_numpy()}
    pd.testing.assert_frame_equal(
        ours.variogram, pd.DataFrame({**expected, "fitted": scale * (1 - rho**lag)})
    )


@pytest.mark.parametrize("knots", [[], [0.4], [0.1, 0.15, 0.7]])
def test_the_basis_and_its_slope_are_scipys(knots):
    x, functions = (
        np.linspace(0, 1, 21),
        BSpline(np.r_[[0] * 4, knots, [1] * 4], np.eye(len(knots) + 4), 3),
    )
    for slope in (0, 1):
        np.testing.assert_allclose(
            b_splines(x, np.array(knots), slope).toarray(), functions(x, slope), atol=1e-12
        )
