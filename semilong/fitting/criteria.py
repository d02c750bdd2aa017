"""What the criterion methods share: running the engine on a panel, and reading its fit as an estimate."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from semilong.common.log import Log
from semilong.core.arrays import Array
from semilong.core.smoothers.base import Smoother
from semilong.core.smoothers.efficient import EfficientSmoother
from semilong.core.solvers.criterion import Criterion, Rows
from semilong.core.solvers.engine import CriterionFit, Problem, fit_criterion
from semilong.core.solvers.iteration import Control
from semilong.core.solvers.scoring import SeparationError
from semilong.data.checks import refuse_large_blocks
from semilong.data.design.matrix import Design
from semilong.data.panel import Panel
from semilong.estimate import Block, Contributions, Estimate, Fitted, Smoothed, Term, reported_terms
from semilong.fitting.bandwidth.pilot import Pilot, pilot_fit
from semilong.fitting.curves import mean_curves
from semilong.fitting.iterated import fit_iterated
from semilong.fitting.marginal import control_of, explain_separation
from semilong.spec.model import Spec

Finish = Callable[[CriterionFit, Estimate], Estimate]


def refuse_large_clusters(panel: Panel, spec: Spec) -> None:
    refuse_large_blocks(
        panel, spec.method.name, "Split the clusters, or use efficient_kernel with exchangeable."
    )


def fit_by_criterion(
    panel: Panel,
    spec: Spec,
    log: Log,
    criterion: Criterion,
    finish: Finish,
    *,
    marginal_pilot: bool = False,
) -> Estimate:
    """`finish` adds what is the model's own. The bandwidth rule works on the criterion's pseudo-responses, or with
    `marginal_pilot` on the family's working-independence fit.
    """
    outcome, design = panel.outcome, panel.design
    columns = {
        name: own.values[:, place]
        for own in panel.designs.values()
        for place, name in enumerate(own.names)
    }
    rows = Rows(outcome.y, outcome.weights, panel.clusters.index, columns)
    if criterion.shift_invariant:
        # There is no level to estimate, and θ is centred whatever the covariates' origin.
        design = replace(
            design, formula=replace(design.formula, intercept=False), centre=0 * design.centre
        )

    def solve(smoother: Smoother, instruments: Array | None, control: Control) -> CriterionFit:
        problem = Problem(
            criterion,
            rows,
            panel.clusters,
            design.solver_columns,
            outcome.offset,
            smoother,
            instruments,
        )
        try:
            return fit_criterion(problem, control)
        except SeparationError as error:
            raise explain_separation(replace(panel, design=design), error) from None

    def fit_with(smoother: Smoother, instruments: Array | None) -> Estimate:
        fit = solve(smoother, instruments, control_of(spec, log))
        return finish(fit, _estimate(panel, design, spec, criterion, fit))

    def pilot() -> Pilot:
        def rough(smoother: EfficientSmoother) -> CriterionFit:
            return solve(
                replace(smoother, centred=criterion.shift_invariant),
                None,
                replace(control_of(spec, log), tolerance=1e-3),
            )

        point = pilot_fit(panel.sole_smooth.t, rough, spec.control.stabilize).point
        weights = point.precision.diagonal()
        weights = np.maximum(weights, 1e-8 * weights.mean())
        residuals = point.gradient / weights
        return Pilot(
            panel.sole_smooth.t,
            panel.clusters,
            point.curve - point.curve.mean() + residuals,
            weights,
            residuals,
        )

    return fit_iterated(
        panel,
        spec,
        log,
        fit_with,
        centred=criterion.shift_invariant,
        pilot=None if marginal_pilot else pilot,
    )


def _estimate(
    panel: Panel, design: Design, spec: Spec, criterion: Criterion, fit: CriterionFit
) -> Estimate:
    point, profile = fit.point, fit.profile
    terms, for_mean = reported_terms(design, "mean")
    to_reported = np.eye(len(point.parameters))
    to_reported[: len(terms), : len(terms)] = for_mean
    smoothed = Smoothed(profile.operator, profile.totals, profile.design_totals)
    curves = mean_curves(replace(panel, design=design), spec, smoothed, point.parameters)
    block = Block(
        terms=terms + [Term("criterion", name) for name in criterion.parameters],
        parameters=point.parameters,
        coefficients=to_reported @ point.parameters,
        to_reported=to_reported,
        contributions=Contributions(fit.influence, fit.scores),
        model_covariance=fit.model_covariance.copy,
        curves=curves,
        design=design,
        smoothed=smoothed,
    )
    fitted = Fitted(
        point.eta,
        panel.outcome.family.mean(point.eta),
        point.gradient / np.sqrt(np.abs(point.precision.diagonal())),
    )
    diagnostics = {
        "criterion": point.value,
        **({"curve_df": profile.operator.trace} if curves else {}),
    }
    return Estimate([block], fitted, fit.iterations, None, diagnostics)
