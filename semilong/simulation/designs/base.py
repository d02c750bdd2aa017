"""What a simulation design supplies, and the draws that several share."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field

from semilong.core.types import Array
from semilong.spec.formula import Formula
from semilong.spec.section import Options

Count = Annotated[int, Field(ge=4, le=5_000_000)]
Size = Annotated[int, Field(ge=1, le=100)]
Share = Annotated[float, Field(ge=0, lt=1)]
Shape = Callable[[Array], Array]
Columns = Mapping[str, Array]  # by name; they broadcast against each other


class SimulationDesign(Options):
    """A way to generate data, with the truth that a fit should find.

    Its fields are its parameters. The order of its random draws decides what a seed gives.
    """

    name: str

    analysis: ClassVar[dict[str, Any]]  # the spec that a study starts from

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        """One data set, with the clusters in the column `id`."""

    @abstractmethod
    def coefficients(self) -> dict[tuple[str, str], float]:
        """The true values, by component and term."""

    def keys_for(self, formula: Formula) -> dict[str, Any]:
        """Further defaults, without which a fit of this formula could not be judged."""
        return {}

    def curves(self) -> dict[str, Shape]:
        """The true curves, by component, or by `component:level`."""
        return {}

    def mean(self, columns: Columns) -> Array | None:
        """The response's true marginal mean at these values of the covariates, if it is given."""
        return None

    def _predictor(self, columns: Columns, along: str = "t") -> Array:
        """xᵀβ + θ(t), from the true coefficients and any true curve of the mean."""
        betas = self.coefficients().items()
        terms = [beta * columns[term] for (component, term), beta in betas if component == "mean"]
        theta = self.curves().get("mean")
        return np.asarray(sum(terms) + (theta(columns[along]) if theta else 0))

    def contrast(self, t: Array) -> Array | None:
        """The second arm's true mean less the first's, where the design has arms."""
        return None

    def covariances(self, data: pd.DataFrame) -> Array | None:
        """The true Σ of a drawn data set, (clusters, m, m), by `id` and `visit`, if it is given."""
        return None


def of_mean(**values: float) -> dict[tuple[str, str], float]:
    """True coefficients of the mean, keyed as `SimulationDesign.coefficients` keys them."""
    return {("mean", term): value for term, value in values.items()}


def between(low: float, high: float) -> dict[str, list[float]]:
    """The `output` section that judges a curve at 21 points."""
    return {"at": np.linspace(low, high, 21).round(10).tolist()}


def exchangeable(rng: np.random.Generator, shape: tuple[int, int], rho: float) -> Array:
    """Standard normal errors, with correlation `rho` along each row."""
    of_cluster = rng.normal(size=(shape[0], 1))
    of_row = rng.normal(size=shape)
    return np.sqrt(rho) * of_cluster + np.sqrt(1 - rho) * of_row


def long_table(**columns: Array) -> pd.DataFrame:
    """A table of arrays that broadcast to (clusters, rows), with `id` and `visit` from 1."""
    clusters, size = np.broadcast_shapes(*(values.shape for values in columns.values()))
    columns = {
        "id": np.arange(1, clusters + 1)[:, None],
        "visit": np.arange(1, size + 1),
        **columns,
    }
    return pd.DataFrame(
        {
            name: np.broadcast_to(values, (clusters, size)).ravel()
            for name, values in columns.items()
        }
    )
