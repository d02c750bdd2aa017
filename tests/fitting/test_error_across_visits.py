"""Measurement error with a stated covariance across visits, and in interactions."""

import numpy as np
import pytest

import semilong
from tests import oracle
from tests.support import assert_agrees, assert_recovers, assert_same_fit, codes, fitter, unbalanced

WAVES = 4
LAGS = np.abs(np.subtract.outer(np.arange(WAVES), np.arange(WAVES)))
AR1 = {"variance": {"w": 0.4}, "correlation": {"name": "ar1", "rho": 0.6}}
# Of w at each wave and then of v. No two entries are alike, so a wrong order would show.
ROOT = np.random.default_rng(5).normal(0.1, 0.17, (2 * WAVES, 2 * WAVES))
STATED = {"columns": ["w", "v"], "covariance": (ROOT @ ROOT.T).tolist(), "by_wave": True}

fit = fitter("y ~ w * a + v + s(t)", bandwidth=1.0, wave="wave")


def noisy(covariance, clusters, seed=0):
    """y = w + a + v/2 + w·a/2 + sin t in the true w and v, whose errors have this covariance."""
    frame, rng = unbalanced(seed, clusters, WAVES), np.random.default_rng(seed + 100)
    w, v = rng.normal(size=(2, len(frame)))
    a = rng.integers(0, 2, len(frame))
    errors = rng.multivariate_normal(np.zeros(2 * WAVES), covariance, clusters)
    own, other = errors.reshape(clusters, 2, WAVES)[frame["id"], :, frame["wave"] - 1].T
    y = frame["y"] - frame["x"] + frame["z"] / 2 + w + a + v / 2 + w * a / 2
    return frame.assign(y=y, w=w + own, v=v + other, a=a, weight=frame["w"])


def of_w(matrix):
    return np.kron([[1, 0], [0, 0]], matrix)


FORMS = {
    "stated": (STATED, ROOT @ ROOT.T),
    "ar1": (AR1, of_w(0.4 * 0.6**LAGS)),
    "shared": ({"variance": {"w": 0.4}, "shared": True}, of_w(0.4 + 0 * LAGS)),
    "per_row": ({"variance": {"w": 0.4}}, of_w(0.4 * np.eye(WAVES))),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["efficient_kernel", "empirical_likelihood"])
def test_the_true_coefficients_are_recovered(method, form):
    error, covariance = FORMS[form]
    result = fit(frame=noisy(covariance, 1500), method=method, measurement_error=error)
    assert_recovers(
        result.coefficients.set_index("term").loc[["w", "a", "v", "w:a"]], [1, 1, 0.5, 0.5]
    )
    uncorrected = result.diagnostics["measurement_error"]["uncorrected"]["w"]["estimate"]
    assert uncorrected < result.coefficients["estimate"][0]


@pytest.mark.parametrize("form", FORMS)
def test_the_correction_equals_equation_23_written_out(form):
    error, covariance = FORMS[form]
    frame = noisy(covariance, 90)
    result = fit(frame=frame, measurement_error=error, version=1, weights="weight")
    rho = result.diagnostics["correlation"]["parameters"]["rho"]
    root = np.outer(*[np.sqrt(frame["weight"])] * 2)
    w = root * np.linalg.inv(oracle.correlation_matrix(frame, "exchangeable", {"rho": rho}))
    rest = np.eye(len(frame)) - oracle.efficient_smoother(frame, w, 1.0)[0]
    x = rest @ frame.assign(wa=frame["w"] * frame["a"])[["w", "a", "v", "wa"]].to_numpy(float)
    y = rest @ frame["y"].to_numpy()

    # Each design column's error, as a linear function of the cluster's vec(U).
    picks = np.eye(2 * WAVES)
    of_w, of_v = picks[frame["wave"] - 1], picks[WAVES + frame["wave"] - 1]
    loads = np.stack([of_w, 0 * of_w, of_v, frame[["a"]].to_numpy() * of_w], axis=1)
    same = oracle.same(frame["id"])
    pairs = np.einsum("jau,kbu->jkab", loads @ covariance, loads) * same[:, :, None, None]
    excess = oracle.cluster_sums(frame, np.einsum("jk,jkab->jab", w, pairs))

    bread = np.linalg.inv(x.T @ w @ x - excess.sum(axis=0))
    beta = bread @ x.T @ w @ y
    residuals = y - x @ beta
    shares = (oracle.cluster_sums(frame, x * (w @ residuals)[:, None]) + excess @ beta) @ bread
    assert_agrees(result.coefficients, beta, np.linalg.norm(shares, axis=0))
    products = root * (np.outer(residuals, residuals) - pairs @ beta @ beta)
    assert rho == pytest.approx(
        products[np.triu(same, 1)].mean() / np.diag(products).mean(), abs=1e-3
    )


@pytest.mark.parametrize("method", ["efficient_kernel", "empirical_likelihood"])
@pytest.mark.parametrize(
    ("correlation", "same"),
    [
        ({"name": "exchangeable", "rho": 0}, FORMS["per_row"][0]),
        ({"name": "exchangeable", "rho": 1}, FORMS["shared"][0]),
        ({"name": "car1", "rho": 0.6}, AR1),
        (
            AR1["correlation"],
            {"columns": "w", "covariance": (0.4 * 0.6**LAGS).tolist(), "by_wave": True},
        ),
    ],
)
def test_two_ways_of_stating_one_error_agree(method, correlation, same):
    keys = {"frame": noisy(FORMS["ar1"][1], 150), "method": method, "time": "wave"}
    keys["correlation"] = "ar1"
    error = {"variance": {"w": 0.4}, "correlation": correlation}
    assert_same_fit(fit(measurement_error=error, **keys), fit(measurement_error=same, **keys))


def test_a_slope_for_each_level_is_the_interaction_in_other_terms():
    keys = {"frame": noisy(FORMS["ar1"][1], 150), "measurement_error": AR1}
    crossed = fit("y ~ w * C(a) + s(t)", **keys).coefficients.set_index("term")["estimate"]
    nested = fit("y ~ C(a) + w:C(a) + s(t)", **keys)
    np.testing.assert_allclose(
        nested.coefficients["estimate"][1:], [crossed["w"], crossed["w"] + crossed.iloc[-1]]
    )
    assert not codes(nested)
    assert "correlated across visits (ar1, 0.6)" in repr(nested)


def test_replicates_correct_an_interaction():
    frame = noisy(np.zeros((2 * WAVES, 2 * WAVES)), 1500)
    w1, w2 = frame["w"].to_numpy() + np.random.default_rng(3).normal(size=(2, len(frame)))
    frame = frame.assign(w1=w1, w2=w2).drop(columns="w")
    result = fit(frame=frame, measurement_error={"replicates": {"w": ["w1", "w2"]}})
    assert_recovers(result.coefficients, [1, 1, 0.5, 0.5])


@pytest.mark.slow
def test_the_bootstrap_resamples_each_row_with_its_wave():
    keys = {"frame": noisy(ROOT @ ROOT.T, 300), "measurement_error": STATED}
    keys["formula"] = "y ~ w * a + v + t"
    resampled = fit(inference={"covariance": "bootstrap", "replicates": 100}, **keys)
    np.testing.assert_allclose(
        resampled.coefficients["std_error"], fit(**keys).coefficients["std_error"], rtol=0.25
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"measurement_error": {**AR1, "shared": True}}, "Keep one"),
        ({"measurement_error": {**STATED, "by_wave": False}}, "set by_wave: true"),
        ({"measurement_error": {**STATED, "covariance": np.eye(3).tolist()}}, "square matrix"),
        ({"measurement_error": {**STATED, "covariance": np.eye(6).tolist()}}, "is for 3 waves"),
        ({"measurement_error": {"variance": {"w": 1}, "by_wave": True}}, "Give that"),
        ({"measurement_error": STATED, "formula": "y ~ w * v + s(t)"}, "multiplies two errors"),
        ({"measurement_error": AR1, "correlation": "serial"}, "cannot take out errors"),
        ({"measurement_error": FORMS["shared"][0], "correlation": "serial"}, "a shared error that"),
        ({"measurement_error": AR1, "wave": None}, "Give data.wave"),
        ({"measurement_error": AR1, "wave": "child"}, "two rows at one wave"),
    ],
)
def test_what_cannot_be_corrected_is_refused(keys, words):
    with pytest.raises((semilong.SpecError, semilong.DataError), match=words):
        fit(frame=noisy(FORMS["ar1"][1], 40), **keys)
