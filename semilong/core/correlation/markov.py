"""First-order autoregressions, by wave or in continuous time. Their inverse has a bidiagonal root."""

from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from semilong.core.arrays import Array
from semilong.core.clusters import sort_within
from semilong.core.correlation.base import Correlation, Parameters, Residuals, Structure, sum_by
from semilong.core.precision import Factored, Precision

GAP_BINS = 4096
SIGNED = np.linspace(1 - 1e-5, -1 + 1e-5, 201)
POSITIVE = np.exp(-np.geomspace(1e-5, 500, 201))


def fit_power(gaps: Array, counts: Array, sums: Array, candidates: Array) -> float:
    """The ρ that minimises Σ(product − ρ^gap)², from the counts and sums of products at each gap."""
    from scipy.optimize import minimize_scalar

    gaps, sums, counts = gaps[counts > 0], sums[counts > 0], counts[counts > 0]
    if not len(gaps):
        return 0.0

    def loss(rho: float) -> float:
        return float(counts @ (rho**gaps - sums / counts) ** 2)

    # The loss can have several minima, so bracket the lowest first. Rounding lets +ρ win a tie with −ρ.
    losses = np.array([loss(rho) for rho in candidates])
    best = int(np.argmax(losses <= losses.min() * (1 + 1e-12)))
    bounds = candidates[min(best + 1, len(candidates) - 1)], candidates[max(best - 1, 0)]
    return float(
        minimize_scalar(
            loss, bounds=bounds, method="bounded", options={"xatol": 1e-12 * abs(bounds[1])}
        ).x
    )


class Ar1(Structure):
    """ρ^|wave gap|."""

    name = "ar1"
    full_blocks = False

    @property
    def distinct(self) -> Literal["time", "wave"]:
        return "wave"

    @cached_property
    def _place(self) -> Array:
        return self.layout.wave

    @cached_property
    def _steps(self) -> tuple[Array, Array, Array]:
        """Each row that has a predecessor, that predecessor, and the gap between them."""
        clusters = self.layout.clusters
        order = sort_within(clusters.index, self._place)
        later = np.flatnonzero(clusters.position > 0)
        row, before = order[later].astype(np.int32), order[later - 1].astype(np.int32)
        return row, before, self._place[row] - self._place[before]

    def fit(self, residuals: Residuals, previous: Correlation | None) -> Correlation:
        if self.given:
            return Correlation(self, self.given)
        wave = self._place
        size = int(np.ptp(wave)) + 1
        counts, sums = sum_by(self.layout, residuals, lambda j, k: np.abs(wave[k] - wave[j]), size)
        return Correlation(self, {"rho": fit_power(np.arange(size), counts, sums, SIGNED)})

    def between(self, parameters: Parameters, first: Array, second: Array) -> Array:
        return parameters["rho"] ** np.abs(self._place[first] - self._place[second])

    def margin(self, parameters: Parameters) -> float:
        return float(1 - abs(parameters["rho"]))

    def precision(self, parameters: Parameters) -> Precision:
        row, before, gap = self._steps
        count = self.layout.clusters.n_rows
        carried = parameters["rho"] ** gap
        diagonal = np.ones(count)
        diagonal[row] = 1 / np.sqrt(1 - carried**2)
        every = np.arange(count, dtype=np.int32)
        entries = (
            np.r_[diagonal, -carried * diagonal[row]],
            (np.r_[every, row], np.r_[every, before]),
        )
        return Factored(sparse.csr_array(entries, shape=(count, count)))


class Car1(Ar1):
    """ρ^|time gap|. Inside, ρ is the correlation at the typical gap."""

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
        # Pairs are shared between the two nearest of many log-spaced gaps, so the search never revisits them.
        low, high = np.log(self._steps[2].min() / 2), np.log(2 * self._place.max())
        counts, sums = np.zeros(GAP_BINS), np.zeros(GAP_BINS)
        for first, second in self.layout.clusters.pairs():
            place = (
                (np.log(np.abs(self._place[second] - self._place[first])) - low)
                / (high - low)
                * (GAP_BINS - 1)
            )
            left = place.astype(np.intp)
            products = residuals.products(first, second)
            for bins, share in ((left, 1 - (place - left)), (left + 1, place - left)):
                counts += np.bincount(bins, share, minlength=GAP_BINS)
                sums += np.bincount(bins, share * products, minlength=GAP_BINS)
        return Correlation(
            self,
            {"rho": fit_power(np.exp(np.linspace(low, high, GAP_BINS)), counts, sums, POSITIVE)},
        )

    def report(self, parameters: Parameters) -> Parameters:
        return self.given or {"rho": parameters["rho"] ** (1 / self.layout.typical_gap)}
