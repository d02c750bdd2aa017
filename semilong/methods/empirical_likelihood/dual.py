"""The Lagrange multiplier of an empirical likelihood (Owen 2001).

Shapes use r moment conditions and n clusters.
"""

from typing import NamedTuple

import numpy as np

from semilong.core.types import Array

MAX_STEPS = 100  # of a Newton search, which needs about ten where there is a solution
NEGLIGIBLE_GAIN = 1e-10  # relative: one more Newton step then reaches rounding error
SHORTEST_STEP = 1e-12  # as a share of Newton's: a shorter one is lost in rounding


class Dual(NamedTuple):
    """The maximum over λ of Σ log(1 + λᵀZᵢ)."""

    multiplier: Array  # λ, (r,)
    value: float
    weights: Array  # wᵢ = 1/(1 + λᵀZᵢ), (n,)
    weighted: Array  # wᵢZᵢ, (r, n)
    curvature: Array  # Σwᵢ²ZᵢZᵢᵀ, (r, r)


class _Ascent(NamedTuple):
    """An accepted step in λ."""

    share: float  # of Newton's step
    tilt: Array  # λᵀZᵢ after it, (n,)
    value: float


def solve_dual(values: Array, multiplier: Array) -> Dual | None:
    """Maximise Σ log(1 + λᵀZᵢ) by damped Newton steps from λ = `multiplier`.

    `values` is Z, (r, n). There is no maximum if 0 is outside the convex hull of the Zᵢ.
    """
    tilt = multiplier @ values
    if not tilt.min() > -1:  # some weight would not be positive, so start afresh
        multiplier = 0 * multiplier
        tilt = np.zeros(len(tilt))
    value = float(np.log1p(tilt).sum())
    for _ in range(MAX_STEPS):
        if tilt.min() >= 0 and tilt.max() > 0:  # λ separates the moments from 0
            return None
        weights = 1 / (1 + tilt)
        weighted = values * weights
        gradient = weighted.sum(axis=1)
        curvature = weighted @ weighted.T
        try:
            step = np.linalg.solve(curvature, gradient)
        except np.linalg.LinAlgError:
            return None
        gain = float(gradient @ step)  # twice the rise that the quadratic model foresees
        if gain <= NEGLIGIBLE_GAIN * (1 + abs(value)):
            return Dual(multiplier + step, value + gain / 2, weights, weighted, curvature)
        ascent = _ascend(tilt, step @ values, value)
        if ascent is None:
            return None
        multiplier = multiplier + ascent.share * step
        tilt = ascent.tilt
        value = ascent.value
    return None


def _ascend(tilt: Array, move: Array, value: float) -> _Ascent | None:
    """Halve the `move` in λᵀZᵢ until every weight is positive and the sum does not fall."""
    share = 1.0
    while share >= SHORTEST_STEP:
        trial = tilt + share * move
        if trial.min() > -1:
            trial_value = float(np.log1p(trial).sum())
            if not trial_value < value:
                return _Ascent(share, trial, trial_value)
        share /= 2
    return None
