"""Intervals that hold together."""

from functools import lru_cache

import numpy as np
from scipy import special

from semilong.core.types import Array

DRAWS = 5000
NEGLIGIBLE_EIGENVALUE = 1e-9  # of a correlation matrix: its root would be rounding error


def simultaneous_level(covariance: Array, level: float, seed: int) -> float:
    """The pointwise level at which intervals with this covariance all hold with chance `level`.

    This is the multiplier bootstrap. A sum of the clusters' contributions with normal multipliers
    is normal with the sandwich covariance, and drawing from that directly costs nothing per
    cluster and does not depend on their order.
    """
    if not (covariance.size and np.isfinite(covariance).all()):
        return np.nan
    sd = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    root = (vectors * np.sqrt(np.where(values > NEGLIGIBLE_EIGENVALUE, values, 0))) @ vectors.T
    largest = np.abs(root @ _normal_draws(seed, len(root))).max(axis=0)
    return max(level, float(2 * special.ndtr(np.quantile(largest, level)) - 1))


@lru_cache(maxsize=1)
def _normal_draws(seed: int, points: int) -> Array:
    return np.random.default_rng(seed).standard_normal((points, DRAWS))
