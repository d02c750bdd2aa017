"""Local scoring for marginal models: alternate the mean with the scale and working correlation until both settle."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from semilong.common.errors import DataError, FitError
from semilong.core.arrays import Array, SingularError
from semilong.core.correlation import Correlation, Estimator, Independence, Layout, Residuals
from semilong.core.families import Family
from semilong.core.noise import NO_SIGNAL
from semilong.core.smoothers.base import NoCurve, Weighting
from semilong.core.solvers.iteration import Control, ConvergenceError, halve, iterate
from semilong.core.solvers.regression import Regression, Regressor

ROUGH_TOLERANCE = 0.02  # for the independence fit that starts the correlated one
RUNAWAY = 2.0  # the `drift` past which the curve and the correlation are driving each other away
PATIENCE = 25  # iterations before means at the edge of their range count as separation


@dataclass(frozen=True, eq=False)
class Outcome:
    """The response and what is known about its distribution."""

    y: Array
    offset: Array
    weights: Array
    family: Family

    @cached_property
    def span(self) -> float:
        return float(np.ptp(self.y))

    @cached_property
    def linear(self) -> tuple[Array, Array]:
        """The working response and root weights of a linear model, which never change."""
        return self.y - self.offset, np.sqrt(self.weights)


@dataclass(frozen=True, eq=False)
class Working:
    """The linear model that approximates an outcome at the linear predictor `eta`, offset included."""

    outcome: Outcome
    eta: Array
    mean: Array
    response: Array  # without the offset
    root: Array  # of the working weights
    pearson: Array

    @classmethod
    def at(cls, outcome: Outcome, eta: Array) -> "Working":
        if outcome.family.is_linear:
            return cls(outcome, eta, eta, *outcome.linear, (outcome.y - eta) * outcome.linear[1])
        mean, slope = outcome.family.mean(eta), outcome.family.link.slope(eta)
        spread = np.sqrt(outcome.family.variance(mean) / outcome.weights)
        error = outcome.y - mean
        return cls(
            outcome, eta, mean, eta - outcome.offset + error / slope, slope / spread, error / spread
        )

    @property
    def pearson_sd(self) -> Array:
        """What a Pearson residual is divided by."""
        return np.sqrt(self.outcome.family.variance(self.mean) / self.outcome.weights)

    @cached_property
    def scale(self) -> float:
        return self.outcome.family.fixed_scale or float(self.pearson @ self.pearson) / len(
            self.pearson
        )

    def distance(self, step: Array) -> float:
        """The largest move of a step in η: as it is on a log or logit scale, else in residual standard deviations."""
        move = float(max(step.max(), -step.min()))
        if self.outcome.family.link.unit_free:
            return move
        return (
            move * float(np.sqrt(self.root @ self.root / len(step) / self.scale))
            if self.scale
            else np.inf
        )


@dataclass(frozen=True, eq=False)
class MarginalFit:
    working: Working
    regression: Regression
    correlation: Correlation
    scale: float
    iterations: int
    independent: Working  # the working-independence fit that it started from
    held: bool  # whether the correlation was estimated from that fit alone


class SeparationError(FitError):
    """Fitted means ran to the edge of their range: at `rows`, with `coefficients` as they stood."""

    def __init__(self, rows: Array, coefficients: Array) -> None:
        super().__init__("The fit has no finite solution (separation).")
        self.rows = rows
        self.coefficients = coefficients


@dataclass(frozen=True, eq=False)
class _State:
    working: Working
    regression: Regression | None = None
    correlation: Correlation | None = None
    step: Array | None = None
    count: int = 0


@dataclass(frozen=True, eq=False)
class _Held:
    layout: Layout
    correlation: Correlation

    def estimate(self, residuals: Residuals, previous: Correlation | None = None) -> Correlation:
        return self.correlation


def drift(working: Working, independent: Working) -> float:
    """How far the residuals' mean is from 0, in standard deviations of the independence fit's residuals."""
    return abs(float(working.pearson.mean() - independent.pearson.mean())) / np.sqrt(
        independent.scale or 1
    )


def fit_marginal(
    outcome: Outcome, regressor: Regressor, structure: Estimator, control: Control
) -> MarginalFit:
    """Solve the estimating equations, first under independence and then under `structure`.

    Separation shows plainly under independence, where a correlated fit can settle on a meaningless root.
    A strong correlation multiplies a kernel's bias, which shifts all residuals alike and so passes for a stronger
    correlation. Where that runs away, the correlation is taken from the independence fit and held.
    """
    independence = Independence(structure.layout, {})
    # CIC is built on this fit, and without a curve it is to match geepack's.
    tolerance = max(
        control.tolerance,
        ROUGH_TOLERANCE / (1000 if isinstance(regressor.smoother, NoCurve) else 1),
    )
    rough = replace(control, tolerance=np.inf if outcome.family.is_linear else tolerance)
    start = _State(Working.at(outcome, outcome.family.start(outcome.y)))
    first = iterate(lambda state: _step(state, regressor, independence), start, rough, "the mean")
    independent, spent = first.state.working, first.iterations
    start = replace(first.state, correlation=None, step=None, count=0)
    del first

    def ran_away(state: _State) -> bool:
        return (
            bool(state.regression and state.regression.operator.solve.size)
            and drift(state.working, independent) > RUNAWAY
        )

    def watched(state: _State) -> tuple[_State, float]:
        moved, change = _step(state, regressor, structure)
        return moved, 0.0 if ran_away(moved) else change

    final = iterate(watched, start, control, "the mean and correlation")
    if held := ran_away(final.state):
        assert start.regression is not None
        once = _Held(
            structure.layout, structure.estimate(residuals_of(independent, start.regression))
        )
        final = iterate(lambda state: _step(state, regressor, once), start, control, "the mean")
    state = final.state
    assert state.regression is not None
    assert state.correlation is not None
    scale = residuals_of(state.working, state.regression).scale
    return MarginalFit(
        state.working,
        state.regression,
        state.correlation,
        scale,
        spent + final.iterations,
        independent,
        held,
    )


def residuals_of(working: Working, regression: Regression) -> Residuals:
    outcome = working.outcome
    if (
        abs(outcome.y[0] - working.mean[0]) <= 1e-11 * outcome.span
        and np.abs(outcome.y - working.mean).max() <= 1e-11 * outcome.span
        and not outcome.family.at_edge(working.mean).any()
    ):
        raise FitError(
            "The model reproduces the response exactly, so no error can be estimated. "
            "Remove the term that repeats the response, or make the curve smoother."
        )
    if regression.noise is None:
        return Residuals(working.pearson, working.scale)
    noise = regression.noise.predictor_sd(regression.coefficients) * working.root
    scale = outcome.family.fixed_scale or working.scale - float(np.mean(noise**2))
    if scale <= 0:
        raise DataError(
            "measurement_error leaves no signal: the declared error alone would make the residuals vary more than "
            f"they do. {NO_SIGNAL}"
        )
    return Residuals(
        working.pearson, scale, *((None, noise) if regression.noise.shared else (noise, None))
    )


def _step(state: _State, regressor: Regressor, structure: Estimator) -> tuple[_State, float]:
    working = state.working
    residuals = (
        Residuals(working.pearson, 1.0)
        if state.regression is None
        else residuals_of(working, state.regression)
    )
    correlation = structure.estimate(residuals, state.correlation)
    weighting = Weighting(
        correlation.precision.scaled(working.root),
        working.root,
        residuals if state.regression else None,
    )
    try:
        regression = regressor.solve(working.response, weighting)
        eta = working.response + working.outcome.offset - regression.residuals
        change = working.distance(step := eta - working.eta)
        # A step that undoes most of the last one is the start of an oscillation.
        if (
            state.step is not None
            and step @ state.step < -0.7 * (state.step @ state.step)
            and state.count > 1
        ):
            step = step / 2
            eta = working.eta + step
        family = working.outcome.family
        if not family.allows(eta):
            eta = halve(
                lambda share: trial if family.allows(trial := working.eta + share * step) else None,
                "the mean",
            )
    except (SingularError, ConvergenceError):
        _refuse_separation(state)
        raise
    if state.count >= PATIENCE and change > 0.05:
        _refuse_separation(state)
    outcome = working.outcome
    if state.regression is not None and not family.is_linear:
        outcome = replace(outcome, family=family.updated(outcome.y, eta, outcome.weights))
    return _State(Working.at(outcome, eta), regression, correlation, step, state.count + 1), change


def _refuse_separation(state: _State) -> None:
    at_edge = state.working.outcome.family.at_edge(state.working.mean)
    if state.regression is not None and at_edge.any():
        raise SeparationError(np.flatnonzero(at_edge), state.regression.coefficients)
