"""The grid that θ is held on, and linear interpolation from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semilong.core.arrays import banded
from semilong.core.types import Array, Sparse

USUAL_SIZE = 401
LARGEST_SIZE = 1201
NODES_PER_BANDWIDTH = 20
MANY_ROWS = 100_000  # interpolation's errors average out over these, and half the nodes do as well
EXCESS_NODES = 1.25  # isolated values may make the grid this much larger than was meant
LOOKUP_CELLS = 1 << 15
TAIL = 0.05  # of the rows, at each end of t: the rest are its bulk


@dataclass(frozen=True, eq=False)
class Grid:
    """G nodes, each a value that t takes. θ at the rows is B times θ at the nodes."""

    nodes: Array  # (G,)
    basis: Sparse  # B, N × G: linear interpolation between a row's two nodes

    @classmethod
    def over(
        cls, t: Array, bandwidth: float, size: int | None = None, fewest: int = USUAL_SIZE
    ) -> "Grid":
        """Every distinct value if they are few; otherwise about `size` of them.

        With no `size` there are enough for the bandwidth, and at least `fewest`.
        """
        distinct = np.unique(t)
        if len(distinct) <= (size or USUAL_SIZE):
            return cls.through(distinct, t)
        # Gaps count as one bandwidth at most, so that a far outlier does not starve the rest.
        span = float(np.minimum(np.diff(distinct), bandwidth).sum())
        size = size or _size_for(span, bandwidth, len(distinct), fewest)
        if len(distinct) <= size:
            return cls.through(distinct, t)
        spacing = span / (size - 1)
        nodes = _thinned(distinct, spacing)
        while len(nodes) > EXCESS_NODES * size:
            spacing *= 1.2
            nodes = _thinned(distinct, spacing)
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


def _size_for(span: float, bandwidth: float, distinct: int, fewest: int) -> int:
    density = NODES_PER_BANDWIDTH
    if distinct > MANY_ROWS:
        density //= 2
        fewest = USUAL_SIZE
    return int(np.clip(density * span / bandwidth, fewest, LARGEST_SIZE))


def _thinned(distinct: Array, spacing: float) -> Array:
    """The first value in each cell of a lattice, and the last value before each empty cell."""
    cell = np.floor((distinct - distinct[0]) / spacing + 1e-6)
    jump = np.diff(cell)
    begins_cell = np.r_[True, jump > 0]
    precedes_gap = np.r_[jump > 1, True]
    return distinct[begins_cell | precedes_gap]


def interpolation(nodes: Array, points: Array, in_pairs: bool = False) -> Sparse:
    """The P × G matrix that interpolates linearly between nodes. The end segments carry on.

    A row stores two entries, or one if every point is a node and `in_pairs` does not insist.
    """
    left = _segments(nodes, points)
    share = (points - np.take(nodes, left)) / np.take(np.diff(nodes), left)
    if not in_pairs and ((share == 0) | (share == 1)).all():
        return banded(left + (share == 1), np.ones((len(points), 1)), len(nodes))
    return banded(left, np.column_stack([1 - share, share]), len(nodes))


def _segments(nodes: Array, points: Array) -> Array:
    """The node that begins each point's segment. A table settles most of many points unsearched."""
    inner = nodes[1:-1]
    if len(points) < MANY_ROWS:
        return np.searchsorted(inner, points, side="right")
    width = (nodes[-1] - nodes[0]) / LOOKUP_CELLS
    table = np.searchsorted(inner, nodes[0] + width * np.arange(LOOKUP_CELLS), side="right")
    cell = np.clip((points - nodes[0]) / width, 0, LOOKUP_CELLS - 1).astype(np.intp)
    left = np.take(table, cell)
    missed = np.flatnonzero((points < np.take(nodes, left)) | (points >= np.take(nodes[1:], left)))
    left[missed] = np.searchsorted(inner, points[missed], side="right")
    return left
