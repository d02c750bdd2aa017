"""The working covariance of Fan, Huang and Li (2007): Cov(yⱼ, yₖ) = σ(tⱼ) σ(tₖ) ρ(tⱼ, tₖ).

σ² is smoothed by a kernel, and ρ is fitted by quasi-likelihood.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from semilong.core.correlation.base import Correlation, Layout, Residuals, Structure
from semilong.core.correlation.serial import Arma11
from semilong.core.precision import Precision
from semilong.core.smoothers.base import Operator
from semilong.core.types import Array

# The floor of σ², over its mean, so that a window fitted exactly cannot take all the weight.
SMALLEST_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class VaryingCovariance(Correlation):
    """A correlation with each row scaled by its standard deviation."""

    sd: Array = field(kw_only=True)  # σ(t) at the rows
    searched: Correlation | None = field(kw_only=True)  # where the next search starts
    holds_scale = True

    @cached_property
    def precision(self) -> Precision:
        return self.structure.precision(self.parameters).scaled(1 / self.sd)

    def blocks(self, rows: Array) -> Array:
        sd = self.sd[rows]
        return super().blocks(rows) * sd[:, :, None] * sd[:, None, :]


@dataclass(frozen=True, eq=False)
class VarianceFunction:
    """Stands where a correlation structure does. `smoother` averages the squared residuals."""

    structure: Structure
    smoother: Operator

    @property
    def layout(self) -> Layout:
        return self.structure.layout

    @cached_property
    def _likelihood(self) -> Arma11 | None:
        """The ARMA(1, 1) of unit variance to search; None where the structure serves as it is.

        car1 is the ARMA(1, 1) with gamma 1.
        """
        given = self.structure.given
        if self.structure.name == "arma11":
            return Arma11(self.layout, {**given, "total": 1.0})
        if self.structure.name == "car1" and not given:
            return Arma11(self.layout, {"gamma": 1.0, "total": 1.0})
        return None

    def _sd(self, residuals: Array) -> Array:
        """σ at the rows, (N,), from σ²(t) = Σ K(tⱼ − t) rⱼ² / Σ K(tⱼ − t)."""
        squares = residuals**2
        totals = self.smoother.reduction.totals(squares)
        variance = self.smoother.basis @ (self.smoother.solve @ totals)
        return np.sqrt(np.maximum(variance, SMALLEST_SHARE * squares.mean()))

    def estimate(self, residuals: Residuals, previous: Correlation | None = None) -> Correlation:
        """Smooth the variance, then fit the correlation to the standardised residuals."""
        sd = self._sd(residuals.values)
        standardised = Residuals(residuals.values / sd, 1.0)
        start = getattr(previous, "searched", None)
        searched = (self._likelihood or self.structure).estimate(standardised, start)
        parameters = searched.parameters
        if self._likelihood and self.structure.name == "car1":
            *_, decay = parameters["components"]
            parameters = {"rho": np.exp(-decay)}
        return VaryingCovariance(self.structure, parameters, 1.0, sd=sd, searched=searched)
