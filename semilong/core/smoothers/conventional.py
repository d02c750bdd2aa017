"""The conventional kernel smoothers of Lin and Carroll (2001), equations (8) and (9), which fit each point alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from semilong.core.arrays import Array, SingularError, Sparse
from semilong.core.clusters import Clusters
from semilong.core.correlation import Structure
from semilong.core.precision import Diagonal, Precision
from semilong.core.smoothers.base import Operator, WeightedBasis, Weighting
from semilong.core.smoothers.grid import Grid, interpolation
from semilong.core.smoothers.kernels import Kernel, Windows, half_widths


@dataclass(frozen=True, eq=False)
class LocalPolynomial:
    """Kernel regression with the rows independent: weighted by their working weights, or not at all."""

    grid: Grid
    kernel: Kernel
    bandwidth: float
    degree: int = 1
    weighted: bool = True

    def windows(self, points: Array, degree: int) -> Windows:
        return Windows.at(points, self.grid.nodes, self.kernel, self.bandwidth, degree)

    @cached_property
    def _at_nodes(self) -> Windows:
        return self.windows(self.grid.nodes, self.degree)

    def prepare(self, weighting: Weighting) -> Operator:
        return self.with_weights(weighting.root**2 if self.weighted else np.ones(len(weighting.root)))

    def with_weights(self, weights: Array) -> Operator:
        basis, precision = self.grid.basis, Diagonal(weights)
        mass = basis.T @ weights
        solve = self._at_nodes.operator(mass)

        def readout(points: Array, derivative: int) -> Array:
            return self.windows(points, max(self.degree, derivative)).operator(mass, derivative)

        trace = float(np.vdot(solve, precision.gram(basis)))
        return Operator(basis, solve, WeightedBasis(precision, basis), readout, trace)


@dataclass(frozen=True, eq=False)
class _PointWeights:
    """Ω written out: row k of `matrix` holds every data row's weight in the estimate at anchor k."""

    matrix: Sparse

    def totals(self, columns: Array) -> Array:
        return self.matrix @ columns

    def scores(self, clusters: Clusters, residuals: Array) -> Sparse:
        return (clusters.indicator(residuals) @ self.matrix.T).tocsr()

    def expand(self, values: Array) -> Array:
        return self.matrix.T @ values

    def written_out(self, clusters: Clusters) -> Sparse:
        return self.matrix.T.tocsr()


@dataclass(frozen=True, eq=False)
class CorrelatedLocalPolynomial:
    """The same fit with a working correlation R₂ inside each window: `structure`, or if None the one used for β.

    A row's weight then depends on its cluster's other rows, so each anchor (the grid's nodes and the points to
    report) takes its own pass over the data.
    """

    local: LocalPolynomial
    t: Array
    points: Array
    structure: Structure | None
    symmetric: bool

    def prepare(self, weighting: Weighting) -> Operator:
        if weighting.residuals is None:
            return self.local.prepare(weighting)
        local, precision = self.local, weighting.precision
        if self.structure is not None:
            precision = self.structure.estimate(weighting.residuals).precision.scaled(weighting.root)
        grid = local.grid
        anchors = np.union1d(grid.nodes, np.clip(self.points, grid.nodes[0], grid.nodes[-1]))
        widths = half_widths(grid.nodes, anchors, local.kernel, local.bandwidth, local.degree)
        rows, weights = zip(
            *(self._weights(precision, *window) for window in zip(anchors, widths, strict=True)), strict=True
        )
        pointers = np.cumsum([0, *map(len, rows)])
        matrix = sparse.csr_array(
            (np.concatenate(weights), np.concatenate(rows), pointers), shape=(len(anchors), len(self.t))
        )
        at_nodes = interpolation(anchors, grid.nodes).toarray()

        def readout(points: Array, derivative: int) -> Array:
            if derivative:  # these equations' own slopes are erratic, so take the local slope of the fitted curve
                return (local.windows(points, 1).operator(grid.counts, 1) * grid.counts) @ at_nodes
            return interpolation(anchors, points).toarray()

        trace = float((at_nodes @ (matrix @ grid.basis)).trace())
        return Operator(grid.basis, at_nodes, _PointWeights(matrix), readout, trace)

    def _weights(self, precision: Precision, anchor: float, width: float) -> tuple[Array, Array]:
        """The rows in one window, and their weights in α₀."""
        offsets = (self.t - anchor) / width
        kernel = self.local.kernel.density(offsets)
        inside = np.flatnonzero(kernel > 1e-16).astype(np.int32)
        left, right = (np.sqrt(kernel),) * 2 if self.symmetric else (np.ones(len(kernel)), kernel)
        powers = range(self.local.degree + 1)
        equations = np.array([(right * precision.times(left * offsets**power))[inside] for power in powers])
        moments = equations @ np.vander(offsets[inside], len(powers), increasing=True)
        try:
            return inside, np.linalg.solve(moments, equations)[0]
        except np.linalg.LinAlgError:
            raise SingularError(f"The kernel equations are singular at {anchor:.6g}. Widen the bandwidth.") from None
