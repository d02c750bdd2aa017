"""A penalised spline fitted to a kernel's sums, with no pass over the rows.

The kernel holds θ at G nodes. With E the B-splines at those nodes, (G, K), the spline's own sums
are EᵀAE and EᵀBᵀWr, for A = BᵀWB.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semilong.core.precision import Precision
from semilong.core.smoothers.base import Operator, WeightedBasis
from semilong.core.smoothers.grid import Grid
from semilong.core.smoothers.levels import block_diagonal
from semilong.core.smoothers.penalized import USUAL_KNOTS, Penalties, rougher_df
from semilong.core.smoothers.spline import AdditiveSpline, CubicSpline, SplineCurve
from semilong.core.solvers.regression import Sums
from semilong.core.types import Array

BLIND = 1e-8  # of A's trace: with less information on a constant, W cannot see the curve's level


def pinned(gram: Array, curves: int) -> tuple[Array, int]:
    """The BᵀWB of so many curves' B-splines, with any height that W cannot see held at 0.

    It also gives the number of those. Matched sets hide the height of the curves that they link.
    """
    heights = np.repeat(np.eye(curves), len(gram) // curves, axis=0)
    information, directions = np.linalg.eigh(heights.T @ gram @ heights)
    unseen = heights @ directions[:, information < BLIND * gram.trace()]
    weights = np.diag(gram)[:, None] * unseen
    return gram + weights @ weights.T / gram.trace(), unseen.shape[1]


@dataclass(frozen=True, eq=False)
class SplineOnNodes:
    """For a kernel smoother S = B·T·Ωᵀ whose Ω is WB. Each level has a grid, and they share λ."""

    grids: list[Grid]
    precision: Precision  # W
    gram: Array  # A, (G, G)
    kernel_df: float

    @classmethod
    def of(cls, operator: Operator) -> "SplineOnNodes | None":
        """None for any other smoother."""
        grids = [readouts.grid for readouts in operator.readouts if readouts.grid]
        if not grids or not isinstance(operator.reduction, WeightedBasis):
            return None
        precision = operator.reduction.precision
        gram = precision.gram(operator.basis) if operator.gram is None else operator.gram
        return cls(grids, precision, gram, operator.trace)

    def reml_df(self, totals: Array, curve: Array, squares: float, rows: int) -> float:
        """The degrees of freedom that REML gives, with β held.

        `totals` is BᵀWz, and `squares` is rᵀWr about the `curve` at the nodes, (G,).
        """
        penalties, expand = self._splines(USUAL_KNOTS)
        about_zero = squares + 2 * curve @ totals - curve @ self.gram @ curve  # zᵀWz
        with_basis = (expand.T @ totals)[:, None]
        sums = Sums(with_basis, with_basis, np.array([[about_zero]]))
        gram, unseen = pinned(expand.T @ self.gram @ expand, len(self.grids))
        return penalties.reml_fit(gram, sums, rows)[0] - unseen

    def rougher(self, level: int, points: Array, derivative: int) -> Array:
        """The (P, G) map from the totals to a spline with more freedom than the kernel has."""
        splines, solve = self._rougher
        return splines.readout(level, solve)(points, derivative)

    @cached_property
    def _rougher(self) -> tuple[AdditiveSpline, Array]:
        df = rougher_df(self.kernel_df, len(self.grids))
        penalties, expand = self._splines(max(USUAL_KNOTS, int(1.25 * df / len(self.grids))))
        gram, _ = pinned(expand.T @ self.gram @ expand, len(self.grids))
        return penalties.splines, penalties.solve_with_df(gram, [df]) @ expand.T

    def _splines(self, most_knots: int) -> tuple[Penalties, Array]:
        """The levels' splines, and E."""
        nodes, place = np.unique(np.concatenate([g.nodes for g in self.grids]), return_inverse=True)
        knots = nodes[1:-1]
        if len(knots) > most_knots:
            # Halfway between even knots and the rows' quantiles: a long tail needs some, too.
            counts = np.bincount(place, np.concatenate([grid.counts for grid in self.grids]))
            rank = np.cumsum(np.sqrt(counts))
            knots = np.interp(np.linspace(rank[0], rank[-1], most_knots + 2)[1:-1], rank, nodes)
        splines = [
            CubicSpline.over(grid.nodes, knots, (nodes[0], nodes[-1])) for grid in self.grids
        ]
        additive = AdditiveSpline([[SplineCurve(spline) for spline in splines]])
        return Penalties(additive, [None]), block_diagonal([s.basis.toarray() for s in splines])
