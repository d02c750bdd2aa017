"""Joint semiparametric models of the mean and covariance (Leng, Zhang and Pan 2010)."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from semilong.common.errors import DataError, SpecError, counted
from semilong.common.log import Log
from semilong.core.arrays import Array
from semilong.core.correlation import Independence
from semilong.core.smoothers.base import NoCurve, Smoother
from semilong.core.solvers.regression import Regression, Regressor
from semilong.core.solvers.scoring import ROUGH_TOLERANCE
from semilong.data.checks import build_structure, refuse_large_blocks
from semilong.data.panel import Panel
from semilong.estimate import (
    Block,
    Covariance,
    Curve,
    Estimate,
    Fitted,
    Linear,
    Term,
    reported_terms,
)
from semilong.fitting.curves import at_means, at_zero, points_along
from semilong.fitting.knots import checked_spline, choose_spline
from semilong.fitting.marginal import (
    control_of,
    describe_correlation,
    mean_block,
    regression_block,
    smoothed_by,
    solve_marginal,
)
from semilong.methods.mean_covariance.cholesky import (
    Autoregression,
    JointFit,
    JointModel,
    fit_joint,
)
from semilong.spec.methods import USUAL_LAG_DEGREE, MeanCovariance
from semilong.spec.model import USUAL_POINTS, Spec

MISFIT = (
    1 / 3
)  # the residuals' mean, in their standard deviations, past which the mean model has failed


def prepare(panel: Panel, spec: Spec, log: Log) -> Panel:
    assert isinstance(spec.method, MeanCovariance)
    if spec.data.member is not None:
        raise SpecError(
            "data.member: mean_covariance needs one series of times in each cluster. Remove it.",
            ("data", "member"),
        )
    refuse_large_blocks(panel, "mean_covariance", "Use spline with car1, which has no limit.")
    _lag_degree(panel, spec.method)
    return panel


def _lag_degree(panel: Panel, options: MeanCovariance) -> int:
    """The polynomial's degree. The default gives way where the clusters have few distinct lags."""
    time, lags = panel.layout.time, np.zeros(0)
    for first, second in panel.clusters.pairs():
        lags = np.union1d(
            lags, np.round((time[second] - time[first]) / panel.layout.typical_gap, 6)
        )
        if len(lags) > options.lag_degree:
            return options.lag_degree
    if len(lags) and options.lag_degree == USUAL_LAG_DEGREE:
        return len(lags) - 1
    remedy = (
        f"Set method.lag_degree to {len(lags) - 1}."
        if len(lags)
        else "Use spline, or check data.cluster."
    )
    raise DataError(
        f"The clusters have {counted(len(lags), 'distinct lag')}, too few for a polynomial of degree "
        f"{options.lag_degree}. {remedy}"
    )


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    """The covariance model can absorb a mean that is too stiff, and the whole curve then leaves the data."""
    assert isinstance(spec.method, MeanCovariance)
    estimate = _fit(panel, spec, log)
    if (
        _misfit(estimate) > MISFIT
        and spec.control.stabilize
        and spec.method.knots is None
        and panel.smooths
    ):
        log.note("The usual number of knots could not follow the mean, so it was cross-validated.")
        estimate = _fit(panel, spec.pinned({"knots": "cv"}), log)
    if _misfit(estimate) > MISFIT:
        log.warn(
            "mean_misfit",
            f"The residuals average {_misfit(estimate):.2g} standard deviations from 0: the covariance model has "
            "absorbed part of the mean. Give the curve more knots, or use efficient_kernel.",
        )
    return estimate


def _misfit(estimate: Estimate) -> float:
    return float(abs(estimate.fitted.pearson.mean()) / estimate.fitted.pearson.std())


def _fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    options, control = spec.method, control_of(spec, log)
    assert isinstance(options, MeanCovariance)
    degree = _lag_degree(panel, options)
    if degree < options.lag_degree:
        log.note(
            f"The clusters have {counted(degree + 1, 'distinct lag')}, so lag_degree is {degree}."
        )
    for_mean, for_innovation, knots = _smoothers(panel, spec, log)
    covariates = (
        panel.designs["lag_covariates"].values
        if options.lag_covariates
        else np.empty((len(panel.rows), 0))
    )
    model = JointModel(
        Regressor(panel.design.solver_columns, for_mean),
        Autoregression(panel.clusters, panel.layout.time, degree, covariates),
        Regressor(panel.designs["innovation"].solver_columns, for_innovation),
        build_structure(panel, options.innovation_correlation),
    )
    start = solve_marginal(
        panel,
        model.mean,
        Independence(panel.layout, {}),
        replace(control, tolerance=ROUGH_TOLERANCE),
    ).working
    fitted = fit_joint(model, start, control)
    mean, lagged, innovation = fitted.regressions
    assert fitted.correlation is not None
    diagnostics = {
        "innovation_correlation": describe_correlation(fitted.correlation, log),
        "log_likelihood": fitted.log_likelihood,
        **({"knots": knots, "curve_df": mean.operator.trace} if knots else {}),
    }
    working = fitted.working
    return Estimate(
        [
            mean_block(panel, spec, mean, 1.0),
            _autoregressive(panel, spec, model.autoregression, lagged),
            _log_innovation(panel, spec, innovation),
        ],
        Fitted(working.eta, working.mean, working.pearson),
        fitted.iterations,
        working.scale,
        diagnostics,
        _covariance(model, fitted),
        {"knots": knots["positions"].tolist()} if knots else {},
        start,
    )


def _smoothers(panel: Panel, spec: Spec, log: Log) -> tuple[Smoother, Smoother, dict[str, Any]]:
    """The two curves share their knots, or the number of them where their variables differ."""
    design = panel.designs["innovation"]
    if not panel.smooths:
        own = replace(
            panel, design=replace(panel.design, formula=design.formula, smooths=design.smooths)
        )
        return NoCurve(), choose_spline(own, spec, log)[0] if design.smooths else NoCurve(), {}
    spline, knots = choose_spline(panel, spec, log)
    if not design.smooths:
        return spline, NoCurve(), knots
    (smooth,) = design.smooths
    if smooth.axis == panel.sole_smooth.axis:
        return spline, spline, knots
    return spline, checked_spline(smooth.t, smooth.axis, knots["count"]), knots


def _autoregressive(
    panel: Panel, spec: Spec, model: Autoregression, regression: Regression
) -> Block:
    """γ in the user's unit of time, and with the lag covariates measured from 0."""
    design, powers = panel.designs.get("lag_covariates"), np.arange(model.degree + 1)
    names, centre = (design.names, design.centre) if design else ([], np.zeros(0))
    to_reported = np.diag(np.r_[model.unit ** -powers.astype(float), np.ones(len(names))])
    to_reported[0, len(powers) :] = -centre
    evaluate = partial(_coefficient_at_lags, model, centre, regression.coefficients)
    count = spec.output.at if isinstance(spec.output.at, int) else USUAL_POINTS
    curve = Curve(
        "autoregressive", evaluate, "lag", np.linspace(model.lags.data.min(), 1, count) * model.unit
    )
    terms = [
        Term("autoregressive", name) for name in (*(f"lag^{power}" for power in powers), *names)
    ]
    return regression_block(regression, panel.clusters, terms, to_reported, 1.0, [curve], design)


def _coefficient_at_lags(model: Autoregression, centre: Array, gamma: Array, lags: Array) -> Linear:
    powers = (lags[:, None] / model.unit) ** np.arange(model.degree + 1)
    loadings = np.hstack([powers, np.tile(-centre, (len(lags), 1))])
    return Linear(loadings @ gamma, loadings)


def _log_innovation(panel: Panel, spec: Spec, regression: Regression) -> Block:
    design, curves = panel.designs["innovation"], []
    for smooth, readouts in zip(design.smooths, regression.operator.readouts, strict=True):
        centred = at_means(smoothed_by(regression), readouts.reported)
        evaluate = partial(at_zero, centred, design.centre, regression.coefficients)
        points = points_along(panel, spec, smooth.axis, smooth.t)
        curves.append(Curve("log_innovation", evaluate, smooth.axis, points, smooth=smooth))
    # A squared normal innovation over its variance has variance 2.
    return regression_block(
        regression, panel.clusters, *reported_terms(design, "log_innovation"), 2.0, curves, design
    )


def _covariance(model: JointModel, fit: JointFit) -> Covariance:
    gamma = fit.regressions[1].coefficients
    return Covariance(
        partial(model.autoregression.covariance, gamma, fit.log_variance), fit.working.pearson_sd
    )
