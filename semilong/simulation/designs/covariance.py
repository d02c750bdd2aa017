"""The simulations of Leng, Zhang and Pan (2010), on jittered visits, some of them missed."""

from typing import Annotated, Literal

import numpy as np
import pandas as pd

from semilong.core.types import Array
from semilong.simulation.designs.base import (
    Columns,
    Count,
    Shape,
    Share,
    SimulationDesign,
    between,
    long_table,
    of_mean,
)
from semilong.spec.section import word

VISITS = 13
CHANCE_MISSED = 0.2  # for each visit but the first
Decomposition = Literal["cholesky", "variance_correlation"]


def _schedule(rng: np.random.Generator, clusters: int) -> tuple[Array, Array]:
    """The times, on [0, 1], and which visits took place."""
    shape = clusters, VISITS
    visit = np.arange(VISITS)
    t = (visit + rng.uniform(size=shape)) / VISITS
    seen = (rng.random(shape) > CHANCE_MISSED) | (visit == 0)
    return t, seen


def _cholesky_root(t: Array, seen: Array, gamma: tuple[float, float], variance: Array) -> Array:
    """T⁻¹D^½ for each cluster, (..., m, m), where TΣTᵀ = D. The arrays given are (..., m).

    T = I - Φ, with φⱼₖ = γ₁ + γ₂(tⱼ - tₖ) for k < j, and D holds the innovations' `variance`.
    A missed visit feeds no later one.
    """
    lag = t[..., :, None] - t[..., None, :]
    phi = np.tril(gamma[0] + gamma[1] * lag, -1) * seen[..., None, :]
    return np.linalg.inv(np.eye(t.shape[-1]) - phi) * np.sqrt(variance)[..., None, :]


def _errors(rng: np.random.Generator, root: Array) -> Array:
    """Normal errors, (clusters, m), with covariance root·rootᵀ in each cluster."""
    innovations = rng.normal(size=(*root.shape[:2], 1))
    return (root @ innovations)[:, :, 0]


def _by_visit(data: pd.DataFrame, *columns: str) -> list[Array]:
    """Which visits took place, the times, and these columns, each (clusters, VISITS).

    A missed visit gets its scheduled time and covariates of 0, which bear on no other visit.
    """
    cells = data["id"].to_numpy() - 1, data["visit"].to_numpy() - 1
    seen = np.zeros((data["id"].max(), VISITS), dtype=bool)
    seen[cells] = True
    t = np.tile((np.arange(VISITS) + 0.5) / VISITS, (len(seen), 1))
    arrays = [t, *np.zeros((len(columns), *seen.shape))]
    for array, name in zip(arrays, ("t", *columns), strict=True):
        array[cells] = data[name]
    return [seen, *arrays]


class Leng(SimulationDesign):
    """Study 1: both the mean and the log innovation variance are partially linear."""

    name: Literal["leng_zhang_pan_2010"]
    clusters: Count = 100

    analysis = {
        "data": {"cluster": "id"},
        "formula": "y ~ x1 + x2 + s(t)",
        "output": between(0.05, 0.95),
    }

    def root(self, t: Array, seen: Array, x1: Array, x2: Array) -> Array:
        """A square root of the true covariance, from arrays (..., m)."""
        innovation_variance = np.exp(-0.5 * x1 + 0.2 * x2 + self.curves()["log_innovation"](t))
        return _cholesky_root(t, seen, gamma=(0.2, 0.3), variance=innovation_variance)

    def covariances(self, data: pd.DataFrame) -> Array:
        seen, t, x1, x2 = _by_visit(data, "x1", "x2")
        root = self.root(t, seen, x1, x2)
        return root @ root.transpose(0, 2, 1)

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        t, seen = _schedule(rng, self.clusters)
        x1 = t + rng.normal(size=t.shape)
        x2 = rng.integers(0, 2, t.shape)
        y = x1 + 0.5 * x2 + self.curves()["mean"](t) + _errors(rng, self.root(t, seen, x1, x2))
        return long_table(t=t, x1=x1, x2=x2, y=y)[seen.ravel()]

    def mean(self, columns: Columns) -> Array:
        return self._predictor(columns)

    def coefficients(self) -> dict[tuple[str, str], float]:
        return {
            **of_mean(x1=1, x2=0.5),
            ("autoregressive", "lag^0"): 0.2,
            ("autoregressive", "lag^1"): 0.3,
            ("log_innovation", "x1"): -0.5,
            ("log_innovation", "x2"): 0.2,
        }

    def curves(self) -> dict[str, Shape]:
        return {"mean": lambda t: np.cos(np.pi * t), "log_innovation": lambda t: np.sin(np.pi * t)}


class LengCovariances(SimulationDesign):
    """Study 4: a linear mean. `strength` is γ₂, or the correlation one scheduled visit apart."""

    name: Literal["leng_zhang_pan_2010_covariances"]
    clusters: Count = 200
    truth: Annotated[Decomposition, word(Decomposition)] = "cholesky"
    strength: Share = 0.6

    analysis = {"data": {"cluster": "id", "time": "t"}, "formula": "y ~ x1 + x2 + x3"}

    def root(self, t: Array, seen: Array) -> Array:
        """A square root of the true covariance at times t, (..., m)."""
        months = VISITS * t
        variance = 0.5 * np.exp(months / 12 + np.sin(months / 12))
        if self.truth == "cholesky":
            return _cholesky_root(t, seen, (0, self.strength), variance)
        correlation = self.strength ** np.abs(months[..., :, None] - months[..., None, :])
        return np.sqrt(variance)[..., None] * np.linalg.cholesky(correlation)

    def covariances(self, data: pd.DataFrame) -> Array:
        seen, t = _by_visit(data)
        root = self.root(t, seen)
        return root @ root.transpose(0, 2, 1)

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        t, seen = _schedule(rng, self.clusters)
        x_correlation = 0.5 ** np.abs(np.arange(3) - np.arange(3)[:, None])
        x = rng.normal(size=(*t.shape, 3)) @ np.linalg.cholesky(x_correlation).T
        y = x @ [2, 1.5, 3] + _errors(rng, self.root(t, seen))
        return long_table(t=t, x1=x[..., 0], x2=x[..., 1], x3=x[..., 2], y=y)[seen.ravel()]

    def mean(self, columns: Columns) -> Array:
        return self._predictor(columns)

    def coefficients(self) -> dict[tuple[str, str], float]:
        return of_mean(x1=2, x2=1.5, x3=3)
