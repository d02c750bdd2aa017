"""Intervals and tests that hold together: bands, Holm's adjustment and the max-t."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from semilong.core.types import Array

DRAWS = 5000
NEGLIGIBLE_EIGENVALUE = 1e-9  # of a correlation matrix: its root would be rounding error
FEWEST_BEYOND = 20  # draws
MOST_DRAWN = 4_000_000  # draws × tests of the max-t: 200,000 draws give a p-value to 0.001
FAMILY_DRAWS = (20_000, 200_000)  # the fewest and most
SIGNS = {"two_sided": 0, "less": -1, "greater": 1}


class Adjusted(NamedTuple):
    p_values: Array
    level: float  # at which each interval is made


def one_sided(p_value: float, statistic: float, direction: int) -> float:
    """From a two-sided p-value, against the alternative that has this sign; 0 leaves it."""
    if not direction:
        return p_value
    return p_value / 2 if direction * statistic > 0 else 1 - p_value / 2


def adjusted(
    method: str,
    p_values: Array,
    degrees: Array,
    covariance: Array | None,
    directions: Array,
    level: float,
    seed: int,
) -> Adjusted:
    """For a family of q tests. Only `max_t` needs their statistics' covariance, (q, q)."""
    if method == "none" or len(p_values) < 2:
        return Adjusted(p_values, level)
    if method == "holm":
        return Adjusted(holm(p_values), level)
    assert covariance is not None
    return max_t(p_values, np.max(degrees), covariance, directions, level, seed)


def holm(p_values: Array) -> Array:
    """The k-th smallest of q times q − k + 1, and never under the one before (Holm 1979)."""
    order = np.argsort(p_values)
    stepped = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1)[np.argsort(order)]


def max_t(
    p_values: Array, degrees: float, covariance: Array, directions: Array, level: float, seed: int
) -> Adjusted:
    """The chance that the smallest of the q p-values is under each, if every null is true.

    The statistics are drawn from their joint t distribution, so for arms against a control this is
    Dunnett's (1955) test. The intervals are two-sided, whatever the tests' `directions`.
    """
    count = len(p_values)
    size = int(np.clip(MOST_DRAWN // count, *FAMILY_DRAWS))
    draws = np.asfortranarray(correlated_draws(covariance, size, seed, degrees))  # for row maxima

    def tail(statistics: Array) -> Array:
        return (
            special.ndtr(-statistics) if np.isnan(degrees) else special.stdtr(degrees, -statistics)
        )

    def critical(tails: Array) -> Array:
        return -(special.ndtri(tails) if np.isnan(degrees) else special.stdtrit(degrees, tails))

    two_sided = np.abs(draws)
    # The smallest p-value is under p where a statistic is past p's own critical value.
    either_way = two_sided[:, directions == 0].max(axis=1, initial=0)
    one_way = (draws * directions)[:, directions != 0].max(axis=1, initial=-np.inf)
    criticals = zip(critical(p_values / 2), critical(p_values), strict=True)
    chances = np.array([np.mean((either_way >= two) | (one_way >= one)) for two, one in criticals])
    bonferroni = np.minimum(count * p_values, 1)
    # So far out that few draws reach it, Bonferroni's bound is the better guide.
    chances = np.where(bonferroni * len(draws) < FEWEST_BEYOND, bonferroni, chances)
    simultaneous = 1 - 2 * tail(np.quantile(two_sided.max(axis=1), level))
    return Adjusted(np.clip(chances, p_values, bonferroni), max(level, float(simultaneous)))


def correlated_draws(covariance: Array, count: int, seed: int, degrees: float) -> Array:
    """(count, q) standardised errors with this covariance's correlations: t, or normal for NaN."""
    rng = np.random.default_rng(seed)
    draws = rng.standard_normal((count, len(covariance))) @ _correlation_root(covariance)
    if not np.isnan(degrees):
        draws /= np.sqrt(rng.chisquare(degrees, (count, 1)) / degrees)
    return draws


def _correlation_root(covariance: Array) -> Array:
    """The symmetric one, which rounding cannot turn as it can an eigenvector."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    return (vectors * np.sqrt(np.where(values > NEGLIGIBLE_EIGENVALUE, values, 0))) @ vectors.T


def simultaneous_level(covariance: Array, level: float, seed: int) -> float:
    """The pointwise level at which intervals with this covariance all hold with chance `level`.

    This is the multiplier bootstrap. A sum of the clusters' contributions with normal multipliers
    is normal with the sandwich covariance, and drawing from that directly costs nothing per
    cluster and does not depend on their order.
    """
    if not (covariance.size and np.isfinite(covariance).all()):
        return np.nan
    root = _correlation_root(covariance)
    largest = np.abs(root @ _normal_draws(seed, len(root))).max(axis=0)
    return max(level, float(2 * special.ndtr(np.quantile(largest, level)) - 1))


@lru_cache(maxsize=1)
def _normal_draws(seed: int, points: int) -> Array:
    return np.random.default_rng(seed).standard_normal((points, DRAWS))
