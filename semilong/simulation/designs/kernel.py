"""The simulations of the four kernel papers."""

from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat

from semilong.core.types import Array
from semilong.simulation.designs.base import (
    Columns,
    Count,
    Shape,
    Share,
    SimulationDesign,
    Size,
    between,
    exchangeable,
    long_table,
    of_mean,
)
from semilong.spec.section import word

Theta = Literal["sine", "line", "constant"]


class Wang(SimulationDesign):
    """Wang, Carroll and Lin (2005), section 6: t and x1 share a uniform draw for each cluster."""

    name: Literal["wang_carroll_lin_2005"]
    clusters: Count = 100
    size: Size = 4
    rho: Share = 0.6
    theta: Annotated[Theta, word(Theta)] = "sine"

    analysis = {
        "data": {"cluster": "id"},
        "formula": "y ~ x1 + x2 + s(t)",
        "output": between(-0.5, 1.5),
    }

    def _common(self, rng: np.random.Generator) -> Array:
        return rng.uniform(0, 1, (self.clusters, 1))

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        shape = self.clusters, self.size
        t, x1 = self._common(rng) + rng.uniform(-1, 1, (2, *shape))
        x2 = np.arange(self.clusters)[:, None] % 2
        y = x1 + x2 + self.curves()["mean"](t) + exchangeable(rng, shape, self.rho)
        return long_table(t=t, x1=x1, x2=x2, y=y)

    def mean(self, columns: Columns) -> Array:
        return self._predictor(columns)

    def coefficients(self) -> dict[tuple[str, str], float]:
        return of_mean(x1=1, x2=1)

    def curves(self) -> dict[str, Shape]:
        shapes: dict[str, Shape] = {
            "sine": lambda t: np.sin(2 * t),
            "line": np.positive,
            "constant": np.zeros_like,
        }
        return {"mean": shapes[self.theta]}


class LinCarroll2001(Wang):
    """Lin and Carroll (2001), section 7: the same model, with a wider common draw."""

    name: Literal["lin_carroll_2001"]  # type: ignore[assignment]
    size: Size = 3
    rho: Share = 0.5

    analysis = {**Wang.analysis, "output": between(-1.25, 1.25)}

    def _common(self, rng: np.random.Generator) -> Array:
        return rng.uniform(-1, 1, (self.clusters, 1))


class Families(SimulationDesign):
    """Lin and Carroll (2006), section 5.1.1: two children in each family.

    A child has one z and three visits, with AR(1) correlation `rho`. Rows of two siblings have
    correlation `between`.
    """

    name: Literal["lin_carroll_2006"]
    clusters: Count = 100
    rho: Share = 0.6
    between: Annotated[float, Field(ge=0, lt=1 / 3)] = 0.2

    analysis = {
        "data": {"cluster": "id", "member": "child", "time": "visit"},
        "formula": "y ~ x1 + x2 + s(z)",
        "output": {"at": [point / 20 for point in range(1, 20)]},
    }

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        child, visit = np.divmod(np.arange(6), 3)
        same_child = child == child[:, None]
        lag = np.abs(visit - visit[:, None])
        covariance = np.where(same_child, self.rho**lag, self.between)
        z = rng.uniform(size=(self.clusters, 2))[:, child]
        x1, x2 = rng.uniform(size=(2, self.clusters, 6)) - z
        errors = rng.normal(size=z.shape) @ np.linalg.cholesky(covariance).T
        y = x1 + x2 + self.curves()["mean"](z) + errors
        return long_table(visit=visit + 1, child=child + 1, z=z, x1=x1, x2=x2, y=y)

    def mean(self, columns: Columns) -> Array:
        return self._predictor(columns, "z")

    def coefficients(self) -> dict[tuple[str, str], float]:
        return of_mean(x1=1, x2=1)

    def curves(self) -> dict[str, Shape]:
        return {"mean": lambda z: np.sin(8 * z - 2)}


class Liu(SimulationDesign):
    """Liu, Xue and Tian, section 4.

    w1 and w2 are x1 and x2 with error, and w1b and w2b are second measurements.
    """

    name: Literal["liu_xue_tian"]
    clusters: Count = 100
    size: Size = 5
    rho: Share = 0.5
    error_variance: NonNegativeFloat = 0.04

    analysis = {
        "data": {"cluster": "id"},
        "formula": "y ~ w1 + w2 + s(t)",
        "output": between(-0.8, 0.8),
    }

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        shape = self.clusters, self.size
        t = rng.uniform(-1, 1, shape)
        x_means = np.reshape([1, 2], (2, 1, 1))
        x = rng.normal(size=(2, *shape)) + x_means
        errors = np.sqrt(0.6) * exchangeable(rng, shape, self.rho)
        y = x.sum(axis=0) + self.curves()["mean"](t) + errors
        measurement_errors = np.sqrt(self.error_variance) * rng.normal(size=(2, *x.shape))
        (w1, w2), (w1b, w2b) = x + measurement_errors
        return long_table(t=t, x1=x[0], x2=x[1], w1=w1, w2=w2, w1b=w1b, w2b=w2b, y=y)

    def coefficients(self) -> dict[tuple[str, str], float]:
        return of_mean(x1=1, x2=1, w1=1, w2=1)

    def curves(self) -> dict[str, Shape]:
        return {"mean": lambda t: np.cos(np.pi * t / 2)}
