"""What the criterion methods share: running the engine on a panel, and reading its fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from semilong.common.log import Log
from semilong.core.smoothers.base import Smoother
from semilong.core.smoothers.efficient import EfficientSmoother
from semilong.core.solvers.criterion import Criterion, Rows
from semilong.core.solvers.engine import CriterionFit, Point, Problem, fit_criterion
from semilong.core.solvers.iteration import Control
from semilong.core.solvers.scoring import SeparationError
from semilong.core.types import Array
from semilong.data.checks.panel import refuse_large_blocks
from semilong.data.design.matrix import Design
from semilong.data.panel import Panel
from semilong.estimate import Estimate, Fitted
from semilong.estimate.blocks import (
    Block,
    Contributions,
    Smoothed,
    Term,
    WorkingModel,
    reported_terms,
)
from semilong.estimate.diagnostics import CriterionValue
from semilong.estimate.response import ResponseModel
from semilong.fitting.bandwidth.pilot import Pilot, pilot_fit
from semilong.fitting.bandwidth.spline_pilot import SplinePilot, criterion_spline
from semilong.fitting.curves import mean_curves
from semilong.fitting.iterated import fit_iterated
from semilong.fitting.marginal import control_of, explain_separation
from semilong.spec.model import Spec

PILOT_TOLERANCE = 1e-3  # a bandwidth rule needs only a rough fit
LEAST_WEIGHT = 1e-8  # as a share of the mean weight: it keeps every pseudo-response finite

Finish = Callable[[CriterionFit, Estimate], Estimate]


def refuse_large_clusters(panel: Panel, spec: Spec) -> None:
    refuse_large_blocks(
        panel, spec.method.name, "Split the clusters, or use efficient_kernel with exchangeable."
    )


@dataclass(frozen=True, eq=False)
class _CriterionModel:
    """A criterion on a panel, ready to be fitted with any smoother."""

    panel: Panel
    spec: Spec
    log: Log
    criterion: Criterion
    rows: Rows
    design: Design  # the panel's, less any level that the criterion cannot see

    def estimate(self, finish: Finish, smoother: Smoother, instruments: Array | None) -> Estimate:
        fit = self._solve(smoother, instruments, control_of(self.spec, self.log))
        estimate = finish(fit, _estimate(self.panel, self.design, self.spec, self.criterion, fit))
        return estimate.offering(fit.hessians)

    def pilot(self) -> Pilot:
        """The pseudo-responses θ + gradient/weight of a rough fit, for the bandwidth rule."""
        t = self.panel.sole_smooth.t
        point = self._rough_point()
        weights = point.precision.diagonal()
        weights = np.maximum(weights, LEAST_WEIGHT * weights.mean())
        residuals = point.gradient / weights
        responses = point.curve - point.curve.mean() + residuals
        return Pilot(t, self.panel.clusters, responses, weights, residuals)

    def spline(self) -> SplinePilot:
        return criterion_spline(self.panel, self.design.solver_columns, self._rough_point())

    def _rough_point(self) -> Point:
        return pilot_fit(self.panel.smooths, self._solve_roughly, self.spec.control.stabilize).point

    def _solve_roughly(self, smoother: EfficientSmoother) -> CriterionFit:
        smoother = replace(smoother, centred=self.criterion.shift_invariant)
        control = replace(control_of(self.spec, self.log), tolerance=PILOT_TOLERANCE)
        return self._solve(smoother, None, control)

    def _solve(
        self, smoother: Smoother, instruments: Array | None, control: Control
    ) -> CriterionFit:
        problem = Problem(
            self.criterion,
            self.rows,
            self.panel.clusters,
            self.design.solver_columns,
            self.panel.outcome.offset,
            smoother,
            instruments,
        )
        try:
            return fit_criterion(problem, control)
        except SeparationError as error:
            raise explain_separation(replace(self.panel, design=self.design), error) from None


def fit_by_criterion(
    panel: Panel,
    spec: Spec,
    log: Log,
    criterion: Criterion,
    finish: Finish,
    *,
    marginal_pilot: bool = False,
) -> Estimate:
    """Fit a criterion, and let `finish` add what is particular to the model.

    The bandwidth rule works on the criterion's pseudo-responses, or with `marginal_pilot` on the
    family's marginal model.
    """
    outcome, design = panel.outcome, panel.design
    columns = {
        name: submodel.values[:, place]
        for submodel in panel.designs.values()
        for place, name in enumerate(submodel.names)
    }
    rows = Rows(outcome.y, outcome.weights, panel.clusters.index, columns)
    if criterion.shift_invariant:
        # There is no level to estimate, and θ is centred whatever the covariates' origin.
        design = replace(
            design, formula=replace(design.formula, intercept=False), centre=0 * design.centre
        )
    model = _CriterionModel(panel, spec, log, criterion, rows, design)
    return fit_iterated(
        panel,
        spec,
        log,
        partial(model.estimate, finish),
        centred=criterion.shift_invariant,
        pilot=None if marginal_pilot else model.pilot,
        spline=None if marginal_pilot else model.spline,
    )


def _estimate(
    panel: Panel, design: Design, spec: Spec, criterion: Criterion, fit: CriterionFit
) -> Estimate:
    """The engine's fit as one block: the mean's terms, then the criterion's parameters."""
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
        working_model=WorkingModel(1.0, fit.model_covariance.copy),
        curves=curves,
        design=design,
        smoothed=smoothed,
    )
    pearson = point.gradient / np.sqrt(np.abs(point.precision.diagonal()))
    fitted = Fitted(point.eta, panel.outcome.family.mean(point.eta), pearson)
    response = ResponseModel(panel.outcome.family.link)
    estimate = Estimate([block], response, fitted, fit.iterations, scale=None)
    return estimate.describing(CriterionValue(point.value))
