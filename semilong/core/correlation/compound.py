"""Independence and exchangeable correlation, in O(m) per cluster."""

import numpy as np

from semilong.core.arrays import Array
from semilong.core.correlation.base import Correlation, Parameters, Residuals, Structure
from semilong.core.precision import Diagonal, Precision, RankOne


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
        rho, clusters = parameters["rho"], self.layout.clusters
        ones = np.ones(clusters.n_rows)
        coefficients = -rho / ((1 - rho) * (1 + (clusters.sizes - 1) * rho))
        return RankOne(clusters, Diagonal(ones / (1 - rho)), ones, coefficients)


class Independence(Exchangeable):
    name = "independence"

    def fit(self, residuals: Residuals, previous: Correlation | None) -> Correlation:
        return Correlation(self, {})

    def precision(self, parameters: Parameters) -> Precision:
        return Diagonal(np.ones(self.layout.clusters.n_rows))
