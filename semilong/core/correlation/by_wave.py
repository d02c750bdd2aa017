"""A variance for each wave, fitted with the correlation by Gaussian maximum likelihood.

The covariance over all J waves is Σ = diag(s)·R(ρ)·diag(s), and a cluster has the rows and columns
of its own waves. With a mean for each visit this is the "MMRM" of clinical trials. The likelihood
needs only the residuals' cross-products in each of the P patterns of waves.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from semilong.common.errors import DataError, FitError, counted
from semilong.core.arrays import banded, invert
from semilong.core.correlation.base import Correlation, Layout, Parameters, Residuals
from semilong.core.correlation.fisher_scoring import maximise
from semilong.core.correlation.kalman import Likelihood
from semilong.core.correlation.patterned import Unstructured
from semilong.core.precision import Diagonal
from semilong.core.types import Array, Sparse

MOST_WAVES = 50  # the information has the fourth power of this many entries
TOLERANCE = 1e-14  # of the log likelihood for each cluster
SINGULAR = 1e-7  # a fitted correlation with a smaller eigenvalue has run to the edge
NO_VARIANCE = 1e-14  # of the scale: residuals with less are rounding error
MOST_ROUNDS = 30  # beside a curve, Σ is then held: with many waves it can creep on for hundreds
START_RHO = 0.3
REMEDY = "Use variances: equal, or ar1 or exchangeable with variances: by_wave."


def rho_places(name: str, waves: Array) -> Array:
    """Which ρ each pair of the J waves has under this structure, (J, J); −1 on the diagonal."""
    size = len(waves)
    if name == "unstructured":
        places = np.zeros((size, size), dtype=int)
        places[np.triu_indices(size, 1)] = 1 + np.arange(size * (size - 1) // 2)
        return places + places.T - 1
    if name == "toeplitz":
        gaps = np.abs(waves[:, None] - waves)
        return np.searchsorted(np.unique(gaps), gaps) - 1
    return -np.eye(size, dtype=int)


def given_by_gap(rho: list[float], waves: Array) -> Array:
    """A given toeplitz list at each gap that the waves have. Gaps beyond it are uncorrelated."""
    by_gap = np.r_[rho, 0]
    gaps = np.unique(np.abs(waves[:, None] - waves))[1:]
    return by_gap[np.minimum(gaps, len(by_gap)) - 1]


def refuse_flat_wave(variances: Array, waves: Array, least: float) -> None:
    if variances.min() < least:
        raise FitError(
            f"The residuals do not vary at wave {waves[variances.argmin()]}, as with change from "
            "baseline at baseline. Leave that visit out with data.where, or use variances: equal."
        )


@dataclass(frozen=True, eq=False)
class _Patterns:
    """P patterns of the J waves."""

    seen: Array  # whether a pattern has each pair of waves, (P, J, J)
    counts: Array  # of clusters, (P,)
    of_cluster: Array  # (n,)


class ByWave(Unstructured):
    """`name` is the form of R: unstructured, toeplitz, ar1 or exchangeable.

    `curve` is each row's curve, from 0, where the mean is smoothed. Σ is then fitted about a free
    mean for each curve and wave. It would otherwise take in the smoothing bias, which it can hold
    at little cost, and the curve would drift from the data (Diggle, Liang and Zeger 1994).
    """

    def __init__(
        self, layout: Layout, given: Mapping[str, Any], name: str, curve: Array | None = None
    ) -> None:
        super().__init__(layout, given)
        self.name = name
        self.curve = curve

    @cached_property
    def _cells(self) -> Sparse:
        """Z, the indicator of each row's curve and wave."""
        assert self.curve is not None
        cells, codes = np.unique(self.curve * len(self._waves) + self._slot, return_inverse=True)
        return banded(codes, np.ones((len(codes), 1)), len(cells))

    def _about_cell_means(self, residuals: Array, previous: Correlation | None) -> Array:
        """e − Z(ZᵀWZ)⁻¹ZᵀWe. Unlike plain means, these stay unbiased under dropout."""
        if self.curve is None:
            return residuals
        precision = previous.precision if previous else Diagonal(np.ones(len(residuals)))
        totals = self._cells.T @ (precision @ residuals)
        return residuals - self._cells @ (invert(precision.gram(self._cells)) @ totals)

    @cached_property
    def _gaps(self) -> Array:
        return np.abs(self._waves[:, None] - self._waves)

    @cached_property
    def _rho_place(self) -> Array:
        return rho_places(self.name, self._waves)

    @cached_property
    def _patterns(self) -> _Patterns:
        size = len(self._waves)
        codes = self.layout.clusters.sum(np.left_shift(1, self._slot).astype(float))
        distinct, of_cluster, counts = np.unique(codes, return_inverse=True, return_counts=True)
        has_wave = (distinct.astype(np.int64)[:, None] >> np.arange(size) & 1).astype(bool)
        return _Patterns(has_wave[:, :, None] & has_wave[:, None, :], counts, of_cluster)

    def check(self) -> None:
        """Refuse waves whose likelihood has no maximum, or would take too long."""
        size = len(self._waves)
        if size > MOST_WAVES:
            raise DataError(
                f"variances: by_wave takes at most {MOST_WAVES} waves, not {size:,}. "
                "Use variances: equal."
            )
        pairs = np.tensordot(self._patterns.counts, self._patterns.seen, 1)
        means = 1 if self.curve is None else self.curve.max() + 1
        needed = np.full(size, 1 + means)
        if self.name == "unstructured":
            self._refuse_unseen_pairs(pairs)
            needed += np.arange(size)  # a wave is regressed on all those before it
        short = np.flatnonzero(np.diag(pairs) < needed)
        if len(short):
            wave = short[0]
            raise DataError(
                f"Wave {self._waves[wave]} has {counted(int(pairs[wave, wave]), 'cluster')}, and "
                f"{self.name} with variances: by_wave needs {needed[wave]} there. {REMEDY}"
            )

    def estimate(self, residuals: Residuals, previous: Correlation | None = None) -> Correlation:
        if self.curve is not None and previous and previous.parameters["rounds"] >= MOST_ROUNDS:
            return previous
        return self.fit(residuals, previous)  # the search keeps Σ positive definite

    def fit(self, residuals: Residuals, previous: Correlation | None) -> Correlation:
        """The search is over x = (log s, ρ), with s in units of the residuals' overall sd."""
        size = len(self._waves)
        centred = self._about_cell_means(residuals.values, previous)
        products = self._cross_products(centred / np.sqrt(residuals.scale))
        start = previous.parameters["search"] if previous else self._start(products)
        free = np.r_[np.ones(size, dtype=bool), np.full(len(start) - size, not self.given)]
        limit = np.r_[np.full(size, np.inf), np.ones(len(start) - size)]
        x = maximise(partial(self._likelihood, products), start, free, -limit, limit, TOLERANCE)
        matrix = self._correlations(x[size:])[0]
        if np.linalg.eigvalsh(matrix)[0] < SINGULAR:
            raise FitError(
                f"The {self.name} covariance is singular: some waves determine another exactly, "
                f"as happens with {size} waves and too few clusters. {REMEDY}"
            )
        relative = np.exp(x[:size])
        parameters = {
            "search": x,
            "rounds": previous.parameters["rounds"] + 1 if previous else 1,
            "matrix": matrix * np.outer(relative, relative),
            "sd": relative * np.sqrt(residuals.scale),
        }
        return Correlation(self, parameters, variance=residuals.scale)

    def _cross_products(self, residuals: Array) -> Array:
        """Σeeᵀ over each pattern's clusters, with 0 at the waves that it lacks: (P, J, J)."""
        clusters, patterns = self.layout.clusters, self._patterns
        size = len(self._waves)
        padded = np.zeros((size, len(clusters)))
        padded[self._slot, clusters.index] = residuals
        products = np.empty(patterns.seen.shape)
        for j, k in zip(*np.triu_indices(size), strict=True):
            products[:, j, k] = np.bincount(patterns.of_cluster, padded[j] * padded[k])
            products[:, k, j] = products[:, j, k]
        return products

    def _start(self, products: Array) -> Array:
        counts = np.einsum("p,pjj->j", self._patterns.counts, self._patterns.seen)
        variances = np.einsum("pjj->j", products) / counts
        refuse_flat_wave(variances, self._waves, NO_VARIANCE)
        rho = np.full(self._rho_place.max() + 1, START_RHO)
        if self.given and self.name == "toeplitz":
            rho = given_by_gap(self.given["rho"], self._waves)
        elif self.given:
            rho[:] = self.given["rho"]
        if np.linalg.eigvalsh(self._correlations(rho)[0])[0] <= 0:
            raise DataError(
                f"The given {self.name} correlation is not positive definite over these waves. "
                "Give weaker correlations, or leave them to be estimated."
            )
        return np.r_[np.log(variances) / 2, rho]

    def _correlations(self, rho: Array) -> tuple[Array, Array]:
        """R, (J, J), and its derivative in each ρ, (len(rho), J, J)."""
        if self.name == "ar1":
            slope = self._gaps * rho[0] ** np.maximum(self._gaps - 1, 0)
            return rho[0] ** self._gaps, slope[None]
        slopes = self._rho_place == np.arange(len(rho))[:, None, None]
        return np.r_[rho, 1][self._rho_place], slopes

    def _likelihood(self, products: Array, x: Array, free: Array) -> Likelihood:
        """Of one cluster on average: ½Σₚ{nₚ log|Σₚ| + tr(Σₚ⁻¹Sₚ)}/n, for the cross-products Sₚ.

        With Dₖ = ∂Σ/∂xₖ, its gradient is ½Σₚtr{(nₚΣₚ⁻¹ − Σₚ⁻¹SₚΣₚ⁻¹)Dₖ}/n, and its information
        is ½Σₚnₚtr(Σₚ⁻¹DₖΣₚ⁻¹Dₗ)/n.
        """
        size = len(self._waves)
        sd = np.exp(x[:size])
        correlation, slopes = self._correlations(x[size:])
        if np.linalg.eigvalsh(correlation)[0] <= 0:
            return Likelihood(np.inf, np.zeros(0), np.zeros((0, 0)))
        covariance = correlation * np.outer(sd, sd)
        identity = np.eye(size)
        in_log_sd = covariance * (identity[:, :, None] + identity[:, None, :])
        derivatives = np.concatenate([in_log_sd, slopes * np.outer(sd, sd)])[free]
        derivatives = derivatives.reshape(-1, size**2)

        seen, counts = self._patterns.seen, self._patterns.counts
        padded = np.where(seen, covariance, identity)
        inverses = np.linalg.inv(padded) * seen
        half = 1 / (2 * counts.sum())
        loss = counts @ np.linalg.slogdet(padded)[1] + np.vdot(inverses, products)
        in_covariance = np.tensordot(counts, inverses, 1) - (inverses @ products @ inverses).sum(0)
        squares = np.tensordot(counts[:, None, None] * inverses, inverses, (0, 0))
        squares = squares.transpose(0, 2, 1, 3).reshape(size**2, size**2)  # Σₚ nₚ Σₚ⁻¹ ⊗ Σₚ⁻¹
        return Likelihood(
            loss=half * loss,
            gradient=half * derivatives @ in_covariance.ravel(),
            information=half * derivatives @ squares @ derivatives.T,
        )

    def blocks(self, parameters: Parameters, rows: Array) -> Array:
        """Σ over the scale, which unlike a correlation has no unit diagonal."""
        return self.between(parameters, rows[:, :, None], rows[:, None, :])

    def report(self, parameters: Parameters) -> Parameters:
        rho = parameters["search"][len(self._waves) :]
        matrix = self._correlations(rho)[0]
        reported = {"waves": self._waves, "matrix": matrix, "sd": parameters["sd"]}
        if self.name == "unstructured":
            return reported
        return {"rho": rho if self.name == "toeplitz" else float(rho[0]), **reported}
