"""The sample variogram of the Pearson residuals, beside the one that the fitted covariance implies."""

import numpy as np
import pandas as pd

from semilong.core.arrays import Array
from semilong.core.clusters import Clusters
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.spec.model import Spec

LONGEST = 300  # rows taken from the start of a cluster
PAIR_BUDGET = 200_000
MOST_LAGS = 25  # listed one by one; more are binned
BINS = 15


def has_lags(panel: Panel, spec: Spec) -> bool:
    """The rows of a linked cluster share one residual, and a matched set's s() variable is not a time."""
    if not spec.method.has_row_residuals or panel.clusters.sizes.max() == 1:
        return False
    return bool(spec.data.time or spec.data.wave or (panel.time_name and spec.method.smooths_time))


def variogram(panel: Panel, estimate: Estimate) -> pd.DataFrame:
    """Half the mean squared difference between two residuals of a cluster, by their lag."""
    chosen, time, covariance = _sampled(panel), panel.layout.time, estimate.covariance
    taken = Clusters(np.minimum(panel.clusters.sizes[chosen], LONGEST))
    places = panel.clusters.starts[chosen][taken.index] + taken.position
    parts = [np.empty((3, 0))]
    for rows in (places[stack] for stack in taken.stacks()):
        first, second = np.triu_indices(rows.shape[1], 1)
        residuals, implied = estimate.fitted.pearson[rows], np.full((len(rows), len(first)), np.nan)
        if covariance is not None:
            blocks = covariance.of_pearson(rows)
            implied = (blocks[:, first, first] + blocks[:, second, second]) / 2 - blocks[
                :, first, second
            ]
        lags = np.abs(time[rows[:, second]] - time[rows[:, first]])
        parts.append(
            np.reshape(
                [lags, (residuals[:, first] - residuals[:, second]) ** 2 / 2, implied], (3, -1)
            )
        )
    pairs = np.hstack(parts)
    bins = _bins(pairs[0])
    counts = np.bincount(bins)
    lag, sample, fitted = (
        np.bincount(bins, values)[counts > 0] / counts[counts > 0] for values in pairs
    )
    return pd.DataFrame(
        {"lag": lag, "pairs": counts[counts > 0], "sample": sample, "fitted": fitted}
    )


def _sampled(panel: Panel) -> Array:
    """Every cluster, or in large data those that a hash of their times picks, whatever their labels."""
    clusters, time = panel.clusters, panel.layout.time
    sizes = np.minimum(clusters.sizes, LONGEST)
    share = max(2 * PAIR_BUDGET / max(1, sizes @ (sizes - 1)), 100 / len(sizes))
    if share >= 1:
        return np.arange(len(sizes))
    keys = np.sum(
        [clusters.sum(part - part.min()) / (np.ptp(part) or 1) for part in (time, panel.outcome.y)],
        axis=0,
    )
    picked = np.flatnonzero(keys * 12345.678901 % 1 < share)
    # Discrete data have few distinct keys, and the hash would pick by outcome.
    return (
        picked
        if len(np.unique(keys[picked])) > len(picked) / 2
        else panel.draw_order[:: int(1 / share)]
    )


def _bins(lags: Array) -> Array:
    rounded = np.round(lags / (lags.max(initial=0) or 1) * 1234567.891)
    ordered = np.sort(rounded)
    edges = ordered[np.r_[True, np.diff(ordered) > 0][: len(ordered)]]
    if len(edges) > MOST_LAGS:
        edges = ordered[np.arange(BINS) * len(ordered) // BINS]
    return np.searchsorted(edges, rounded, side="right")
