"""Cubic regression splines: one curve's B-splines, and the smoother of one or more curves.

The smoother is S = B·Z(ZᵀBᵀWBZ)⁻¹Zᵀ·BᵀW. B has every curve's basis side by side, (N, G). Z spans
the coefficients that the constraints allow.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from semilong.common.parallel import thread_map
from semilong.core.arrays import banded, banded_gram, independent_columns, invert, scale_rows
from semilong.core.smoothers.base import Operator, Readout, Readouts, WeightedBasis, Weighting
from semilong.core.smoothers.levels import block_diagonal, column_slices, side_by_side
from semilong.core.types import Array, Sparse

EMPTY_FUNCTION = 1e-8  # a basis function whose norm over the rows is under this has no data
DEPENDENT = 1e-10  # the share of a basis function that those before it may leave


DEGREE = 3
CACHED_ROWS = 8192  # the recursion's arrays for this many rows stay in the processor's cache


@dataclass(frozen=True, eq=False)
class CubicSpline:
    """θ(t) = Σₖ γₖBₖ(u), with G = knots + 4 cubic B-splines in u = (t − low)/span.

    Past the data the curve goes on as a line.
    """

    knots: Array  # the interior ones, in t's own units
    low: float
    span: float
    t: Array  # of the curve's rows, (N,)

    @classmethod
    def over(cls, t: Array, knots: Array, ends: tuple[float, float] | None = None) -> "CubicSpline":
        """On the range of t, or between given `ends`."""
        low, high = ends or (float(t.min()), float(t.max()))
        span = high - low
        return cls(knots, low, span, t)

    @property
    def width(self) -> int:
        return len(self.knots) + DEGREE + 1

    @cached_property
    def basis(self) -> Sparse:
        """B, N × G."""
        return self.basis_at(self.t)

    def basis_at(self, t: Array) -> Sparse:
        return b_splines((t - self.low) / self.span, (self.knots - self.low) / self.span)

    @property
    def is_identified(self) -> bool:
        """Whether every basis function has values of t to itself."""
        gram = banded_gram(self.basis, np.ones(self.basis.shape[0]))
        norms = np.sqrt(np.diag(gram))
        if norms.min() <= EMPTY_FUNCTION:
            return False
        return bool(independent_columns(gram / np.outer(norms, norms), DEPENDENT).all())

    def at(self, points: Array, derivative: int) -> Array:
        """The basis, or its first derivative, at P points: (P, G)."""
        scaled = (points - self.low) / self.span
        inside = np.clip(scaled, 0, 1)
        knots = (self.knots - self.low) / self.span
        slopes = b_splines(inside, knots, slope=True).toarray()
        if derivative:
            return slopes / self.span
        return b_splines(inside, knots).toarray() + (scaled - inside)[:, None] * slopes


@dataclass(frozen=True, eq=False)
class SplineCurve:
    """One curve of an additive model. It adds `multiplier`·θ(t) to η in its `member` rows."""

    spline: CubicSpline  # over the curve's own rows
    member: Array | None = None  # which rows those are, (N,); None for all
    multiplier: Array | None = None  # of the curve in each row, (N,)
    centred: bool = False  # whether it averages zero over its rows

    @property
    def width(self) -> int:
        return self.spline.width


@dataclass(frozen=True, eq=False)
class AdditiveSpline:
    """The smoother of a sum of curves: the W-weighted projection on their B-splines."""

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


def b_splines(x: Array, knots: Array, slope: bool = False) -> Sparse:
    """The basis on [0, 1] with these interior knots, or its derivative: N × (knots + 4).

    This is de Boor's recursion. docs/performance.md says what SciPy's would cost.
    """
    padded = np.r_[np.zeros(DEGREE + 1), knots, np.ones(DEGREE + 1)]
    first = np.searchsorted(knots, x, side="right")  # of the four functions that are not 0 at x
    values = np.empty((len(x), DEGREE + 1))
    for start in range(0, len(x), CACHED_ROWS):
        rows = slice(start, start + CACHED_ROWS)
        values[rows] = _nonzero_functions(x[rows], first[rows], padded, slope)
    return banded(first, values, len(knots) + DEGREE + 1)


def _nonzero_functions(x: Array, first: Array, padded: Array, slope: bool) -> Array:
    """(N, 4). Each function of one degree is shared between two of the next, by distance."""
    to_later_knot = [np.take(padded[DEGREE + 1 + k :], first) - x for k in range(DEGREE)]
    from_earlier_knot = [x - np.take(padded[DEGREE - k :], first) for k in range(DEGREE)]
    functions = [np.ones(len(x))]
    for degree in range(1, DEGREE + 1):
        raised = [np.zeros(len(x))]
        for k, function in enumerate(functions):
            to_later, from_earlier = to_later_knot[k], from_earlier_knot[degree - 1 - k]
            share = function / (to_later + from_earlier)
            if slope and degree == DEGREE:
                raised[k] -= degree * share
                raised.append(degree * share)
            else:
                raised[k] += to_later * share
                raised.append(from_earlier * share)
        functions = raised
    return np.transpose(functions)
