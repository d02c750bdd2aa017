"""Kernels, and local polynomial regression on the nodes of a grid."""

from collections.abc import Callable
from dataclasses import dataclass
from math import factorial

import numpy as np

from semilong.core.arrays import Array

WIDENING = 1.001  # a thin window grows just past the value it needs, so estimates stay continuous in h


@dataclass(frozen=True)
class Kernel:
    """A density in u = (t − t₀)/h that is negligible beyond `reach`, with ∫K² and ∫u²K."""

    density: Callable[[Array], Array]
    roughness: float
    spread: float
    reach: float = 1.0

    @property
    def canonical(self) -> float:
        """Bandwidths in the ratio of this factor smooth equally (Marron and Nolan 1988)."""
        return float((self.roughness / self.spread**2) ** 0.2)


KERNELS = {
    "epanechnikov": Kernel(lambda u: 0.75 * np.maximum(1 - u * u, 0), 3 / 5, 1 / 5),
    "biweight": Kernel(lambda u: 15 / 16 * np.maximum(1 - u * u, 0) ** 2, 5 / 7, 1 / 7),
    "triangular": Kernel(lambda u: np.maximum(1 - np.abs(u), 0), 2 / 3, 1 / 6),
    # The allowance keeps a value that is exactly h away inside the window in every unit of t.
    "uniform": Kernel(lambda u: 0.5 * (np.abs(u) <= 1 + 1e-7), 1 / 2, 1 / 3),
    "gaussian": Kernel(lambda u: np.exp(-u * u / 2) / np.sqrt(2 * np.pi), 1 / (2 * np.sqrt(np.pi)), 1, reach=4),
}


def half_widths(nodes: Array, centres: Array, kernel: Kernel, bandwidth: float, degree: int) -> Array:
    """The bandwidth at each centre, widened where the window would lack degree + 1 nodes or a node on each side."""
    needed = min(degree + 1, len(nodes))
    right = np.searchsorted(nodes, centres)
    padded = np.r_[np.full(needed + 1, -np.inf), nodes, np.full(needed + 1, np.inf)]
    near = np.abs(padded[right[:, None] + np.arange(2 * needed + 2)] - centres[:, None])
    before, after = near[:, needed], near[:, needed + 1]
    bracket = np.where(after <= 1e-9 * before, 0, np.maximum(before, after))
    distance = np.maximum(np.sort(near, axis=1)[:, needed - 1], np.where(np.isfinite(bracket), bracket, 0))
    distance = distance / kernel.reach
    return np.where(distance < bandwidth * (1 - 1e-7), bandwidth, WIDENING * distance)


@dataclass(frozen=True, eq=False)
class Windows:
    """The kernel windows of P points over G nodes."""

    offsets: Array  # u, (P, G)
    weights: Array  # K(u), (P, G)
    widths: Array  # (P,)
    beyond: Array  # (P,): how far past the data each point lies, in widths; the end's polynomial carries on there
    degree: int

    @classmethod
    def at(cls, points: Array, nodes: Array, kernel: Kernel, bandwidth: float, degree: int) -> "Windows":
        centres = np.clip(points, nodes[0], nodes[-1])
        widths = half_widths(nodes, centres, kernel, bandwidth, degree)
        offsets = (nodes - centres[:, None]) / widths[:, None]
        return cls(offsets, kernel.density(offsets), widths, (points - centres) / widths, degree)

    def operator(self, mass: Array, derivative: int = 0) -> Array:
        """K, (P, G): K @ totals is the local fit, where a node's total is its mass times its mean response.

        Polynomials orthogonal in each window avoid the ill-conditioned moment matrix, and a degree that the
        window cannot support drops out.
        """
        weighted = self.weights * mass
        count = len(self.widths)
        polynomials: list[tuple[Array, Array, Array]] = []
        total = np.zeros_like(self.weights)
        power = np.ones_like(self.offsets)
        for degree in range(self.degree + 1):
            power = power * self.offsets if degree else power
            spare = degree - derivative
            value = self.beyond**spare * factorial(degree) / factorial(spare) if spare >= 0 else np.zeros(count)
            polynomial, weighted_power = power, weighted * power
            for earlier, earlier_value, inverse_norm in polynomials:
                share = np.einsum("pg,pg->p", weighted_power, earlier) * inverse_norm
                polynomial, value = polynomial - share[:, None] * earlier, value - share * earlier_value
            norm = np.einsum("pg,pg,pg->p", weighted, polynomial, polynomial)
            usable = norm > 1e-13 * np.einsum("pg,pg->p", weighted_power, power)
            inverse_norm = np.divide(1, norm, out=np.zeros(count), where=usable)
            polynomials.append((polynomial, value, inverse_norm))
            total += (value * inverse_norm / self.widths**derivative)[:, None] * polynomial
        return total * self.weights
