"""A curve summarised for a test by a few cosine components over the ranks of t.

Their number hardly depends on the bandwidth, so choosing that from the data costs a test little.
"""

import numpy as np

from semilong.core.arrays import evenly
from semilong.core.types import Array

SHAPE_POINTS = 40
FEWEST_QUANTILES = 6  # with fewer distinct ones, the values of t themselves serve
USUAL_COMPONENTS = 4


def shape_points(t: Array) -> Array:
    """Up to 40 distinct quantiles of t."""
    ranks = ((np.arange(SHAPE_POINTS) + 0.5) / SHAPE_POINTS * len(t)).astype(int)
    points = np.unique(np.sort(t)[ranks])
    if len(points) < FEWEST_QUANTILES:
        points = np.unique(t)
    return points[evenly(len(points), SHAPE_POINTS)]


def cosine_contrasts(count: int, points: int) -> Array:
    """cos(πk·rank) for k = 1, …, count, with ranks on (0, 1): (count, points). Each sums to 0."""
    return np.cos(np.pi * np.arange(1, count + 1)[:, None] * (np.arange(points) + 0.5) / points)
