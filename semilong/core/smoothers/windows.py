"""Kernel windows over the nodes of a grid, and local polynomial regression in them."""

from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np

from semilong.core.smoothers.grid import Grid
from semilong.core.smoothers.kernels import Kernel
from semilong.core.smoothers.widening import SpreadRule, with_enough_nodes
from semilong.core.types import Array

DEGENERATE = 1e-13  # the share of a power's norm under which it repeats the lower powers
CHORD_GAP = 1 / 2  # of h: across a wider gap in t the curve is a straight line
AT_NODE = 1e-9  # a point within this share of a gap from its end is at the node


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
    bandwidth: float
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
