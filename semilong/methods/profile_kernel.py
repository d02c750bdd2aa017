"""The conventional profile-kernel estimators (Lin and Carroll 2001).

The equations for β and for the curve θ may each have a different working correlation.
"""

from dataclasses import dataclass

from semilong.common.log import Log
from semilong.core.correlation import Residuals, Structure
from semilong.core.smoothers.base import Smoother
from semilong.core.smoothers.conventional import CorrelatedLocalPolynomial, LocalPolynomial
from semilong.core.smoothers.windows import LocalFit
from semilong.core.solvers.regression import Regressor
from semilong.data.checks.panel import build_structure
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.estimate.diagnostics import CorrelationForCurve
from semilong.fitting.bandwidth import with_bandwidth
from semilong.fitting.bandwidth.levels import level_fits
from semilong.fitting.marginal import (
    control_of,
    describe_correlation,
    marginal_estimate,
    solve_marginal,
)
from semilong.spec.methods import ProfileKernel
from semilong.spec.model import Spec


@dataclass(frozen=True, eq=False)
class _Model:
    """Everything but the bandwidth."""

    panel: Panel
    spec: Spec
    log: Log
    options: ProfileKernel
    structure: Structure  # of the equation for β
    curve_structure: Structure | None  # of the equation for θ; None where it shares that of β

    @property
    def curve_correlated(self) -> bool:
        return (self.curve_structure or self.structure).name != "independence"

    @property
    def correlated(self) -> bool:
        """Whether either equation has a working correlation."""
        return self.curve_correlated or self.structure.name != "independence"

    def _smoother(self, local: LocalFit) -> Smoother:
        smooths = self.panel.smooths
        polynomial = LocalPolynomial(level_fits(smooths, local), self.options.degree)
        if not self.curve_correlated:
            return polynomial
        t = self.panel.sole_smooth.t
        members = [smooth.height > 0 for smooth in smooths]
        points = [self.spec.points_for(smooth.axis, smooth.t) for smooth in smooths]
        symmetric = self.options.equation == "symmetric"
        bias_aware = self.spec.inference.curve_intervals == "bias_aware"
        return CorrelatedLocalPolynomial(
            polynomial, t, members, points, self.curve_structure, symmetric, bias_aware
        )

    def fit_at(self, local: LocalFit) -> Estimate:
        regressor = Regressor(self.panel.design.values, self._smoother(local), self.correlated)
        control = control_of(self.spec, self.log)
        fitted = solve_marginal(self.panel, regressor, self.structure, control)
        curve_correlation = fitted.correlation
        if self.curve_structure:
            residuals = Residuals(fitted.working.pearson, fitted.scale)
            curve_correlation = self.curve_structure.estimate(residuals)
        described = describe_correlation(CorrelationForCurve, curve_correlation, self.log)
        return marginal_estimate(self.panel, self.spec, fitted, self.log, described)


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    options = spec.method
    assert isinstance(options, ProfileKernel)
    structure = build_structure(panel, spec.correlation)
    curve_structure = None
    if options.curve_correlation.name != "same":
        curve_structure = build_structure(panel, options.curve_correlation)
    model = _Model(panel, spec, log, options, structure, curve_structure)

    biased = None
    if model.correlated:
        log.note(
            "Standard errors use the corrected scores of Lin and Carroll (2001), result 1: with a "
            "working correlation the usual sandwich is inconsistent for this estimator."
        )
        if panel.design.names:
            biased = "a profile kernel with a working correlation"
    return with_bandwidth(panel, spec, log, model.fit_at, biased=biased, degree=options.degree)
