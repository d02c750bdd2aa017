"""The conventional kernel smoothers of Lin and Carroll (2001), which fit each point alone.

With Kᵢ = diag Kₕ(tᵢⱼ − t₀), Gᵢ the local design and Wᵢ from the curve's working correlation,

    ΣᵢGᵢᵀKᵢ^½WᵢKᵢ^½(rᵢ − Gᵢα) = 0    (symmetric)    or    ΣᵢGᵢᵀWᵢKᵢ(rᵢ − Gᵢα) = 0    (asymmetric)

are the paper's equations (8) and (9). Under independence they are the same.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from semilong.core.arrays import SingularError
from semilong.core.clusters import Clusters
from semilong.core.correlation import Structure
from semilong.core.precision import Diagonal, Precision
from semilong.core.smoothers.base import Operator, Readouts, WeightedBasis, Weighting
from semilong.core.smoothers.grid import interpolation
from semilong.core.smoothers.windows import LocalFit
from semilong.core.types import Array, Sparse

NEGLIGIBLE_WEIGHT = 1e-16


@dataclass(frozen=True, eq=False)
class LocalPolynomial:
    """Kernel regression with the rows independent.

    θ̂(t₀) is a₀ in the polynomial that minimises Σⱼ wⱼK((tⱼ − t₀)/h){rⱼ − Σₖ aₖ(tⱼ − t₀)ᵏ}².
    """

    fit: LocalFit
    degree: int = 1

    def prepare(self, weighting: Weighting) -> Operator:
        return self.with_weights(weighting.root**2)

    def with_weights(self, weights: Array) -> Operator:
        basis = self.fit.grid.basis
        precision = Diagonal(weights)
        mass = basis.T @ weights
        solve = self.fit.at_nodes(self.degree).operator(mass)
        return Operator(
            basis=basis,
            solve=solve,
            reduction=WeightedBasis(precision, basis),
            readouts=[
                Readouts(partial(self._readout, mass, self.degree), partial(self._readout, mass, 2))
            ],
            trace=float(np.vdot(solve, precision.gram(basis))),
        )

    def _readout(self, mass: Array, degree: int, points: Array, derivative: int) -> Array:
        return self.fit.operator(points, max(degree, derivative), mass, derivative)


@dataclass(frozen=True, eq=False)
class _PointWeights:
    """Ω written out: row k of `matrix` has every data row's weight in the estimate at anchor k."""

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
    """The fit with a working correlation R₂ in each window: `structure`, or if None that of β.

    A row's weight then depends on its cluster's other rows, so each anchor (the grid's nodes and
    the points to report) takes its own pass over the data.
    """

    local: LocalPolynomial
    t: Array
    points: Array
    structure: Structure | None
    symmetric: bool
    with_quadratic: bool = False  # whether to fit the local quadratic curve too, for its width

    def prepare(self, weighting: Weighting) -> Operator:
        if weighting.residuals is None:
            return self.local.prepare(weighting)
        precision = weighting.precision
        if self.structure is not None:
            precision = self.structure.estimate(weighting.residuals).precision.scaled(
                weighting.root
            )
        fit = self.local.fit
        nodes = fit.grid.nodes
        points = np.clip(self.points, nodes[0], nodes[-1])
        anchors = np.union1d(nodes, points[fit.chord_starts(points) < 0])
        degrees = [self.local.degree]
        if self.with_quadratic:
            degrees.append(min(2, len(nodes) - 1))
        matrix = sparse.vstack(
            [self._matrix(precision, anchors, degree) for degree in degrees], format="csr"
        )
        # The totals are the estimates at the anchors, for one degree after the other.
        by_degree = np.split(np.eye(matrix.shape[0]), len(degrees))
        solve = interpolation(anchors, nodes) @ by_degree[0]
        reported, *quadratic = (partial(self._readout, anchors, part) for part in by_degree)
        return Operator(
            basis=fit.grid.basis,
            solve=solve,
            reduction=_PointWeights(matrix),
            readouts=[Readouts(reported, quadratic[0] if quadratic else None)],
            trace=float((solve @ (matrix @ fit.grid.basis)).trace()),
        )

    def _readout(self, anchors: Array, at_anchors: Array, points: Array, derivative: int) -> Array:
        if not derivative:
            return interpolation(anchors, points) @ at_anchors
        # These equations' own slopes are erratic, so take the local slope of the fitted curve.
        fit = self.local.fit
        slopes = fit.operator(points, 1, fit.grid.counts, 1) * fit.grid.counts
        return slopes @ (interpolation(anchors, fit.grid.nodes) @ at_anchors)

    def _matrix(self, precision: Precision, anchors: Array, degree: int) -> Sparse:
        """Every row's weight in the estimate at each anchor, (anchors, N)."""
        windows = zip(anchors, self.local.fit.widths(anchors, degree), strict=True)
        rows, weights = zip(
            *(self._weights(precision, anchor, width, degree) for anchor, width in windows),
            strict=True,
        )
        pointers = np.cumsum([0, *map(len, rows)])
        return sparse.csr_array(
            (np.concatenate(weights), np.concatenate(rows), pointers),
            shape=(len(anchors), len(self.t)),
        )

    def _weights(
        self, precision: Precision, anchor: float, width: float, degree: int
    ) -> tuple[Array, Array]:
        """The rows in one window, and their weights in α₀."""
        offsets = (self.t - anchor) / width
        kernel = self.local.fit.kernel.density(offsets)
        inside = np.flatnonzero(kernel > NEGLIGIBLE_WEIGHT).astype(np.int32)
        before_precision = np.sqrt(kernel) if self.symmetric else np.ones(len(kernel))
        after_precision = np.sqrt(kernel) if self.symmetric else kernel
        equations = np.empty((degree + 1, len(inside)))  # each row's weight in each equation
        for power in range(degree + 1):
            weighted = after_precision * precision.times(before_precision * offsets**power)
            equations[power] = weighted[inside]
        moments = equations @ np.vander(offsets[inside], degree + 1, increasing=True)
        try:
            return inside, np.linalg.solve(moments, equations)[0]
        except np.linalg.LinAlgError:
            raise SingularError(
                f"The kernel equations are singular at {anchor:.6g}. Widen the bandwidth."
            ) from None
