"""Regression on the B-splines of one or more curves: S = B·Z(ZᵀBᵀWBZ)⁻¹Zᵀ·BᵀW.

B has every curve's basis side by side. Z spans the coefficients that the constraints allow.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from semilong.common.threads import thread_map
from semilong.core.arrays import invert, scale_rows
from semilong.core.smoothers.base import Operator, Readout, Readouts, WeightedBasis, Weighting
from semilong.core.smoothers.levels import block_diagonal, column_slices, side_by_side
from semilong.core.smoothers.spline import CubicSpline
from semilong.core.types import Array, Sparse


@dataclass(frozen=True, eq=False)
class SplineCurve:
    spline: CubicSpline  # over the curve's own rows
    member: Array | None = None  # which rows those are, (N,); None for all
    multiplier: Array | None = None  # of the curve in each row, (N,)
    centred: bool = False  # whether it averages zero over its rows

    @property
    def width(self) -> int:
        return self.spline.width


@dataclass(frozen=True, eq=False)
class AdditiveSpline:
    terms: list[list[SplineCurve]]  # the curves of a term share out the rows

    @property
    def curves(self) -> list[SplineCurve]:
        return [curve for term in self.terms for curve in term]

    @cached_property
    def columns(self) -> list[slice]:
        return column_slices([curve.width for curve in self.curves])

    @cached_property
    def basis(self) -> Sparse:
        """B, N × G."""
        parts = list(thread_map(_term_basis, self.terms, len(self.terms[-1][0].spline.t)))
        return parts[0] if len(parts) == 1 else _joined(parts)

    def constrained(self, place: int, directions: Array) -> Array:
        """One curve's `directions`, (G, k), each less its mean over the curve's rows if centred.

        B-splines sum to 1, so taking a number off every coefficient takes it off the curve.
        """
        curve = self.curves[place]
        if not curve.centred:
            return directions
        if curve.multiplier is not None:
            return directions - curve.spline.basis.mean(axis=0) @ directions
        totals = (self.basis.T @ np.ones(self.basis.shape[0]))[self.columns[place]]
        return directions - totals / len(curve.spline.t) @ directions

    @cached_property
    def free(self) -> Array:
        """Z, G × (G less the number of centred curves)."""
        parts = [
            self.constrained(place, np.eye(curve.width)[:, curve.centred :])
            for place, curve in enumerate(self.curves)
        ]
        return block_diagonal(parts)

    def prepare(self, weighting: Weighting) -> Operator:
        gram = weighting.precision.gram(self.basis)
        solve = self.free @ invert(self.free.T @ gram @ self.free) @ self.free.T
        readouts = [
            Readouts(self.readout(place, solve), columns=columns)
            for place, columns in enumerate(self.columns)
        ]
        reduction = WeightedBasis(weighting.precision, self.basis)
        return Operator(self.basis, solve, reduction, readouts, self.free.shape[1], gram)

    def readout(self, place: int, solve: Array) -> Readout:
        """Of one curve, where `solve` is T, (G, G)."""
        return partial(_read, self.curves[place].spline, solve[self.columns[place]])


def _term_basis(curves: list[SplineCurve]) -> Sparse:
    first = curves[0]
    if first.multiplier is not None:
        return scale_rows(first.spline.basis, first.multiplier)
    members = [curve.member for curve in curves if curve.member is not None]
    if not members:
        return first.spline.basis
    return side_by_side([curve.spline.basis_at(curve.spline.t) for curve in curves], members)


def _joined(parts: list[Sparse]) -> Sparse:
    """Banded bases side by side, without the sorting that SciPy's `hstack` does."""
    count = parts[0].shape[0]
    starts = np.cumsum([0, *(part.shape[1] for part in parts)]).tolist()
    values = np.hstack([part.data.reshape(count, -1) for part in parts])
    columns = np.hstack(
        [
            part.indices.reshape(count, -1) + start
            for part, start in zip(parts, starts, strict=False)
        ]
    )
    pointers = np.arange(count + 1, dtype=np.int32) * values.shape[1]
    return sparse.csr_array((values.ravel(), columns.ravel(), pointers), (count, starts[-1]))


def _read(spline: CubicSpline, solve: Array, points: Array, derivative: int) -> Array:
    return spline.at(points, derivative) @ solve
