"""What the marginal methods share: the scoring fit, its failures in words, and its estimate."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from semilong.common.errors import FitError, counted
from semilong.common.log import Log
from semilong.core.clusters import Clusters
from semilong.core.correlation import ByWave, Correlation, Estimator, Independence, Structure
from semilong.core.correlation.sampled import Sampled
from semilong.core.correlation.weighted import Weighted
from semilong.core.families import NegativeBinomial
from semilong.core.solvers.boundary import rows_on_boundary
from semilong.core.solvers.iteration import Control
from semilong.core.solvers.jackknife import PartiallyLinearHessians
from semilong.core.solvers.regression import Regression, Regressor
from semilong.core.solvers.scoring import (
    BoundaryError,
    MarginalFit,
    SeparationError,
    drift,
    fit_marginal,
)
from semilong.core.types import Array
from semilong.data.checks.panel import build_structure
from semilong.data.design.matrix import Design
from semilong.data.panel import Panel
from semilong.estimate import Covariance, Estimate, Fitted
from semilong.estimate.abilities import IndependenceFit
from semilong.estimate.blocks import (
    Block,
    Contributions,
    Smoothed,
    Term,
    WorkingModel,
    reported_terms,
)
from semilong.estimate.diagnostics import Dispersion, FittedCorrelation, Record, WorkingCorrelation
from semilong.estimate.linear import Curve
from semilong.estimate.response import ResponseModel
from semilong.fitting.curves import mean_curves
from semilong.fitting.dropout import with_dropout
from semilong.fitting.likelihood import (
    ByLikelihood,
    Curves,
    covariance_beside_kernel,
    fit_covariance,
)
from semilong.fitting.misfit import flag_missed_visits, flag_pulled_mean
from semilong.fitting.variance_components import with_likelihood
from semilong.inference.errors.model import regression_covariance
from semilong.spec.model import Spec

SEPARATING_RANGE = 10  # a term that moves η by more than this over the data is the one to blame
NOTICEABLE_DRIFT = 0.5  # standard deviations, of the residuals' mean

Described = TypeVar("Described", bound=FittedCorrelation)


def control_of(spec: Spec, log: Log) -> Control:
    return Control(spec.control.tolerance, spec.control.max_iterations, log)


def working_covariance(panel: Panel, spec: Spec, curves: Curves = None) -> Estimator:
    """The spec's correlation, under any probability weights and weights for dropout.

    A likelihood is fitted here, with the mean's `curves`. With none given, a penalised spline
    stands for any kernel's.
    """
    if spec.covariance_fit:
        structure: Structure = (
            fit_covariance(panel, spec, curves) if curves else covariance_beside_kernel(panel, spec)
        )
    else:
        structure = build_structure(panel, spec.correlation)
    fixed_scale = panel.outcome.family.fixed_scale
    estimator: Estimator = structure
    if panel.probability_weights is not None and not isinstance(structure, Independence):
        estimator = Sampled(structure, panel.probability_weights, fixed_scale)
    if panel.dropout is None:
        return estimator
    return Weighted(estimator, panel.dropout.weights, fixed_scale)


def solve_marginal(
    panel: Panel, regressor: Regressor, structure: Estimator, control: Control
) -> MarginalFit:
    """`fit_marginal` on a panel, with its failures told in the user's terms."""
    try:
        fit = fit_marginal(panel.outcome, regressor, structure, control)
    except SeparationError as error:
        if _fits_under_independence(panel, regressor, structure, control):
            raise FitError(
                "The fit diverged under this working correlation, though it converges under "
                "independence, so the cause is not separation. Set correlation: independence, "
                "whose robust errors still allow for the clusters."
            ) from None
        raise explain_separation(panel, error) from None
    except BoundaryError as error:
        raise FitError(_describe_boundary(panel, error.rows)) from None
    refuse_interpolation(fit.regression)
    return fit


def _fits_under_independence(
    panel: Panel, regressor: Regressor, tried: Estimator, control: Control
) -> bool:
    if isinstance(tried, Independence):
        return False
    try:
        fit_marginal(panel.outcome, regressor, Independence(panel.layout, {}), control)
    except (FitError, SeparationError, BoundaryError):
        return False
    return True


def refuse_interpolation(regression: Regression) -> None:
    freedom = regression.operator.trace
    rows = len(regression.residuals)
    if freedom > rows / 2:
        raise FitError(
            f"The curve has {freedom:.0f} degrees of freedom for {rows:,} rows, so it follows the "
            "noise and no standard error can be trusted. Make it smoother."
        )


def explain_separation(panel: Panel, error: SeparationError) -> FitError:
    """Blames the term that has run furthest, or else the curve."""
    design = panel.design
    slopes = error.coefficients[design.has_intercept :][: len(design.names)]
    ranges = np.abs(slopes) * np.ptp(design.values, axis=0)  # of each term's part of η
    rows = f"{panel.response_name} perfectly in {counted(len(error.rows), 'row')}"
    if not panel.smooths or ranges.max(initial=0) > SEPARATING_RANGE:
        term = design.names[int(ranges.argmax())] if len(ranges) else "the intercept"
        return FitError(
            f"The fit has no finite solution (separation): {term} predicts {rows}, so its "
            "coefficient runs to infinity. Remove that term, or merge its sparse levels."
        )
    smooth = max(panel.smooths, key=lambda curve: np.count_nonzero(curve.height[error.rows]))
    t = smooth.take(error.rows).t
    curve = "the curve" if len(panel.smooths) == 1 else smooth.label
    return FitError(
        f"The fit has no finite solution (separation): {curve} predicts {rows}, where "
        f"{smooth.axis} is {t.min():.6g} to {t.max():.6g}. Make the curve smoother, or leave "
        "those rows out with data.where."
    )


def _describe_boundary(panel: Panel, rows: Array) -> str:
    family = panel.outcome.family
    ends = " or ".join(f"{end:g}" for end in np.unique(panel.outcome.y[rows]))
    return (
        f"The solution is on the boundary: the {family.link.name} link takes the fitted mean of "
        f"{panel.response_name} to {ends} in {counted(len(rows), 'row')}, such as row "
        f"{panel.rows[rows].min() + 1}, so standard errors do not hold. Use the family's default "
        "link, with `compare` for differences and ratios of means."
    )


def smoothed_by(regression: Regression) -> Smoothed:
    return Smoothed(
        regression.operator, regression.totals, regression.design_totals, regression.shift
    )


def regression_block(
    regression: Regression,
    clusters: Clusters,
    terms: list[Term],
    to_reported: Array,
    scale: float | None,
    curves: list[Curve],
    design: Design | None = None,
) -> Block:
    """The block of one regression, whose working response has the covariance `scale`·W⁻¹.

    With no scale, W is only a weighting and assumes nothing of that covariance.
    """
    unscaled = partial(regression_covariance, regression, clusters)
    contributions = Contributions(
        parameters=regression.influence(clusters),
        totals=regression.operator.reduction.scores(clusters, regression.residuals),
    )
    return Block(
        terms=terms,
        parameters=regression.coefficients,
        coefficients=to_reported @ regression.coefficients,
        to_reported=to_reported,
        contributions=contributions,
        working_model=None if scale is None else WorkingModel(scale, unscaled),
        curves=curves,
        design=design,
        regression=regression,
        smoothed=smoothed_by(regression),
    )


def mean_block(panel: Panel, spec: Spec, regression: Regression, scale: float) -> Block:
    curves = mean_curves(panel, spec, smoothed_by(regression), regression.coefficients)
    terms, to_reported = reported_terms(panel.design, "mean")
    return regression_block(
        regression, panel.clusters, terms, to_reported, scale, curves, panel.design
    )


def describe_correlation(kind: type[Described], correlation: Correlation, log: Log) -> Described:
    name = correlation.structure.name
    if correlation.repaired:
        log.warn(
            "correlation_repaired",
            f"The estimated {name} correlation was not positive definite, and was pulled inside "
            "the valid range. The sandwich errors still hold, but a simpler structure may suit "
            "these data better.",
        )
    return kind(name, correlation.report(), sorted(set(correlation.structure.given) - {"within"}))


def marginal_estimate(
    panel: Panel, spec: Spec, fit: MarginalFit, log: Log, *records: Record
) -> Estimate:
    working = fit.working
    family = working.outcome.family
    on_boundary = rows_on_boundary(family, working.outcome.y, working.mean)
    if len(on_boundary):
        log.warn("boundary_solution", _describe_boundary(panel, on_boundary))
    correlation = describe_correlation(WorkingCorrelation, fit.correlation, log)
    if panel.smooths:
        _flag_bias(fit, correlation, spec, log)
        if spec.control.stabilize and spec.family.name == "gaussian":
            flag_missed_visits(panel, working.mean, log)
    scale = _scale_of_correlation(fit)
    pearson, pearson_sd = working.pearson, working.pearson_sd
    if panel.probability_weights is not None:  # which say nothing of a row's variance
        root = np.sqrt(panel.probability_weights)
        pearson, pearson_sd = pearson / root, pearson_sd * root
    covariance = _WorkingCovariance(fit.correlation, scale, pearson_sd, fit.regression)
    allowance = _likelihood_allowance(fit)
    block = mean_block(panel, spec, fit.regression, allowance * scale)
    if allowance != 1:
        shares = block.contributions
        wider = Contributions(allowance * shares.parameters, allowance * shares.totals)
        block = replace(block, contributions=wider)
    estimate = Estimate(
        blocks=[block],
        response=ResponseModel(family.link),
        fitted=Fitted(working.eta, working.mean, pearson),
        iterations=fit.iterations,
        scale=fit.scale,
        covariance=Covariance(covariance.blocks, pearson_sd),
    ).describing(correlation, *records)
    if isinstance(fit.correlation.structure, ByLikelihood):
        estimate = with_likelihood(estimate, panel, fit.correlation.structure, log)
        if spec.correlation.by_wave:
            flag_pulled_mean(panel, working.mean, log)
    if isinstance(family, NegativeBinomial):
        estimate = estimate.describing(Dispersion(family.alpha))
    if panel.dropout:  # which has no QIC, since that compares unweighted quasi-likelihoods
        return with_dropout(estimate, panel, log)
    if fit.regression.noise is not None:
        return estimate.offering(PartiallyLinearHessians.of_noisy(fit.regression, panel.clusters))
    if fit.independent is None:
        return estimate
    return estimate.offering(IndependenceFit(fit.independent))


def _scale_of_correlation(fit: MarginalFit) -> float:
    """The φ in the working covariance φ·V(μ)^½ R V(μ)^½."""
    correlation = fit.correlation
    if correlation.holds_scale:  # R is a covariance already
        return 1.0
    if fixed := fit.working.outcome.family.fixed_scale:
        return fixed
    if correlation.variance:  # fitted with R, as the sum of variance components
        return correlation.variance
    return fit.scale  # the mean squared Pearson residual


def _likelihood_allowance(fit: MarginalFit) -> float:
    """N/(N − p) under variances by wave, which multiplies (XᵀWX)⁻¹ in the errors; otherwise 1.

    Maximum likelihood makes no allowance for the mean's p degrees of freedom, so its covariance is
    too small. nlme's gls widens (XᵀWX)⁻¹ by this factor, and clubSandwich takes that as its bread.
    """
    if not isinstance(fit.correlation.structure, ByWave):
        return 1.0
    regression = fit.regression
    rows = len(regression.residuals)
    return rows / (rows - len(regression.coefficients) - regression.operator.trace)


@dataclass(frozen=True, eq=False)
class _WorkingCovariance:
    """scale·V(μ)^½ R V(μ)^½, and the share of any measurement error in the covariates."""

    correlation: Correlation
    scale: float
    pearson_sd: Array  # V(μ)^½, (N,)
    regression: Regression

    def blocks(self, rows: Array) -> Array:
        sd = self.pearson_sd[rows]
        blocks = self.scale * self.correlation.blocks(rows) * sd[:, :, None] * sd[:, None, :]
        noise = self.regression.noise
        if noise is not None:
            error = noise.in_predictor(self.regression.coefficients)
            blocks += error.between(rows[:, :, None], rows[:, None, :])
        return blocks


def _flag_bias(fit: MarginalFit, correlation: FittedCorrelation, spec: Spec, log: Log) -> None:
    if spec.control.stabilize and not fit.held:
        return
    remedy = "Set control.stabilize: true."
    if spec.control.stabilize:
        remedy = "Use a smaller bandwidth."
    estimated = set(correlation.parameters) - set(correlation.fixed)
    shift = drift(fit.working, fit.independent)
    if fit.held and estimated:
        log.warn(
            "smoothing_bias",
            "The correlation and the curve's smoothing bias drove each other away, so the "
            f"correlation was estimated once, from the independence fit. {remedy}",
        )
    elif shift > NOTICEABLE_DRIFT:
        log.warn(
            "smoothing_bias",
            f"The residuals average {shift:.2g} standard deviations from 0: the correlation has "
            "multiplied the curve's smoothing bias, which also inflates the scale and the "
            f"standard errors. {remedy}",
        )
