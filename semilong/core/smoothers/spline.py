"""Regression on cubic B-splines: S = B(BᵀWB)⁻¹BᵀW."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from semilong.core.arrays import Array, Sparse, banded, banded_gram, independent_columns, invert
from semilong.core.smoothers.base import Operator, Readouts, WeightedBasis, Weighting

DEGREE = 3
CACHED_ROWS = 8192


def b_splines(x: Array, knots: Array, slope: bool = False) -> Sparse:
    """The basis on [0, 1], or its derivative, by de Boor's recursion. SciPy's takes half a second to import."""
    every, first = (
        np.r_[np.zeros(DEGREE + 1), knots, np.ones(DEGREE + 1)],
        np.searchsorted(knots, x, side="right"),
    )
    weights = np.empty((len(x), DEGREE + 1))
    for part in (slice(start, start + CACHED_ROWS) for start in range(0, len(x), CACHED_ROWS)):
        after = [np.take(every[DEGREE + 1 + k :], first[part]) - x[part] for k in range(DEGREE)]
        before = [x[part] - np.take(every[DEGREE - k :], first[part]) for k in range(DEGREE)]
        values: list[Any] = [1.0]
        for degree in range(1, DEGREE + 1):
            raised: list[Any] = [0.0]
            for k, value in enumerate(values):
                right, left = after[k], before[degree - 1 - k]
                share = value / (right + left)
                right, left = (-degree, degree) if slope and degree == DEGREE else (right, left)
                raised[k:] = raised[k] + right * share, left * share
            values = raised
        weights[part] = np.transpose(values)
    return banded(first, weights, len(knots) + DEGREE + 1)


@dataclass(frozen=True, eq=False)
class Spline:
    """The basis is built on t scaled to [0, 1]. Past the data the curve goes on as a straight line."""

    knots: Array  # the interior ones, in t's own units
    low: float
    span: float
    basis: Sparse

    @classmethod
    def over(cls, t: Array, knots: Array) -> "Spline":
        low, span = float(t.min()), float(np.ptp(t))
        return cls(knots, low, span, b_splines((t - low) / span, (knots - low) / span))

    @property
    def is_identified(self) -> bool:
        """Whether every basis function has values of t to itself."""
        gram = banded_gram(self.basis, np.ones(self.basis.shape[0]))
        size = np.sqrt(np.diag(gram))
        return bool(
            size.min() > 1e-8 and independent_columns(gram / np.outer(size, size), 1e-10).all()
        )

    def at(self, points: Array, derivative: int) -> Array:
        scaled = (points - self.low) / self.span
        inside = np.clip(scaled, 0, 1)
        values, slopes = (
            b_splines(inside, (self.knots - self.low) / self.span, slope).toarray()
            for slope in (False, True)
        )
        return slopes / self.span if derivative else values + (scaled - inside)[:, None] * slopes

    def prepare(self, weighting: Weighting) -> Operator:
        solve = invert(gram := weighting.precision.gram(self.basis))
        reduction = WeightedBasis(weighting.precision, self.basis)
        return Operator(
            self.basis,
            solve,
            reduction,
            [Readouts(partial(self._readout, solve))],
            len(solve),
            gram,
        )

    def _readout(self, solve: Array, points: Array, derivative: int) -> Array:
        return self.at(points, derivative) @ solve
