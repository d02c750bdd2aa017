"""Residual-adjusted empirical likelihood for the curve (Liu, Xue and Tian, section 3)."""

import numpy as np

from semilong.common.parallel import thread_map
from semilong.core.types import Array, Sparse
from semilong.estimate.abilities import RatioLimits
from semilong.estimate.blocks import Block
from semilong.estimate.linear import Curve
from semilong.methods.empirical_likelihood.calibration import Reference
from semilong.methods.empirical_likelihood.ratio import ratio_of_means

BATCH_CELLS = 100_000  # points times clusters that are worked on at once, to bound the memory
ONE_CLUSTER = 1e-6  # of the corrected width: a window with less has no spread between clusters


def residual_adjusted(
    block: Block, masses: Sparse, level: float, curve: Curve, half_widths: Array | None
) -> RatioLimits:
    """The bias (3.8) of a curve, and the ends of the intervals of theorem 3.2 less the estimate.

    A cluster's η* is its kernel-weighted residuals, less its mass in the window times the distance
    from the estimate. It includes the cluster's share of the error in β̂, which the paper leaves
    out as asymptotically small. `masses` is each cluster's share of a constant's totals, (n, K).

    The η* vary as the plain curve does, and less than the interval's centre. With `half_widths`,
    (P,), each interval is stretched about that centre by their ratio to its own z·se.
    """
    influence = block.contributions.parameters
    n_clusters, n_parameters = influence.shape
    influence = influence - influence.mean(axis=0)
    residual_totals = block.contributions.totals.tocsc()
    masses = masses.tocsc()
    threshold = Reference(1).threshold(level)
    loadings = curve.evaluate(curve.points).loadings  # (P, p + K)
    n_batches = min(len(loadings), len(loadings) * n_clusters // BATCH_CELLS + 1)

    def of_batch(places: Array) -> RatioLimits:
        batch = loadings[places]
        in_window = np.flatnonzero(batch[:, n_parameters:].any(axis=0))
        kernel_weights = batch[:, n_parameters + in_window].T
        through_beta = batch[:, :n_parameters] @ influence.T  # (points, n)
        residual_sums = through_beta + (residual_totals[:, in_window] @ kernel_weights).T
        window_masses = (masses[:, in_window] @ kernel_weights).T
        ends = ratio_of_means(residual_sums, window_masses, threshold)
        centres = residual_sums.sum(axis=1)
        if half_widths is not None:
            errors = np.linalg.norm(residual_sums - centres[:, None] * window_masses, axis=1)
            own = np.sqrt(threshold) * errors
            wanted = half_widths[places]
            varies = own > ONE_CLUSTER * wanted
            shapes = np.where(varies, (ends - centres) / np.where(varies, own, 1), [[-1], [1]])
            ends = centres + shapes * wanted
        return RatioLimits(ends, bias=-centres)

    batches = np.array_split(np.arange(len(loadings)), n_batches)
    parts = list(thread_map(of_batch, batches, n_clusters))
    return RatioLimits(
        np.hstack([part.ends for part in parts]), bias=np.concatenate([part.bias for part in parts])
    )
