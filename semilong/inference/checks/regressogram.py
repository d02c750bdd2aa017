"""The regressogram: a modified Cholesky model's two parts, estimated freely and as fitted.

With unbalanced times there is no sample covariance to decompose, so φ is taken as a step function
of the lag, and σ² as one of time. Shapes use R rows and B bins.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from semilong.core.arrays import scale_rows
from semilong.core.clusters import Clusters
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.estimate.abilities import Innovations
from semilong.inference.checks.variogram import bins_of, sampled_rows

FEWEST_CLUSTERS = 5  # in a bin, for it to have a standard error
SINGULAR = 1e-10  # an eigenvalue of VᵀD⁻¹V, relative to the largest


def regressogram(panel: Panel, estimate: Estimate, innovations: Innovations) -> pd.DataFrame:
    """A row for each bin of lags, and then for each bin of times."""
    clusters, rows = sampled_rows(panel)
    time = panel.layout.time[rows]
    residuals = panel.outcome.y[rows] - estimate.fitted.mean[rows]
    epsilon = innovations.values[rows]
    variance = np.exp(innovations.log_variance[rows])
    parts = {
        "autoregressive": _by_lag(clusters, time, residuals, residuals - epsilon, variance),
        "log_innovation": _by_time(clusters, time, epsilon**2, variance),
    }
    return pd.concat(parts, names=["component"]).reset_index("component").reset_index(drop=True)


def _by_lag(
    clusters: Clusters, time: Array, residuals: Array, predictions: Array, variance: Array
) -> pd.DataFrame:
    """Equation (6) of Leng, Zhang and Pan (2010), (VᵀD⁻¹V)⁻¹VᵀD⁻¹r, with a φ for each bin.

    Row j of V, (R, B), sums its earlier residuals by their lag's bin. The same regression of the
    model's `predictions` Φr gives what the model implies for each bin.
    """
    earlier, _ = clusters.runs_from_start(clusters.position)
    later = np.repeat(np.arange(len(time)), clusters.position)
    lags = time[later] - time[earlier]
    bins = bins_of(lags)
    counts = np.bincount(bins)
    design = sparse.csr_array((residuals[earlier], (later, bins)), (len(time), len(counts)))
    weighted = scale_rows(design, 1 / variance)
    gram = (design.T @ weighted).toarray()
    bread = np.linalg.pinv(gram, SINGULAR, hermitian=True)
    sample = bread @ (weighted.T @ residuals)
    fitted = bread @ (weighted.T @ predictions)

    scores = clusters.indicator(residuals - design @ sample) @ weighted  # (n, B)
    covariance = bread @ (scores.T @ scores).toarray() @ bread
    errors = np.sqrt(np.maximum(np.diag(covariance), 0))
    errors[np.bincount(scores.indices, minlength=len(counts)) < FEWEST_CLUSTERS] = np.nan
    table = _table(np.bincount(bins, lags) / counts, counts, sample, errors, fitted)
    is_determined = np.isclose(np.diag(bread @ gram), 1)
    table.loc[~is_determined, ["sample", "std_error", "fitted"]] = np.nan
    return table


def _by_time(clusters: Clusters, time: Array, squares: Array, variance: Array) -> pd.DataFrame:
    """The logarithms of the means of ε² and of σ² in each bin, with the error of their gap."""
    bins = bins_of(time - time.min())
    counts = np.bincount(bins)
    observed = np.bincount(bins, squares)
    expected = np.bincount(bins, variance)
    shares = squares / observed[bins] - variance / expected[bins]  # by the delta method
    by_cluster = sparse.csr_array((shares, (clusters.index, bins)))  # (n, B)
    errors = np.sqrt(by_cluster.power(2).sum(axis=0))
    errors[np.bincount(by_cluster.indices, minlength=len(counts)) < FEWEST_CLUSTERS] = np.nan
    at = np.bincount(bins, time) / counts
    return _table(at, counts, np.log(observed / counts), errors, np.log(expected / counts))


def _table(at: Array, counts: Array, sample: Array, errors: Array, fitted: Array) -> pd.DataFrame:
    columns = {"at": at, "count": counts, "sample": sample, "std_error": errors, "fitted": fitted}
    return pd.DataFrame(columns)
