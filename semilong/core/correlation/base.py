"""What every correlation structure shares: its inputs, and keeping R positive definite."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, Protocol

import numpy as np

from semilong.common.errors import DataError, FitError
from semilong.common.parallel import thread_map
from semilong.core.clusters import Clusters
from semilong.core.precision import Blocks, Precision
from semilong.core.types import Array

Parameters = dict[str, Any]
NEARLY_SINGULAR = 1e-4  # an estimate with a smaller eigenvalue is pulled in ...
SAFE_MARGIN = 0.02  # ... until its smallest eigenvalue is this
SINGULAR = 1e-10  # a given correlation is refused only at an eigenvalue this small
SHARE_TOLERANCE = 1e-14  # the shrinkage is found to rounding, so that it cannot stall a fit


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each row sits in its cluster: all that a correlation may depend on."""

    clusters: Clusters  # n of them, over N rows
    members: Clusters  # split the clusters further, or repeat them
    time: Array  # t, (N,)
    wave: Array  # the visit's number, (N,)

    @cached_property
    def typical_gap(self) -> float:
        """The median step in time. Structures work in this unit, so days and years fit alike."""
        gaps = np.abs(np.diff(self.time))[self.clusters.position[1:] > 0]
        return float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0

    def wave_gap(self, first: Array, second: Array) -> Array:
        """How many waves apart two rows are. The row arrays broadcast."""
        return np.abs(self.wave[first] - self.wave[second])


@dataclass(frozen=True, eq=False)
class Residuals:
    """Pearson residuals and their scale, without the share of any measurement error.

    That error's standard deviation in each row is `row_noise` if every row has its own draw of it,
    or `shared_noise` if a cluster has one draw. Otherwise `noise_between` gives its covariance.
    """

    values: Array  # e = (y − μ)/σ, (N,)
    scale: float  # φ, the variance of e
    row_noise: Array | None = None  # (N,)
    shared_noise: Array | None = None  # (N,)
    weights: Array | None = None  # for dropout or sampling, (N,): a pair has its later row's
    noise_between: Callable[[Array, Array], Array] | None = None  # of two arrays of rows

    def products(self, first: Array, second: Array) -> Array:
        """eⱼeₖ/scale: what ρⱼₖ is fitted to."""
        products = self.values[first] * self.values[second]
        if self.shared_noise is not None:
            products -= self.shared_noise[first] * self.shared_noise[second]
        if self.noise_between is not None:
            products -= self.noise_between(first, second)
        if self.weights is not None:
            products *= self.weights[second]
        return products / self.scale

    def pair_weights(self, second: Array) -> Array:
        """What each pair counts for, given its later row."""
        return np.ones(len(second)) if self.weights is None else self.weights[second]

    def pair_count(self, clusters: Clusters) -> float:
        """The sum of `pair_weights` over all pairs."""
        if self.weights is None:
            return float(clusters.sizes @ (clusters.sizes - 1)) / 2
        return float(self.weights @ clusters.position)

    def product_total(self, clusters: Clusters) -> float:
        """The sum of `products` over all pairs, without forming them."""
        if self.weights is not None:
            earlier = clusters.sum_before(self.values)
            return float((self.weights * self.values) @ earlier) / self.scale
        total = _sum_over_pairs(self.values, clusters)
        if self.shared_noise is not None:
            total -= _sum_over_pairs(self.shared_noise, clusters)
        if self.noise_between is not None:
            total -= sum(self.noise_between(*pair).sum() for pair in clusters.pairs())
        return total / self.scale


def _sum_over_pairs(values: Array, clusters: Clusters) -> float:
    """Σⱼ<ₖ vⱼvₖ = {(Σvⱼ)² − Σvⱼ²}/2, added over the clusters."""
    return float((clusters.sum(values) ** 2).sum() - values @ values) / 2


@dataclass(frozen=True, eq=False)
class Correlation:
    """A structure at chosen parameters τ: the working correlation Rᵢ(τ) of every cluster.

    `variance` is set where the structure estimates the scale itself. `repaired` says that the
    estimate was shrunk to make it positive definite.
    """

    structure: "Structure"
    parameters: Parameters
    variance: float | None = None
    repaired: bool = False
    holds_scale: ClassVar[bool] = False  # whether its blocks are covariances already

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
    """A family of correlation matrices Rᵢ(τ), each (mᵢ, mᵢ), on a layout.

    `fit` estimates τ from residuals, `between` gives the entries of R, and `precision` gives R⁻¹.
    Parameters in `given` are held fixed.
    """

    name: str
    full_blocks: ClassVar[bool] = True  # no O(m) inverse

    def __init__(self, layout: Layout, given: Mapping[str, Any]) -> None:
        self.layout = layout
        self.given = dict(given)

    @property
    def distinct(self) -> Literal["time", "wave", "member wave"] | None:
        """What must not repeat inside a cluster."""
        return None

    def check(self) -> None:  # noqa: B027
        """Refuse, before any fitting, a layout that the structure cannot be estimated on."""

    @abstractmethod
    def fit(self, residuals: Residuals, previous: Correlation | None) -> Correlation:
        """The estimate, valid or not. Override this, not `estimate`.

        That repairs it by shrinking the free parameters towards 0, so 0 must give a valid R.
        """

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
        """R⁻¹, by inverting each block. Structures with a shorter form override this."""
        clusters = self.layout.clusters

        def inverted(rows: Array) -> tuple[Array, Array]:
            return rows, np.linalg.inv(self.blocks(parameters, rows))

        inverses = thread_map(inverted, clusters.stacks(), clusters.n_rows)
        return Blocks(clusters.block_diagonal(inverses))

    def estimate(self, residuals: Residuals, previous: Correlation | None = None) -> Correlation:
        """The estimate, shrunk towards independence if it is not positive definite."""
        fitted = self.fit(residuals, previous)
        free = [name for name in fitted.parameters if name not in self.given]
        margin = self.margin(fitted.parameters)
        if not free:
            if margin <= SINGULAR:
                raise DataError(
                    f"The given {self.name} correlation is not positive definite for these "
                    f"clusters (the largest has {self.layout.clusters.sizes.max():,} rows). Give "
                    "weaker correlations, or leave them to be estimated."
                )
            return fitted
        # Once pulled in, an estimate stays so, or the fit could swing between the two for ever.
        needed = SAFE_MARGIN if previous and previous.repaired else NEARLY_SINGULAR
        if margin >= needed:
            return fitted
        return self._repaired(fitted.parameters, free)

    def _repaired(self, parameters: Parameters, free: list[str]) -> Correlation:
        """The free parameters times the share, from 0 to 1, that makes the margin SAFE_MARGIN."""
        from scipy.optimize import brentq

        def shrunk(share: float) -> Parameters:
            return parameters | {name: share * parameters[name] for name in free}

        def spare_margin(share: float) -> float:
            return self.margin(shrunk(share)) - SAFE_MARGIN

        if spare_margin(0) <= 0:
            raise FitError(
                f"The {self.name} correlation is not positive definite. Give all its parameters, "
                "or none."
            )
        share = brentq(spare_margin, 0, 1, xtol=SHARE_TOLERANCE)
        return Correlation(self, shrunk(share), repaired=True)


def sum_by(
    layout: Layout, residuals: Residuals, key: Callable[[Array, Array], Array], size: int
) -> tuple[Array, Array]:
    """The number of pairs, and the sum of their products, for each value of a key. Both (size,).

    `key` takes the earlier and the later rows of pairs to integers below `size`.
    """
    counts = np.zeros(size)
    sums = np.zeros(size)
    for first, second in layout.clusters.pairs():
        keys = key(first, second)
        counts += np.bincount(keys, residuals.pair_weights(second), minlength=size)
        sums += np.bincount(keys, residuals.products(first, second), minlength=size)
    return counts, sums


def sum_by_wave_gap(layout: Layout, residuals: Residuals) -> tuple[Array, Array]:
    """`sum_by` for the wave gaps 0, 1, … up to the range of the waves."""
    return sum_by(layout, residuals, layout.wave_gap, int(np.ptp(layout.wave)) + 1)
