"""What every correlation structure shares: its inputs, and keeping an estimate positive definite."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, Protocol

import numpy as np

from semilong.common.errors import DataError, FitError
from semilong.core.arrays import Array
from semilong.core.clusters import Clusters
from semilong.core.precision import Blocks, Precision

Parameters = dict[str, Any]
NEARLY_SINGULAR = 1e-4  # an estimate with a smaller eigenvalue is pulled in ...
SAFE_MARGIN = 0.02  # ... until its smallest eigenvalue is this


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each row sits in its cluster. `members` splits the clusters further, or repeats them."""

    clusters: Clusters
    members: Clusters
    time: Array
    wave: Array

    @cached_property
    def typical_gap(self) -> float:
        """The median step in time: the unit that structures work in, so that days and years fit alike."""
        gaps = np.abs(np.diff(self.time))[self.clusters.position[1:] > 0]
        return float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0


@dataclass(frozen=True, eq=False)
class Residuals:
    """Pearson residuals and their scale, without the share of any measurement error.

    That error's standard deviation in each row is `own_noise`, or `shared_noise` if a cluster has one draw of it.
    """

    values: Array
    scale: float
    own_noise: Array | None = None
    shared_noise: Array | None = None

    def products(self, first: Array, second: Array) -> Array:
        """eⱼeₖ/scale: what ρⱼₖ is fitted to."""
        products = self.values[first] * self.values[second]
        if self.shared_noise is not None:
            products -= self.shared_noise[first] * self.shared_noise[second]
        return products / self.scale

    def product_total(self, clusters: Clusters) -> float:
        """The sum of `products` over all pairs, without forming them."""

        def over_pairs(values: Array | None) -> float:
            return (
                0.0
                if values is None
                else float((clusters.sum(values) ** 2).sum() - values @ values) / 2
            )

        return (over_pairs(self.values) - over_pairs(self.shared_noise)) / self.scale


@dataclass(frozen=True, eq=False)
class Correlation:
    """A structure at chosen parameters. `variance` is set where the structure estimates the scale itself."""

    structure: "Structure"
    parameters: Parameters
    variance: float | None = None
    repaired: bool = False

    @cached_property
    def precision(self) -> Precision:
        return self.structure.precision(self.parameters)

    def blocks(self, rows: Array) -> Array:
        return self.structure.blocks(self.parameters, rows)

    def report(self) -> Parameters:
        return self.structure.report(self.parameters)


class Estimator(Protocol):
    """What scoring asks of a working covariance."""

    @property
    def layout(self) -> Layout: ...

    def estimate(
        self, residuals: Residuals, previous: Correlation | None = None
    ) -> Correlation: ...


class Structure(ABC):
    """A family of correlation matrices on a layout. Parameters in `given` are held fixed."""

    name: ClassVar[str]
    full_blocks: ClassVar[bool] = True  # no O(m) inverse

    def __init__(self, layout: Layout, given: Mapping[str, Any]) -> None:
        self.layout = layout
        self.given = dict(given)

    @property
    def distinct(self) -> Literal["time", "wave", "member wave"] | None:
        """What must not repeat inside a cluster."""
        return None

    @abstractmethod
    def fit(self, residuals: Residuals, previous: Correlation | None) -> Correlation:
        """The estimate, valid or not."""

    @abstractmethod
    def between(self, parameters: Parameters, first: Array, second: Array) -> Array:
        """The correlation of distinct rows of one cluster. The row arrays broadcast."""

    @abstractmethod
    def margin(self, parameters: Parameters) -> float:
        """The smallest eigenvalue over the clusters, or a stand-in that reaches zero with it."""

    def report(self, parameters: Parameters) -> Parameters:
        """The parameters in the user's units."""
        return dict(parameters)

    def blocks(self, parameters: Parameters, rows: Array) -> Array:
        """The (k, m, m) correlation matrices of stacked rows (k, m)."""
        between = self.between(parameters, rows[:, :, None], rows[:, None, :])
        return np.where(np.eye(rows.shape[1], dtype=bool), 1.0, between)

    def precision(self, parameters: Parameters) -> Precision:
        clusters = self.layout.clusters
        inverses = (
            (rows, np.linalg.inv(self.blocks(parameters, rows))) for rows in clusters.stacks()
        )
        return Blocks(clusters.block_diagonal(inverses))

    def estimate(self, residuals: Residuals, previous: Correlation | None = None) -> Correlation:
        """The estimate, shrunk towards independence if it is not positive definite."""
        fitted = self.fit(residuals, previous)
        free = [name for name in fitted.parameters if name not in self.given]
        margin = self.margin(fitted.parameters)
        if not free and margin <= 1e-10:
            raise DataError(
                f"The given {self.name} correlation is not positive definite for these clusters (the largest has "
                f"{self.layout.clusters.sizes.max():,} rows). Give weaker correlations, or leave them to be estimated."
            )
        # Once an estimate has been pulled in it stays so, or the fit could swing between the two for ever.
        if not free or margin >= (
            SAFE_MARGIN if previous and previous.repaired else NEARLY_SINGULAR
        ):
            return fitted

        def shrunk(share: float) -> Parameters:
            return {**fitted.parameters, **{name: share * fitted.parameters[name] for name in free}}

        if self.margin(shrunk(0)) <= SAFE_MARGIN:
            raise FitError(
                f"The {self.name} correlation is not positive definite. Give all its parameters, or none."
            )
        from scipy.optimize import brentq

        share = brentq(lambda share: self.margin(shrunk(share)) - SAFE_MARGIN, 0, 1, xtol=1e-14)
        return Correlation(self, shrunk(share), repaired=True)


def sum_by(
    layout: Layout, residuals: Residuals, key: Callable[[Array, Array], Array], size: int
) -> tuple[Array, Array]:
    """The number of pairs, and the sum of their products, for each value of an integer key below `size`."""
    counts, sums = np.zeros(size), np.zeros(size)
    for first, second in layout.clusters.pairs():
        keys = key(first, second)
        counts += np.bincount(keys, minlength=size)
        sums += np.bincount(keys, residuals.products(first, second), minlength=size)
    return counts, sums
