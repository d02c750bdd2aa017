"""The conventional profile-kernel estimators (Lin and Carroll 2001), with one correlation for β and one for θ."""

from semilong.common.log import Log
from semilong.core.correlation import Residuals
from semilong.core.smoothers.base import Smoother
from semilong.core.smoothers.conventional import CorrelatedLocalPolynomial, LocalPolynomial
from semilong.core.smoothers.windows import LocalFit
from semilong.core.solvers.regression import Regressor
from semilong.data.checks import build_structure
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.fitting.bandwidth import with_bandwidth
from semilong.fitting.marginal import (
    control_of,
    describe_correlation,
    marginal_estimate,
    solve_marginal,
)
from semilong.spec.methods import ProfileKernel
from semilong.spec.model import Spec


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    options = spec.method
    assert isinstance(options, ProfileKernel)
    structure = build_structure(panel, spec.correlation)
    own = (
        None
        if options.curve_correlation.name == "same"
        else build_structure(panel, options.curve_correlation)
    )
    curve_correlated = (own or structure).name != "independence"
    correlated = curve_correlated or structure.name != "independence"
    if correlated:
        log.note(
            "Standard errors use the corrected scores of Lin and Carroll (2001), result 1: with a working correlation "
            "the usual sandwich is inconsistent for this estimator."
        )

    def fit_at(local_fit: LocalFit) -> Estimate:
        local = LocalPolynomial(local_fit, options.degree)
        smoother: Smoother = local
        if curve_correlated:
            smoother = CorrelatedLocalPolynomial(
                local,
                panel.sole_smooth.t,
                spec.output.points(panel.sole_smooth.t),
                own,
                options.equation == "symmetric",
                spec.inference.curve_intervals == "bias_aware",
            )
        fitted = solve_marginal(
            panel,
            Regressor(panel.design.values, smoother, correlated),
            structure,
            control_of(spec, log),
        )
        for_curve = (
            own.estimate(Residuals(fitted.working.pearson, fitted.scale))
            if own
            else fitted.correlation
        )
        return marginal_estimate(
            panel, spec, fitted, log, curve_correlation=describe_correlation(for_curve, log)
        )

    biased = (
        "a profile kernel with a working correlation" if correlated and panel.design.names else None
    )
    return with_bandwidth(panel, spec, log, fit_at, biased=biased, degree=options.degree)
