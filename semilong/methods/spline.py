"""Partially linear GEE on cubic B-splines (He, Zhu and Fung 2002), the comparator of Leng, Zhang and Pan (2010)."""

from dataclasses import replace

from semilong.common.log import Log
from semilong.core.solvers.regression import Regressor
from semilong.data.checks import build_structure
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.fitting.knots import choose_spline
from semilong.fitting.marginal import control_of, marginal_estimate, solve_marginal
from semilong.spec.model import Spec


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    spline, knots = choose_spline(panel, spec, log)
    regressor, structure = (
        Regressor(panel.design.values, spline),
        build_structure(panel, spec.correlation),
    )
    estimate = marginal_estimate(
        panel,
        spec,
        solve_marginal(panel, regressor, structure, control_of(spec, log)),
        log,
        knots=knots,
    )
    return replace(estimate, tuning={"knots": spline.knots.tolist()})
