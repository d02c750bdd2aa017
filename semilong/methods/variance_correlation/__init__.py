"""The quasi-likelihood method of Fan, Huang and Li (2007).

The mean is local linear, the variance σ²(t) is a kernel average of the squared residuals, and the
correlation is parametric.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from semilong.common.errors import DataError
from semilong.common.log import Log
from semilong.core.families import LINKS
from semilong.core.precision import Diagonal
from semilong.core.smoothers.base import NoCurve, Smoother, Weighting
from semilong.core.smoothers.conventional import LocalPolynomial
from semilong.core.smoothers.windows import LocalFit
from semilong.core.solvers.regression import Regressor
from semilong.core.types import Array
from semilong.data.checks.panel import build_structure
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.estimate.blocks import Block
from semilong.estimate.diagnostics import VarianceBandwidth
from semilong.estimate.linear import Curve, Evaluate, Linear
from semilong.fitting.bandwidth import local_fit, with_bandwidth
from semilong.fitting.bandwidth.cross_validation import cross_validate
from semilong.fitting.bandwidth.levels import level_fits
from semilong.fitting.bandwidth.pilot import Pilot, independence_pilot
from semilong.fitting.bandwidth.search import Search
from semilong.fitting.curves import at_means, points_along
from semilong.fitting.marginal import (
    control_of,
    marginal_estimate,
    regression_block,
    smoothed_by,
    solve_marginal,
)
from semilong.methods.variance_correlation.variance_function import VarianceFunction
from semilong.spec.methods import VarianceCorrelation
from semilong.spec.model import Bandwidth, Spec

SMALLEST_REPORTED = 1e-12  # of the mean square, so that the variance has a logarithm


def prepare(panel: Panel, spec: Spec, log: Log) -> Panel:
    if np.ptp(panel.layout.time) == 0:
        raise DataError(
            "Every row has the same time, so there is no variance function to estimate. "
            "Check data.time."
        )
    return panel


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    assert isinstance(spec.method, VarianceCorrelation)
    time = panel.layout.time
    pilot = cache(partial(independence_pilot, panel, spec, log))  # shared by both bandwidths
    width = spec.method.variance_bandwidth or _variance_bandwidth(panel, spec, pilot(), log)
    averages = LocalPolynomial(local_fit(time, width, spec), degree=0)
    structure = VarianceFunction(
        build_structure(panel, spec.correlation), averages.with_weights(np.ones(len(time)))
    )

    fit_with = partial(_fit_with, panel, spec, log, structure, averages, width)
    if not panel.smooths:
        return fit_with(NoCurve())

    def fit_at(local: LocalFit) -> Estimate:
        return fit_with(LocalPolynomial(level_fits(panel.smooths, local)))

    return with_bandwidth(panel, spec, log, fit_at, pilot=pilot)


def _fit_with(
    panel: Panel,
    spec: Spec,
    log: Log,
    structure: VarianceFunction,
    variance_smoother: Smoother,
    variance_bandwidth: float,
    mean_smoother: Smoother,
) -> Estimate:
    """The marginal fit, with the variance function as a further block."""
    regressor = Regressor(panel.design.solver_columns, mean_smoother, exact_scores=True)
    fitted = solve_marginal(panel, regressor, structure, control_of(spec, log))
    estimate = marginal_estimate(panel, spec, fitted, log, VarianceBandwidth(variance_bandwidth))
    variance = _variance_block(panel, spec, variance_smoother, fitted.working.pearson**2)
    tuning = {"variance_bandwidth": variance_bandwidth}
    return replace(estimate, blocks=[*estimate.blocks, variance], tuning=tuning)


def _variance_bandwidth(panel: Panel, spec: Spec, mean: Pilot, log: Log) -> float:
    """Cross-validation of a local constant on the squared residuals of the `mean`."""
    squares = mean.weights * mean.residuals**2
    pilot = Pilot(
        t=panel.layout.time,
        clusters=panel.clusters,
        response=squares,
        weights=np.ones(len(squares)),
        residuals=squares - squares.mean(),
    )
    default_search = spec.model_copy(update={"bandwidth": Bandwidth()})
    # A constant variance rightly takes the widest window, so the search's remarks are dropped.
    unread_log = Log(log.progress)
    search = Search.of(panel, default_search, pilot, degree=0, log=unread_log)
    return cross_validate(pilot, search).value


def _variance_block(panel: Panel, spec: Spec, smoother: Smoother, squares: Array) -> Block:
    """The variance function, with its intervals on the log scale so that they stay positive."""
    ones = np.ones(len(squares))
    no_covariates = np.empty((len(ones), 0))
    regression = Regressor(no_covariates, smoother).solve(squares, Weighting(Diagonal(ones), ones))
    variance_at = at_means(smoothed_by(regression), regression.operator.readouts[0].reported)
    evaluate = partial(_log_variance, variance_at, squares.mean())
    points = points_along(panel, spec, panel.time_name, panel.layout.time)
    curve = Curve("variance", evaluate, panel.time_name or "position", points, LINKS["log"])
    return regression_block(regression, panel.clusters, [], np.eye(0), None, [curve])


def _log_variance(variance_at: Evaluate, mean_square: float, points: Array) -> Linear:
    """log σ²(t) at the points, with loadings by the delta method."""
    variance = variance_at(points)
    values = np.maximum(variance.values, SMALLEST_REPORTED * mean_square)
    return Linear(np.log(values), variance.loadings / values[:, None])
