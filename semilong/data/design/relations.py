"""Whether one column is a function of another, and its value where the data do not show it.

Chance is not a tie. A table of values counts only if different clusters repeat it. Where nearly
every x is distinct, the values must lie on a line, a curve or a few steps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from semilong.core.types import Array

EVIDENCE = 7.0  # −log of the chance that an unrelated column would look tied: about 1 in 1,000
SAME = 1e-9  # of a column's range
COARSE = 0.02  # of a column's range: a coarser last decimal is a step, and not rounding
MOST_DECIMALS = 8
DENSE = 30  # distinct values, from which a line between neighbours follows any smooth curve
ROUGH = 1e-3  # of the range: what such a line may typically miss by
JUMP = 0.1  # and at worst
VALUES_PER_STEP = 10
VALUES_PER_ROW = 2  # a schedule has at most this many times the rows of the fullest cluster
CONFIRMATIONS_PER_VALUE = 4


def _same(x: Array) -> Array:
    return x


# The curves that people store, as a polynomial of some degree in a function of x.
CURVES: list[tuple[Callable[[Array], Array], int]] = [
    (_same, 1),
    *((function, 1) for function in (np.square, np.log, np.log1p, np.sqrt, np.reciprocal, np.exp)),
    (_same, 2),
    (_same, 3),
]


@dataclass(frozen=True, eq=False)
class Relation:
    """y = f(x), as seen at J values of x."""

    x: Array  # in order, (J,)
    y: Array  # (J,)
    curve: tuple[Callable[[Array], Array], Polynomial] | None = None  # f, where it was recognised
    is_dense: bool = False  # whether a line between neighbours serves for f

    @property
    def is_continuous(self) -> bool:
        return bool(self.curve) or self.is_dense or np.ptp(self.y) == 0

    def at(self, x: Array) -> Array:
        """NaN where f is not known: between two different steps, or beyond the data."""
        above = np.minimum(np.searchsorted(self.x, x), len(self.x) - 1)
        below = np.maximum(above - 1, 0)
        is_inside = (x >= self.x[0]) & (x <= self.x[-1])
        if np.ptp(self.y) == 0 and len(self.x) > 1:
            unseen = np.full(len(x), self.y[0])
        elif self.curve:
            function, polynomial = self.curve
            with np.errstate(all="ignore"):
                unseen = polynomial(function(x))
        elif self.is_dense:
            unseen = np.where(is_inside, np.interp(x, self.x, self.y), np.nan)
        else:
            unseen = np.where(is_inside & (self.y[below] == self.y[above]), self.y[below], np.nan)
        nearest = np.where(x - self.x[below] < self.x[above] - x, below, above)
        is_seen = np.abs(x - self.x[nearest]) <= SAME * np.ptp(self.x)
        return np.where(is_seen, self.y[nearest], np.where(np.isfinite(unseen), unseen, np.nan))


def relation(x: Array, y: Array, cluster: Array, numeric: bool) -> tuple[Relation, bool] | None:
    """From N rows, with whether it is beyond chance. None if y is no function of x.

    `numeric` says that both are quantities, and not the codes of levels.
    """
    order = np.lexsort([cluster, x])
    x, y, cluster = x[order], y[order], cluster[order]
    is_new = np.r_[True, np.diff(x) > 0]
    seen_x, seen_y = x[is_new], y[is_new]
    curve = _known_curve(x, y, len(seen_x)) if numeric else None
    if curve:
        has_spare_points = len(seen_x) > curve[1].degree() + 3
        return Relation(seen_x, seen_y, curve), has_spare_points or _repeats(is_new, cluster, y)
    if (np.abs(y - seen_y[np.cumsum(is_new) - 1]) > SAME * np.ptp(y)).any():
        return None
    is_dense = numeric and _is_smooth(seen_x, seen_y)
    steps = int(np.count_nonzero(np.diff(seen_y)))
    has_few_steps = _are_few_steps(seen_y, steps)
    is_sure = is_dense or has_few_steps or _repeats(is_new, cluster, y)
    return Relation(seen_x, seen_y, is_dense=is_dense), is_sure


def _surprise(y: Array) -> float:
    """−log of the chance that two unrelated rows have the same y."""
    shares = np.unique(y, return_counts=True)[1] / len(y)
    return float(-np.log(shares @ shares))


def _repeats(is_new: Array, cluster: Array, y: Array) -> bool:
    """Whether further clusters confirm the y at an x too often for chance.

    Off a schedule a few will not do, since twins or copies of a cluster confirm anything.
    """
    confirmations = int(np.sum(~is_new[1:] & (np.diff(cluster) != 0)))
    values = int(is_new.sum())
    is_schedule = values <= VALUES_PER_ROW * np.bincount(cluster).max()
    are_many = bool(is_schedule or confirmations >= CONFIRMATIONS_PER_VALUE * values)
    return are_many and confirmations * _surprise(y) > EVIDENCE


def _are_few_steps(y: Array, steps: int) -> bool:
    """Whether y, in the order of x, stays the same too often for chance."""
    stays = len(y) - 1 - steps
    return 0 < steps * VALUES_PER_STEP <= len(y) and stays * _surprise(y) > EVIDENCE * (1 + steps)


def _is_smooth(x: Array, y: Array) -> bool:
    """Whether each of many values lies on the line between its neighbours, with no jump."""
    if len(x) < DENSE or len(np.unique(y)) * VALUES_PER_STEP < len(x):
        return False
    share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    misses = np.abs(y[1:-1] - y[:-2] - share * (y[2:] - y[:-2])) / np.ptp(y)
    return bool(np.median(misses) < ROUGH and misses.max() < JUMP)


def _known_curve(
    x: Array, y: Array, distinct: int
) -> tuple[Callable[[Array], Array], Polynomial] | None:
    """The first of `CURVES` that gives y to within the rounding of both columns."""
    if np.ptp(y) == 0 or distinct < 3:
        return None
    x_rounding, y_rounding = _rounding(x), _rounding(y)
    for function, degree in CURVES:
        with np.errstate(all="ignore"):
            u = function(x)
            rounded = function(x + x_rounding)
        if not np.isfinite(u + rounded).all() or len(np.unique(u)) <= degree + 1:
            continue
        polynomial, _ = Polynomial.fit(u, y, degree, full=True)  # which warns of nothing
        fitted = polynomial(u)
        allowed = SAME * np.ptp(y) + y_rounding + np.abs(polynomial(rounded) - fitted)
        if (np.abs(y - fitted) <= np.minimum(allowed, COARSE * np.ptp(y))).all():
            return function, polynomial
    return None


def _rounding(values: Array) -> float:
    """The unit of the last decimal written; 0 for whole numbers, and where it is too coarse."""
    for decimals in range(MOST_DECIMALS + 1):
        unit = 10.0**-decimals
        if np.allclose(values / unit, np.round(values / unit), rtol=0, atol=1e-3):
            is_fine = unit < COARSE * np.ptp(values) and len(np.unique(values)) >= DENSE
            return unit if is_fine or decimals > 1 else 0.0
    return 1e-6 * np.abs(values).max()  # as single precision keeps it
