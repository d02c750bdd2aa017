"""The cubic B-spline basis, by de Boor's recursion.

SciPy has it, but importing scipy.interpolate and calling it adds a fifth to a million-row fit.
"""

import numpy as np

from semilong.core.arrays import banded
from semilong.core.types import Array, Sparse

DEGREE = 3
CACHED_ROWS = 8192  # the recursion's arrays for this many rows stay in the processor's cache


def b_splines(x: Array, knots: Array, slope: bool = False) -> Sparse:
    """The basis on [0, 1] with these interior knots, or its derivative: N × (knots + 4)."""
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
