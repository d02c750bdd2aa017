"""The direct plug-in bandwidth of Ruppert, Sheather and Wand (1995), not that of Wang (2003).

With t scaled to [0, 1], `theta_22` is Σ wθ″² and `theta_24` is Σ wθ″θ⁗. The pilot fits use the
Gaussian kernel, and the result is converted to the spec's.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from semilong.common.errors import DataError
from semilong.core.smoothers.grid import USUAL_SIZE, Grid
from semilong.core.smoothers.windows import KERNELS, LocalFit
from semilong.core.types import Array
from semilong.fitting.bandwidth.pilot import Pilot
from semilong.fitting.bandwidth.search import Choice, Search

GAUSSIAN = KERNELS["gaussian"]
TRIMMED = 0.01  # of the rows, at each end
TRUNCATED = 0.05  # of the range, at each end, where the curvature is not counted
EDGE_ROUNDING = 1e-9  # so that a node on the edge of that range counts
FEWEST_VALUES = 6  # one more than a quartic has coefficients
BLOCK_ROWS = 20  # the fewest in a block, on average
MOST_BLOCKS = 5
WIDEST_PILOT = 1e3  # in ranges of t; with no curvature the formulas give infinity
WIDEST_CHOICE = 10  # likewise


class _Quartics(NamedTuple):
    """Quartics fitted to blocks of rows."""

    squares: float  # the residual sum
    freedom: int
    theta_24: float

    @property
    def variance(self) -> float:
        return self.squares / self.freedom


def direct_plug_in(pilot: Pilot, search: Search) -> Choice:
    """The h that minimises μ₂(K)²h⁴θ₂₂/4 + R(K)σ²/h, the error with the rows independent."""
    rows = _trimmed_order(pilot.t)
    t, y, weights = pilot.t[rows], pilot.response[rows], pilot.weights[rows]
    if len(np.unique(t)) < FEWEST_VALUES:
        raise DataError(
            f"The plugin rule needs {FEWEST_VALUES} distinct values of the s() variable. "
            "Use cv, or give a number."
        )
    span = t[-1] - t[0]
    t = (t - t[0]) / span
    grid = Grid.over(t, 1.0, USUAL_SIZE)
    mass = grid.basis.T @ weights
    total = grid.basis.T @ (weights * y)

    rough = _blocked_quartics(t, y, weights)
    theta_22 = _curvature(grid, mass, total, rough)

    # σ² from a local line S, on N − 2 tr S + tr SᵀS degrees of freedom.
    constant = 4 * (1 / 2 + 2 * np.sqrt(2) - 4 / 3 * np.sqrt(3)) / np.sqrt(2 * np.pi)
    bandwidth = (constant * rough.variance**2 / theta_22**2) ** (1 / 9)
    smoother = _smoother(grid, mass, bandwidth, degree=1)
    freedom = len(t) - 2 * np.diag(smoother) @ mass + mass @ smoother**2 @ mass
    variance = weights @ (y - grid.basis @ (smoother @ total)) ** 2 / freedom

    kernel = search.kernel
    scaled = search.candidates / span
    squared_bias = kernel.second_moment**2 * scaled**4 * theta_22 / 4
    error = (squared_bias + kernel.roughness * variance / scaled) / weights.sum()
    value = span * kernel.canonical * (variance / theta_22) ** 0.2
    return Choice(float(np.fmin(value, WIDEST_CHOICE * span)), search.path(error))


def _trimmed_order(t: Array) -> Array:
    """The rows in order of t, less the ends. Ties stay or go together, whatever their order."""
    order = np.argsort(t, kind="stable")
    sorted_t = t[order]
    cut = int(TRIMMED * len(order))
    return order[(sorted_t >= sorted_t[cut]) & (sorted_t <= sorted_t[-cut - 1])]


def _smoother(grid: Grid, mass: Array, bandwidth: float, degree: int, derivative: int = 0) -> Array:
    """The (G, G) map from the nodes' totals to a local polynomial's derivative there."""
    local = LocalFit(grid, GAUSSIAN, min(bandwidth, WIDEST_PILOT))
    return local.at_nodes(degree).operator(mass, derivative)


def _curvature(grid: Grid, mass: Array, total: Array, rough: _Quartics) -> float:
    """θ₂₂, from a local cubic at the bandwidth (Cσ²/|θ₂₄|)^(1/7)."""
    constant = (3 / 8 if rough.theta_24 < 0 else 15 / 16) / np.sqrt(np.pi)
    bandwidth = (constant * rough.variance / abs(rough.theta_24)) ** (1 / 7)
    second_derivative = _smoother(grid, mass, bandwidth, degree=3, derivative=2) @ total
    interior = np.abs(grid.nodes - 0.5) <= 0.5 - TRUNCATED + EDGE_ROUNDING
    theta_22: float = (mass * second_derivative**2)[interior].sum()
    return theta_22


def _blocked_quartics(t: Array, y: Array, weights: Array) -> _Quartics:
    """Quartics on blocks of the sorted rows, their number chosen by Mallows' Cp."""
    count = len(t)
    most_blocks = max(1, min(count // BLOCK_ROWS, MOST_BLOCKS))
    fits = []
    for blocks in range(1, most_blocks + 1):
        starts = np.searchsorted(t, t[np.arange(blocks) * (count // blocks)])
        parts = [slice(start, end) for start, end in pairwise(np.r_[starts, count])]
        if min(len(np.unique(t[part])) for part in parts) < FEWEST_VALUES:
            break
        squares = theta_24 = 0.0
        for part in parts:
            quartic = Polynomial.fit(t[part], y[part], 4, w=np.sqrt(weights[part]))
            squares += weights[part] @ (y[part] - quartic(t[part])) ** 2
            theta_24 += weights[part] @ (quartic.deriv(2)(t[part]) * quartic.deriv(4)(t[part]))
        fits.append(_Quartics(squares, count - 5 * blocks, theta_24))
    finest_variance = fits[-1].variance
    return min(fits, key=lambda fit: fit.squares / finest_variance - 2 * fit.freedom)
