"""Empirical likelihood with quadratic inference functions (Liu, Xue and Tian, (2.5) to (2.14)).

`conditions` builds the moments, `ratio` and `dual` compute their likelihood ratio, and `maximum`
minimises it. `intervals` and `curves` report from it, with the help of `rays` and `calibration`.
`jackknife` corrects the errors for few clusters.
"""

import numpy as np

from semilong.common.log import Log
from semilong.core.precision import Diagonal
from semilong.core.smoothers.base import NoCurve, Smoother, Weighting
from semilong.core.smoothers.conventional import LocalPolynomial
from semilong.core.smoothers.windows import LocalFit
from semilong.core.solvers.regression import Regression, Regressor
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.estimate import Estimate, Fitted
from semilong.estimate.blocks import Block, Contributions, Smoothed, reported_terms
from semilong.estimate.diagnostics import WorkingCorrelation
from semilong.estimate.response import ResponseModel
from semilong.fitting.bandwidth import with_bandwidth
from semilong.fitting.bandwidth.levels import level_fits
from semilong.fitting.curves import mean_curves
from semilong.fitting.marginal import refuse_interpolation
from semilong.methods.empirical_likelihood.conditions import working_correlation
from semilong.methods.empirical_likelihood.intervals import EmpiricalRatio, region_pair
from semilong.methods.empirical_likelihood.jackknife import LeftOut
from semilong.methods.empirical_likelihood.maximum import Maximum, maximise
from semilong.spec.methods import EmpiricalLikelihood
from semilong.spec.model import Spec


def prepare(panel: Panel, spec: Spec, log: Log) -> Panel:
    assert isinstance(spec.method, EmpiricalLikelihood)
    intercept = ["Intercept"] if panel.design.has_intercept else []
    region_pair([*intercept, *panel.design.names], spec.method)  # refuses an unknown term
    if working_correlation(panel, spec) != spec.correlation.name:
        log.note(
            f"{len(panel.clusters)} clusters are too few for the moment conditions of the "
            f"{spec.correlation.name} correlation, so those of independence are used."
        )
    return panel


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    """Fit with the paper's local constant smoother, if the formula has a curve."""
    if not panel.smooths:
        return _fit_with(panel, spec, log, NoCurve())

    def fit_at(local: LocalFit) -> Estimate:
        return _fit_with(panel, spec, log, LocalPolynomial(level_fits(panel.smooths, local), 0))

    return with_bandwidth(panel, spec, log, fit_at, degree=0)


def _fit_with(panel: Panel, spec: Spec, log: Log, smoother: Smoother) -> Estimate:
    """Take the smooths off y and X, and move from their least-squares fit to the maximum."""
    outcome = panel.outcome
    ones = np.ones(len(panel.rows))
    regressor = Regressor(panel.design.solver_columns, smoother)
    centred = regressor.solve(outcome.y - outcome.offset, Weighting(Diagonal(ones), ones))
    refuse_interpolation(centred)

    maximum = maximise(panel, spec, centred, log)
    residuals = centred.residuals - centred.profiled_design @ maximum.shift
    block = _block(panel, spec, centred, maximum, residuals)
    inference = EmpiricalRatio(
        panel,
        spec,
        block,
        maximum.moments,
        maximum.best,
        root=maximum.root,
        masses=centred.operator.reduction.scores(panel.clusters, ones),
    )
    mean = outcome.y - residuals
    estimate = Estimate(
        blocks=[block],
        response=ResponseModel(outcome.family.link),
        fitted=Fitted(mean, mean, residuals),
        iterations=1,
        scale=float(np.mean(residuals**2)),
    )
    correlation = WorkingCorrelation(working_correlation(panel, spec), parameters={}, fixed=[])
    left_out = LeftOut(block, panel.clusters, centred, maximum, residuals)
    return estimate.describing(correlation).offering(inference).offering(left_out)


def _block(
    panel: Panel, spec: Spec, centred: Regression, maximum: Maximum, residuals: Array
) -> Block:
    """β̂, and the curve that smooths y − Xβ̂."""
    terms, to_reported = reported_terms(panel.design, "mean")
    beta = centred.coefficients + maximum.shift
    totals = centred.totals - centred.design_totals @ maximum.shift
    smoothed = Smoothed(centred.operator, totals, centred.design_totals, centred.shift)
    curve_scores = centred.operator.reduction.scores(panel.clusters, residuals)
    return Block(
        terms=terms,
        parameters=beta,
        coefficients=to_reported @ beta,
        to_reported=to_reported,
        contributions=Contributions(maximum.influence, curve_scores),
        working_model=None,
        curves=mean_curves(panel, spec, smoothed, beta, corrects_bias=True),
        design=panel.design,
        smoothed=smoothed,
    )
