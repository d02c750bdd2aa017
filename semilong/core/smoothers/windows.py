"""Kernels, their windows over the nodes of a grid, and local polynomial regression in them.

A window that is too thin for its polynomial is widened. Shapes use G nodes and P centres.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np

from semilong.core.smoothers.grid import Grid
from semilong.core.types import Array

EDGE_ALLOWANCE = 1e-7  # keeps a value that is exactly h away inside the window, in any unit of t


DEGENERATE = 1e-13  # the share of a power's norm under which it repeats the lower powers
CHORD_GAP = 1 / 2  # of h: across a wider gap in t the curve is a straight line
AT_NODE = 1e-9  # a point within this share of a gap from its end is at the node


JUST_PAST = 1.001  # a window grows just past the value it needs, so estimates stay continuous in h
SAME_VALUE = 1e-9  # a centre this much nearer to one node than to the one before is at that node
THIN = 1 / 5  # of h: a window whose t has a smaller sd is thin. An end of even data has 0.24
CLUMP_PULL = 4.0  # a thin window is widened by this multiple of the sd that it lacks
WIDEST_NEED = 1 / 2  # of the sd of the bulk of t: no window is asked for more spread than this
FEWEST_ROWS = 10  # in a window: with fewer the curve runs through them, and they show no error
BISECTIONS = 12  # of the log of a window's width, before interpolating


@dataclass(frozen=True)
class Kernel:
    """A density K(u) in u = (t − t₀)/h."""

    density: Callable[[Array], Array]
    roughness: float  # ∫K²
    second_moment: float  # ∫u²K
    reach: float = 1.0  # the |u| beyond which K is negligible

    @property
    def canonical(self) -> float:
        """Bandwidths in the ratio of this factor smooth equally (Marron and Nolan 1988)."""
        return float((self.roughness / self.second_moment**2) ** 0.2)

    @property
    def to_epanechnikov(self) -> float:
        """Turns h into the half-width of an Epanechnikov kernel with the same variance."""
        return float(np.sqrt(self.second_moment / KERNELS["epanechnikov"].second_moment))


def _epanechnikov(u: Array) -> Array:
    return 0.75 * np.maximum(1 - u * u, 0)


def _biweight(u: Array) -> Array:
    return 15 / 16 * np.maximum(1 - u * u, 0) ** 2


def _triangular(u: Array) -> Array:
    return np.maximum(1 - np.abs(u), 0)


def _uniform(u: Array) -> Array:
    return 0.5 * (np.abs(u) <= 1 + EDGE_ALLOWANCE)


def _gaussian(u: Array) -> Array:
    return np.exp(-u * u / 2) / np.sqrt(2 * np.pi)


KERNELS = {
    "epanechnikov": Kernel(_epanechnikov, roughness=3 / 5, second_moment=1 / 5),
    "biweight": Kernel(_biweight, roughness=5 / 7, second_moment=1 / 7),
    "triangular": Kernel(_triangular, roughness=2 / 3, second_moment=1 / 6),
    "uniform": Kernel(_uniform, roughness=1 / 2, second_moment=1 / 3),
    "gaussian": Kernel(_gaussian, roughness=1 / (2 * np.sqrt(np.pi)), second_moment=1, reach=4),
}


@dataclass(frozen=True, eq=False)
class _Orthogonal:
    """One of each window's orthogonal polynomials."""

    at_nodes: Array  # (P, G)
    at_point: Array  # its value, or its derivative, where the estimate is wanted: (P,)
    inverse_norm: Array  # (P,); 0 where the window cannot support its degree


@dataclass(frozen=True, eq=False)
class Windows:
    """The kernel windows of P points over G nodes."""

    offsets: Array  # u = (t − t₀)/width, (P, G)
    weights: Array  # K(u), (P, G)
    widths: Array  # (P,)
    beyond: Array  # (P,): how far past the data each point lies, in widths
    degree: int

    def operator(self, mass: Array, derivative: int = 0) -> Array:
        """The local fit's map from the nodes' totals, (P, G), for nodes of `mass` d, (G,).

        It gives the α₀ that solves Σⱼ K(uⱼ) Gⱼ (totalⱼ − dⱼGⱼᵀα) = 0, with Gⱼ = (1, uⱼ, …).
        Polynomials orthogonal in each window avoid the ill-conditioned moment matrix, and a degree
        that the window cannot support drops out. Past the data, the end's polynomial carries on.
        """
        operator = np.zeros_like(self.weights)
        for polynomial in self._polynomials(mass, derivative):
            share = polynomial.at_point * polynomial.inverse_norm / self.widths**derivative
            operator += share[:, None] * polynomial.at_nodes
        return operator * self.weights

    def information(self, mass: Array) -> Array:
        """Each orthogonal polynomial's squared norm, (degree + 1, P); 0 where it drops out."""
        inverses = np.array([polynomial.inverse_norm for polynomial in self._polynomials(mass, 0)])
        return np.divide(1, inverses, out=np.zeros_like(inverses), where=inverses > 0)

    def _polynomials(self, mass: Array, derivative: int) -> list[_Orthogonal]:
        weighted = self.weights * mass
        polynomials: list[_Orthogonal] = []
        power = np.ones_like(self.offsets)
        for degree in range(self.degree + 1):
            if degree:
                power = power * self.offsets
            at_point = self._power_at_point(degree, derivative)
            polynomials.append(_orthogonalised(power, at_point, weighted, polynomials))
        return polynomials

    def _power_at_point(self, degree: int, derivative: int) -> Array:
        """The derivative of u^degree at each point, where u is 0 unless it is past the data."""
        if derivative > degree:
            return np.zeros(len(self.widths))
        remaining = degree - derivative
        return self.beyond**remaining * factorial(degree) / factorial(remaining)


def _orthogonalised(
    power: Array, at_point: Array, weighted: Array, lower: list[_Orthogonal]
) -> _Orthogonal:
    """A power of u less its projection on the `lower` polynomials, under the weights K(u)·d."""
    weighted_power = weighted * power
    at_nodes = power
    for earlier in lower:
        share = np.einsum("pg,pg->p", weighted_power, earlier.at_nodes) * earlier.inverse_norm
        at_nodes = at_nodes - share[:, None] * earlier.at_nodes
        at_point = at_point - share * earlier.at_point
    norm = np.einsum("pg,pg,pg->p", weighted, at_nodes, at_nodes)
    supported = norm > DEGENERATE * np.einsum("pg,pg->p", weighted_power, power)
    inverse_norm = np.divide(1, norm, out=np.zeros(len(norm)), where=supported)
    return _Orthogonal(at_nodes, at_point, inverse_norm)


@dataclass(frozen=True, eq=False)
class LocalFit:
    """Local polynomial regression on a grid. `stabilize` adds the spread and chord rules."""

    grid: Grid
    kernel: Kernel
    bandwidth: float  # h, in the units of t
    stabilize: bool = False

    @property
    def half_width(self) -> float:
        return self.bandwidth * self.kernel.to_epanechnikov

    @cached_property
    def _at_nodes(self) -> dict[int, Windows]:
        """By degree. They do not depend on the weights, so every iteration shares them."""
        return {}

    def at_nodes(self, degree: int) -> Windows:
        if degree not in self._at_nodes:
            self._at_nodes[degree] = self.windows(self.grid.nodes, degree)
        return self._at_nodes[degree]

    @cached_property
    def _widths(self) -> dict[tuple[bytes, int], Array]:
        """By centres and degree. A curve's level, mean and slope are read at the same points."""
        return {}

    def windows(self, points: Array, degree: int) -> Windows:
        nodes = self.grid.nodes
        centres = np.clip(points, nodes[0], nodes[-1])
        key = centres.tobytes(), degree
        if key not in self._widths:
            self._widths[key] = self.widths(centres, degree)
        widths = self._widths[key]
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
        inside = (share > AT_NODE) & (share < 1 - AT_NODE)
        return np.where(self.stabilize & inside & (gap > CHORD_GAP * self.half_width), left, -1)

    def widths(self, centres: Array, degree: int) -> Array:
        """The bandwidth at each centre, widened where the window is thin."""
        widths = with_enough_nodes(self.grid, self.kernel, self.bandwidth, centres, degree)
        if self.stabilize:
            widths = SpreadRule(self.grid, self.kernel, self.bandwidth).widen(
                centres, widths, degree
            )
        return widths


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
