"""Where times are irregular: how many are still followed, and whether the response decides that."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from semilong.common.log import Log
from semilong.core.arrays import evenly
from semilong.core.correlation import Layout
from semilong.core.solvers.scoring import Outcome
from semilong.core.types import Array
from semilong.data.design.matrix import Design
from semilong.data.visits.attendance import Arms
from semilong.data.visits.schedule import common_schedule
from semilong.spec.model import Spec

MOST_TIMES = 7  # at which the clusters are counted
TIME_BINS = 20
ROWS_PER_BIN = 20
MOST_COVARIATES = 50
MOST_CLUSTERS = 10_000  # in the test: enough to find any dependence that matters
KNOTS = (0, 0.25, 0.5, 0.75)  # quantiles
CLEAR = 3.29  # the normal deviate of p = 0.001


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Of A arms at T round times."""

    arms: Arms
    times: Array  # (T,)
    followed: Array  # the clusters last seen at or after each, (A, T)
    z: float  # positive where follow-up tends to end after a high response

    def describe(self) -> dict[str, Any]:
        return {
            "by": self.arms.name,
            "times": self.times,
            "still_followed": dict(zip(self.arms.levels, self.followed, strict=True)),
            "z": self.z,
        }


def is_followed_irregularly(layout: Layout) -> bool:
    """Whether clusters are seen over time, and not at a few times that they share."""
    clusters = layout.clusters
    has_lengths = (layout.time[clusters.bounds[1:] - 1] > layout.time[clusters.starts]).any()
    return bool(has_lengths) and common_schedule(layout.time, clusters) is None


def count_followed(
    layout: Layout, outcome: Outcome, design: Design, arms: Arms, spec: Spec, log: Log
) -> FollowUp:
    last_times = layout.time[layout.clusters.bounds[1:] - 1]
    times = _round_times(layout.time.min(), layout.time.max())
    levels = len(arms.levels)
    followed = [np.bincount(arms.codes[last_times >= time], minlength=levels) for time in times]
    z = ending_score(layout, outcome, design)
    if abs(z) > CLEAR and not spec.allows_for_dropout:
        log.warn(
            "follow_up_depends_on_response",
            f"Follow-up ends sooner after a {'high' if z > 0 else 'low'} response "
            f"(z = {abs(z):.1f}), so the later rows are a selected group and trends in time may be "
            "biased. Compare a likelihood, such as method: random_intercept or mean_covariance, "
            "or give data.wave and weights for dropout.",
        )
    return FollowUp(arms, times, np.transpose(followed), z)


def _round_times(first: float, last: float) -> Array:
    """Multiples of 1, 2 or 5 times a power of ten, from about the first time to the last."""
    least_step = (last - first) / (MOST_TIMES - 1)
    steps = 10 ** np.floor(np.log10(least_step)) * np.array([1, 2, 5, 10])
    step = steps[steps >= least_step][0]
    return step * np.arange(np.ceil(first / step - 0.25) + 0.0, np.floor(last / step) + 1)


def _hinges(values: Array) -> list[Array]:
    """A linear spline's columns."""
    return [np.maximum(values - knot, 0) for knot in np.quantile(values, KNOTS)]


def ending_score(layout: Layout, outcome: Outcome, design: Design) -> float:
    """The score test that a row's response does not foretell its being the cluster's last.

    Time, time since entry and the model's terms are regressed out of both the response and the mark
    of a last row, which leaves residuals r and e. With uᵢ = Σⱼrᵢⱼeᵢⱼ, z = Σuᵢ/√Σuᵢ². Large data
    give a sample, spread evenly over the lengths of follow-up.
    """
    by_last_time = np.argsort(layout.time[layout.clusters.bounds[1:] - 1], kind="stable")
    clusters, rows = layout.clusters.select(by_last_time[evenly(len(by_last_time), MOST_CLUSTERS)])
    time = layout.time[rows]
    is_last = np.r_[clusters.position[1:] == 0, True]
    count = int(np.clip(len(time) // ROWS_PER_BIN, 1, TIME_BINS))
    bins = np.searchsorted(np.quantile(time, np.arange(1, count) / count), time)
    sizes = np.maximum(np.bincount(bins), 1)

    def within_bins(values: Array) -> Array:
        centred = values - (np.bincount(bins, values) / sizes)[bins]
        is_rounding = np.linalg.norm(centred) <= 1e-12 * np.linalg.norm(values)
        return np.zeros(len(values)) if is_rounding else centred / np.linalg.norm(centred)

    offset = np.broadcast_to(outcome.offset, layout.time.shape)
    covariates = [time, offset[rows]]
    elapsed = time - time[clusters.starts][clusters.index]
    if np.ptp(time[clusters.starts]) > 0:  # as where the time is a date, or an age
        covariates += _hinges(elapsed)
    for smooth in design.smooths:
        height = smooth.height[rows]
        covariates += [height, *(height * hinge for hinge in _hinges(smooth.values[rows]))]
    covariates = covariates[:MOST_COVARIATES] + list(design.values[rows, :MOST_COVARIATES].T)
    x = np.array([within_bins(values) for values in covariates])  # (p, N)
    both = np.array([within_bins(outcome.y[rows]), within_bins(is_last.astype(float))])
    slopes = np.linalg.lstsq(x @ x.T, x @ both.T, rcond=1e-10)[0]
    response, ending = both - slopes.T @ x
    scores = clusters.sum(response * ending)
    return float(scores.sum() / (np.linalg.norm(scores) or 1))
