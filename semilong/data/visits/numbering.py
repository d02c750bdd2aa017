"""The numbers of a schedule's visits, which keep a place for one that nobody made."""

import numpy as np

from semilong.core.types import Array

MOST_VISITS = 100
REGULAR_SHARE = 2 / 3  # where more steps than this are equal, a longer one is a visit nobody made
STEP_TOLERANCE = 1e-6  # of the shortest step; allows for rounding in the times


def visit_numbers(schedule: Array, tolerance: float = STEP_TOLERANCE) -> Array:
    """Each time's place in the schedule, from 1. Weeks 1, 2, 4, 5, 6 keep a place for week 3."""
    places = np.arange(1, len(schedule) + 1)
    if len(schedule) < 3:
        return places
    steps = np.diff(schedule) / np.diff(schedule).min()
    whole_steps = np.round(steps).astype(np.int64)
    regular = np.allclose(steps, whole_steps, rtol=0, atol=tolerance)
    if regular and np.mean(whole_steps == 1) > REGULAR_SHARE:
        return np.r_[1, 1 + np.cumsum(whole_steps)]
    return places
