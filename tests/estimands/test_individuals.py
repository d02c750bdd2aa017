"""Individual predictions and conditional modes, against a dense conditional normal."""

import numpy as np
import pandas as pd
import pytest

import semilong
from semilong.common.errors import DataError, SpecError

COLUMNS = ["individual", "individual_std_error", "observation_low", "observation_high"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    who, t = np.repeat(np.arange(30), 6), np.tile(np.arange(6.0), 30)
    part = (t % 2).astype(int)
    y = 5 + t + rng.normal(0, 2, 30)[who] + rng.normal(0, 0.6, 30)[who] * t
    y += rng.normal(0, 1.5, (30, 2))[who, part] + rng.normal(size=180)
    w = rng.uniform(0.5, 2, 180)
    frame = pd.DataFrame({"id": who, "t": t, "part": np.array(["a", "b"])[part], "y": y, "w": w})
    return frame.sample(160, random_state=1)


def fit(data, formula, **keys):
    return semilong.fit(data, formula, cluster="id", time="t", **keys)


def by_hand(result, seen, t, between, signal):
    """The mean and its error at time t, for the seen rows in time order."""
    a = np.linalg.solve(result.cluster_covariance(seen["id"].iloc[0]), between)
    beta = result.coefficients["estimate"].to_numpy()[:2]
    x = np.column_stack([np.ones(len(seen)), seen["t"]])
    left = np.array([1, t]) - a @ x
    variance = signal - a @ between + left @ result.covariance.to_numpy()[:2, :2] @ left
    return [left @ beta + a @ seen["y"], np.sqrt(variance)]


@pytest.mark.parametrize("keys", [{}, {"weights": "w"}])
def test_nested_slopes(data, keys):
    result = fit(data, "y ~ t + (t | id) + (1 | id:part)", **keys)
    value = result.coefficients.set_index("term")["estimate"]
    sd = np.array([value["sd(Intercept | id)"], value["sd(t | id)"]])
    rho, inner = value["cor(Intercept, t | id)"], value["sd(Intercept | id:part)"] ** 2
    g = np.outer(sd, sd) * np.array([[1, rho], [rho, 1]])
    seen = data[data["id"] == 4].sort_values("t")
    z, z0 = np.column_stack([np.ones(len(seen)), seen["t"]]), np.array([1, 2.5])
    of_b = inner * (seen["part"] == "b").to_numpy()
    new = pd.DataFrame({"id": [4, 99], "t": 2.5, "part": "b", "w": 1.7})
    found = result.predict(new)
    signal = z0 @ g @ z0 + inner
    assert list(found)[-4:] == COLUMNS
    expected = by_hand(result, seen, 2.5, z @ g @ z0 + of_b, signal)
    np.testing.assert_allclose(found.loc[0, COLUMNS[:2]].astype(float), expected, rtol=1e-6)
    stranger = found.loc[1]
    assert stranger["individual"] == pytest.approx(stranger["estimate"])
    assert stranger[COLUMNS[1]] ** 2 == pytest.approx(signal + stranger["std_error"] ** 2)

    between = np.column_stack([z @ g, of_b])
    a = np.linalg.solve(result.cluster_covariance(4), between)
    modes = result.random_effects.query("level in ['4', '4:b']")
    residuals = seen["y"] - z @ value.to_numpy()[:2]
    np.testing.assert_allclose(modes["estimate"], a.T @ residuals, rtol=1e-6)
    variances = np.r_[sd**2, inner] - np.diag(a.T @ between)
    np.testing.assert_allclose(modes["std_error"] ** 2, variances, rtol=1e-6)

    again = result.predict(new[:1].drop(columns="id"), given=seen.drop(columns="id"))
    np.testing.assert_allclose(again[COLUMNS], found[COLUMNS][:1], rtol=1e-6)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_serial(data, version):
    result = fit(data, "y ~ t", correlation="serial", version=version)
    seen = data[data["id"] == 4].sort_values("t")
    fitted = result.diagnostics["correlation"]
    fitted = fitted.get("parameters", fitted)
    decayed = np.exp(-fitted["decay"] * np.abs(seen["t"].to_numpy() - 2.5))
    between = fitted["intercept"] + fitted["variance"] * decayed
    expected = by_hand(result, seen, 2.5, between, fitted["intercept"] + fitted["variance"])
    found = result.predict(pd.DataFrame({"id": [4], "t": 2.5}))
    np.testing.assert_allclose(found[COLUMNS[:2]].iloc[0], expected, rtol=1e-6)


def test_unstructured_predicts_a_fitted_visit(data):
    result = fit(data, "y ~ t", correlation={"name": "unstructured", "fit": "reml"})
    whole = data[data["id"] == data["id"].value_counts().idxmax()].sort_values("t")
    sigma = result.cluster_covariance(whole["id"].iloc[0]).to_numpy()
    mean = result.predict(whole)["estimate"].to_numpy()
    shift = sigma[5, :3] @ np.linalg.solve(sigma[:3, :3], whole["y"][:3] - mean[:3])
    found = result.predict(whole.iloc[[5, 5]].assign(t=[5, 4.5]), given=whole[:3])["individual"]
    np.testing.assert_allclose(found, [mean[5] + shift, np.nan])
    with pytest.raises(DataError, match="one visit twice"):
        result.predict(whole, given=whole.iloc[[0, 0]])


def test_random_intercept_agrees_with_the_likelihood(data):
    first = fit(data, "y ~ t", method="random_intercept")
    second = fit(data, "y ~ t + (1 | id)", correlation={"name": "independence", "fit": "ml"})
    pd.testing.assert_frame_equal(first.random_effects, second.random_effects, atol=1e-3)
    own = [each.predict(data)["individual"] for each in (first, second)]
    np.testing.assert_allclose(*own, atol=1e-3)


def test_a_curve_and_its_modes_add_up(data):
    result = fit(data, "y ~ s(t) + (1 | id)")
    found, modes = result.predict(data), result.random_effects["estimate"].to_numpy()
    np.testing.assert_allclose(
        found["individual"] - found["estimate"], modes[data["id"]], atol=1e-3
    )


def test_a_fit_with_none_says_so(data):
    result = fit(data, "y ~ t", correlation="independence")
    found = result.predict(data)
    assert "individual" not in found
    assert "no individual predictions" in found.attrs["notes"][0]
    with pytest.raises(SpecError, match="no individual predictions"):
        result.predict(data, given=data)
