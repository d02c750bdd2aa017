"""The one iteration driver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from semilong.common.errors import FitError
from semilong.common.log import Log

State = TypeVar("State")
MAX_HALVINGS = 30


@dataclass(frozen=True)
class Control:
    tolerance: float
    max_iterations: int
    log: Log


@dataclass(frozen=True)
class Settled(Generic[State]):
    state: State
    iterations: int


class ConvergenceError(FitError):
    """The iteration ran out of steps, or ran away."""


def iterate(
    step: Callable[[State], tuple[State, float]], state: State, control: Control, what: str
) -> Settled[State]:
    """Repeat `step`, which returns the next state and the size of its move, until the solution is within tolerance.

    Where the moves shrink fast, the next one is foreseen from their ratio instead of being made.
    """
    change = np.inf
    for iteration in range(1, control.max_iterations + 1):
        control.log.progress(f"Fitting {what}: iteration {iteration}")
        previous, (state, change) = change, step(state)
        if (
            change * (max(change / previous, 0.01) if change < previous < np.inf else 1)
            <= control.tolerance
        ):
            return Settled(state, iteration)
        if np.isnan(change):
            raise diverged(what)
    raise ConvergenceError(
        f"The fit of {what} did not converge in {control.max_iterations} iterations (the last step was {change:.2g}; "
        f"the tolerance is {control.tolerance:g}). Raise control.max_iterations, make the curve smoother, "
        "or use a simpler model."
    )


def halve(attempt: Callable[[float], State | None], what: str) -> State:
    """The first of the steps 1, ½, ¼, … that `attempt` accepts by returning a state."""
    for halvings in range(MAX_HALVINGS):
        state = attempt(0.5**halvings)
        if state is not None:
            return state
    raise diverged(what)


def diverged(what: str) -> ConvergenceError:
    return ConvergenceError(
        f"The fit of {what} diverged, and halving the step did not recover it. Look for outliers, "
        "use the family's default link, make the curve smoother, or use a simpler model."
    )
