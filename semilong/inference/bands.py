"""Pointwise intervals and simultaneous bands."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from semilong.core.arrays import evenly
from semilong.core.types import Array
from semilong.inference.covariance import BlockError, critical

DRAWS = 5000
BAND_POINTS = 300  # a smooth curve's largest error is all but reached at this many of its points
NEGLIGIBLE_EIGENVALUE = 1e-9  # of a correlation matrix: its root would be rounding error


@dataclass(frozen=True, eq=False)
class Margins:
    """Of P estimates. The interval and the band are the estimate ± these."""

    errors: Array
    degrees: Array
    interval: Array
    band: Array


def margins(errors: BlockError, loadings: Array, at: Array, level: float, seed: int) -> Margins:
    """For estimates at the points `at`, (P,), with `loadings`, (P, p + K)."""
    std_errors = errors.errors(loadings)
    degrees = errors.degrees(loadings)
    spread_out = np.argsort(at)[evenly(len(at), BAND_POINTS)]
    band_level = simultaneous_level(errors.covariance(loadings[spread_out]), level, seed)
    return Margins(
        errors=std_errors,
        degrees=degrees,
        interval=critical(level, degrees) * std_errors,
        band=critical(band_level, degrees) * std_errors,
    )


def simultaneous_level(covariance: Array, level: float, seed: int) -> float:
    """The pointwise level at which intervals with this covariance all hold with chance `level`.

    This is the multiplier bootstrap. A sum of the clusters' contributions with normal multipliers
    is normal with the sandwich covariance, and drawing from that directly costs nothing per
    cluster and does not depend on their order.
    """
    if not np.isfinite(covariance).all():
        return np.nan
    sd = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    root = (vectors * np.sqrt(np.where(values > NEGLIGIBLE_EIGENVALUE, values, 0))) @ vectors.T
    largest = np.abs(root @ _normal_draws(seed, len(root))).max(axis=0)
    return max(level, float(2 * special.ndtr(np.quantile(largest, level)) - 1))


@lru_cache(maxsize=1)
def _normal_draws(seed: int, points: int) -> Array:
    return np.random.default_rng(seed).standard_normal((points, DRAWS))
