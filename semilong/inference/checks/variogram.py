"""The sample variogram of the Pearson residuals, beside that of the fitted covariance."""

import numpy as np
import pandas as pd

from semilong.core.clusters import Clusters
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.spec.model import Spec

LONGEST = 300  # rows taken from the start of a cluster
PAIR_BUDGET = 200_000  # beyond about this many pairs, clusters are sampled
SMALLEST_SAMPLE = 100  # of clusters
MOST_LAGS = 25  # listed one by one; more are binned
BINS = 15
HASH_FACTOR = 12345.678901  # large and not round, so a key times it has an even fractional part
LAG_LEVELS = 1234567.891  # lags are rounded to this many; not round, so few fall on an edge


def has_lags(panel: Panel, spec: Spec) -> bool:
    """Whether there are residuals at different times to compare.

    The rows of a linked cluster share one residual, and a matched set's s() variable is no time.
    """
    if not spec.method.traits.has_row_residuals or panel.clusters.sizes.max() == 1:
        return False
    return bool(
        spec.data.time or spec.data.wave or (panel.time_name and spec.method.traits.smooths_time)
    )


def variograms(panel: Panel, estimate: Estimate) -> dict[str, pd.DataFrame]:
    """v(u, t) = E{e(t) − e(t − u)}²/2, averaged by the lag u and by the later time t."""
    taken, rows = sampled_rows(panel)
    stacks = [_pairs(panel.layout.time, estimate, rows[stack]) for stack in taken.stacks()]
    time, lag, sample, fitted = np.hstack([np.empty((4, 0)), *stacks])
    by_lag = _averaged(bins_of(lag), lag=lag, sample=sample, fitted=fitted)
    time_bins = bins_of(time - panel.layout.time.min())
    by_time = _averaged(time_bins, time=time, lag=lag, sample=sample, fitted=fitted)
    return {"variogram": by_lag, "variogram_time": by_time}


def _averaged(bins: Array, **columns: Array) -> pd.DataFrame:
    """Each column's mean in each bin, with the number of pairs after the first."""
    counts = np.bincount(bins)
    table = pd.DataFrame({name: np.bincount(bins, each) / counts for name, each in columns.items()})
    table.insert(1, "pairs", counts)
    return table


def _pairs(time: Array, estimate: Estimate, rows: Array) -> Array:
    """For each pair within k clusters' `rows`, (k, m): t, u, (rⱼ − rₖ)²/2 and its expectation.

    The result is (4, pairs). The expectation is (Vⱼⱼ + Vₖₖ)/2 − Vⱼₖ, or NaN with no fitted V.
    """
    first, second = np.triu_indices(rows.shape[1], 1)
    times = time[rows]
    later = np.maximum(times[:, first], times[:, second])
    lags = np.abs(times[:, second] - times[:, first])
    residuals = estimate.fitted.pearson[rows]
    sample = (residuals[:, first] - residuals[:, second]) ** 2 / 2
    if estimate.covariance is None:
        expected = np.full(lags.shape, np.nan)
    else:
        blocks = estimate.covariance.of_pearson(rows)
        mean_variance = (blocks[:, first, first] + blocks[:, second, second]) / 2
        expected = mean_variance - blocks[:, first, second]
    return np.reshape([later, lags, sample, expected], (4, -1))


def sampled_rows(panel: Panel) -> tuple[Clusters, Array]:
    """The clusters whose pairs are used, each cut to its first rows, and those rows."""
    chosen = _sampled(panel)
    taken = Clusters(np.minimum(panel.clusters.sizes[chosen], LONGEST))
    return taken, panel.clusters.starts[chosen][taken.index] + taken.position


def _sampled(panel: Panel) -> Array:
    """Every cluster, or in large data those that a hash of their data picks, whatever the label."""
    clusters = panel.clusters
    sizes = np.minimum(clusters.sizes, LONGEST)
    share = max(2 * PAIR_BUDGET / max(1, sizes @ (sizes - 1)), SMALLEST_SAMPLE / len(sizes))
    if share >= 1:
        return np.arange(len(sizes))
    time_key, response_key = (
        clusters.sum(values - values.min()) / (np.ptp(values) or 1)
        for values in (panel.layout.time, panel.outcome.y)
    )
    keys = time_key + response_key
    picked = np.flatnonzero(keys * HASH_FACTOR % 1 < share)
    if len(np.unique(keys[picked])) > len(picked) / 2:
        return picked
    # Discrete data have few distinct keys, and the hash would pick by outcome.
    return panel.draw_order[:: int(1 / share)]


def bins_of(lags: Array) -> Array:
    """Each lag's bin, from 0: one for each distinct lag if they are few, or else of equal count."""
    rounded = np.round(lags / (lags.max(initial=0) or 1) * LAG_LEVELS)
    ordered = np.sort(rounded)
    is_new = np.r_[True, np.diff(ordered) > 0][: len(ordered)]
    edges = ordered[is_new]
    if len(edges) > MOST_LAGS:
        edges = np.unique(ordered[np.arange(BINS) * len(ordered) // BINS])
    return np.searchsorted(edges, rounded, side="right") - 1
