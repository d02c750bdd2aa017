"""Empirical likelihood with quadratic inference functions (Liu, Xue and Tian, (2.5) to (2.14)).

`conditions` builds the moments, and `ratio` and `dual` compute their likelihood ratio, which is
minimised here. `intervals` and `curves` report from it, with the help of `rays` and `calibration`.
"""

from dataclasses import dataclass

import numpy as np

from semilong.common.errors import FitError
from semilong.common.log import Log
from semilong.core.arrays import invert
from semilong.core.precision import Diagonal
from semilong.core.smoothers.base import NoCurve, Smoother, Weighting
from semilong.core.smoothers.conventional import LocalPolynomial
from semilong.core.solvers.regression import Regression, Regressor
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.estimate import Estimate, Fitted
from semilong.estimate.blocks import Block, Contributions, Smoothed, reported_terms
from semilong.estimate.diagnostics import WorkingCorrelation
from semilong.estimate.response import ResponseModel
from semilong.fitting.bandwidth import with_bandwidth
from semilong.fitting.curves import mean_curves
from semilong.fitting.marginal import refuse_interpolation
from semilong.methods.empirical_likelihood.conditions import moment_conditions, standardise
from semilong.methods.empirical_likelihood.intervals import EmpiricalRatio, region_pair
from semilong.methods.empirical_likelihood.ratio import Moments, Ratio
from semilong.spec.methods import EmpiricalLikelihood
from semilong.spec.model import Spec

ESTIMATE_TOLERANCE = 1e-14  # near rounding error, since every interval is measured from θ̂
STATIONARY = 1e-6  # a Newton decrement over this means that the search stalled
RUNAWAY = 1e3  # standard errors from the start: the ratio is only levelling off at infinity


@dataclass(frozen=True, eq=False)
class Maximum:
    """The maximum empirical likelihood estimate. It has no moments if there are no terms."""

    shift: Array  # β̂ less the least-squares estimate, (p,)
    influence: Array  # each cluster's share of β̂, (n, p)
    root: Array  # dβ/dθ, (p, p)
    moments: Moments | None = None
    best: Ratio | None = None


def prepare(panel: Panel, spec: Spec, log: Log) -> Panel:
    assert isinstance(spec.method, EmpiricalLikelihood)
    intercept = ["Intercept"] if panel.design.has_intercept else []
    region_pair([*intercept, *panel.design.names], spec.method)  # refuses an unknown term
    return panel


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    """Fit with the paper's local constant smoother, if the formula has a curve."""
    if not panel.smooths:
        return _fit_with(panel, spec, log, NoCurve())
    return with_bandwidth(
        panel,
        spec,
        log,
        lambda local: _fit_with(panel, spec, log, LocalPolynomial(local, 0)),
        degree=0,
    )


def _fit_with(panel: Panel, spec: Spec, log: Log, smoother: Smoother) -> Estimate:
    """Take the smooths off y and X, and move from their least-squares fit to the maximum."""
    outcome = panel.outcome
    ones = np.ones(len(panel.rows))
    regressor = Regressor(panel.design.solver_columns, smoother)
    centred = regressor.solve(outcome.y - outcome.offset, Weighting(Diagonal(ones), ones))
    refuse_interpolation(centred)

    maximum = _maximise(panel, spec, centred, log)
    residuals = centred.residuals - centred.profiled_design @ maximum.shift
    block = _block(panel, spec, centred, maximum, residuals)
    inference = EmpiricalRatio(
        panel,
        spec,
        block,
        maximum.moments,
        maximum.best,
        to_reported=block.to_reported @ maximum.root,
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
    correlation = WorkingCorrelation(spec.correlation.name, parameters={}, fixed=[])
    return estimate.describing(correlation).offering(inference)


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


def _maximise(panel: Panel, spec: Spec, centred: Regression, log: Log) -> Maximum:
    """Search in the standardised θ, and carry the result back to β."""
    if not len(centred.coefficients):
        return Maximum(np.zeros(0), np.zeros((len(panel.clusters), 0)), np.eye(0))
    log.progress("Maximising the empirical likelihood")
    standardised = standardise(moment_conditions(panel, spec, centred), panel, centred, log)
    moments, root = standardised.moments, standardised.root
    best = _lowest_ratio(moments)
    shift = standardised.start + root @ best.theta
    influence = _influence(moments, best) @ root.T
    return Maximum(shift, influence, root, moments, best)


def _lowest_ratio(moments: Moments) -> Ratio:
    """Descend from the two-step GMM estimate, or failing that the working-independence one.

    Standardised moments have Σ = I and ΓᵀΓ = I, so those are θ = ΓᵀΣᵢZᵢ(0) and θ = 0.
    """
    two_step = moments.slopes.sum(axis=2) @ moments.level.sum(axis=1)
    start = moments.ratio(two_step) or moments.ratio(0 * two_step)
    if start is not None:
        best = moments.minimise(start, np.eye(len(two_step)), ESTIMATE_TOLERANCE)
        decrement = best.gradient @ np.linalg.solve(best.hessian, best.gradient)
        failed = decrement > STATIONARY or max(abs(best.theta)) > RUNAWAY
        if not failed:
            return best
    raise FitError(
        "The empirical likelihood has no maximum: the clusters' moment conditions cannot all "
        "average zero. Remove terms, merge rare levels, or use correlation: independence."
    )


def _influence(moments: Moments, best: Ratio) -> Array:
    """Each cluster's share of θ̂, (ΓᵀΣ⁻¹Γ)⁻¹ΓᵀΣ⁻¹Zᵢ, (n, p). Their cross-product is (ΓᵀΣ⁻¹Γ)⁻¹."""
    values = moments.at(best.theta)
    summed_slopes = moments.slopes.sum(axis=2)  # Γᵀ, (p, r)
    weights = summed_slopes @ invert(values @ values.T)  # ΓᵀΣ⁻¹
    covariance = invert(weights @ summed_slopes.T)
    return values.T @ (covariance @ weights).T
