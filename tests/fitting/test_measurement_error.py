"""Measurement error, for the efficient kernel and for empirical likelihood."""

import numpy as np
import pytest
from scipy import optimize

import semilong
from tests import oracle
from tests.support import (
    SANDWICH,
    assert_agrees,
    assert_recovers,
    assert_same_fit,
    fitter,
    unbalanced,
)

VARIANCE = 3 / 7  # beside a signal of variance 1, a reliability of 0.7
METHODS = [
    "efficient_kernel",
    {"name": "efficient_kernel", "algorithm": "backfit"},
    "empirical_likelihood",
]


def noisy(shared, seed=0, clusters=600):
    """y = x - z/2 + sin t, with x seen as w and as up to three replicates."""
    frame, rng = unbalanced(seed, clusters), np.random.default_rng(seed + 100)
    unit = frame["id"].to_numpy() if shared else np.arange(len(frame))
    x, *errors = rng.normal(size=(5, unit.max() + 1))[:, unit]
    frame = frame.assign(y=frame["y"] - frame["x"] + x, w=x + np.sqrt(VARIANCE) * errors[0])
    counts = rng.integers(1, 4, unit.max() + 1)[unit]
    return frame.assign(
        **{f"w{k}": np.where(counts >= k, x + np.sqrt(0.7) * errors[k], np.nan) for k in (1, 2, 3)}
    )


fit = fitter("y ~ w + z + s(t)", bandwidth=0.5)


@pytest.mark.parametrize("method", METHODS, ids=["profile", "backfit", "likelihood"])
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(
    "source", [{"variance": {"w": VARIANCE}}, {"replicates": {"w": ["w1", "w2", "w3"]}}]
)
def test_the_attenuated_slope_is_recovered(method, shared, source):
    result = fit(frame=noisy(shared), method=method, measurement_error={**source, "shared": shared})
    assert_recovers(result.coefficients, [1, -0.5])
    described = result.diagnostics["measurement_error"]
    assert described["reliability"]["w"] == pytest.approx(0.7, abs=0.05)
    assert described["uncorrected"]["w"]["estimate"] == pytest.approx(0.7, abs=0.1)
    assert "Uncorrected" in repr(result)


@pytest.mark.parametrize("shared", [False, True])
def test_the_kernel_correction_equals_the_dense_one(shared):
    frame, sigma = noisy(shared, 1, 70), np.array([[0.3, 0.02], [0.02, 0.01]])
    error = {"columns": ["w", "z"], "covariance": sigma.tolist(), "shared": shared}
    result = fit(frame=frame, measurement_error=error, bandwidth=1.0, version=1)
    rho, pairs = (
        result.diagnostics["correlation"]["parameters"]["rho"],
        np.triu(oracle.same(frame["id"]), 1),
    )
    w = np.linalg.inv(oracle.correlation_matrix(frame, "exchangeable", {"rho": rho}))
    rest = np.eye(len(frame)) - oracle.efficient_smoother(frame, w, 1.0)[0]
    x, y = rest @ frame[["w", "z"]].to_numpy(), rest @ frame["y"].to_numpy()
    exposure = oracle.cluster_sums(frame, w.sum(axis=1) if shared else np.diag(w))
    bread = np.linalg.inv(x.T @ w @ x - exposure.sum() * sigma)
    beta = bread @ x.T @ w @ y
    residuals, noise = y - x @ beta, beta @ sigma @ beta
    shares = (
        oracle.cluster_sums(frame, w @ x * residuals[:, None]) + np.outer(exposure, sigma @ beta)
    ) @ bread
    assert_agrees(result.coefficients, beta, np.linalg.norm(shares, axis=0))
    products = np.outer(residuals, residuals)[pairs].mean() - shared * noise
    assert rho == pytest.approx(products / (np.mean(residuals**2) - noise), abs=1e-3)


@pytest.mark.parametrize("shared", [False, True])
def test_the_serial_likelihood_leaves_the_error_out(shared):
    frame = noisy(shared, 2, 100)
    result = fit(
        "y ~ w + z + t",
        frame,
        time="t",
        correlation="serial",
        measurement_error={"variance": {"w": 0.3}, "shared": shared},
    )
    noise, found = (
        0.3 * result.coefficients["estimate"][1] ** 2,
        result.diagnostics["correlation"]["parameters"],
    )
    groups = [
        (oracle.gaps(own["t"]), own["r"].to_numpy())
        for _, own in frame.assign(r=result.fitted["residual"]).groupby("id")
    ]

    def loss(p):
        blocks = [
            (
                (p[0] + noise * (not shared)) * np.eye(len(r))
                + p[1]
                + noise * shared
                + p[2] * np.exp(-p[3] * lag),
                r,
            )
            for lag, r in groups
        ]
        return sum(
            np.linalg.slogdet(block)[1] + r @ np.linalg.solve(block, r) for block, r in blocks
        )

    ours = list(found.values())
    assert loss(ours) == pytest.approx(
        optimize.minimize(loss, ours, bounds=[(0, 10)] * 4).fun, abs=1e-3
    )


@pytest.mark.parametrize("method", ["efficient_kernel", "empirical_likelihood"])
def test_estimating_the_variance_enters_the_standard_error(method):
    """With few repeats it is a large share; the bootstrap re-estimates it and sees that too."""
    frame = noisy(False, 3, 400)
    frame = frame.assign(w2=frame["w2"].where(frame.index % 20 == 0), w1=frame["w"])
    frame["w2"] = frame["w1"] + (frame["w2"] - frame["w1"]) * 0.7
    keys = {
        "formula": "y ~ w + z",
        "method": method,
        "bandwidth": None,
        "measurement_error": {"replicates": {"w": ["w1", "w2"]}},
    }
    error = fit(frame=frame, **keys).coefficients["std_error"][1]
    resampled = fit(frame=frame, **keys, inference={"covariance": "bootstrap", "replicates": 200})
    assert error == pytest.approx(resampled.coefficients["std_error"][1], rel=0.15)
    variance = resampled.diagnostics["measurement_error"]["covariance"][0][0]
    assert (
        fit(
            frame=frame, **{**keys, "measurement_error": {"variance": {"w": variance}}}
        ).coefficients["std_error"][1]
        < 0.8 * error
    )


def test_no_error_changes_nothing():
    frame = noisy(False, clusters=100)
    assert_same_fit(
        fit(inference=SANDWICH, frame=frame, measurement_error={"variance": {"w": 0}}),
        fit(inference=SANDWICH, frame=frame),
    )


def test_per_row_error_on_a_cluster_level_column_is_questioned():
    warnings = fit(
        frame=noisy(True, clusters=100), measurement_error={"variance": {"w": 0.01}}
    ).diagnostics["warnings"]
    assert any("shared: true" in warning for warning in warnings)


@pytest.mark.parametrize("method", ["efficient_kernel", "empirical_likelihood"])
@pytest.mark.parametrize(
    ("keys", "kind", "message"),
    [
        ({"measurement_error": {"variance": {"w": 5}}}, semilong.DataError, "no signal in 'w'"),
        (
            {"formula": "y ~ w + w1 + s(t)", "measurement_error": {"variance": {"w": 1.1}}},
            semilong.DataError,
            "no signal",
        ),
        (
            {"measurement_error": {"columns": ["w", "z"], "covariance": [[1, 2], [2, 1]]}},
            semilong.SpecError,
            "semidefinite",
        ),
        ({"formula": "y ~ w + I(w**2) + s(t)"}, semilong.SpecError, "transformation"),
        ({"formula": "y ~ exp(w) * z + s(t)"}, semilong.SpecError, "transformation exp"),
        ({"formula": "y ~ z + s(w)"}, semilong.SpecError, r"inside s\(\)"),
        ({"formula": "count ~ w + s(t)", "family": "poisson"}, semilong.SpecError, "gaussian"),
        ({"inference": {"covariance": "cr2"}}, semilong.SpecError, "no hat matrix"),
    ],
)
def test_refusals(method, keys, kind, message):
    with pytest.raises(kind, match=message):
        fit(
            frame=noisy(False, clusters=100),
            **{"method": method, "measurement_error": {"variance": {"w": 0.1}}, **keys},
        )
