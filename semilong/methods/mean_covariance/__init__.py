"""Joint semiparametric models of the mean and covariance (Leng, Zhang and Pan 2010).

This file sets the model up from the spec. `cholesky` solves it, `degree` chooses the lag
polynomial's degree, and `blocks` reports the fit.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from semilong.common.errors import SpecError, counted
from semilong.common.log import Log
from semilong.core.correlation import Independence
from semilong.core.smoothers.base import NoCurve, Smoother
from semilong.core.smoothers.spline import CubicSpline
from semilong.core.solvers.regression import Regressor
from semilong.core.solvers.scoring import ROUGH_TOLERANCE
from semilong.data.checks.panel import build_structure, flag_assumed_time, refuse_large_blocks
from semilong.data.panel import Panel
from semilong.estimate import (
    Covariance,
    Estimate,
    Fitted,
)
from semilong.estimate.abilities import IndependenceFit, Innovations
from semilong.estimate.diagnostics import CorrelationOfInnovations, LogLikelihood, Record
from semilong.estimate.response import ResponseModel
from semilong.fitting.knots import Knots, check_knots, checked_spline, choose_knots
from semilong.fitting.marginal import (
    control_of,
    describe_correlation,
    mean_block,
    solve_marginal,
)
from semilong.fitting.splines import additive_spline
from semilong.methods.mean_covariance.blocks import autoregressive_block, log_innovation_block
from semilong.methods.mean_covariance.cholesky import (
    Autoregression,
    JointFit,
    JointModel,
    fit_joint,
)
from semilong.methods.mean_covariance.degree import choose_degree, criteria, highest_degree
from semilong.methods.mean_covariance.hessian import JointHessians
from semilong.spec.methods import MeanCovariance
from semilong.spec.model import Spec

# The residuals' mean, in their standard deviations, past which the mean model has failed.
MISFIT = 1 / 3


@dataclass(frozen=True, eq=False)
class _Smoothers:
    mean: Smoother
    innovation: Smoother
    knots: Knots | None  # of the mean, where it has a curve


def prepare(panel: Panel, spec: Spec, log: Log) -> Panel:
    """Refuse data that the model cannot describe, before any fitting."""
    assert isinstance(spec.method, MeanCovariance)
    if spec.data.member is not None:
        raise SpecError(
            "data.member: mean_covariance needs one series of times in each cluster. Remove it.",
            ("data", "member"),
        )
    refuse_large_blocks(panel, "mean_covariance", "Use spline with car1, which has no limit.")
    highest_degree(panel, spec.method)  # raises where there are too few lags
    if panel.smooths:
        check_knots(panel, spec)
    flag_assumed_time(panel, spec, "mean_covariance", log)
    return panel


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    """Fit, and refit with cross-validated knots if the usual ones cannot follow the mean.

    The covariance model can absorb a mean that is too stiff, and the curve then leaves the data.
    """
    assert isinstance(spec.method, MeanCovariance)
    estimate = _fit(panel, spec, log)
    may_refit = spec.control.stabilize and spec.method.knots is None and panel.smooths
    if _misfit(estimate) > MISFIT and may_refit:
        log.note("The usual number of knots could not follow the mean, so it was cross-validated.")
        estimate = _fit(panel, spec.pinned({"knots": "cv"}), log)
    if _misfit(estimate) > MISFIT:
        log.warn(
            "mean_misfit",
            f"The residuals average {_misfit(estimate):.2g} standard deviations from 0: the "
            "covariance model has absorbed part of the mean. Give the curve more knots, or "
            "use efficient_kernel.",
        )
    return estimate


def _misfit(estimate: Estimate) -> float:
    """How far the Pearson residuals average from 0, in their standard deviations."""
    pearson = estimate.fitted.pearson
    return float(abs(pearson.mean()) / pearson.std())


def _fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    options = spec.method
    assert isinstance(options, MeanCovariance)
    control = control_of(spec, log)
    autoregression = _autoregression(panel, options, log)
    smoothers = _smoothers(panel, spec, log)
    model = JointModel(
        mean=Regressor(panel.design.solver_columns, smoothers.mean),
        autoregression=autoregression,
        innovation=Regressor(panel.designs["innovation"].solver_columns, smoothers.innovation),
        structure=build_structure(panel, options.innovation_correlation),
    )
    rough = replace(control, tolerance=ROUGH_TOLERANCE)
    start = solve_marginal(panel, model.mean, Independence(panel.layout, {}), rough).working
    tuning = dict(smoothers.knots.tuning) if smoothers.knots else {}
    chosen = []
    if options.lag_degree == "bic":
        model, joint, choice = choose_degree(model, start, control, log)
        autoregression = model.autoregression
        tuning["lag_degree"] = choice.value
        chosen.append(choice)
    else:
        joint = fit_joint(model, start, control)

    regressions = joint.regressions
    assert regressions is not None
    diagnostics = [*_diagnostics(panel, joint, smoothers.knots, log), *chosen]
    working = joint.working
    gamma = regressions.autoregression.coefficients
    covariance_blocks = partial(autoregression.covariance, gamma, joint.log_variance)
    estimate = Estimate(
        blocks=[
            mean_block(panel, spec, regressions.mean, 1.0),
            autoregressive_block(panel, spec, autoregression, regressions.autoregression),
            log_innovation_block(panel, spec, regressions.log_innovation),
        ],
        response=ResponseModel(panel.outcome.family.link),
        fitted=Fitted(working.eta, working.mean, working.pearson),
        iterations=joint.iterations,
        scale=working.scale,
        covariance=Covariance(covariance_blocks, working.pearson_sd),
        tuning=tuning,
    )
    innovations = Innovations(regressions.autoregression.residuals, joint.log_variance)
    estimate = estimate.offering(JointHessians(autoregression, joint)).offering(innovations)
    return estimate.describing(*diagnostics).offering(IndependenceFit(start))


def _autoregression(panel: Panel, options: MeanCovariance, log: Log) -> Autoregression:
    degree = highest_degree(panel, options)
    if options.lag_degree not in (degree, "bic"):
        log.note(
            f"The clusters have {counted(degree + 1, 'distinct lag')}, so lag_degree is {degree}."
        )
    if options.lag_covariates:
        covariates = panel.designs["lag_covariates"].values
    else:
        covariates = np.empty((len(panel.rows), 0))
    return Autoregression(panel.clusters, panel.layout.time, degree, covariates)


def _smoothers(panel: Panel, spec: Spec, log: Log) -> _Smoothers:
    """The two curves share their knots, or the number of them where their variables differ."""
    innovation = panel.designs["innovation"]
    if not panel.smooths:
        if not innovation.smooths:
            return _Smoothers(NoCurve(), NoCurve(), None)
        # Choose the knots as if the innovation's curve were in the mean.
        design = replace(panel.design, formula=innovation.formula, smooths=innovation.smooths)
        smoother = choose_knots(replace(panel, design=design), spec, log).smoother
        return _Smoothers(NoCurve(), smoother, None)

    knots = choose_knots(panel, spec, log)
    if not innovation.smooths:
        return _Smoothers(knots.smoother, NoCurve(), knots)
    (smooth,) = innovation.smooths
    if smooth.axis != panel.sole_smooth.axis:
        spline = checked_spline(smooth.t, smooth.axis, knots.count)
    elif len(panel.smooths) == 1:
        spline = knots.first
    else:
        spline = CubicSpline.over(smooth.t, knots.first.knots)
    return _Smoothers(knots.smoother, additive_spline([[smooth]], [[spline]]), knots)


def _diagnostics(panel: Panel, joint: JointFit, knots: Knots | None, log: Log) -> list[Record]:
    assert joint.correlation is not None
    correlation = describe_correlation(CorrelationOfInnovations, joint.correlation, log)
    records = [correlation, LogLikelihood(joint.log_likelihood), criteria(joint, panel.clusters)]
    return [*records, knots.diagnostics] if knots else records
