"""Fits whose link can carry a mean out of its range: risk differences and ratios, and the like.

The solution may have means at an end of the range, in rows whose response is at that end. Scoring
gives such a row a weight without limit, so its mean is held just inside. That leaves the
constrained solution. Distances from an end are shares of the response's average distance from it.
"""

import numpy as np

from semilong.core.families import Family
from semilong.core.types import Array

MARGIN = 1e-6  # at which a mean is held: any nearer, and its weight would drown the other rows'
ON_BOUNDARY = 1e-4  # scoring nears a boundary slowly, so a mean this near has reached it
OVERSHOOT = 1e-3  # a step may pass a boundary by this without being halved


def boundaries(family: Family) -> list[float]:
    """The ends of the mean's range that an identity or log link passes at a finite η."""
    ends = {"identity": [family.lowest, family.highest], "log": [family.highest]}
    return [end for end in ends.get(family.link.name, []) if np.isfinite(end)]


def valid_start(family: Family, y: Array, offset: Array) -> Array | None:
    """The offset plus a constant, with every mean in range; None if none is found.

    The usual start follows y, so a step that is halved towards it is not a fit of the model.
    """
    level = family.link.predictor(y.mean())
    for anchor in (offset.mean(), offset.max(), offset.min()):
        eta = level + offset - anchor
        if family.allows(eta):
            return eta
    return None


def held_inside(family: Family, y: Array, eta: Array) -> Array:
    """η, (N,), with the means that have just reached a boundary put at the margin."""
    for end in boundaries(family):
        inwards = y.mean() - end
        depth = (family.link.mean(eta) - end) / inwards
        has_reached = (y == end) & (depth < MARGIN) & (depth > -OVERSHOOT)
        eta = np.where(has_reached, family.link.predictor(end + MARGIN * inwards), eta)
    return eta


def rows_on_boundary(family: Family, y: Array, mean: Array) -> Array:
    is_on = np.zeros(len(y), dtype=bool)
    for end in boundaries(family):
        is_on |= (y == end) & (np.abs(mean - end) < ON_BOUNDARY * abs(y.mean() - end))
    return np.flatnonzero(is_on)
