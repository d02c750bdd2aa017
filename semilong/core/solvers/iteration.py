"""The one iteration driver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from semilong.common.errors import FitError
from semilong.common.log import Log

State = TypeVar("State")
MAX_HALVINGS = 30
FASTEST_TRUSTED_RATE = 0.01  # the next move is never foreseen to be under this share of the last


@dataclass(frozen=True)
class Control:
    """When an iteration stops, and where it tells its progress."""

    tolerance: float
    max_iterations: int
    log: Log


@dataclass(frozen=True)
class Converged(Generic[State]):
    """The last state of an iteration that met its tolerance."""

    state: State
    iterations: int


class ConvergenceError(FitError):
    """The iteration ran out of steps, or ran away."""


def iterate(
    step: Callable[[State], tuple[State, float]], state: State, control: Control, what: str
) -> Converged[State]:
    """Repeat `step`, which returns the next state and the size of its move, until it settles."""
    move = np.inf
    for iteration in range(1, control.max_iterations + 1):
        control.log.progress(f"Fitting {what}: iteration {iteration}")
        previous_move = move
        state, move = step(state)
        if _next_move(move, previous_move) <= control.tolerance:
            return Converged(state, iteration)
        if np.isnan(move):
            raise diverged(what)
    raise ConvergenceError(
        f"The fit of {what} did not converge in {control.max_iterations} iterations (the last step "
        f"was {move:.2g}; the tolerance is {control.tolerance:g}). Raise control.max_iterations, "
        "make the curve smoother, or use a simpler model."
    )


def _next_move(move: float, previous_move: float) -> float:
    """Where the moves shrink, the next is foreseen from their ratio instead of being made."""
    if move < previous_move < np.inf:
        return move * max(move / previous_move, FASTEST_TRUSTED_RATE)
    return move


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
