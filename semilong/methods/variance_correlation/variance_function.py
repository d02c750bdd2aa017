"""A kernel-smoothed variance function times a correlation fitted by quasi-likelihood (Fan, Huang and Li 2007)."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from semilong.core.arrays import Array
from semilong.core.correlation.base import Correlation, Layout, Residuals, Structure
from semilong.core.correlation.serial import Arma11
from semilong.core.precision import Precision
from semilong.core.smoothers.base import Operator

SMALLEST_SHARE = (
    1e-3  # of the mean variance, so that a window fitted exactly cannot take all the weight
)


@dataclass(frozen=True, eq=False)
class VaryingCovariance(Correlation):
    spread: Array = field(kw_only=True)  # σ(t) at the rows
    searched: Correlation | None = field(kw_only=True)

    @cached_property
    def precision(self) -> Precision:
        return self.structure.precision(self.parameters).scaled(1 / self.spread)

    def blocks(self, rows: Array) -> Array:
        return super().blocks(rows) * self.spread[rows][:, :, None] * self.spread[rows][:, None, :]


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
        """Both structures are searched as an ARMA(1, 1) of unit variance; car1 is the one with gamma 1."""
        name, given = self.structure.name, self.structure.given
        if name == "arma11":
            return Arma11(self.layout, {**given, "total": 1.0})
        return (
            Arma11(self.layout, {"gamma": 1.0, "total": 1.0})
            if name == "car1" and not given
            else None
        )

    def estimate(self, residuals: Residuals, previous: Correlation | None = None) -> Correlation:
        smoother, squares = self.smoother, residuals.values**2
        variance = smoother.basis @ (smoother.solve @ smoother.reduction.totals(squares))
        spread = np.sqrt(np.maximum(variance, SMALLEST_SHARE * squares.mean()))
        standardised = Residuals(residuals.values / spread, 1.0)
        searched = (self._likelihood or self.structure).estimate(
            standardised, getattr(previous, "searched", None)
        )
        parameters = searched.parameters
        if self._likelihood and self.structure.name == "car1":
            parameters = {"rho": np.exp(-parameters["components"][3])}
        return VaryingCovariance(self.structure, parameters, 1.0, spread=spread, searched=searched)
