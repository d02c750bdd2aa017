"""A working correlation under probability weights p, which are constant in each cluster."""

from dataclasses import dataclass, replace

import numpy as np

from semilong.core.correlation.base import Correlation, Layout, Residuals, Structure
from semilong.core.types import Array


@dataclass(frozen=True, eq=False)
class Sampled:
    """A structure whose moments count cluster i as pᵢ clusters. A likelihood uses no weights."""

    structure: Structure
    weights: Array  # p, (N,)
    fixed_scale: float | None

    @property
    def layout(self) -> Layout:
        return self.structure.layout

    def estimate(self, residuals: Residuals, previous: Correlation | None = None) -> Correlation:
        """Scoring's residuals are √p·e, as p is among its prior weights. R is that of e."""
        pearson = residuals.values / np.sqrt(self.weights)
        weights = self.weights if residuals.weights is None else self.weights * residuals.weights
        scale = self.fixed_scale or float(np.average(pearson**2, weights=weights))
        counted = replace(residuals, values=pearson, scale=scale, weights=weights)
        return self.structure.estimate(counted, previous)
