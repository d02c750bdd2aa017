"""Independence and exchangeable correlation, in O(m) per cluster."""

from functools import cached_property

import numpy as np

from semilong.core.correlation.base import Correlation, Parameters, Residuals, Structure
from semilong.core.precision import Diagonal, Loadings, Precision, RankOne
from semilong.core.types import Array


class Exchangeable(Structure):
    """One ρ for every pair: R = (1 − ρ)I + ρJ, with J all ones."""

    name = "exchangeable"
    full_blocks = False

    def fit(self, residuals: Residuals, previous: Correlation | None) -> Correlation:
        """ρ is the mean product of residuals over all pairs (Liang and Zeger 1986)."""
        clusters = self.layout.clusters
        pairs = residuals.pair_count(clusters)
        return Correlation(self, self.given or {"rho": residuals.product_total(clusters) / pairs})

    def between(self, parameters: Parameters, first: Array, second: Array) -> Array:
        return np.full(np.broadcast_shapes(first.shape, second.shape), parameters.get("rho", 0.0))

    def margin(self, parameters: Parameters) -> float:
        """The eigenvalues of R are 1 − ρ and 1 + (m − 1)ρ."""
        rho = parameters.get("rho", 0.0)
        return float(min(1 - rho, 1 + (self.layout.clusters.sizes.max() - 1) * rho))

    def precision(self, parameters: Parameters) -> Precision:
        """R⁻¹ = I/(1 − ρ) − ρJ/{(1 − ρ)(1 + (m − 1)ρ)}, for each cluster size m."""
        rho = parameters["rho"]
        sizes = np.arange(self.layout.clusters.sizes.max() + 1)
        by_size = -rho / ((1 - rho) * (1 + (sizes - 1) * rho))
        return RankOne(self._ones, within=1 / (1 - rho), by_size=by_size)

    @cached_property
    def _ones(self) -> Loadings:
        """One object for the whole fit, so that the sums it remembers serve every ρ."""
        return Loadings(self.layout.clusters, np.ones(self.layout.clusters.n_rows))


class Independence(Exchangeable):
    """R = I: the exchangeable structure with no ρ."""

    name = "independence"

    def fit(self, residuals: Residuals, previous: Correlation | None) -> Correlation:
        return Correlation(self, {})

    def precision(self, parameters: Parameters) -> Precision:
        return Diagonal(np.ones(self.layout.clusters.n_rows))
