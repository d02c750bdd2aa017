"""Partially linear GEE on cubic B-splines (He, Zhu and Fung 2002).

Leng, Zhang and Pan (2010) compare their method with this one.
"""

from dataclasses import replace

from semilong.common.log import Log
from semilong.core.solvers.regression import Regressor
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.fitting.knots import check_knots, choose_knots
from semilong.fitting.marginal import (
    control_of,
    marginal_estimate,
    solve_marginal,
    working_covariance,
)
from semilong.fitting.splines import FAR_FOR_ROUNDING, with_near_origins
from semilong.spec.model import Spec


def prepare(panel: Panel, spec: Spec, log: Log) -> Panel:
    panel = with_near_origins(panel, FAR_FOR_ROUNDING, log)
    check_knots(panel, spec)
    return panel


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    knots = choose_knots(panel, spec, log)
    design = panel.design
    regressor = Regressor(design.solver_columns, knots.smoother, has_intercept=design.has_intercept)
    structure = working_covariance(panel, spec, knots.smoother)
    fitted = solve_marginal(panel, regressor, structure, control_of(spec, log))
    estimate = marginal_estimate(panel, spec, fitted, log, knots.diagnostics)
    return replace(estimate, tuning=knots.tuning)
