"""The efficient profile-kernel estimator (Wang, Carroll and Lin 2005). With no s(), ordinary GEE."""

from semilong.common.log import Log
from semilong.core.arrays import Array
from semilong.core.smoothers.base import Smoother
from semilong.core.solvers.regression import Regressor
from semilong.data.checks import build_structure
from semilong.data.panel import Panel
from semilong.estimate import Estimate, solver_columns
from semilong.fitting.iterated import fit_iterated
from semilong.fitting.marginal import control_of, marginal_estimate, solve_marginal
from semilong.spec.model import Spec


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    def fit_with(smoother: Smoother, instruments: Array | None) -> Estimate:
        regressor = Regressor(solver_columns(panel.design), smoother, instruments=instruments, noise=panel.noise)
        fitted = solve_marginal(panel, regressor, build_structure(panel, spec.correlation), control_of(spec, log))
        return marginal_estimate(panel, spec, fitted, log)

    return fit_iterated(panel, spec, log, fit_with)
