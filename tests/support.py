"""Data and comparisons that several test files share."""

from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

import semilong
from semilong.simulation.designs import DesignChoice

ROOT = Path(__file__).parents[1]
DATA = ROOT / "sample_data"
SANDWICH = {"covariance": "sandwich"}  # the `inference` of peers and dense solvers


def sample(name):
    return pd.read_csv(DATA / f"{name}.csv")


DEPRESSION = sample("depression")
IMPUTED = sample("depression_imputed")


def fitter(formula=None, frame=None, **usual):
    """A test file's `fit(formula, frame, **keys)`, with these defaults and the clusters in `id`."""

    def fit(formula=formula, frame=frame, **keys):
        return semilong.fit(frame, formula, **{"cluster": "id", **usual, **keys})

    return fit


depression = fitter("bdi ~ bdi_pre + treatment + month", DEPRESSION, time="month")


def codes(result):
    return result.diagnostics["warning_codes"]


def warned(result):
    return " ".join(result.diagnostics["warnings"])


def of_mean(result):
    return result.coefficients.query("component == 'mean'")


def unbalanced(seed=0, clusters=120, waves=6):
    """Missed visits at jittered times, with y = x - z/2 + sin(t) and correlated errors."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "id": np.repeat(np.arange(clusters), waves),
            "wave": np.tile(np.arange(1, waves + 1), clusters),
        }
    )
    count, cluster = len(frame), frame["id"].to_numpy()
    frame["child"] = (frame["wave"] > waves // 2).astype(int)
    frame["t"] = frame["wave"] - rng.uniform(0, 0.95, count)
    frame["x"] = 0.3 * frame["t"] + rng.normal(size=count)
    frame["z"] = rng.integers(0, 2, clusters)[cluster]
    frame["w"] = rng.uniform(0.5, 2, count)
    lags = np.abs(np.subtract.outer(np.arange(waves), np.arange(waves)))
    errors = rng.multivariate_normal(
        np.zeros(waves), 0.3 + 0.5 * 0.6**lags + 0.2 * np.eye(waves), clusters
    ).ravel()
    frame["y"] = frame["x"] - 0.5 * frame["z"] + np.sin(frame["t"]) + errors
    eta = 0.4 * (frame["y"] - frame["y"].mean())
    frame["event"] = rng.binomial(1, 1 / (1 + np.exp(-eta)))
    frame["count"] = rng.poisson(np.exp(1 + eta))
    frame["positive"] = rng.gamma(8, (4 + 0.3 * frame["x"] + np.sin(frame["t"])) / 8)
    return frame[rng.random(count) < 0.75].reset_index(drop=True)


def component(table, name="mean"):
    return table[table["component"] == name].reset_index(drop=True)


def assert_agrees(table, estimates, errors, within=0.01, relative=0.01):
    """Estimates within a share of a standard error, and errors within a relative distance."""
    assert len(table) > 0
    np.testing.assert_array_less(np.abs(table["estimate"].to_numpy() - estimates) / errors, within)
    np.testing.assert_allclose(table["std_error"], errors, rtol=relative)


def assert_same_fit(first, second, within=1e-5):
    assert_agrees(
        first.coefficients,
        second.coefficients["estimate"],
        second.coefficients["std_error"],
        within,
        within,
    )


def assert_recovers(table, truth):
    assert len(table) > 0
    np.testing.assert_array_less(
        np.abs(table["estimate"].to_numpy() - truth) / table["std_error"].to_numpy(), 3
    )


def design(name, **parameters):
    return TypeAdapter(DesignChoice).validate_python({"name": name, **parameters})


def draw(name, seed=0, **parameters):
    return design(name, **parameters).draw(np.random.default_rng(seed)).reset_index(drop=True)


def cohort(clusters, seed=0):
    return draw("cohort", seed, clusters=clusters)


def trial(seed=0, **parameters):
    return draw("dropout", seed, **parameters)


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file()
    }


def weekly_trial(seed, staying=2):
    """120 subjects at weeks 0, 4, 8 and 12, who tend to leave after a high response."""
    random = np.random.default_rng(seed)
    y = random.normal(size=(120, 1)) + random.normal(size=(120, 4))
    leaves = random.logistic(size=y.shape) > staying - 0.5 * y
    subject = np.repeat(np.arange(120), 4)
    arm = np.where(subject % 2, "drug", "placebo")
    frame = pd.DataFrame({"id": subject, "arm": arm, "week": [0, 4, 8, 12] * 120, "y": y.ravel()})
    return frame[(leaves.cumsum(axis=1) == leaves).ravel()].reset_index(drop=True)
