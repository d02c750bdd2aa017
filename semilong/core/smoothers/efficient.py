"""Wang's (2003) kernel smoother, which uses the correlation: θ̂ = Sr for r = z − Xβ.

Equation (3) of Wang, Carroll and Lin (2005) fits a local line at t₀ to one row j of a cluster at a
time, with the cluster's other rows held at the current curve θ. On the working scale that is

    Σⱼ Kₕ(tⱼ − t₀) Gⱼ [{W(r − θ)}ⱼ + dⱼθⱼ − dⱼGⱼᵀα] = 0,    Gⱼ = (1, (tⱼ − t₀)/h),    dⱼ = Wⱼⱼ,

over all rows. Write D = diag(d), and K for the map to α₀ (`Windows.operator`), which is not the
kernel Kₕ. The update is then θ ← K{Wr − (W − D)θ}.
The paper repeats it until θ settles. Here its fixed point is solved at once, on a grid:

    S = {I + K(W − D)}⁻¹KW    (Lin and Carroll 2006, A.15).

Below, G counts the grid's nodes and T is the matrix of `smoothers.base`, not the paper's covariate.
"""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from semilong.core.arrays import SingularError, invert
from semilong.core.clusters import Clusters, sort_within
from semilong.core.precision import Precision
from semilong.core.smoothers.base import Operator, Readouts, WeightedBasis, Weighting
from semilong.core.smoothers.grid import Grid
from semilong.core.smoothers.levels import LevelFits, block_diagonal, linked_groups
from semilong.core.types import Array, Sparse

NO_COUPLING = 1e-14  # of the mass: under independence the coupling is rounding error


@dataclass(frozen=True)
class Update:
    """The reported curve: one local update of degree `degree` from a fully iterated pilot."""

    degree: int = 1
    pilot_degree: int = 1
    pilot_share: float = 1.0  # of the bandwidth

    @property
    def is_iterated(self) -> bool:
        """Whether the curve is its own pilot."""
        return self.degree == self.pilot_degree and self.pilot_share == 1


QUADRATIC = Update(degree=2, pilot_degree=2)


def tie_groups(clusters: Clusters, t: Array) -> Sparse | None:
    """The N × groups indicator of rows that share a cluster and a value of t; None if none do."""
    order = sort_within(clusters.index, t)
    begins_group = np.r_[True, np.diff(t[order]) != 0] | (clusters.position == 0)
    if begins_group.all():
        return None
    group = np.empty(len(t), dtype=np.int32)
    group[order] = np.cumsum(begins_group) - 1
    return sparse.csr_array((np.ones(len(t)), group, np.arange(len(t) + 1, dtype=np.int32)))


@dataclass(frozen=True, eq=False)
class EfficientSmoother:
    """`ties` groups the rows that are one evaluation of θ.

    `centred` is for a W that is blind to a constant: θ then averages zero over the rows, and the
    kernel equations hold up to a constant. Levels that no cluster joins are centred apart.
    """

    levels: LevelFits
    ties: Sparse | None = None
    update: Update = Update()
    centred: bool = False

    def mass(self, precision: Precision) -> Array:
        """d on the grid: Bᵀdiag(D), each tied group's total shared among its rows."""
        basis = self.levels.basis
        if self.ties is None:
            return basis.T @ precision.diagonal()
        return basis.T @ (self.ties @ (precision.group_totals(self.ties) / self._tie_sizes))

    @cached_property
    def _tie_sizes(self) -> Array:
        assert self.ties is not None
        return self.ties.sum(axis=0)

    def prepare(self, weighting: Weighting) -> Operator:
        precision = weighting.precision
        basis = self.levels.basis
        equations = KernelEquations(
            self.levels, precision.gram(basis), self.mass(precision), self.centred
        )
        solve = equations.iterated(degree=1).solve
        readouts = [
            Readouts(
                reported=partial(equations.readout, level, self.update),
                quadratic=partial(equations.readout, level, QUADRATIC),
                grid=self.levels.fits[level].grid,
                columns=columns,
            )
            for level, columns in enumerate(self.levels.columns)
        ]
        return Operator(
            basis=basis,
            solve=solve,
            reduction=WeightedBasis(precision, basis),
            readouts=readouts,
            trace=float(np.vdot(solve, equations.gram)),
            gram=equations.gram,
        )


@dataclass(frozen=True, eq=False)
class IteratedCurve:
    """A solution of the kernel equations, as maps from the G totals BᵀWr."""

    solve: Array  # T, (G, G): to θ at the nodes
    line: Array | None  # to the anchors' lines: (2, G) for each level


@dataclass(frozen=True, eq=False)
class KernelEquations:
    """θ = K{BᵀWr − (A − diag(d))θ} on G nodes, with A = BᵀWB: equation (3) on the grid.

    With a curve for each level, K has a block for each. A couples the levels that share a cluster.
    """

    levels: LevelFits
    gram: Array  # A, (G, G)
    mass: Array  # d, (G,)
    centred: bool
    _solved: dict[tuple[int, float], IteratedCurve] = field(default_factory=dict)

    @cached_property
    def coupling(self) -> Array:
        """A − diag(d): how the cluster's other rows enter each local fit."""
        return self.gram - np.diag(self.mass)

    @cached_property
    def groups(self) -> Array:
        """For each level, the first of those with which it shares one unknown constant."""
        starts = [columns.start for columns in self.levels.columns]
        by_level = np.add.reduceat(np.abs(self.gram), starts, axis=0)
        return linked_groups(np.add.reduceat(by_level, starts, axis=1))

    @cached_property
    def averages(self) -> Array:
        """For each level, the weights of θ's average over its group's rows, (L, G)."""
        counts = np.concatenate([fit.grid.counts for fit in self.levels.fits])
        weights = counts * (self.groups[:, None] == self.groups[self._level_of_nodes])
        return weights / weights.sum(axis=1, keepdims=True)

    @cached_property
    def _level_of_nodes(self) -> Array:
        sizes = [len(fit.grid.nodes) for fit in self.levels.fits]
        return np.repeat(np.arange(len(sizes)), sizes)

    def iterated(self, degree: int, share: float = 1.0) -> IteratedCurve:
        """The fully iterated curve of this degree, at `share` of the bandwidth."""
        if (degree, share) not in self._solved:
            first = self.levels.fits[0]
            levels = self.levels if share == 1 else self.levels.at(share * first.bandwidth)
            solve = self._fixed_point(levels.operator(degree, self.mass))
            self._solved[degree, share] = (
                self._anchored(solve) if first.stabilize else IteratedCurve(solve, None)
            )
        return self._solved[degree, share]

    def _fixed_point(self, local: Array) -> Array:
        """T = {I + K(A − diag(d))}⁻¹K, for the local operator K, (G, G)."""
        independent = (np.abs(self.coupling) <= NO_COUPLING * self.mass).all()
        if independent and not self.centred:
            return local
        system = np.eye(len(local)) + local @ self.coupling
        if self.centred:
            system += self.averages[self._level_of_nodes]
        try:
            solve = np.linalg.solve(system, local)
        except np.linalg.LinAlgError:
            raise SingularError(
                "The kernel equations for the curve are singular. Widen the bandwidth."
            ) from None
        return solve - (self.averages @ solve)[self._level_of_nodes] if self.centred else solve

    def _anchored(self, solve: Array) -> IteratedCurve:
        """The anchor: T + Q(ZᵀAQ)⁻¹Zᵀ(I − AT), with Q = T·diag(d)·Z and Z = [1, t].

        A strong correlation makes W nearly blind to a cluster's level, so a little smoothing bias
        moves the curve's level a long way. Adding to each local fit the line that makes
        ZᵀBᵀW(r − Bθ) = 0 holds the residuals to the unsmoothed equations for a level and a slope.
        """
        lines = block_diagonal([self._lines(fit.grid, fit.grid.nodes) for fit in self.levels.fits])
        is_seen = np.ones(lines.shape[1], dtype=bool)
        if self.centred:  # W is blind to one height in each group of levels
            is_seen[2 * self.groups] = False
        lines = lines[:, is_seen]
        response = solve @ (self.mass[:, None] * lines)  # Q
        weighted_lines = lines.T @ self.gram
        line = invert(weighted_lines @ response) @ (lines.T - weighted_lines @ solve)
        every_line = np.zeros((len(is_seen), len(solve)))
        every_line[is_seen] = line
        return IteratedCurve(solve + response @ line, every_line)

    def _lines(self, grid: Grid, points: Array, derivative: int = 0) -> Array:
        """Z = [1, t], or its derivative, with t standardised."""
        span = np.ptp(grid.nodes)
        t = (points - np.average(grid.nodes, weights=grid.counts)) / span
        ones = np.ones(len(points))
        return np.column_stack([0 * ones, ones / span] if derivative else [ones, t])

    def readout(self, level: int, update: Update, points: Array, derivative: int) -> Array:
        """The (P, G) map from totals to K{BᵀWr − (A − diag(d))θ} at the points, for the pilot θ."""
        fit, columns = self.levels.fits[level], self.levels.columns[level]
        local = fit.operator(points, update.degree, self.mass[columns], derivative)
        readout = self._updated(level, update, local, self._lines(fit.grid, points, derivative))
        if self.centred and not derivative:
            readout -= self._height(level, update)
        return readout

    def _updated(self, level: int, update: Update, local: Array, lines: Array) -> Array:
        """The update by these rows of one level's K and Z."""
        pilot = self.iterated(update.pilot_degree, update.pilot_share)
        columns = self.levels.columns[level]
        readout = -(local @ self.coupling[columns] @ pilot.solve)
        readout[:, columns] += local
        if pilot.line is not None and update.is_iterated:
            readout += lines @ np.split(pilot.line, len(self.levels.fits))[level]
        return readout

    def _height(self, level: int, update: Update) -> Array:
        """The updated curves' average over the rows of the level's group, (1, G)."""
        height = np.zeros((1, len(self.mass)))
        for other in np.flatnonzero(self.groups == self.groups[level]).tolist():
            fit, columns = self.levels.fits[other], self.levels.columns[other]
            shares = self.averages[[level], columns]
            local = shares @ fit.at_nodes(update.degree).operator(self.mass[columns])
            lines = shares @ self._lines(fit.grid, fit.grid.nodes)
            height += self._updated(other, update, local, lines)
        return height
