"""The kernels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from semilong.core.arrays import Array


@dataclass(frozen=True)
class Kernel:
    """A density in u = (t − t₀)/h that is negligible beyond `reach`, with ∫K² and ∫u²K."""

    density: Callable[[Array], Array]
    roughness: float
    second_moment: float
    reach: float = 1.0

    @property
    def canonical(self) -> float:
        """Bandwidths in the ratio of this factor smooth equally (Marron and Nolan 1988)."""
        return float((self.roughness / self.second_moment**2) ** 0.2)


KERNELS = {
    "epanechnikov": Kernel(lambda u: 0.75 * np.maximum(1 - u * u, 0), 3 / 5, 1 / 5),
    "biweight": Kernel(lambda u: 15 / 16 * np.maximum(1 - u * u, 0) ** 2, 5 / 7, 1 / 7),
    "triangular": Kernel(lambda u: np.maximum(1 - np.abs(u), 0), 2 / 3, 1 / 6),
    # The allowance keeps a value that is exactly h away inside the window in every unit of t.
    "uniform": Kernel(lambda u: 0.5 * (np.abs(u) <= 1 + 1e-7), 1 / 2, 1 / 3),
    "gaussian": Kernel(
        lambda u: np.exp(-u * u / 2) / np.sqrt(2 * np.pi), 1 / (2 * np.sqrt(np.pi)), 1, reach=4
    ),
}
