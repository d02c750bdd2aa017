"""The direct plug-in bandwidth of Ruppert, Sheather and Wand (1995), converted from the Gaussian kernel."""

import numpy as np
from numpy.polynomial import Polynomial

from semilong.common.errors import DataError
from semilong.core.arrays import Array
from semilong.core.smoothers.grid import USUAL_SIZE, Grid
from semilong.core.smoothers.kernels import KERNELS
from semilong.core.smoothers.windows import LocalFit
from semilong.fitting.bandwidth.pilot import Choice, Pilot, Search

GAUSSIAN = KERNELS["gaussian"]
TRIMMED = 0.01  # of the rows, at each end
TRUNCATED = 0.05  # of the range, at each end, where the curvature is not counted
FEWEST_VALUES = 6


def direct_plug_in(pilot: Pilot, search: Search) -> Choice:
    """The minimiser of the asymptotic mean squared error, with the rows taken as independent."""
    order = np.argsort(pilot.t, kind="stable")
    cut = int(TRIMMED * len(order))
    # Ties are kept or cut together, so that the order of the rows does not matter.
    order = order[
        (pilot.t[order] >= pilot.t[order[cut]]) & (pilot.t[order] <= pilot.t[order[-cut - 1]])
    ]
    t, y, weights = pilot.t[order], pilot.response[order], pilot.weights[order]
    if len(np.unique(t)) < FEWEST_VALUES:
        raise DataError(
            f"The plugin rule needs {FEWEST_VALUES} distinct values of the s() variable. Use cv, or give a number."
        )
    span = t[-1] - t[0]
    t = (t - t[0]) / span
    grid = Grid.over(t, 1.0, USUAL_SIZE)
    mass, total = grid.basis.T @ weights, grid.basis.T @ (weights * y)

    def local(bandwidth: float, degree: int, derivative: int = 0) -> Array:
        return (
            LocalFit(grid, GAUSSIAN, min(bandwidth, 1e3))
            .at_nodes(degree)
            .operator(mass, derivative)
        )

    rough_variance, theta_24 = _blocked_quartics(t, y, weights)
    constant = (3 / 8 if theta_24 < 0 else 15 / 16) / np.sqrt(np.pi)
    second = local((constant * rough_variance / abs(theta_24)) ** (1 / 7), 3, 2) @ total
    theta_22 = (mass * second**2)[np.abs(grid.nodes - 0.5) <= 0.5 - TRUNCATED + 1e-9].sum()

    constant = 4 * (1 / 2 + 2 * np.sqrt(2) - 4 / 3 * np.sqrt(3)) / np.sqrt(2 * np.pi)
    smoother = local((constant * rough_variance**2 / theta_22**2) ** (1 / 9), 1)
    freedom = len(t) - 2 * np.diag(smoother) @ mass + mass @ smoother**2 @ mass
    variance = weights @ (y - grid.basis @ (smoother @ total)) ** 2 / freedom

    kernel, scaled = search.kernel, search.candidates / span
    error = (
        kernel.second_moment**2 * scaled**4 * theta_22 / 4 + kernel.roughness * variance / scaled
    ) / weights.sum()
    value = span * kernel.canonical * (variance / theta_22) ** 0.2
    return Choice(float(np.fmin(value, 10 * span)), search.path(error))


def _blocked_quartics(t: Array, y: Array, weights: Array) -> tuple[float, float]:
    """The variance and Σ wθ″θ⁗ from quartics on blocks of rows, their number chosen by Mallows' Cp."""
    count, fits = len(t), []
    for blocks in range(1, max(1, min(count // 20, 5)) + 1):
        edges = np.r_[np.searchsorted(t, t[np.arange(blocks) * (count // blocks)]), count]
        parts = [slice(start, end) for start, end in zip(edges, edges[1:], strict=False)]
        if min(len(np.unique(t[part])) for part in parts) < FEWEST_VALUES:
            break
        squares = theta_24 = 0.0
        for part in parts:
            quartic = Polynomial.fit(t[part], y[part], 4, w=np.sqrt(weights[part]))
            squares += weights[part] @ (y[part] - quartic(t[part])) ** 2
            theta_24 += weights[part] @ (quartic.deriv(2)(t[part]) * quartic.deriv(4)(t[part]))
        fits.append((squares, count - 5 * blocks, theta_24))
    largest = fits[-1][0] / fits[-1][1]
    squares, freedom, theta_24 = min(fits, key=lambda fit: fit[0] / largest - 2 * fit[1])
    return squares / freedom, theta_24
