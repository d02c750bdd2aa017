"""The visit times that clusters share, and the visit numbers that they imply."""

import numpy as np

from semilong.core.clusters import Clusters
from semilong.core.types import Array

MOST_VISITS = 100
ROWS_PER_VISIT = 3  # on average; with fewer, equal times are chance
VISITS_PER_ROW = 3  # a schedule may have this many times the visits of the fullest cluster ...
SHORT_SCHEDULE = 12  # ... or this many, whichever is more
REGULAR_SHARE = 2 / 3  # where more steps than this are equal, a longer one is a visit nobody made
STEP_TOLERANCE = 1e-6  # of the shortest step; allows for rounding in the times
SCREENED_ROWS = 10_000  # enough to see that times are irregular, without sorting them all


def common_schedule(time: Array, clusters: Clusters) -> Array | None:
    """The few times at which the clusters are seen, in order; None where times are irregular."""
    most_visits = max(VISITS_PER_ROW * clusters.sizes.max(), SHORT_SCHEDULE)
    if len(np.unique(time[:SCREENED_ROWS])) > most_visits:
        return None
    schedule = np.unique(time)
    if len(schedule) > most_visits or len(time) < ROWS_PER_VISIT * len(schedule):
        return None
    return schedule


def visit_numbers(schedule: Array) -> Array:
    """Each time's place in the schedule, from 1. Weeks 1, 2, 4, 5, 6 keep a place for week 3."""
    places = np.arange(1, len(schedule) + 1)
    if len(schedule) < 3:
        return places
    steps = np.diff(schedule) / np.diff(schedule).min()
    whole_steps = np.round(steps).astype(np.int64)
    regular = np.allclose(steps, whole_steps, rtol=0, atol=STEP_TOLERANCE)
    if regular and np.mean(whole_steps == 1) > REGULAR_SHARE:
        return np.r_[1, 1 + np.cumsum(whole_steps)]
    return places


def scheduled_waves(time: Array, members: Clusters) -> Array | None:
    """Each row's visit number; None with no common schedule, or where a member repeats a time."""
    schedule = common_schedule(time, members)
    if schedule is None:
        return None
    repeats = (np.diff(time) == 0) & (members.position[1:] > 0)
    if repeats.any():
        return None
    return visit_numbers(schedule)[np.searchsorted(schedule, time)]
