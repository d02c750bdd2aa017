"""The conventional kernel smoothers of Lin and Carroll (2001), which fit each point alone.

With Kᵢ = diag Kₕ(tᵢⱼ − t₀), Gᵢ the local design and Wᵢ from the curve's working correlation,

    ΣᵢGᵢᵀKᵢ^½WᵢKᵢ^½(rᵢ − Gᵢα) = 0    (symmetric)    or    ΣᵢGᵢᵀWᵢKᵢ(rᵢ − Gᵢα) = 0    (asymmetric)

are the paper's equations (8) and (9). Under independence they are the same.
With a curve for each level of a factor, Kᵢ and Gᵢ are 0 at the rows of the other levels.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from semilong.core.arrays import SingularError
from semilong.core.clusters import Clusters
from semilong.core.correlation import Structure
from semilong.core.precision import Diagonal, Precision
from semilong.core.smoothers.base import Operator, Readouts, WeightedBasis, Weighting
from semilong.core.smoothers.grid import interpolation
from semilong.core.smoothers.levels import LevelFits, block_diagonal, column_slices
from semilong.core.smoothers.windows import LocalFit
from semilong.core.types import Array, Sparse

NEGLIGIBLE_WEIGHT = 1e-16


@dataclass(frozen=True, eq=False)
class LocalPolynomial:
    """Kernel regression with the rows independent.

    θ̂(t₀) is a₀ in the polynomial that minimises Σⱼ wⱼK((tⱼ − t₀)/h){rⱼ − Σₖ aₖ(tⱼ − t₀)ᵏ}².
    """

    fit: LocalFit | LevelFits  # of one curve, or of a curve for each level
    degree: int = 1

    @cached_property
    def levels(self) -> LevelFits:
        return self.fit if isinstance(self.fit, LevelFits) else LevelFits.single(self.fit)

    def prepare(self, weighting: Weighting) -> Operator:
        return self.with_weights(weighting.root**2)

    def with_weights(self, weights: Array) -> Operator:
        levels = self.levels
        precision = Diagonal(weights)
        mass = levels.basis.T @ weights
        solves, readouts = [], []
        for fit, columns in zip(levels.fits, levels.columns, strict=True):
            solves.append(fit.at_nodes(self.degree).operator(mass[columns]))
            read = partial(_local_readout, fit, columns, mass)
            readouts.append(
                Readouts(
                    partial(read, self.degree), partial(read, 2), grid=fit.grid, columns=columns
                )
            )
        solve = block_diagonal(solves)
        return Operator(
            basis=levels.basis,
            solve=solve,
            reduction=WeightedBasis(precision, levels.basis),
            readouts=readouts,
            trace=float(np.vdot(solve, precision.gram(levels.basis))),
        )


def _local_readout(
    fit: LocalFit, columns: slice, mass: Array, degree: int, points: Array, derivative: int
) -> Array:
    """One level's fit at the points, as a map from the totals of all levels, (P, G)."""
    readout = np.zeros((len(points), len(mass)))
    readout[:, columns] = fit.operator(points, max(degree, derivative), mass[columns], derivative)
    return readout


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
class _AnchoredCurve:
    """One level's curve of one degree, which is fitted at the anchors and interpolated between."""

    fit: LocalFit
    member: Array  # whether each row has the level, (N,)
    anchors: Array
    degree: int

    def readout(self, among: slice, totals: int, points: Array, derivative: int) -> Array:
        """The (P, K) map from the K `totals`, `among` which are its estimates at the anchors."""
        readout = np.zeros((len(points), totals))
        if derivative:
            # These equations' own slopes are erratic, so take the local slope of the fitted curve.
            grid = self.fit.grid
            slopes = self.fit.operator(points, 1, grid.counts, 1) * grid.counts
            readout[:, among] = slopes @ interpolation(self.anchors, grid.nodes)
        else:
            readout[:, among] = interpolation(self.anchors, points).toarray()
        return readout


@dataclass(frozen=True, eq=False)
class CorrelatedLocalPolynomial:
    """The fit with a working correlation R₂ in each window: `structure`, or if None that of β.

    A row's weight then depends on its cluster's other rows, so each anchor (the grid's nodes and
    the points to report) takes its own pass over the data.
    """

    local: LocalPolynomial
    t: Array  # (N,)
    members: list[Array]  # for each level, whether each row has it, (N,)
    points: list[Array]  # for each level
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
        levels = self.local.levels
        curves = self._curves(self.local.degree)
        if self.with_quadratic:
            curves += self._curves(2)
        # The totals are the estimates at the anchors, for one of these curves after the other.
        matrix = sparse.vstack([self._matrix(precision, curve) for curve in curves], format="csr")
        places = column_slices([len(curve.anchors) for curve in curves])
        reads = [
            partial(curve.readout, among, matrix.shape[0])
            for curve, among in zip(curves, places, strict=True)
        ]
        reported, quadratic = reads[: len(levels.fits)], reads[len(levels.fits) :]
        solve = np.vstack(
            [read(fit.grid.nodes, 0) for read, fit in zip(reported, levels.fits, strict=True)]
        )
        return Operator(
            basis=levels.basis,
            solve=solve,
            reduction=_PointWeights(matrix),
            readouts=[
                Readouts(reported[level], quadratic[level] if quadratic else None, columns=columns)
                for level, columns in enumerate(levels.columns)
            ],
            trace=float((solve @ (matrix @ levels.basis)).trace()),
        )

    def _curves(self, degree: int) -> list[_AnchoredCurve]:
        curves = []
        for fit, member, asked in zip(
            self.local.levels.fits, self.members, self.points, strict=True
        ):
            nodes = fit.grid.nodes
            points = np.clip(asked, nodes[0], nodes[-1])
            anchors = np.union1d(nodes, points[fit.chord_starts(points) < 0])
            curves.append(_AnchoredCurve(fit, member, anchors, min(degree, len(nodes) - 1)))
        return curves

    def _matrix(self, precision: Precision, curve: _AnchoredCurve) -> Sparse:
        """Every row's weight in the estimate at each anchor, (anchors, N)."""
        windows = zip(curve.anchors, curve.fit.widths(curve.anchors, curve.degree), strict=True)
        rows, weights = zip(
            *(self._weights(precision, curve, anchor, width) for anchor, width in windows),
            strict=True,
        )
        pointers = np.cumsum([0, *map(len, rows)])
        return sparse.csr_array(
            (np.concatenate(weights), np.concatenate(rows), pointers),
            shape=(len(curve.anchors), len(self.t)),
        )

    def _weights(
        self, precision: Precision, curve: _AnchoredCurve, anchor: float, width: float
    ) -> tuple[Array, Array]:
        """The rows in one window, and their weights in α₀."""
        degree = curve.degree
        offsets = (self.t - anchor) / width
        kernel = curve.member * curve.fit.kernel.density(offsets)
        inside = np.flatnonzero(kernel > NEGLIGIBLE_WEIGHT).astype(np.int32)
        before_precision = np.sqrt(kernel) if self.symmetric else curve.member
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
