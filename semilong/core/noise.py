"""Measurement error in covariates: w = x + u, and what u adds to a weighted sum of squares."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from semilong.common.errors import DataError
from semilong.core.arrays import Array
from semilong.core.clusters import Clusters

NO_SIGNAL = "Lower the error variance: it must be less than the covariate's own variation beside the other terms."


@dataclass(frozen=True, eq=False)
class Noise:
    """The errors of q design columns. Row j's have the covariance `factors`[j] ∘ Σᵤ.

    Σᵤ is Σ`squares` / Σ`freedom`, each summed over the rows. A known one is a single row that belongs to no cluster.
    """

    clusters: Clusters
    columns: (
        Array  # (q,), counted from the end of the design so that an intercept can go before them
    )
    shared: bool  # one draw serves the whole cluster
    factors: Array  # (N, q, q)
    squares: Array  # (N, q, q), or (1, q, q)
    freedom: Array

    @property
    def estimated(self) -> bool:
        return len(self.squares) > 1

    @cached_property
    def _freedom(self) -> Array:
        return np.maximum(self.freedom.sum(axis=0), 1e-300)

    @cached_property
    def covariance(self) -> Array:
        return self.squares.sum(axis=0) / self._freedom

    def take(self, clusters: Clusters, rows: Array) -> "Noise":
        own = rows if self.estimated else slice(None)
        return replace(
            self,
            clusters=clusters,
            factors=self.factors[rows],
            squares=self.squares[own],
            freedom=self.freedom[own],
        )

    def excess(self, diagonal: Array, row_sums: Array) -> Array:
        """Each cluster's E(UᵀMU), (n, q, q), for the weight matrix M with this diagonal and these row sums.

        Each cluster also carries its share of the error in an estimated Σᵤ. The shares sum to zero, so they move
        no estimate, and they enter every standard error.
        """
        exposure = self.clusters.sum(
            self.factors * (row_sums if self.shared else diagonal)[:, None, None]
        )
        excess = exposure * self.covariance
        if self.estimated:
            shares = (
                self.clusters.sum(self.squares - self.freedom * self.covariance) / self._freedom
            )
            excess += exposure.sum(axis=0) * shares
        return excess

    def predictor_sd(self, coefficients: Array) -> Array:
        """The standard deviation of uᵀβ in each row."""
        beta = coefficients[self.columns]
        return np.sqrt(
            np.maximum(
                np.einsum("nab,ab->n", self.factors, self.covariance * np.outer(beta, beta)), 0
            )
        )

    def corrected(self, products: Array, excess: Array) -> Array:
        """The covariates' cross-products with the errors' share taken out."""
        corrected = products.copy()
        corrected[np.ix_(self.columns, self.columns)] -= excess.sum(axis=0)
        return corrected


def refuse_indefinite(corrected: Array, observed: Array) -> None:
    size = np.sqrt(np.diag(observed))
    if np.linalg.eigvalsh(corrected / np.outer(size, size))[0] <= 1e-10:
        raise DataError(
            "measurement_error leaves no signal: with the error's share taken out, the covariates' cross-products "
            f"are not positive definite. {NO_SIGNAL} For a covariate measured once per cluster, set shared: true."
        )
