"""Wang's (2003) kernel smoother, S = {I + K(W − D)}⁻¹KW (Lin and Carroll 2006, A.15), solved on a grid."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from semilong.core.arrays import Array, SingularError, Sparse
from semilong.core.clusters import Clusters, sort_within
from semilong.core.precision import Precision
from semilong.core.smoothers.base import Operator, WeightedBasis, Weighting
from semilong.core.smoothers.grid import Grid
from semilong.core.smoothers.kernels import Kernel, Windows


@dataclass(frozen=True)
class Update:
    """The reported curve: one local update of degree `degree` from a fully iterated pilot."""

    degree: int = 1
    pilot_degree: int = 1
    pilot_share: float = 1.0  # of the bandwidth


def tie_groups(clusters: Clusters, t: Array) -> Sparse | None:
    """The N × groups indicator of rows that share a cluster and a value of t; None if no rows do."""
    order = sort_within(clusters.index, t)
    fresh = np.r_[True, np.diff(t[order]) != 0] | (clusters.position == 0)
    if fresh.all():
        return None
    group = np.empty(len(t), dtype=np.int32)
    group[order] = np.cumsum(fresh) - 1
    return sparse.csr_array((np.ones(len(t)), group, np.arange(len(t) + 1, dtype=np.int32)))


@dataclass(frozen=True, eq=False)
class EfficientSmoother:
    """`ties` groups the rows that are one evaluation of θ.

    `centred` is for a W that is blind to a constant: θ then averages zero over the rows, and the kernel equations
    hold up to a constant.
    """

    grid: Grid
    kernel: Kernel
    bandwidth: float
    ties: Sparse | None = None
    update: Update = Update()
    centred: bool = False

    def _windows(self, points: Array, degree: int, share: float = 1.0) -> Windows:
        return Windows.at(points, self.grid.nodes, self.kernel, share * self.bandwidth, degree)

    @cached_property
    def _linear(self) -> Windows:
        return self._windows(self.grid.nodes, 1)

    def mass(self, precision: Precision) -> Array:
        """d on the grid: Bᵀdiag(D), each tied group's total shared among its rows."""
        if self.ties is None:
            return self.grid.basis.T @ precision.diagonal()
        return self.grid.basis.T @ (self.ties @ (precision.group_totals(self.ties) / self.ties.sum(axis=0)))

    def prepare(self, weighting: Weighting) -> Operator:
        precision, basis, nodes = weighting.precision, self.grid.basis, self.grid.nodes
        gram, mass = precision.gram(basis), self.mass(precision)
        coupling, identity = gram - np.diag(mass), np.eye(len(mass))

        average = self.grid.counts / basis.shape[0] if self.centred else np.zeros(len(mass))

        uncoupled = not self.centred and (np.abs(coupling) <= 1e-14 * mass).all()

        def fixed_point(windows: Windows) -> Array:
            local = windows.operator(mass)
            if uncoupled:
                return local
            try:
                solved = np.linalg.solve(identity + local @ coupling + average, local)
            except np.linalg.LinAlgError:
                raise SingularError("The kernel equations for the curve are singular. Widen the bandwidth.") from None
            return solved - average @ solved

        solve = fixed_point(self._linear)

        @cache
        def pseudo_totals() -> Array:
            """The map from totals BᵀWr to Bᵀ{Wr − (W − D)θ}, with θ the pilot."""
            degree, share = self.update.pilot_degree, self.update.pilot_share
            pilot = solve if (degree, share) == (1, 1) else fixed_point(self._windows(nodes, degree, share))
            return identity - coupling @ pilot

        def readout(points: Array, derivative: int) -> Array:
            local = self._windows(points, self.update.degree).operator(mass, derivative)
            if self.centred and not derivative:
                local = local - average @ self._windows(nodes, self.update.degree).operator(mass)
            return local @ pseudo_totals()

        return Operator(basis, solve, WeightedBasis(precision, basis), readout, float(np.vdot(solve, gram)), gram)
