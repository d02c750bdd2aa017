"""Measurement error in covariates: w = x + u, and what u adds to a weighted sum of squares."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from semilong.common.errors import DataError
from semilong.core.clusters import Clusters
from semilong.core.types import Array

NO_SIGNAL = (
    "Lower the error variance: it must be less than the covariate's own variation beside the "
    "other terms."
)
NO_DF = 1e-300  # stands in for zero degrees of freedom, so that 0/0 gives a covariance of 0
SMALLEST_SIGNAL = 1e-10  # as a share of the observed cross-products: any less is rounding


@dataclass(frozen=True, eq=False)
class MeasurementError:
    """The errors of q design columns. Row j's have the covariance `factors`[j] ∘ Σᵤ.

    Σᵤ is Σ`squares` / Σ`df`, each summed over the rows. A known Σᵤ is held as a single row
    that belongs to no cluster.
    """

    clusters: Clusters
    columns: Array  # (q,), counted from the end, so that an intercept can go before them
    shared: bool  # one draw serves the whole cluster
    factors: Array  # (N, q, q)
    squares: Array  # (N, q, q), or (1, q, q)
    df: Array  # E[`squares`] over Σᵤ, in the shape of `squares`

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

    def take(self, clusters: Clusters, rows: Array) -> "MeasurementError":
        """The errors of the chosen rows, which make up `clusters`."""
        estimating_rows = rows if self.estimated else slice(None)
        return replace(
            self,
            clusters=clusters,
            factors=self.factors[rows],
            squares=self.squares[estimating_rows],
            df=self.df[estimating_rows],
        )

    def excess(self, diagonal: Array, row_sums: Array) -> Array:
        """Each cluster's E(UᵀMU), (n, q, q), for a weight matrix M with this diagonal and row sums.

        That is Σⱼ Mⱼⱼ Cov(uⱼ) for independent errors, and Σⱼₖ Mⱼₖ Cov(u) for a shared one.
        Each cluster also carries its share of the error in an estimated Σᵤ. The shares sum to
        zero, so they move no estimate, but they enter every standard error.
        """
        weights = row_sums if self.shared else diagonal
        exposure = self.clusters.sum(self.factors * weights[:, None, None])
        excess = exposure * self.covariance
        if self.estimated:
            departures = self.clusters.sum(self.squares - self.df * self.covariance)
            shares = departures / self._total_df
            excess += exposure.sum(axis=0) * shares
        return excess

    def predictor_sd(self, coefficients: Array) -> Array:
        """The standard deviation of uⱼᵀβ in each row: √(βᵀCov(uⱼ)β), (N,)."""
        beta = coefficients[self.columns]
        variances = np.einsum("nab,ab->n", self.factors, self.covariance * np.outer(beta, beta))
        return np.sqrt(np.maximum(variances, 0))

    def corrected(self, products: Array, excess: Array) -> Array:
        """The covariates' cross-products with the errors' share taken out."""
        corrected = products.copy()
        corrected[np.ix_(self.columns, self.columns)] -= excess.sum(axis=0)
        return corrected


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
