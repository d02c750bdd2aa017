"""Bootstrap replicates of a linear kernel fit that keep its rows, grid and windows.

A resample that holds cluster i cᵢ times has the estimating equations of the data with Wᵢ replaced
by cᵢWᵢ. So a replicate only reweights sums, and nothing is laid out again.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from semilong.common.errors import FitError
from semilong.common.log import Log
from semilong.core.correlation import Correlation, Exchangeable, Residuals
from semilong.core.smoothers.base import Weighting
from semilong.core.smoothers.efficient import EfficientSmoother
from semilong.core.solvers.iteration import Control, iterate
from semilong.core.solvers.regression import Regression, Regressor
from semilong.core.solvers.scoring import MarginalFit
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.estimate.abilities import QuickResampling, Refitted
from semilong.estimate.blocks import reported_terms
from semilong.fitting.curves import mean_curves
from semilong.fitting.marginal import smoothed_by
from semilong.spec.model import Spec

# A replicate must keep this share of the information on each coefficient and in each window.
# Otherwise it is fitted afresh, which widens the windows or says why it cannot.
LEAST_INFORMATION = 0.1
RHO_TOLERANCE = 0.01  # of 1 − ρ: the estimates then move by far less than they vary


def can_reweight(panel: Panel, spec: Spec, regressor: Regressor, fit: MarginalFit) -> bool:
    """Whether ρ is all that a replicate must iterate on."""
    return (
        spec.inference.covariance == "bootstrap"
        and spec.control.stabilize
        and panel.outcome.family.is_linear
        and isinstance(regressor.smoother, EfficientSmoother)
        and isinstance(fit.correlation.structure, Exchangeable)
        and regressor.noise is None
        and regressor.instruments is None
        and panel.dropout is None
        and (panel.probability_weights is None or spec.correlation.name == "independence")
        and not (fit.held or fit.correlation.repaired)
    )


class _Step(NamedTuple):
    """A regression, and the correlation of its residuals."""

    regression: Regression
    correlation: Correlation

    @property
    def rho(self) -> float:
        return self.correlation.parameters.get("rho", 0.0)


@dataclass(frozen=True, eq=False)
class Reweighting(QuickResampling):
    """Called with a resample's counts, it gives that resample's fit."""

    panel: Panel
    spec: Spec
    regressor: Regressor
    whole: _Step  # the fit to the data, from which each replicate starts

    @classmethod
    def of(cls, panel: Panel, spec: Spec, regressor: Regressor, fit: MarginalFit) -> "Reweighting":
        return cls(panel, spec, regressor, _Step(fit.regression, fit.correlation))

    def __call__(self, counts: Array) -> Refitted | None:
        """The fit with each cluster counted so many times, (n,); None if too little is left."""
        weights = counts[self.panel.clusters.index].astype(float)
        if (self._window_information(weights) < self._least_in_windows).any():
            return None
        step = partial(self._step, weights, self.panel.outcome.root_weights * np.sqrt(weights))
        control = Control(RHO_TOLERANCE, self.spec.control.max_iterations, Log(is_read=False))
        try:
            start = self._with_rho(self.whole.regression, self.whole.correlation, weights)
            regression, correlation = iterate(step, start, control, "ρ").state
        except FitError:
            return None
        information = np.diag(self.whole.regression.bread) / np.diag(regression.bread)
        if correlation.repaired or not (information >= LEAST_INFORMATION).all():
            return None
        beta = regression.coefficients
        _, to_reported = reported_terms(self.panel.design, "mean")
        curves = mean_curves(self.panel, self.spec, smoothed_by(regression), beta)
        return Refitted(to_reported @ beta, [beta], [curves])

    def _step(self, weights: Array, root: Array, last: _Step) -> tuple[_Step, float]:
        """β and θ at the last ρ, then ρ from their residuals, and how far it moved."""
        weighting = Weighting(last.correlation.precision.scaled(root), root)
        regression = self.regressor.solve(self.panel.outcome.less_offset, weighting)
        new = self._with_rho(regression, last.correlation, weights)
        return new, abs(new.rho - last.rho) / (1 - new.rho)

    def _with_rho(self, regression: Regression, previous: Correlation, weights: Array) -> _Step:
        """The scale and ρ of the residuals, with each row counted `weights` times."""
        outcome = self.panel.outcome
        pearson = regression.residuals * outcome.root_weights
        scale = outcome.family.fixed_scale or float(weights @ pearson**2 / weights.sum())
        residuals = Residuals(pearson, scale, weights=weights)
        return _Step(regression, previous.structure.estimate(residuals, previous))

    def _window_information(self, weights: Array) -> Array:
        """On the level, slope and curvature in each node's window, (3, G), for row weights (N,)."""
        assert isinstance(self.regressor.smoother, EfficientSmoother)
        levels = self.regressor.smoother.levels
        mass = (weights * self.panel.outcome.weights) @ levels.basis
        parts = zip(levels.fits, levels.columns, strict=True)
        return np.hstack([fit.at_nodes(2).information(mass[columns]) for fit, columns in parts])

    @cached_property
    def _least_in_windows(self) -> Array:
        return LEAST_INFORMATION * self._window_information(np.ones(len(self.panel.rows)))
