"""Fisher scoring inside bounds, damped where the likelihood is flat (Marquardt 1963)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from semilong.core.correlation.kalman import Likelihood
from semilong.core.types import Array

MOST_STEPS = 200
LONGEST_STEP = 1.0  # in any coordinate: the whole scale, or a factor of e in the decay
LEAST_DAMPING = 1e-8  # next to plain scoring
DAMPING_AFTER_POOR_STEP = 1e-4  # at least, so that the next step is a different one
EASING = 5  # the damping falls by this factor after a good step ...
STIFFENING = 10  # ... and rises by this after a poor one
GOOD_SHARE = 0.25  # of the expected gain, which a good step exceeds
RIDGE = 1e-3  # lets the damping hold a parameter about which there is no information
NEARLY_QUADRATIC = 0.1  # a step that changes the log likelihood less than this shows its curvature


def maximise(
    likelihood: Callable[[Array, Array], Likelihood],
    x: Array,
    free: Array,
    lower: Array,
    upper: Array,
    tolerance: float,
) -> Array:
    """The x of greatest likelihood between the bounds, moving the entries flagged `free`.

    `likelihood(x, free)` has derivatives in those entries. The search ends when a step promises
    less than `tolerance`.
    """
    lower = lower[free]
    upper = upper[free]
    current = likelihood(x, free)
    damping = LEAST_DAMPING
    for _ in range(MOST_STEPS):
        held_below = (x[free] <= lower) & (current.gradient > 0)
        held_above = (x[free] >= upper) & (current.gradient < 0)
        step = _damped_step(current, ~(held_below | held_above), damping)
        if -current.gradient @ step < tolerance:
            break
        overshoot = max(1.0, np.abs(step).max() / LONGEST_STEP)
        trial = x.copy()
        trial[free] = np.clip(x[free] + step / overshoot, lower, upper)
        at_trial = likelihood(trial, free)
        gained = current.loss - at_trial.loss
        expected = -current.gradient @ (trial - x)[free] / 2
        damping = _next_damping(damping, gained, expected)
        if not np.isfinite(at_trial.loss):  # no covariance there, and so no gradient
            continue
        moved = (trial - x)[free]
        gradient_change = at_trial.gradient - current.gradient
        if gained > 0:
            x = trial
            current = at_trial
        if abs(gained) < NEARLY_QUADRATIC:
            current = _with_observed_curvature(current, moved, gradient_change)
    return x


def _with_observed_curvature(current: Likelihood, moved: Array, change: Array) -> Likelihood:
    """The BFGS update I − IssᵀI/sᵀIs + yyᵀ/yᵀs, for a step s that changed the gradient by y.

    Along a weakly identified parameter the information is far from the Hessian, and scoring
    alone zigzags.
    """
    foreseen = current.information @ moved
    if min(change @ moved, foreseen @ moved) <= 0:
        return current
    expected_part = np.outer(foreseen, foreseen) / (foreseen @ moved)
    observed_part = np.outer(change, change) / (change @ moved)
    return replace(current, information=current.information - expected_part + observed_part)


def _damped_step(current: Likelihood, moving: Array, damping: float) -> Array:
    """−{I + λ·diag(I + RIDGE)}⁻¹g in the `moving` entries, for information I and gradient g."""
    information = current.information[np.ix_(moving, moving)]
    damped = information + damping * np.diag(np.diag(information) + RIDGE)
    step = np.zeros(len(moving))
    step[moving] = -np.linalg.solve(damped, current.gradient[moving])
    return step


def _next_damping(damping: float, gained: float, expected: float) -> float:
    if gained > GOOD_SHARE * max(expected, 0):
        return max(damping / EASING, LEAST_DAMPING)
    return max(STIFFENING * damping, DAMPING_AFTER_POOR_STEP)
