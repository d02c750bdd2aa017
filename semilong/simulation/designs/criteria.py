"""Designs for the three criterion models."""

from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import NonNegativeFloat, PositiveFloat
from scipy import special

from semilong.core.quadrature import normal_rule
from semilong.core.types import Array
from semilong.simulation.designs.base import (
    Columns,
    Count,
    Shape,
    Share,
    SimulationDesign,
    Size,
    between,
    long_table,
    of_mean,
)
from semilong.spec.section import word

Response = Literal["binomial", "poisson", "gaussian"]


class Matched(SimulationDesign):
    """Matched sets with one case each.

    θ is odd and t symmetric, so θ is centred as its estimate is.
    """

    name: Literal["matched_case_control"]
    clusters: Count = 300
    controls: Size = 3

    analysis = {
        "data": {"cluster": "id"},
        "formula": "case ~ x1 + x2 + s(t)",
        "method": "conditional_logistic",
        "output": between(-1.5, 1.5),
    }

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        shape = self.clusters, 1 + self.controls
        t = rng.uniform(-2, 2, shape)
        x1 = 0.3 * t + rng.normal(size=shape)
        x2 = rng.integers(0, 2, shape)
        # The largest of η plus Gumbel noise is drawn with the conditional logistic chances.
        utility = 0.5 * x1 - 0.5 * x2 + self.curves()["mean"](t) + rng.gumbel(size=shape)
        is_case = utility == utility.max(axis=1, keepdims=True)
        return long_table(t=t, x1=x1, x2=x2, case=is_case.astype(int))

    def coefficients(self) -> dict[tuple[str, str], float]:
        return of_mean(x1=0.5, x2=-0.5)

    def curves(self) -> dict[str, Shape]:
        return {"mean": lambda t: np.sin(1.5 * t)}


class RandomInterceptDesign(SimulationDesign):
    """A normal intercept for each cluster, on the family's default link."""

    name: Literal["random_intercept"]
    clusters: Count = 200
    size: Size = 5
    sd: NonNegativeFloat = 1.0
    family: Annotated[Response, word(Response)] = "binomial"

    @property
    def analysis(self) -> dict[str, object]:  # type: ignore[override]
        model = {
            "formula": "y ~ x1 + x2 + s(t)",
            "method": "random_intercept",
            "family": self.family,
        }
        return {"data": {"cluster": "id"}, **model, "output": between(-1.5, 1.5)}

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        shape = self.clusters, self.size
        t = rng.uniform(-2, 2, shape)
        x2 = np.arange(self.clusters)[:, None] % 2
        x1 = 0.3 * t + rng.normal(size=shape)
        intercept = self.sd * rng.normal(size=(self.clusters, 1))
        eta = 0.5 * x1 - 0.5 * x2 + self.curves()["mean"](t) + intercept
        return long_table(t=t, x1=x1, x2=x2, y=self._response(rng, eta))

    def _response(self, rng: np.random.Generator, eta: Array) -> Array:
        if self.family == "binomial":
            return rng.binomial(1, special.expit(eta))
        if self.family == "poisson":
            return rng.poisson(np.exp(eta))
        return rng.normal(eta)

    def mean(self, columns: Columns) -> Array:
        eta = self._predictor(columns)
        if self.family == "binomial":
            nodes = zip(*normal_rule(25), strict=True)
            return np.asarray(sum(weight * special.expit(eta + self.sd * b) for b, weight in nodes))
        return np.exp(eta + self.sd**2 / 2) if self.family == "poisson" else eta

    def coefficients(self) -> dict[tuple[str, str], float]:
        return {**of_mean(x1=0.5, x2=-0.5), ("random_intercept", "sd"): self.sd}

    def curves(self) -> dict[str, Shape]:
        return {"mean": lambda t: np.sin(1.5 * t)}


class Linked(SimulationDesign):
    """One response from `size` lags of z: y = Σⱼ decayʲ θ(zⱼ) + error, with j from 0."""

    name: Literal["linked_additive"]
    clusters: Count = 300
    size: Size = 4
    decay: Share = 0.5
    sd: PositiveFloat = 0.5

    analysis = {
        "data": {"cluster": "id", "time": "visit"},
        "formula": "y ~ s(z)",
        "method": "linked_additive",
        "output": between(-1.5, 1.5),
    }

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        z = rng.uniform(-2, 2, (self.clusters, self.size))
        lag_weights = self.decay ** np.arange(self.size)
        y = rng.normal(self.curves()["mean"](z) @ lag_weights, self.sd)
        return long_table(z=z, y=y[:, None])

    def coefficients(self) -> dict[tuple[str, str], float]:
        return of_mean(decay=self.decay)

    def curves(self) -> dict[str, Shape]:
        return {"mean": lambda z: np.sin(1.5 * z)}
