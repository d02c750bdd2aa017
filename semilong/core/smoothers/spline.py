"""One curve's cubic B-splines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semilong.core.arrays import banded_gram, independent_columns
from semilong.core.smoothers.b_splines import DEGREE as DEGREE
from semilong.core.smoothers.b_splines import b_splines as b_splines
from semilong.core.types import Array, Sparse

EMPTY_FUNCTION = 1e-8  # a basis function whose norm over the rows is under this has no data
DEPENDENT = 1e-10  # the share of a basis function that those before it may leave


@dataclass(frozen=True, eq=False)
class CubicSpline:
    """The basis is built on t scaled to [0, 1]. Past the data the curve goes on as a line."""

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
