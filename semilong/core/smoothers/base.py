"""The smoother seam. Every smoother is S = B·T·Ωᵀ, and is never formed.

Ωᵀ reduces the N rows to K totals, T solves for G coefficients, and B expands those to the rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy import sparse

from semilong.core.arrays import by_column
from semilong.core.clusters import Clusters
from semilong.core.correlation import Residuals
from semilong.core.precision import Precision
from semilong.core.smoothers.grid import Grid
from semilong.core.types import Array, Sparse

Readout = Callable[[Array, int], Array]  # of (P points, derivative): the P × K map from the totals


@dataclass(frozen=True, eq=False)
class Readouts:
    """How one curve is read off the totals."""

    reported: Readout
    quadratic: Readout | None = None  # the local quadratic curve, for bias-aware intervals
    for_tests: Readout | None = None  # where the reported curve's smoothing would distort a test
    rougher: Readout | None = None  # a less smoothed curve, which a slope's interval is centred on
    grid: Grid | None = None  # of a kernel whose totals are sums at these nodes
    columns: slice = field(default_factory=lambda: slice(None))  # the curve's, of the basis


@dataclass(frozen=True, eq=False)
class Weighting:
    """One iteration's weights."""

    precision: Precision  # W
    root: Array  # the root working weights that are in it, (N,)
    residuals: Residuals | None = None  # that its correlation was estimated from


class Reduction(Protocol):
    """Ω, N × K: the weights that turn a column into K totals."""

    def totals(self, columns: Array) -> Array:
        """Ωᵀ columns."""

    def scores(self, clusters: Clusters, residuals: Array) -> Sparse:
        """Each cluster's share of Ωᵀ residuals, n × K."""

    def expand(self, values: Array) -> Array:
        """Ω values."""

    def written_out(self, clusters: Clusters) -> Sparse:
        """Ω itself."""


@dataclass(frozen=True, eq=False)
class WeightedBasis:
    """Ω = WB."""

    precision: Precision  # W, N × N
    basis: Sparse  # B, N × G

    def totals(self, columns: Array) -> Array:
        return by_column(
            lambda column: self.basis.T @ self.precision.times(column), columns, self.basis.shape[1]
        )

    def scores(self, clusters: Clusters, residuals: Array) -> Sparse:
        return clusters.collect(self.basis, self.precision @ residuals)

    def expand(self, values: Array) -> Array:
        return self.precision @ (self.basis @ values)

    def written_out(self, clusters: Clusters) -> Sparse:
        return self.precision.written_out(clusters) @ self.basis


@dataclass(frozen=True, eq=False)
class Operator:
    """A smoother at one set of weights: θ̂ = Sr at the rows, with S = B·T·Ωᵀ."""

    basis: Sparse  # B, N × G
    solve: Array  # T, G × K
    reduction: Reduction  # Ω, N × K
    readouts: list[Readouts]  # for each curve of the formula, in order
    trace: float  # of S: the curve's effective degrees of freedom
    gram: Array | None = None  # BᵀWB, (G, G), where Ω is WB
    is_penalized: bool = False  # whether T = (BᵀWB + P)⁻¹, with β under the same criterion

    def transposed(self, values: Array) -> Array:
        """Sᵀ values."""
        return self.reduction.expand(self.solve.T @ (self.basis.T @ values))


class Smoother(Protocol):
    """A way to estimate the curves, which gives its matrix S once the weights W are known."""

    def prepare(self, weighting: Weighting) -> Operator: ...


class NoCurve:
    """The smoother of a formula with no s(): S = 0."""

    def prepare(self, weighting: Weighting) -> Operator:
        basis = sparse.csr_array((len(weighting.root), 0))
        reduction = WeightedBasis(weighting.precision, basis)
        return Operator(basis, np.zeros((0, 0)), reduction, [], 0.0, np.zeros((0, 0)))
