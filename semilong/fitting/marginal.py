"""What the marginal methods share: the scoring fit, its failures in the user's words, and its estimate."""

from typing import Any

import numpy as np

from semilong.common.errors import FitError, counted
from semilong.common.log import Log
from semilong.core.arrays import Array
from semilong.core.clusters import Clusters
from semilong.core.correlation import Correlation, Estimator
from semilong.core.solvers.iteration import Control
from semilong.core.solvers.regression import Regression, Regressor
from semilong.core.solvers.scoring import MarginalFit, SeparationError, drift, fit_marginal
from semilong.data.panel import Panel
from semilong.estimate import (
    Block,
    Contributions,
    Covariance,
    Curve,
    Estimate,
    Fitted,
    Reader,
    mean_curves,
    reported_terms,
)
from semilong.spec.model import Spec


def control_of(spec: Spec, log: Log) -> Control:
    return Control(spec.control.tolerance, spec.control.max_iterations, log)


def solve_marginal(panel: Panel, regressor: Regressor, structure: Estimator, control: Control) -> MarginalFit:
    try:
        fit = fit_marginal(panel.outcome, regressor, structure, control)
    except SeparationError as error:
        raise explain_separation(panel, error) from None
    refuse_interpolation(fit.regression)
    return fit


def refuse_interpolation(regression: Regression) -> None:
    if (freedom := regression.operator.trace) > (rows := len(regression.residuals)) / 2:
        raise FitError(
            f"The curve has {freedom:.0f} degrees of freedom for {rows:,} rows, so it follows the noise and no "
            "standard error can be trusted. Make it smoother."
        )


def explain_separation(panel: Panel, error: SeparationError) -> FitError:
    design = panel.design
    slopes = error.coefficients[design.has_intercept :][: len(design.names)]
    pull = np.abs(slopes) * np.ptp(design.values, axis=0)
    rows = f"{panel.response_name} perfectly in {counted(len(error.rows), 'row')}"
    if design.t is None or (len(pull) and pull.max() > 10):
        term = design.names[int(pull.argmax())] if len(pull) else "the intercept"
        return FitError(
            f"The fit has no finite solution (separation): {term} predicts {rows}, so its coefficient runs to "
            "infinity. Remove that term, or merge its sparse levels."
        )
    t = design.t[error.rows]
    return FitError(
        f"The fit has no finite solution (separation): the curve predicts {rows}, where {panel.smooth_name} is "
        f"{t.min():.6g} to {t.max():.6g}. Make the curve smoother, or leave those rows out with data.where."
    )


def contributions_of(regression: Regression, clusters: Clusters, residuals: Array) -> Contributions:
    return Contributions(
        regression.influence(clusters, residuals), regression.operator.reduction.scores(clusters, residuals)
    )


def reader(regression: Regression) -> Reader:
    return Reader(regression.operator, regression.totals, regression.design_totals, regression.shift)


def regression_block(
    regression: Regression,
    clusters: Clusters,
    terms: list[tuple[str, str]],
    to_reported: Array,
    scale: float,
    curves: dict[str, Curve],
) -> Block:
    return Block(
        terms=terms,
        parameters=regression.coefficients,
        coefficients=to_reported @ regression.coefficients,
        to_reported=to_reported,
        contributions=contributions_of(regression, clusters, regression.residuals),
        model_covariance=lambda: regression.model_covariance(scale),
        curves=curves,
        regression=regression,
        reader=reader(regression),
    )


def mean_block(panel: Panel, spec: Spec, regression: Regression, scale: float) -> Block:
    curves = mean_curves(panel, spec, reader(regression), regression.coefficients)
    return regression_block(regression, panel.clusters, *reported_terms(panel.design, "mean"), scale, curves)


def describe_correlation(correlation: Correlation, log: Log) -> dict[str, Any]:
    name = correlation.structure.name
    if correlation.repaired:
        log.warn(
            "correlation_repaired",
            f"The estimated {name} correlation was not positive definite, and was pulled inside the valid range. "
            "The sandwich errors still hold, but a simpler structure may suit these data better.",
        )
    return {
        "name": name,
        "parameters": correlation.report(),
        "fixed": sorted(set(correlation.structure.given) - {"within"}),
    }


def _flag_bias(fit: MarginalFit, correlation: dict[str, Any], spec: Spec, log: Log) -> None:
    if spec.control.stabilize and not fit.held:
        return
    remedy = "Use a smaller bandwidth." if spec.control.stabilize else "Set control.stabilize: true."
    shift = drift(fit.working, fit.independent)
    if fit.held and set(correlation["parameters"]) - set(correlation["fixed"]):
        log.warn(
            "smoothing_bias",
            "The correlation and the curve's smoothing bias drove each other away, so the correlation was estimated "
            f"once, from the independence fit. {remedy}",
        )
    elif shift > 0.5:
        log.warn(
            "smoothing_bias",
            f"The residuals average {shift:.2g} standard deviations from 0: the correlation has multiplied the curve's "
            f"smoothing bias, which also inflates the scale and the standard errors. {remedy}",
        )


def marginal_estimate(panel: Panel, spec: Spec, fit: MarginalFit, log: Log, **own: Any) -> Estimate:
    working, family = fit.working, fit.working.outcome.family
    diagnostics: dict[str, Any] = {"correlation": describe_correlation(fit.correlation, log), **own}
    if panel.smooth_name is not None:
        diagnostics["curve_df"] = fit.regression.operator.trace
        _flag_bias(fit, diagnostics["correlation"], spec, log)
    if hasattr(family, "alpha"):
        diagnostics["dispersion"] = family.alpha
    correlation, spread = fit.correlation, working.spread
    scale = family.fixed_scale or correlation.variance or fit.scale
    noise = fit.regression.noise
    errors = None if noise is None else (noise.spread(fit.regression.coefficients), noise.shared)

    def blocks(rows: Array) -> Array:
        blocks = scale * correlation.blocks(rows) * spread[rows][:, :, None] * spread[rows][:, None, :]
        if errors is not None:
            sd = errors[0][rows]
            blocks += sd[:, :, None] * sd[:, None, :] * (1 if errors[1] else np.eye(rows.shape[1]))
        return blocks

    block, fitted = mean_block(panel, spec, fit.regression, scale), Fitted(working.eta, working.mean, working.pearson)
    independent = fit.independent if noise is None else None
    return Estimate(
        [block], fitted, fit.iterations, fit.scale, diagnostics, Covariance(blocks, spread), {}, independent
    )
