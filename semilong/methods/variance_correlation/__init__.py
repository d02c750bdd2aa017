"""The quasi-likelihood method of Fan, Huang and Li (2007): a variance function, and a parametric correlation."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from semilong.common.errors import DataError
from semilong.common.log import Log
from semilong.core.arrays import Array
from semilong.core.families import LINKS
from semilong.core.precision import Diagonal
from semilong.core.smoothers.base import NoCurve, Smoother, Weighting
from semilong.core.smoothers.conventional import LocalPolynomial
from semilong.core.solvers.regression import Regressor
from semilong.data.checks import build_structure
from semilong.data.panel import Panel
from semilong.estimate import Block, Curve, Estimate, Evaluate, Linear
from semilong.fitting.bandwidth import local_fit, with_bandwidth
from semilong.fitting.bandwidth.cross_validation import cross_validate
from semilong.fitting.bandwidth.pilot import Pilot, Search, independence_pilot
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


def prepare(panel: Panel, spec: Spec, log: Log) -> Panel:
    if np.ptp(panel.layout.time) == 0:
        raise DataError(
            "Every row has the same time, so there is no variance function to estimate. Check data.time."
        )
    return panel


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    assert isinstance(spec.method, VarianceCorrelation)
    time = panel.layout.time
    pilot = cache(lambda: independence_pilot(panel, spec, log))
    width = spec.method.variance_bandwidth or _variance_bandwidth(panel, spec, pilot(), log)
    averages = LocalPolynomial(local_fit(time, width, spec), degree=0)
    structure = VarianceFunction(
        build_structure(panel, spec.correlation), averages.with_weights(np.ones(len(time)))
    )

    def fit_with(smoother: Smoother) -> Estimate:
        regressor = Regressor(panel.design.solver_columns, smoother, corrected=True)
        fitted = solve_marginal(panel, regressor, structure, control_of(spec, log))
        estimate = marginal_estimate(panel, spec, fitted, log, variance_bandwidth=width)
        variance = _variance_block(panel, spec, averages, fitted.working.pearson**2)
        return replace(
            estimate, blocks=[*estimate.blocks, variance], tuning={"variance_bandwidth": width}
        )

    if not panel.smooths:
        return fit_with(NoCurve())
    return with_bandwidth(
        panel, spec, log, lambda local: fit_with(LocalPolynomial(local)), pilot=pilot
    )


def _variance_bandwidth(panel: Panel, spec: Spec, mean: Pilot, log: Log) -> float:
    """Cross-validation on the squared residuals. A constant variance rightly takes the widest window, unremarked."""
    squares = mean.weights * mean.residuals**2
    pilot = Pilot(
        panel.layout.time, panel.clusters, squares, np.ones(len(squares)), squares - squares.mean()
    )
    return cross_validate(
        pilot,
        Search.of(
            panel, spec.model_copy(update={"bandwidth": Bandwidth()}), pilot, 0, Log(log.progress)
        ),
    ).value


def _variance_block(panel: Panel, spec: Spec, smoother: Smoother, squares: Array) -> Block:
    """The variance function, with its intervals on the log scale so that they stay positive."""
    ones, time = np.ones(len(squares)), panel.layout.time
    regression = Regressor(np.empty((len(ones), 0)), smoother).solve(
        squares, Weighting(Diagonal(ones), ones)
    )
    evaluate = partial(
        _log_variance,
        at_means(smoothed_by(regression), regression.operator.readouts[0].reported),
        squares.mean(),
    )
    points = points_along(panel, spec, panel.time_name, time)
    curve = Curve("variance", evaluate, panel.time_name or "position", points, LINKS["log"])
    return regression_block(regression, panel.clusters, [], np.eye(0), 1.0, [curve])


def _log_variance(variance_at: Evaluate, mean_square: float, points: Array) -> Linear:
    variance = variance_at(points)
    values = np.maximum(variance.values, 1e-12 * mean_square)
    return Linear(np.log(values), variance.loadings / values[:, None])
