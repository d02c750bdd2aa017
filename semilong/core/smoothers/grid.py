"""The grid that θ is held on, and linear interpolation from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semilong.core.arrays import Array, Sparse, banded

USUAL_SIZE = 401
LARGEST_SIZE = 1201
NODES_PER_BANDWIDTH = 20
MANY_ROWS = (
    100_000  # the errors of interpolation average out over these, and half the nodes do as well
)
LOOKUP_CELLS = 1 << 15
TAIL = 0.05  # of the rows, at each end of t: the rest are its bulk


@dataclass(frozen=True, eq=False)
class Grid:
    """G nodes, each a value that t takes, and the N × G matrix B that interpolates from them to the rows."""

    nodes: Array
    basis: Sparse

    @classmethod
    def over(
        cls, t: Array, bandwidth: float, size: int | None = None, fewest: int = USUAL_SIZE
    ) -> "Grid":
        """Every distinct value if they are few; otherwise about `size` of them, or enough for the bandwidth.

        However wide the bandwidth, there are `fewest`.
        """
        distinct = np.unique(t)
        if len(distinct) <= (size or USUAL_SIZE):
            return cls.through(distinct, t)
        # Gaps count as one bandwidth at most, so that a far outlier does not starve the rest of nodes.
        span = float(np.minimum(np.diff(distinct), bandwidth).sum())
        density = NODES_PER_BANDWIDTH
        if len(distinct) > MANY_ROWS:
            density, fewest = NODES_PER_BANDWIDTH // 2, USUAL_SIZE
        size = size or int(np.clip(density * span / bandwidth, fewest, LARGEST_SIZE))
        if len(distinct) <= size:
            return cls.through(distinct, t)
        spacing = span / (size - 1)
        while len(nodes := _thinned(distinct, spacing)) > 1.25 * size:
            spacing *= 1.2
        return cls.through(nodes, t)

    @classmethod
    def through(cls, nodes: Array, t: Array) -> "Grid":
        return cls(nodes, interpolation(nodes, t))

    @cached_property
    def counts(self) -> Array:
        """The rows at each node, shared by the interpolation weights."""
        return self.basis.sum(axis=0)

    @cached_property
    def bulk_sd(self) -> float:
        """The standard deviation of t, with its tails drawn in to the ends of its bulk."""
        shares = np.cumsum(self.counts) / self.counts.sum()
        low, high = self.nodes[np.searchsorted(shares, [TAIL, 1 - TAIL])]
        drawn_in = np.clip(self.nodes, low, high)
        mean = np.average(drawn_in, weights=self.counts)
        return float(np.sqrt(np.average((drawn_in - mean) ** 2, weights=self.counts)))


def bulk_range(t: Array) -> tuple[float, float]:
    """The ends of the middle 90% of the rows; of all rows, where that would be one value."""
    rising = np.sort(t)
    cut = int(TAIL * len(t))
    if rising[cut] == rising[-1 - cut]:
        cut = 0
    return float(rising[cut]), float(rising[-1 - cut])


def _thinned(distinct: Array, spacing: float) -> Array:
    """The first value in each cell of a lattice, and the last value before each empty cell."""
    cell = np.floor((distinct - distinct[0]) / spacing + 1e-6)
    jump = np.diff(cell)
    return distinct[np.r_[True, jump > 0] | np.r_[jump > 1, True]]


def interpolation(nodes: Array, points: Array) -> Sparse:
    """The sparse matrix that interpolates linearly between nodes, and carries the end segments on."""
    left = _segments(nodes, points)
    share = (points - np.take(nodes, left)) / np.take(np.diff(nodes), left)
    if ((share == 0) | (share == 1)).all():
        return banded(left + (share == 1), np.ones((len(points), 1)), len(nodes))
    return banded(left, np.column_stack([1 - share, share]), len(nodes))


def _segments(nodes: Array, points: Array) -> Array:
    """The node that begins each point's segment. A table settles most of many points without a search."""
    if len(points) < MANY_ROWS:
        return np.searchsorted(nodes[1:-1], points, side="right")
    width = (nodes[-1] - nodes[0]) / LOOKUP_CELLS
    table = np.searchsorted(nodes[1:-1], nodes[0] + width * np.arange(LOOKUP_CELLS), side="right")
    left = np.take(table, np.clip((points - nodes[0]) / width, 0, LOOKUP_CELLS - 1).astype(np.intp))
    missed = np.flatnonzero((points < np.take(nodes, left)) | (points >= np.take(nodes[1:], left)))
    left[missed] = np.searchsorted(nodes[1:-1], points[missed], side="right")
    return left
