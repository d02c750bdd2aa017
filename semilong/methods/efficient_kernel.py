"""The efficient profile-kernel estimator (Wang, Carroll and Lin 2005). With no s(), ordinary GEE.

Where the paper's equations are solved:

- The kernel equation (3), for θ given β: `KernelEquations` in core/smoothers/efficient.py.
- The profile equation (4), for β: `Regressor.solve` in core/solvers/regression.py.
- Their iteration with the working covariance: `fit_marginal` in core/solvers/scoring.py.
- The sandwich: `Regression.influence`, summed by `Sandwich` in inference/errors/sandwich.py.

The defaults add stabilising rules, joint ties and a corrected curve. The paper's own estimator is
`control.stabilize: false`, `ties: separate` and `curve: plain`.
"""

from functools import partial

from semilong.common.log import Log
from semilong.core.smoothers.base import Smoother
from semilong.core.solvers.regression import Regressor
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.fitting.iterated import fit_iterated
from semilong.fitting.marginal import (
    control_of,
    marginal_estimate,
    solve_marginal,
    working_covariance,
)
from semilong.fitting.reweighting import Reweighting, can_reweight
from semilong.spec.model import Spec


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    return fit_iterated(panel, spec, log, partial(_fit_with, panel, spec, log))


def _fit_with(
    panel: Panel, spec: Spec, log: Log, smoother: Smoother, instruments: Array | None
) -> Estimate:
    columns = panel.design.solver_columns
    regressor = Regressor(columns, smoother, instruments=instruments, noise=panel.noise)
    structure = working_covariance(panel, spec)
    solved = solve_marginal(panel, regressor, structure, control_of(spec, log))
    estimate = marginal_estimate(panel, spec, solved, log)
    if not can_reweight(panel, spec, regressor, solved):
        return estimate
    return estimate.offering(Reweighting.of(panel, spec, regressor, solved))
