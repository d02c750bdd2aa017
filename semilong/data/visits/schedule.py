"""What the visits are: the times that clusters share, and which visit each row is.

Shapes use N rows, K distinct times and J visits.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from semilong.core.clusters import Clusters
from semilong.core.types import Array
from semilong.data.visits.numbering import STEP_TOLERANCE, visit_numbers

ROWS_PER_VISIT = 3  # on average; with fewer, equal times are chance
VISITS_PER_ROW = 3  # a schedule may have this many times the visits of the fullest cluster ...
SHORT_SCHEDULE = 12  # ... or this many, whichever is more
SCREENED_ROWS = 10_000  # enough to see that times are irregular, without sorting them all
NEAR = 1 / 3  # of the step to the next visit; a time that is closer to a visit belongs to it
NEAR_STEP_TOLERANCE = 0.1  # as STEP_TOLERANCE, where a visit's time is the median of several
BORROWED_TIMES = 9  # over which a rare time takes its usual step
STRAY_SHARE = 0.05  # the most that a stray visit has of the one beside it, or all of the rows
LONE_AMONG = 10  # one row is stray beside a visit with this many
STRAY = -1  # the place of a row at no scheduled visit
# These have parameters for each wave, so a stray row cannot borrow a scheduled visit's.
BY_WAVE_STRUCTURES = ("unstructured", "fixed")


@dataclass(frozen=True, eq=False)
class Visits:
    """The scheduled visits that anybody made, and the rows at each."""

    times: Array  # the usual time of each, (J,)
    numbers: Array  # their waves, which keep a gap for a visit that nobody made: (J,)
    places: Array  # each row's visit from 0, or STRAY: (N,)

    def __len__(self) -> int:
        return len(self.times)

    @property
    def is_stray(self) -> Array:
        return self.places == STRAY

    def take(self, rows: Array) -> "Visits":
        return replace(self, places=self.places[rows])

    def made(self) -> "Visits":
        """Without those that have no row."""
        is_made = np.bincount(self.places + 1, minlength=len(self) + 1)[1:] > 0
        return Visits(self.times[is_made], self.numbers[is_made], _renumbered(self.places, is_made))

    def usual_times(self, time: Array) -> Array:
        """Each row's time, moved to its visit's. A stray row keeps its own. (N,)."""
        return np.where(self.is_stray, time, self.times[self.places])

    def waves(self, time: Array, members: Clusters) -> Array:
        """Each row's wave, (N,). A stray row takes the next, and moves on only its own member's."""
        if not self.is_stray.any():
            return self.numbers[self.places]
        latest = np.r_[self.numbers[0] - 1, self.numbers][np.searchsorted(self.times, time)]
        least = np.where(self.is_stray, latest, self.numbers[self.places])
        ahead = pd.Series(least - members.position).groupby(members.index).cummax()
        return ahead.to_numpy() + members.position


def _most_visits(clusters: Clusters) -> int:
    return max(VISITS_PER_ROW * int(clusters.sizes.max()), SHORT_SCHEDULE)


def common_schedule(time: Array, clusters: Clusters) -> Array | None:
    """The few times at which the clusters are seen, in order; None where times are irregular."""
    most_visits = _most_visits(clusters)
    if len(np.unique(time[:SCREENED_ROWS])) > most_visits:
        return None
    schedule = np.unique(time)
    if len(schedule) > most_visits or len(time) < ROWS_PER_VISIT * len(schedule):
        return None
    return schedule


def visits_by_wave(wave: Array, time: Array, scheduled: Array | None) -> Visits:
    """Where the rows say which visit they are. `scheduled` lists the waves that are not stray."""
    codes, distinct = pd.factorize(wave, sort=True)
    counts = np.bincount(codes)
    is_kept = _well_attended(counts) if scheduled is None else np.isin(distinct, scheduled)
    if scheduled is None and counts[~is_kept].sum() > STRAY_SHARE * len(wave):
        is_kept[:] = True
    times = pd.Series(time).groupby(codes).mean().to_numpy()
    return Visits(times[is_kept], distinct[is_kept], _renumbered(codes, is_kept))


def visits_by_time(time: Array, members: Clusters, scheduled: Array | None = None) -> Visits | None:
    """None with no common schedule, or where a member repeats a time. Times rise in a member.

    Times that are nearly the same are one visit, and one that almost nobody has is stray.
    `scheduled` gives the visits' times, where the spec lists them.
    """
    if ((np.diff(time) == 0) & (members.position[1:] > 0)).any():
        return None
    if scheduled is not None:
        places = _nearest_visits(time, members, scheduled)
        return Visits(scheduled, visit_numbers(scheduled), places).made()
    if _is_plainly_irregular(time, members):
        return None
    distinct_codes, distinct = pd.factorize(time, sort=True)
    counts = np.bincount(distinct_codes)
    steps = np.bincount(distinct_codes, _nearest_steps(time, members))
    with_steps = np.bincount(distinct_codes, members.sizes[members.index] > 1)
    # Rare times can be the late days of a visit, or can run from one visit into the next.
    choices = [np.ones(len(distinct), dtype=bool)]
    if not (is_common := _well_attended(counts)).all():
        choices.append(is_common)
    found = []
    for chosen in choices:
        usual = _usual_times(distinct[chosen], counts[chosen], steps[chosen], with_steps[chosen])
        if len(usual) <= _most_visits(members) and len(time) >= ROWS_PER_VISIT * len(usual):
            places = _nearest_visits(time, members, usual)
            is_stray = places == STRAY
            is_exact = (time == usual[places])[~is_stray].all()
            numbers = visit_numbers(usual, STEP_TOLERANCE if is_exact else NEAR_STEP_TOLERANCE)
            if is_stray.mean() <= STRAY_SHARE:
                found.append(Visits(usual, numbers, places))
    if found:
        return min(found, key=lambda visits: int(visits.is_stray.sum()))
    if common_schedule(time, members) is None:
        return None
    return Visits(distinct, visit_numbers(distinct), distinct_codes)


def _is_plainly_irregular(time: Array, members: Clusters) -> bool:
    """Whether the first members of a large table have no schedule."""
    first = Clusters(members.sizes[: np.searchsorted(members.bounds, SCREENED_ROWS)])
    if 2 * first.n_rows > len(time) or common_schedule(time[: first.n_rows], members) is not None:
        return False
    return visits_by_time(time[: first.n_rows], first) is None


def _nearest_steps(time: Array, members: Clusters) -> Array:
    """From each row to the nearest other of its member, or 0 if it has none. (N,)."""
    back = np.where(members.position > 0, np.diff(time, prepend=time[0]), np.inf)
    nearest = np.minimum(back, np.r_[back[1:], np.inf])
    return np.where(np.isfinite(nearest), nearest, 0.0)


def _usual_times(distinct: Array, counts: Array, steps: Array, with_steps: Array) -> Array:
    """The median of each well attended run of near times.

    Of the `counts` rows at each time, `with_steps` have a nearest step, and these sum to `steps`.
    Two times are near if they are much closer than their rows are to their members' others.
    """
    step = pd.Series(steps / np.where(with_steps > 0, with_steps, np.nan))
    # A few rows may all be beside missed visits, so they borrow from the times around them.
    around = step.rolling(BORROWED_TIMES, center=True, min_periods=1).median()
    totals = counts * step.where(with_steps >= ROWS_PER_VISIT, around).ffill().fillna(0).to_numpy()
    usual_step = (totals[:-1] + totals[1:]) / (counts[:-1] + counts[1:])
    starts = np.flatnonzero(np.r_[True, np.diff(distinct) >= NEAR * usual_step])
    sizes = np.add.reduceat(counts, starts)
    middle_rows = np.cumsum(sizes) - sizes / 2
    medians = distinct[np.searchsorted(np.cumsum(counts), middle_rows)]
    return medians[_well_attended(sizes)]


def _well_attended(counts: Array) -> Array:
    """Which visits are not stray, going outwards from the fullest.

    Each is set against the last that was not, so a cohort that dwindles keeps its late visits.
    """
    is_kept = np.ones(len(counts), dtype=bool)
    fullest = int(counts.argmax())
    if counts[fullest] < LONE_AMONG:
        return is_kept
    for outwards in (range(fullest, len(counts)), range(fullest, -1, -1)):
        beside = counts[fullest]
        for place in outwards:
            count = counts[place]
            if count <= STRAY_SHARE * beside or (count == 1 and beside >= LONE_AMONG):
                is_kept[place] = False
            else:
                beside = count
    return is_kept


def _nearest_visits(time: Array, members: Clusters, usual: Array) -> Array:
    """Each row's visit, or STRAY if it is near none or its member has a nearer row. (N,)."""
    places = np.searchsorted((usual[:-1] + usual[1:]) / 2, time)
    lateness = time - usual[places]
    if not lateness.any():
        return places
    steps = np.pad(np.diff(usual), 1, mode="edge") if len(usual) > 1 else np.zeros(2)
    is_far = np.abs(lateness) > NEAR * steps[places + (lateness > 0)]
    distance = np.where(is_far, np.inf, np.abs(lateness))
    cells = Clusters.from_sorted(members.index * len(usual) + places)
    is_least = distance == np.minimum.reduceat(distance, cells.starts)[cells.index]
    is_nearest = is_least & (cells.sum_before(is_least) == 0)
    return np.where(is_nearest & ~is_far, places, STRAY)


def _renumbered(places: Array, is_kept: Array) -> Array:
    """The places among the kept visits. The others' rows are stray."""
    return np.r_[np.where(is_kept, np.cumsum(is_kept) - 1, STRAY), STRAY][places]
