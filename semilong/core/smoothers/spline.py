"""Regression on cubic B-splines: S = B(BᵀWB)⁻¹BᵀW."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from semilong.core.arrays import Array, Sparse, banded_gram, independent_columns, invert
from semilong.core.smoothers.base import Operator, WeightedBasis, Weighting

DEGREE = 3


@dataclass(frozen=True, eq=False)
class Spline:
    """The basis is built on t scaled to [0, 1]. Past the data the curve goes on as a straight line."""

    knots: Array  # the interior ones, in t's own units
    low: float
    span: float
    functions: BSpline
    basis: Sparse

    @classmethod
    def over(cls, t: Array, knots: Array) -> "Spline":
        low, span = float(t.min()), float(np.ptp(t))
        every = np.r_[np.zeros(DEGREE + 1), (knots - low) / span, np.ones(DEGREE + 1)]
        basis = BSpline.design_matrix((t - low) / span, every, DEGREE, extrapolate=True)
        return cls(knots, low, span, BSpline(every, np.eye(basis.shape[1]), DEGREE), basis)

    @property
    def is_identified(self) -> bool:
        """Whether every basis function has values of t to itself."""
        gram = banded_gram(self.basis, np.ones(self.basis.shape[0]))
        size = np.sqrt(np.diag(gram))
        return bool(size.min() > 1e-8 and independent_columns(gram / np.outer(size, size), 1e-10).all())

    def at(self, points: Array, derivative: int) -> Array:
        scaled = (points - self.low) / self.span
        inside = np.clip(scaled, 0, 1)
        slopes = self.functions(inside, 1)
        return slopes / self.span if derivative else self.functions(inside) + (scaled - inside)[:, None] * slopes

    def prepare(self, weighting: Weighting) -> Operator:
        solve = invert(gram := weighting.precision.gram(self.basis))
        reduction = WeightedBasis(weighting.precision, self.basis)
        return Operator(
            self.basis,
            solve,
            reduction,
            lambda points, derivative: self.at(points, derivative) @ solve,
            len(solve),
            gram,
        )
