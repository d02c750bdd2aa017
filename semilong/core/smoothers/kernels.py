"""The kernels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from semilong.core.types import Array

EDGE_ALLOWANCE = 1e-7  # keeps a value that is exactly h away inside the window, in any unit of t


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
