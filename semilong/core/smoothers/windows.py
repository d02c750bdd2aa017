"""Kernel windows over the nodes of a grid, and local polynomial regression in them."""

from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np

from semilong.core.arrays import Array
from semilong.core.smoothers.grid import Grid
from semilong.core.smoothers.kernels import KERNELS, Kernel

WIDENING = 1.001  # a window grows just past the value it needs, so estimates stay continuous in h
DEGENERATE = 1e-13  # the share of a power's norm under which it repeats the lower powers
CHORD_GAP = 1 / 2  # of h: across a wider gap in t the curve is a straight line
THIN = 1 / 5  # of h: a window whose t has a smaller sd is thin. An end of even data has 0.24
CLUMP_PULL = 4.0  # a thin window is widened by this multiple of the sd that it lacks
WIDEST_NEED = 1 / 2  # of the sd of the bulk of t: no window is asked for more spread than this
FEWEST_ROWS = 10  # in a window: with fewer the curve runs through them, and they show no error
BISECTIONS = 12  # of the log of a window's width, before interpolating


@dataclass(frozen=True, eq=False)
class Windows:
    """The kernel windows of P points over G nodes."""

    offsets: Array  # u = (t − t₀)/width, (P, G)
    weights: Array  # K(u), (P, G)
    widths: Array  # (P,)
    beyond: Array  # (P,): how far past the data each point lies, in widths
    degree: int

    def operator(self, mass: Array, derivative: int = 0) -> Array:
        """K, (P, G): K @ totals is the local fit, where a node's total is mass × mean response.

        Polynomials orthogonal in each window avoid the ill-conditioned moment matrix, and a degree
        that the window cannot support drops out. Past the data, the end's polynomial carries on.
        """
        weighted = self.weights * mass
        count = len(self.widths)
        polynomials: list[tuple[Array, Array, Array]] = []
        total = np.zeros_like(self.weights)
        power = np.ones_like(self.offsets)
        for degree in range(self.degree + 1):
            power = power * self.offsets if degree else power
            spare = degree - derivative
            value = (
                self.beyond**spare * factorial(degree) / factorial(spare)
                if spare >= 0
                else np.zeros(count)
            )
            polynomial, weighted_power = power, weighted * power
            for earlier, earlier_value, inverse_norm in polynomials:
                share = np.einsum("pg,pg->p", weighted_power, earlier) * inverse_norm
                polynomial, value = (
                    polynomial - share[:, None] * earlier,
                    value - share * earlier_value,
                )
            norm = np.einsum("pg,pg,pg->p", weighted, polynomial, polynomial)
            usable = norm > DEGENERATE * np.einsum("pg,pg->p", weighted_power, power)
            inverse_norm = np.divide(1, norm, out=np.zeros(count), where=usable)
            polynomials.append((polynomial, value, inverse_norm))
            total += (value * inverse_norm / self.widths**derivative)[:, None] * polynomial
        return total * self.weights


@dataclass(frozen=True, eq=False)
class LocalFit:
    """Local polynomial regression on a grid at bandwidth h. `stabilize` adds the spread and chord rules."""

    grid: Grid
    kernel: Kernel
    bandwidth: float
    stabilize: bool = False

    @property
    def half_width(self) -> float:
        """h for an Epanechnikov kernel of the same variance, which the rules are stated in."""
        return self.bandwidth * float(
            np.sqrt(self.kernel.second_moment / KERNELS["epanechnikov"].second_moment)
        )

    @cached_property
    def _at_nodes(self) -> dict[int, Windows]:
        """By degree. They do not depend on the weights, so every iteration shares them."""
        return {}

    def at_nodes(self, degree: int) -> Windows:
        if degree not in self._at_nodes:
            self._at_nodes[degree] = self.windows(self.grid.nodes, degree)
        return self._at_nodes[degree]

    def windows(self, points: Array, degree: int) -> Windows:
        nodes = self.grid.nodes
        centres = np.clip(points, nodes[0], nodes[-1])
        widths = self.widths(centres, degree)
        offsets = (nodes - centres[:, None]) / widths[:, None]
        return Windows(
            offsets, self.kernel.density(offsets), widths, (points - centres) / widths, degree
        )

    def operator(self, points: Array, degree: int, mass: Array, derivative: int = 0) -> Array:
        """K at the points, (P, G). Inside a gap that the chord rule spans, it is the chord's."""
        nodes = self.grid.nodes
        left = self.chord_starts(points)
        on_chord = left >= 0
        operator = np.empty((len(points), len(nodes)))
        operator[~on_chord] = self.windows(points[~on_chord], degree).operator(mass, derivative)
        if on_chord.any():
            at_nodes = self.at_nodes(degree).operator(mass)
            left = left[on_chord]
            slope = (at_nodes[left + 1] - at_nodes[left]) / (nodes[left + 1] - nodes[left])[:, None]
            run = points[on_chord] - nodes[left]
            operator[on_chord] = slope if derivative else at_nodes[left] + run[:, None] * slope
        return operator

    def chord_starts(self, points: Array) -> Array:
        """For a point strictly inside a gap of over h/2, the node where the gap begins; else −1."""
        nodes = self.grid.nodes
        left = np.clip(np.searchsorted(nodes, points) - 1, 0, len(nodes) - 2)
        gap = nodes[left + 1] - nodes[left]
        share = (points - nodes[left]) / gap
        inside = (share > 1e-9) & (share < 1 - 1e-9)
        return np.where(self.stabilize & inside & (gap > CHORD_GAP * self.half_width), left, -1)

    def widths(self, centres: Array, degree: int) -> Array:
        """The bandwidth at each centre, widened where the window is thin."""
        widths = _widths_with_enough_nodes(
            self.grid.nodes, centres, self.kernel, self.bandwidth, degree
        )
        if self.stabilize:
            widths = self._widths_with_enough_rows(centres, widths)
            for power in range(1, min(degree, len(self.grid.nodes) - 1) + 1):
                widths = self._widths_with_enough_spread(centres, widths, power)
        return widths

    def _widths_with_enough_rows(self, centres: Array, widths: Array) -> Array:
        """In a sparse tail, a window reaches out to its tenth nearest row."""
        nodes, counts = self.grid.nodes, self.grid.counts
        needed = min(FEWEST_ROWS, counts.sum() / 4) - 1e-6
        reach = widths * (self.half_width / self.bandwidth)
        below = np.r_[0, np.cumsum(counts)]
        inside = (
            below[np.searchsorted(nodes, centres + reach)]
            - below[np.searchsorted(nodes, centres - reach)]
        )
        sparse = np.flatnonzero(inside < needed)
        distances = np.abs(nodes - centres[sparse, None])
        nearest_first = np.argsort(distances, axis=1)
        last = np.argmax(np.cumsum(counts[nearest_first], axis=1) >= needed, axis=1)
        widened = widths.copy()
        widened[sparse] *= np.sort(distances, axis=1)[np.arange(len(sparse)), last] / reach[sparse]
        return widened

    def _widths_with_enough_spread(self, centres: Array, widths: Array, degree: int) -> Array:
        """The spread rule. A window that holds one visit's clump of times takes its slope from noise.

        One whose spread s is under h/5 is widened until it is h/5 + 4(h/5 − s), or 2h/5 at most.
        The overshoot lets the neighbouring visits outweigh the clump, and fades as s nears h/5, so the
        width is continuous in h.
        """
        needed = min(THIN * self.half_width, WIDEST_NEED * self.grid.bulk_sd)
        spread = self._spread(centres, widths, degree)
        thin = np.flatnonzero(spread < needed)
        if not len(thin):
            return widths
        target = needed + CLUMP_PULL * (needed - spread[thin])
        target = np.minimum(target, min(2 * needed, WIDEST_NEED * self.grid.bulk_sd))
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
        """The sd of t under each window's weights. For degree 2, the root sd of what a line leaves of t²."""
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


def _widths_with_enough_nodes(
    nodes: Array, centres: Array, kernel: Kernel, bandwidth: float, degree: int
) -> Array:
    """The bandwidth, or more where a window would lack degree + 1 nodes or a node on each side."""
    needed = min(degree + 1, len(nodes))
    right = np.searchsorted(nodes, centres)
    padded = np.r_[np.full(needed + 1, -np.inf), nodes, np.full(needed + 1, np.inf)]
    near = np.abs(padded[right[:, None] + np.arange(2 * needed + 2)] - centres[:, None])
    before, after = near[:, needed], near[:, needed + 1]
    bracket = np.where(after <= 1e-9 * before, 0, np.maximum(before, after))
    distance = np.maximum(
        np.sort(near, axis=1)[:, needed - 1], np.where(np.isfinite(bracket), bracket, 0)
    )
    distance = distance / kernel.reach
    return np.where(distance < bandwidth * (1 - 1e-7), bandwidth, WIDENING * distance)
