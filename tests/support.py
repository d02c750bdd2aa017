"""Data and comparisons that several test files share."""

from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
DATA = ROOT / "sample_data"


def sample(name):
    return pd.read_csv(DATA / f"{name}.csv")


def unbalanced(seed=0, clusters=120, waves=6):
    """Clusters that miss visits, at jittered times, with y = x - z/2 + sin(t) and correlated errors."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"id": np.repeat(np.arange(clusters), waves), "wave": np.tile(np.arange(1, waves + 1), clusters)}
    )
    count, cluster = len(frame), frame["id"].to_numpy()
    frame["child"] = (frame["wave"] > waves // 2).astype(int)
    frame["t"] = frame["wave"] - rng.uniform(0, 0.95, count)
    frame["x"] = 0.3 * frame["t"] + rng.normal(size=count)
    frame["z"] = rng.integers(0, 2, clusters)[cluster]
    frame["w"] = rng.uniform(0.5, 2, count)
    lags = np.abs(np.subtract.outer(np.arange(waves), np.arange(waves)))
    errors = rng.multivariate_normal(np.zeros(waves), 0.3 + 0.5 * 0.6**lags + 0.2 * np.eye(waves), clusters).ravel()
    frame["y"] = frame["x"] - 0.5 * frame["z"] + np.sin(frame["t"]) + errors
    eta = 0.4 * (frame["y"] - frame["y"].mean())
    frame["event"] = rng.binomial(1, 1 / (1 + np.exp(-eta)))
    frame["count"] = rng.poisson(np.exp(1 + eta))
    frame["positive"] = rng.gamma(8, (4 + 0.3 * frame["x"] + np.sin(frame["t"])) / 8)
    return frame[rng.random(count) < 0.75].reset_index(drop=True)


def component(table, name="mean"):
    return table[table["component"] == name].reset_index(drop=True)


def assert_agrees(table, estimates, errors, within=0.01, relative=0.01):
    """Estimates within a share of a standard error, and standard errors within a relative distance."""
    np.testing.assert_array_less(np.abs(table["estimate"].to_numpy() - estimates) / errors, within)
    np.testing.assert_allclose(table["std_error"], errors, rtol=relative)


def assert_same_fit(first, second, within=1e-5):
    assert_agrees(first.coefficients, second.coefficients["estimate"], second.coefficients["std_error"], within, within)


def assert_recovers(table, truth):
    np.testing.assert_array_less(np.abs(table["estimate"].to_numpy() - truth) / table["std_error"].to_numpy(), 3)


def cohort(clusters, seed=0):
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(clusters), rng.integers(2, 11, clusters))
    count = len(cluster)
    t = rng.uniform(0, 10, count)
    x = np.column_stack(
        [
            0.2 * t + rng.normal(size=count),
            rng.normal(size=count) + rng.normal(size=clusters)[cluster],
            rng.binomial(1, 0.3, count),
            rng.binomial(1, 0.5, clusters)[cluster],
            rng.normal(size=clusters)[cluster],
        ]
    )
    mean, level = x @ [1, -0.5, 0.5, 1, 0.25] + np.sin(t) + 0.1 * t, rng.normal(size=clusters)[cluster]
    frame = pd.DataFrame({"id": cluster + 1, "t": t, **{f"x{k + 1}": x[:, k] for k in range(5)}})
    return frame.assign(y=mean + np.sqrt(0.6) * level + np.sqrt(0.4) * rng.normal(size=count))
