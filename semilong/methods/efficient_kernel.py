"""The efficient profile-kernel estimator (Wang, Carroll and Lin 2005). With no s(), ordinary GEE."""

from semilong.core.log import Log
from semilong.core.regression import Regressor
from semilong.core.smoothers.base import NoCurve, Smoother
from semilong.core.smoothers.efficient import EfficientSmoother, Update, tie_groups
from semilong.core.smoothers.grid import Grid
from semilong.core.smoothers.kernels import KERNELS
from semilong.data.checks import build_structure
from semilong.data.panel import Panel
from semilong.methods.bandwidth import with_bandwidth
from semilong.methods.estimate import Estimate, solver_columns
from semilong.methods.marginal import control_of, marginal_estimate, solve_marginal
from semilong.spec.model import Spec

UPDATES = {"plain": Update(1, 1), "corrected": Update(1, 2), "quadratic": Update(2, 2)}


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    def fit_with(smoother: Smoother) -> Estimate:
        regressor = Regressor(solver_columns(panel.design), smoother)
        fitted = solve_marginal(panel, regressor, build_structure(panel, spec.correlation), control_of(spec, log))
        return marginal_estimate(panel, spec, fitted, log)

    if panel.design.t is None:
        return fit_with(NoCurve())
    update = UPDATES[spec.method.curve]
    ties = tie_groups(panel.clusters, panel.t) if spec.method.ties == "joint" else None

    def fit_at(bandwidth: float, grid: Grid) -> Estimate:
        return fit_with(EfficientSmoother(grid, KERNELS[spec.kernel], bandwidth, ties, update))

    return with_bandwidth(panel, spec, log, fit_at)
