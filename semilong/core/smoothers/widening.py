"""Widening the kernel windows that are too thin for their polynomial. Shapes use P centres."""

from dataclasses import dataclass

import numpy as np

from semilong.core.smoothers.grid import Grid
from semilong.core.smoothers.kernels import EDGE_ALLOWANCE, Kernel
from semilong.core.types import Array

JUST_PAST = 1.001  # a window grows just past the value it needs, so estimates stay continuous in h
SAME_VALUE = 1e-9  # a centre this much nearer to one node than to the one before is at that node
THIN = 1 / 5  # of h: a window whose t has a smaller sd is thin. An end of even data has 0.24
CLUMP_PULL = 4.0  # a thin window is widened by this multiple of the sd that it lacks
WIDEST_NEED = 1 / 2  # of the sd of the bulk of t: no window is asked for more spread than this
FEWEST_ROWS = 10  # in a window: with fewer the curve runs through them, and they show no error
BISECTIONS = 12  # of the log of a window's width, before interpolating


def with_enough_nodes(
    grid: Grid, kernel: Kernel, bandwidth: float, centres: Array, degree: int
) -> Array:
    """The bandwidth, or more where a window would lack degree + 1 nodes or a node on each side."""
    nodes = grid.nodes
    needed = min(degree + 1, len(nodes))
    padded = np.r_[np.full(needed + 1, -np.inf), nodes, np.full(needed + 1, np.inf)]
    neighbours = padded[np.searchsorted(nodes, centres)[:, None] + np.arange(2 * needed + 2)]
    distances = np.abs(neighbours - centres[:, None])  # to needed + 1 nodes on each side
    before, after = distances[:, needed], distances[:, needed + 1]
    to_both_sides = np.where(after <= SAME_VALUE * before, 0, np.maximum(before, after))
    to_both_sides = np.where(np.isfinite(to_both_sides), to_both_sides, 0)
    to_enough = np.sort(distances, axis=1)[:, needed - 1]
    width = np.maximum(to_enough, to_both_sides) / kernel.reach
    return np.where(width < bandwidth * (1 - EDGE_ALLOWANCE), bandwidth, JUST_PAST * width)


@dataclass(frozen=True, eq=False)
class SpreadRule:
    """A window that holds one visit's clump of times takes its slope from noise."""

    grid: Grid
    kernel: Kernel
    bandwidth: float

    def widen(self, centres: Array, widths: Array, degree: int) -> Array:
        widths = self._with_enough_rows(centres, widths)
        for power in range(1, min(degree, len(self.grid.nodes) - 1) + 1):
            widths = self._with_enough_spread(centres, widths, power)
        return widths

    def _with_enough_rows(self, centres: Array, widths: Array) -> Array:
        """In a sparse tail, a window reaches out to its tenth nearest row."""
        nodes, counts = self.grid.nodes, self.grid.counts
        needed = min(FEWEST_ROWS, counts.sum() / 4) - 1e-6
        reach = widths * self.kernel.to_epanechnikov
        rows_below = np.r_[0, np.cumsum(counts)]
        first, last = np.searchsorted(nodes, [centres - reach, centres + reach])
        sparse = np.flatnonzero(rows_below[last] - rows_below[first] < needed)
        distances = np.abs(nodes - centres[sparse, None])
        nearest_first = np.argsort(distances, axis=1)
        tenth = np.argmax(np.cumsum(counts[nearest_first], axis=1) >= needed, axis=1)
        widened = widths.copy()
        widened[sparse] *= np.sort(distances, axis=1)[np.arange(len(sparse)), tenth] / reach[sparse]
        return widened

    def _with_enough_spread(self, centres: Array, widths: Array, degree: int) -> Array:
        """A window whose spread s is under h/5 grows until it is h/5 + 4(h/5 − s), at most 2h/5.

        The overshoot lets the neighbouring visits outweigh the clump. It fades as s nears h/5, so
        the width is continuous in h.
        """
        most = WIDEST_NEED * self.grid.bulk_sd
        needed = min(THIN * (self.bandwidth * self.kernel.to_epanechnikov), most)
        spread = self._spread(centres, widths, degree)
        thin = np.flatnonzero(spread < needed)
        if not len(thin):
            return widths
        target = np.minimum(needed + CLUMP_PULL * (needed - spread[thin]), min(2 * needed, most))
        widened = widths.copy()
        widened[thin] = self._width_for(target, centres[thin], widths[thin], degree)
        return widened

    def _width_for(self, target: Array, centres: Array, narrow: Array, degree: int) -> Array:
        """The widths, from `narrow` up, at which the windows' spread reaches `target`."""
        low = np.log(narrow)
        high = np.log(np.maximum(narrow, 2 * np.ptp(self.grid.nodes)))
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            enough = self._spread(centres, np.exp(middle), degree) >= target
            low = np.where(enough, low, middle)
            high = np.where(enough, middle, high)
        at_low, at_high = (self._spread(centres, np.exp(end), degree) for end in (low, high))
        share = (target - at_low) / np.maximum(at_high - at_low, 1e-300)
        return np.exp(low + np.clip(share, 0, 1) * (high - low))

    def _spread(self, centres: Array, widths: Array, degree: int) -> Array:
        """The sd of t under each window's weights.

        For degree 2, it is the square root of the sd of what a line leaves of t².
        """
        offsets = (self.grid.nodes - centres[:, None]) / widths[:, None]
        weights = self.kernel.density(offsets) * self.grid.counts
        weights /= weights.sum(axis=1, keepdims=True)
        offsets -= np.vecdot(weights, offsets)[:, None]
        weighted_squares = weights * offsets * offsets
        variance = weighted_squares.sum(axis=1)
        if degree == 1:
            return widths * np.sqrt(variance)
        third = np.vecdot(weighted_squares, offsets)
        fourth = np.vecdot(weighted_squares, offsets * offsets)
        left_by_line = fourth - variance**2 - third**2 / np.maximum(variance, 1e-300)
        return widths * np.maximum(left_by_line, 0) ** 0.25
