"""First-order autoregressions, by wave or in continuous time, with a bidiagonal inverse root."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from semilong.core.clusters import sort_within
from semilong.core.correlation.base import (
    Correlation,
    Parameters,
    Residuals,
    Structure,
    sum_by_wave_gap,
)
from semilong.core.precision import Factored, Precision
from semilong.core.types import Array

GAP_BINS = 4096  # the log-spaced gaps on which continuous time is tabulated
TIED = 1e-12  # losses within this share of each other differ only by rounding
RHO_TOLERANCE = 1e-12  # relative, because ρ can be tiny

# Candidates for ρ, in falling order. A negative ρ needs gaps that are whole numbers.
SIGNED = np.linspace(1 - 1e-5, -1 + 1e-5, 201)
POSITIVE = np.exp(-np.geomspace(1e-5, 500, 201))


def fit_power(gaps: Array, counts: Array, sums: Array, candidates: Array) -> float:
    """The ρ that minimises Σ(product − ρ^gap)² over the pairs of rows.

    `counts` and `sums` are the number of pairs and the sum of their products at each gap. The loss
    can have several minima, so the best of the falling `candidates` is found and then refined.
    """
    from scipy.optimize import minimize_scalar

    seen = counts > 0
    if not seen.any():
        return 0.0
    gaps = gaps[seen]
    counts = counts[seen]
    means = sums[seen] / counts

    def loss(rho: float) -> float:
        return float(counts @ (rho**gaps - means) ** 2)

    losses = np.array([loss(rho) for rho in candidates])
    best = int(np.argmax(losses <= losses.min() * (1 + TIED)))  # the first, so +ρ beats −ρ in a tie
    lower = candidates[min(best + 1, len(candidates) - 1)]
    upper = candidates[max(best - 1, 0)]
    options = {"xatol": RHO_TOLERANCE * abs(upper)}
    return float(minimize_scalar(loss, bounds=(lower, upper), method="bounded", options=options).x)


@dataclass(frozen=True, eq=False)
class _Steps:
    """Each row that has a predecessor in its cluster. All are (N − n,)."""

    rows: Array
    predecessors: Array
    gaps: Array


class Ar1(Structure):
    """First-order autoregression by visit: Rⱼₖ = ρ^|waveⱼ − waveₖ|."""

    name = "ar1"
    full_blocks = False

    @property
    def distinct(self) -> Literal["time", "wave"]:
        return "wave"

    @cached_property
    def _place(self) -> Array:
        """Where each row lies on the axis along which gaps are measured, (N,)."""
        return self.layout.wave

    @cached_property
    def _steps(self) -> _Steps:
        clusters = self.layout.clusters
        order = sort_within(clusters.index, self._place)
        later = np.flatnonzero(clusters.position > 0)
        rows = order[later].astype(np.int32)  # 32 bits halve the sparse root's indices
        predecessors = order[later - 1].astype(np.int32)
        return _Steps(rows, predecessors, self._place[rows] - self._place[predecessors])

    def fit(self, residuals: Residuals, previous: Correlation | None) -> Correlation:
        if self.given:
            return Correlation(self, self.given)
        counts, sums = sum_by_wave_gap(self.layout, residuals)
        gaps = np.arange(len(counts))
        return Correlation(self, {"rho": fit_power(gaps, counts, sums, SIGNED)})

    def between(self, parameters: Parameters, first: Array, second: Array) -> Array:
        return parameters["rho"] ** np.abs(self._place[first] - self._place[second])

    def margin(self, parameters: Parameters) -> float:
        return float(1 - abs(parameters["rho"]))

    def precision(self, parameters: Parameters) -> Precision:
        """R⁻¹ = LᵀL, where L takes residuals e to their standardised innovations.

        (Le)ⱼ = (eⱼ − r·eⱼ₋₁)/√(1 − r²), with r = ρ^gap. A cluster's first row is left as it is.
        """
        steps = self._steps
        count = self.layout.clusters.n_rows
        carried = parameters["rho"] ** steps.gaps
        diagonal = np.ones(count)
        diagonal[steps.rows] = 1 / np.sqrt(1 - carried**2)
        every_row = np.arange(count, dtype=np.int32)
        values = np.r_[diagonal, -carried * diagonal[steps.rows]]
        rows = np.r_[every_row, steps.rows]
        columns = np.r_[every_row, steps.predecessors]
        return Factored(sparse.csr_array((values, (rows, columns)), shape=(count, count)))


class Car1(Ar1):
    """First-order autoregression in continuous time: Rⱼₖ = ρ^|tⱼ − tₖ|.

    Inside, ρ is the correlation at the typical gap.
    """

    name = "car1"

    @property
    def distinct(self) -> Literal["time", "wave"]:
        return "time"

    @cached_property
    def _place(self) -> Array:
        return (self.layout.time - self.layout.time.min()) / self.layout.typical_gap

    def fit(self, residuals: Residuals, previous: Correlation | None) -> Correlation:
        if self.given:
            return Correlation(self, {"rho": self.given["rho"] ** self.layout.typical_gap})
        gaps, counts, sums = self._sum_by_gap(residuals)
        return Correlation(self, {"rho": fit_power(gaps, counts, sums, POSITIVE)})

    def _sum_by_gap(self, residuals: Residuals) -> tuple[Array, Array, Array]:
        """Log-spaced gaps, with the number of pairs and the sum of their products at each.

        A pair is shared between the two nearest gaps, so the search for ρ never revisits pairs.
        """
        low = np.log(self._steps.gaps.min() / 2)
        high = np.log(2 * self._place.max())
        counts = np.zeros(GAP_BINS)
        sums = np.zeros(GAP_BINS)
        for first, second in self.layout.clusters.pairs():
            log_gaps = np.log(np.abs(self._place[second] - self._place[first]))
            on_grid = (log_gaps - low) / (high - low) * (GAP_BINS - 1)
            below = on_grid.astype(np.intp)
            share_above = on_grid - below
            products = residuals.products(first, second)
            weights = residuals.pair_weights(second)
            for bins, share in ((below, 1 - share_above), (below + 1, share_above)):
                counts += np.bincount(bins, share * weights, minlength=GAP_BINS)
                sums += np.bincount(bins, share * products, minlength=GAP_BINS)
        return np.exp(np.linspace(low, high, GAP_BINS)), counts, sums

    def report(self, parameters: Parameters) -> Parameters:
        return self.given or {"rho": parameters["rho"] ** (1 / self.layout.typical_gap)}
