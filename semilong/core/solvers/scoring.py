"""Local scoring for marginal models.

Each step linearises g(μ) at the current η, estimates the scale and working correlation from the
Pearson residuals, and solves one weighted regression. The steps repeat until η settles.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from semilong.common.errors import DataError, FitError
from semilong.core.arrays import SingularError
from semilong.core.correlation import (
    Correlation,
    Estimator,
    Exchangeable,
    Independence,
    Layout,
    Residuals,
)
from semilong.core.families import Family
from semilong.core.measurement_error import NO_SIGNAL
from semilong.core.smoothers.base import NoCurve, Weighting
from semilong.core.solvers.boundary import boundaries, held_inside, rows_on_boundary, valid_start
from semilong.core.solvers.iteration import Control, Converged, ConvergenceError, halve, iterate
from semilong.core.solvers.regression import Regression, Regressor
from semilong.core.types import Array

ROUGH_TOLERANCE = 0.02  # for the independence fit that starts the correlated one
PARAMETRIC_TOLERANCE = ROUGH_TOLERANCE / 1000  # with no curve: its CIC is to match geepack's
RUNAWAY = 2.0  # the `drift` past which the curve and the correlation are driving each other away
PATIENCE = 25  # iterations before means at the edge of their range count as separation
STILL_MOVING = 0.05  # a step this large, after so many iterations, is not converging
REVERSAL = 0.7  # a step that undoes this share of the last one is the start of an oscillation
EXACT_FIT = 1e-11  # of the response's range: residuals all under this are rounding error
FITS_EXACTLY = (
    "The model reproduces the response exactly, so no error can be estimated. "
    "Remove the term that repeats the response, or make the curve smoother."
)


@dataclass(frozen=True, eq=False)
class Outcome:
    """The response, with g(E y) = Xβ + θ(t) + offset and Var y = φV(μ)/weight."""

    y: Array  # (N,)
    offset: Array  # (N,)
    weights: Array  # the prior weights, (N,)
    family: Family  # g and V

    @cached_property
    def span(self) -> float:
        return float(np.ptp(self.y))

    @cached_property
    def less_offset(self) -> Array:
        """The working response of a linear model. One array for every step lets sums be reused."""
        return self.y - self.offset

    @cached_property
    def root_weights(self) -> Array:
        return np.sqrt(self.weights)


@dataclass(frozen=True, eq=False)
class Working:
    """The linear model that approximates an outcome at the linear predictor `eta`.

    With Δ = dμ/dη and σ² = v(μ)/weight, its response is z = η + (y − μ)/Δ and its weights are
    (Δ/σ)². For the working correlation R, W = diag(Δ/σ) R⁻¹ diag(Δ/σ) is the papers' ΔV⁻¹Δ
    times the scale, which cancels in the estimating equations and the sandwich.
    """

    outcome: Outcome
    eta: Array  # with the offset
    mean: Array  # μ
    response: Array  # z, without the offset
    root: Array  # Δ/σ
    pearson: Array  # (y − μ)/σ

    @classmethod
    def at(cls, outcome: Outcome, eta: Array) -> "Working":
        family = outcome.family
        if family.is_linear:
            root = outcome.root_weights
            return cls(outcome, eta, eta, outcome.less_offset, root, (outcome.y - eta) * root)
        mean = family.mean(eta)
        slope = family.link.slope(eta)
        sd = np.sqrt(family.variance(mean) / outcome.weights)
        error = outcome.y - mean
        return cls(outcome, eta, mean, eta - outcome.offset + error / slope, slope / sd, error / sd)

    @property
    def pearson_sd(self) -> Array:
        """σ, which a Pearson residual is divided by."""
        return np.sqrt(self.outcome.family.variance(self.mean) / self.outcome.weights)

    @cached_property
    def scale(self) -> float:
        """Σe²/N over the Pearson residuals, unless the family fixes it."""
        fixed = self.outcome.family.fixed_scale
        return fixed or float(self.pearson @ self.pearson) / len(self.pearson)

    def distance(self, step: Array) -> float:
        """A step's largest move in η: as it is on a log or logit scale, else in residual sds."""
        move = float(max(step.max(), -step.min()))
        if self.outcome.family.link.unit_free:
            return move
        if not self.scale:
            return np.inf
        return move * float(np.sqrt(self.root @ self.root / len(step) / self.scale))


@dataclass(frozen=True, eq=False)
class MarginalFit:
    """The solution of the estimating equations X̃ᵀW{z − Xβ − θ̂(β)} = 0."""

    working: Working  # μ and z at the solution
    regression: Regression  # β̂, θ̂ and W
    correlation: Correlation  # R at its estimated parameters
    scale: float  # φ, from the Pearson residuals
    iterations: int
    independent: Working  # the working-independence fit that it started from
    held: bool  # whether the correlation was estimated from that fit alone


class SeparationError(FitError):
    """Fitted means ran to the edge of their range: at `rows`, with `coefficients` as they stood."""

    def __init__(self, rows: Array, coefficients: Array) -> None:
        super().__init__("The fit has no finite solution (separation).")
        self.rows = rows
        self.coefficients = coefficients


class BoundaryError(FitError):
    """The fit pressed the means at `rows` against an end of their range, at finite coefficients."""

    def __init__(self, rows: Array) -> None:
        super().__init__("The solution is on the boundary of the mean's range.")
        self.rows = rows


@dataclass(frozen=True, eq=False)
class _ScoringState:
    """What one step of Fisher scoring hands to the next."""

    working: Working
    regression: Regression | None = None
    correlation: Correlation | None = None
    step: Array | None = None  # the last move in η
    count: int = 0  # of the steps so far


@dataclass(frozen=True, eq=False)
class _Held:
    """Stands for a structure whose parameters are no longer estimated."""

    layout: Layout
    correlation: Correlation

    def estimate(self, residuals: Residuals, previous: Correlation | None = None) -> Correlation:
        return self.correlation


def fit_marginal(
    outcome: Outcome, regressor: Regressor, structure: Estimator, control: Control
) -> MarginalFit:
    """Solve the estimating equations, first under independence and then under `structure`.

    Separation shows plainly under independence, where a correlated fit can settle on a meaningless
    root. A strong correlation multiplies a kernel's bias, which shifts all residuals alike and so
    passes for a stronger correlation. Where that runs away, the correlation is taken from the
    independence fit and held.
    """
    first = _fit_independence(outcome, regressor, structure, control)
    independent = first.state.working
    first_iterations = first.iterations
    start = replace(first.state, correlation=None, step=None, count=0)
    del first  # with its last step, which is as long as the data

    step = partial(_step_until_runaway, regressor, structure, independent)
    final = iterate(step, start, control, "the mean and correlation")
    held = _ran_away(final.state, independent)
    if held:
        assert start.regression is not None
        once = structure.estimate(residuals_of(independent, start.regression))
        step = partial(_step, regressor, _Held(structure.layout, once))
        final = iterate(step, start, control, "the mean")

    state = final.state
    assert state.regression is not None
    assert state.correlation is not None
    return MarginalFit(
        working=state.working,
        regression=state.regression,
        correlation=state.correlation,
        scale=residuals_of(state.working, state.regression).scale,
        iterations=first_iterations + final.iterations,
        independent=independent,
        held=held,
    )


def _fit_independence(
    outcome: Outcome, regressor: Regressor, structure: Estimator, control: Control
) -> Converged[_ScoringState]:
    independence: Estimator = Independence(structure.layout, {})
    if outcome.family.is_linear:
        tolerance = np.inf  # one step is exact
        if type(structure) is Exchangeable:  # at ρ = 0, whose sums the next steps reuse
            independence = _Held(structure.layout, Correlation(structure, {"rho": 0.0}))
    elif isinstance(regressor.smoother, NoCurve):
        tolerance = max(control.tolerance, PARAMETRIC_TOLERANCE)
    else:
        tolerance = max(control.tolerance, ROUGH_TOLERANCE)
    start = _ScoringState(Working.at(outcome, outcome.family.start(outcome.y)))
    step = partial(_step, regressor, independence)
    return iterate(step, start, replace(control, tolerance=tolerance), "the mean")


def drift(working: Working, independent: Working) -> float:
    """How far the residuals' mean has moved from the independence fit's, in that fit's sds."""
    shift = float(working.pearson.mean() - independent.pearson.mean())
    return abs(shift) / np.sqrt(independent.scale or 1)


def _ran_away(state: _ScoringState, independent: Working) -> bool:
    has_curve = state.regression is not None and state.regression.operator.solve.size > 0
    return has_curve and drift(state.working, independent) > RUNAWAY


def _step_until_runaway(
    regressor: Regressor, structure: Estimator, independent: Working, state: _ScoringState
) -> tuple[_ScoringState, float]:
    """A runaway reports no move, which ends the iteration."""
    moved, move = _step(regressor, structure, state)
    return moved, 0.0 if _ran_away(moved, independent) else move


def _step(
    regressor: Regressor, structure: Estimator, state: _ScoringState
) -> tuple[_ScoringState, float]:
    """The correlation from the residuals, and then β and θ at that correlation."""
    working = state.working
    outcome = working.outcome
    residuals = residuals_of(working, state.regression) if state.regression else None
    correlation = structure.estimate(
        residuals or Residuals(working.pearson, 1.0), state.correlation
    )
    weighting = Weighting(correlation.precision.scaled(working.root), working.root, residuals)
    try:
        regression = regressor.solve(working.response, weighting)
        eta = working.response + outcome.offset - regression.residuals
        eta = held_inside(outcome.family, outcome.y, eta)
        step = eta - working.eta
        move = working.distance(step)
        if _reverses(step, state):
            step = step / 2
            eta = working.eta + step
        if not outcome.family.allows(eta):
            if state.count == 0 and state.regression is None and boundaries(outcome.family):
                start = valid_start(outcome.family, outcome.y, outcome.offset)
                if start is not None:
                    return _ScoringState(Working.at(outcome, start), count=1), np.inf
            eta = halve(partial(_if_allowed, working, step), "the mean")
    except (SingularError, ConvergenceError):
        _refuse_separation(state)
        raise
    if state.count >= PATIENCE and move > STILL_MOVING:
        _refuse_separation(state)
    if state.regression is not None and not outcome.family.is_linear:
        outcome = replace(outcome, family=outcome.family.updated(outcome.y, eta, outcome.weights))
    moved = _ScoringState(Working.at(outcome, eta), regression, correlation, step, state.count + 1)
    return moved, move


def _reverses(step: Array, state: _ScoringState) -> bool:
    if state.step is None or state.count <= 1:
        return False
    return bool(step @ state.step < -REVERSAL * (state.step @ state.step))


def _if_allowed(working: Working, step: Array, share: float) -> Array | None:
    """η after this share of the step, if every mean stays inside the family's range."""
    outcome = working.outcome
    eta = held_inside(outcome.family, outcome.y, working.eta + share * step)
    return eta if outcome.family.allows(eta) else None


def residuals_of(working: Working, regression: Regression) -> Residuals:
    """The Pearson residuals and their scale, less the share of any measurement error."""
    _refuse_exact_fit(working)
    noise = regression.noise
    if noise is None:
        return Residuals(working.pearson, working.scale)
    error = noise.in_predictor(regression.coefficients, working.root)
    scale = working.outcome.family.fixed_scale or working.scale - float(np.mean(error.sd**2))
    if scale <= 0:
        raise DataError(
            "measurement_error leaves no signal: the declared error alone would make the residuals "
            f"vary more than they do. {NO_SIGNAL}"
        )
    if noise.is_independent:
        return Residuals(working.pearson, scale, row_noise=error.sd)
    if noise.shifts_rows_alike:
        return Residuals(working.pearson, scale, shared_noise=error.sd)
    return Residuals(working.pearson, scale, noise_between=error.between)


def _refuse_exact_fit(working: Working) -> None:
    outcome = working.outcome
    rounding = EXACT_FIT * outcome.span
    if abs(outcome.y[0] - working.mean[0]) > rounding:  # one row settles it, nearly always
        return
    exact = np.abs(outcome.y - working.mean).max() <= rounding
    if exact and not outcome.family.at_edge(working.mean).any():
        raise FitError(FITS_EXACTLY)


def _refuse_separation(state: _ScoringState) -> None:
    outcome = state.working.outcome
    on_boundary = rows_on_boundary(outcome.family, outcome.y, state.working.mean)
    if len(on_boundary):
        raise BoundaryError(on_boundary)
    at_edge = state.working.outcome.family.at_edge(state.working.mean)
    if state.regression is not None and at_edge.any():
        raise SeparationError(np.flatnonzero(at_edge), state.regression.coefficients)
