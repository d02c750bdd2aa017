"""Independence and exchangeable correlation, in O(m) per cluster."""

from functools import cached_property

import numpy as np

from semilong.core.arrays import Array
from semilong.core.correlation.base import Correlation, Parameters, Residuals, Structure
from semilong.core.precision import Diagonal, Loadings, Precision, RankOne


class Exchangeable(Structure):
    name = "exchangeable"
    full_blocks = False

    def fit(self, residuals: Residuals, previous: Correlation | None) -> Correlation:
        clusters = self.layout.clusters
        pairs = float(clusters.sizes @ (clusters.sizes - 1)) / 2
        return Correlation(self, self.given or {"rho": residuals.product_total(clusters) / pairs})

    def between(self, parameters: Parameters, first: Array, second: Array) -> Array:
        return np.full(np.broadcast_shapes(first.shape, second.shape), parameters.get("rho", 0.0))

    def margin(self, parameters: Parameters) -> float:
        rho = parameters.get("rho", 0.0)
        return float(min(1 - rho, 1 + (self.layout.clusters.sizes.max() - 1) * rho))

    def precision(self, parameters: Parameters) -> Precision:
        rho, sizes = parameters["rho"], np.arange(self.layout.clusters.sizes.max() + 1)
        return RankOne(self._ones, 1 / (1 - rho), -rho / ((1 - rho) * (1 + (sizes - 1) * rho)))

    @cached_property
    def _ones(self) -> Loadings:
        return Loadings(self.layout.clusters, np.ones(self.layout.clusters.n_rows))


class Independence(Exchangeable):
    name = "independence"

    def fit(self, residuals: Residuals, previous: Correlation | None) -> Correlation:
        return Correlation(self, {})

    def precision(self, parameters: Parameters) -> Precision:
        return Diagonal(np.ones(self.layout.clusters.n_rows))
