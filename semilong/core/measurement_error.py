"""Measurement error in covariates: w = x + u, and what u adds to a weighted sum of squares.

Shapes use N rows, n clusters, q error-prone covariates, and the c design columns that hold them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from semilong.common.errors import DataError
from semilong.core.arrays import by_column
from semilong.core.clusters import Clusters
from semilong.core.types import Array

NO_SIGNAL = (
    "Lower the error variance: it must be less than the covariate's own variation beside the "
    "other terms."
)
NO_DF = 1e-300  # stands in for zero degrees of freedom, so that 0/0 gives a covariance of 0
SMALLEST_SIGNAL = 1e-10  # as a share of the observed cross-products: any less is rounding


@dataclass(frozen=True, eq=False)
class StatedByWave:
    """Any covariance of the errors across m waves: cov{vec(U)} of Lin and Carroll (2006)."""

    places: Array  # each row's wave, counted from 0, (N,)
    table: Array  # Cov(uⱼ, uₖ) for each pair of waves, (m, m, q, q)

    def between(self, first: Array, second: Array) -> Array:
        return self.table[self.places[first], self.places[second]]


@dataclass(frozen=True, eq=False)
class Correlated:
    """Cov(uⱼ, uₖ) = ρ^gap·Σᵤ. The gap is that of `places`, and at most 1 unless it `decays`."""

    places: Array  # each row's time, wave or number, (N,)
    rho: float
    decays: bool
    covariance: Array  # Σᵤ, (q, q)

    def between(self, first: Array, second: Array) -> Array:
        gap = np.abs(self.places[first] - self.places[second])
        correlation = self.rho ** (gap if self.decays else np.minimum(gap, 1))
        return correlation[..., None, None] * self.covariance


@dataclass(frozen=True, eq=False)
class MeasurementError:
    """The errors u of q covariates. Design column a has the error `multipliers`[a]·u[`sources`[a]].

    Row j's u has the covariance `factors`[j] ∘ Σᵤ, unless `across_visits` states it. Σᵤ is
    Σ`squares` / Σ`df`, each summed over the rows. A known Σᵤ is held as a single row that belongs
    to no cluster.
    """

    clusters: Clusters
    columns: Array  # (c,), counted from the end, so that an intercept can go before them
    sources: Array  # the covariate in each, (c,)
    multipliers: Array  # 1 for a covariate's own term, and z for its interaction with z: (N, c)
    shared: bool  # one draw serves the whole cluster
    factors: Array  # (N, q, q)
    squares: Array  # (N, q, q), or (1, q, q)
    df: Array  # E[`squares`] over Σᵤ, in the shape of `squares`
    across_visits: StatedByWave | Correlated | None = None

    @property
    def estimated(self) -> bool:
        return len(self.squares) > 1

    @cached_property
    def _total_df(self) -> Array:
        return np.maximum(self.df.sum(axis=0), NO_DF)

    @cached_property
    def covariance(self) -> Array:
        """Σᵤ, (q, q)."""
        return self.squares.sum(axis=0) / self._total_df

    @cached_property
    def shifts_rows_alike(self) -> bool:
        """Whether uᵀβ is one number for all the rows of a cluster."""
        return self.shared and not self.clusters.varies(self.multipliers).any()

    @property
    def is_independent(self) -> bool:
        """Whether each row has a draw of its own."""
        return not self.shared and self.across_visits is None

    def take(self, clusters: Clusters, rows: Array) -> "MeasurementError":
        """The errors of the chosen rows, which make up `clusters`."""
        estimating_rows = rows if self.estimated else slice(None)
        across = self.across_visits
        return replace(
            self,
            clusters=clusters,
            multipliers=self.multipliers[rows],
            factors=self.factors[rows],
            squares=self.squares[estimating_rows],
            df=self.df[estimating_rows],
            across_visits=across and replace(across, places=across.places[rows]),
        )

    def between(self, first: Array, second: Array) -> Array:
        """Cov(uⱼ, uₖ), (..., q, q), for rows of one cluster. The row arrays broadcast."""
        if self.across_visits is not None:
            return self.across_visits.between(first, second)
        same_draw = (first == second) | self.shared
        return same_draw[..., None, None] * self.factors[first] * self.covariance

    def _of_columns(self, values: Array) -> Array:
        """From the covariates' (..., q, q) to the design columns' (..., c, c)."""
        return values[..., self.sources[:, None], self.sources]

    def excess(self, diagonal: Array, times: Callable[[Array], Array]) -> Array:
        """Each cluster's E(UᵀMU), (n, c, c), for a block-diagonal M with this diagonal and product.

        That is Σⱼₖ Mⱼₖ Cov(Uⱼ, Uₖ), the G of Lin and Carroll (2006), section 5.2.
        Each cluster also carries its share of the error in an estimated Σᵤ. The shares sum to
        zero, so they move no estimate, but they enter every standard error.
        """
        if self.across_visits is not None:
            return self._excess_by_pairs(times)
        multipliers = self.multipliers
        weighted = diagonal[:, None] * multipliers
        if self.shared:
            weighted = by_column(times, multipliers, len(multipliers))
        products = multipliers[:, :, None] * weighted[:, None, :]
        exposure = self.clusters.sum(self._of_columns(self.factors) * products)
        excess = exposure * self._of_columns(self.covariance)
        if self.estimated:
            departures = self.clusters.sum(self.squares - self.df * self.covariance)
            shares = departures / self._total_df
            excess += exposure.sum(axis=0) * self._of_columns(shares)
        return excess

    def _excess_by_pairs(self, times: Callable[[Array], Array]) -> Array:
        """The sum over k, one place in the clusters at a time. One product gives all their Mⱼₖ."""
        clusters, multipliers = self.clusters, self.multipliers
        by_row = np.zeros((clusters.n_rows, len(self.columns), len(self.columns)))
        for place in range(clusters.sizes.max()):
            first = np.flatnonzero(clusters.sizes[clusters.index] > place)
            second = clusters.starts[clusters.index[first]] + place
            weights = times((clusters.position == place).astype(float))[first]
            weighted = weights[:, None] * multipliers[second]
            by_row[first] += self._of_columns(self.between(first, second)) * weighted[:, None, :]
        return clusters.sum(multipliers[:, :, None] * by_row)

    def in_predictor(self, coefficients: Array, scales: Array | float = 1.0) -> "PredictorError":
        """The error Uβ of the linear predictor, with each row's multiplied by its scale."""
        is_source = self.sources[:, None] == np.arange(self.factors.shape[1])
        slopes = self.multipliers @ (coefficients[self.columns, None] * is_source)
        return PredictorError(self, np.reshape(scales, (-1, 1)) * slopes)

    def corrected(self, products: Array, excess: Array) -> Array:
        """The covariates' cross-products with the errors' share taken out."""
        corrected = products.copy()
        corrected[np.ix_(self.columns, self.columns)] -= excess.sum(axis=0)
        return corrected


@dataclass(frozen=True, eq=False)
class PredictorError:
    """The error bⱼᵀuⱼ of each row's linear predictor, whose slope in the covariates is bⱼ."""

    noise: MeasurementError
    slopes: Array  # b, (N, q)

    def between(self, first: Array, second: Array) -> Array:
        """bⱼᵀCov(uⱼ, uₖ)bₖ, the K of Lin and Carroll (2006). The row arrays broadcast."""
        covariance = self.noise.between(first, second)
        return np.einsum(
            "...a,...ab,...b->...", self.slopes[first], covariance, self.slopes[second]
        )

    @cached_property
    def sd(self) -> Array:
        """In each row, (N,)."""
        rows = np.arange(len(self.slopes))
        return np.sqrt(np.maximum(self.between(rows, rows), 0))


def refuse_indefinite(corrected: Array, observed: Array) -> None:
    """Stops unless the corrected cross-products, (p, p), are positive definite."""
    units = np.sqrt(np.diag(observed))
    smallest_eigenvalue = np.linalg.eigvalsh(corrected / np.outer(units, units))[0]
    if smallest_eigenvalue <= SMALLEST_SIGNAL:
        raise DataError(
            "measurement_error leaves no signal: with the error's share taken out, the covariates' "
            f"cross-products are not positive definite. {NO_SIGNAL} For a covariate measured once "
            "per cluster, set shared: true."
        )
