"""A trial with two arms and six visits."""

from abc import abstractmethod
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field
from scipy import special

from semilong.core.types import Array
from semilong.simulation.designs.base import (
    Columns,
    Count,
    Shape,
    Share,
    SimulationDesign,
    between,
    exchangeable,
    long_table,
    of_mean,
)
from semilong.spec.formula import Formula
from semilong.spec.section import word

Response = Literal["y", "event"]
VISITS = 6
DURATION = 10
SCHEDULE = np.linspace(0, DURATION, VISITS)
BETA = 0.5
X_VALUES = np.array([-0.5, 0.5])  # alternate clusters take them


def _control(t: Array) -> Array:
    return 0.8 * np.sin(t / 2) - 0.3


class _TwoArms(SimulationDesign):
    """The treated arm draws away from the control's curve by effect·(1 − exp(−t/3)).

    The Gaussian response is `y`. The binary `event` thresholds the same errors, so its marginal
    mean is exactly logistic.
    """

    clusters: Count = 200
    response: Annotated[Response, word(Response)] = "y"
    effect: float = Field(default=0.8, ge=-5, le=5)
    rho: Share = 0.5

    @property
    def analysis(self) -> dict[str, Any]:  # type: ignore[override]
        return {
            "data": {"cluster": "id"},
            "formula": f"{self.response} ~ x + s(t, by=arm)",
            "output": between(0.5, DURATION - 0.5),
            **({"family": "binomial"} if self.response == "event" else {}),
        }

    def keys_for(self, formula: Formula) -> dict[str, Any]:
        """Arms that are terms, as in arm * C(t), are compared as arms with curves are."""
        in_terms = {name for factor in formula.factors.values() for name in factor.columns}
        if "arm" not in in_terms or formula.has_by:
            return {}
        return {"data": {"time": "t"}, "compare": {"by": "arm"}}

    def _treated(self, t: Array) -> Array:
        return _control(t) + self.effect * (1 - np.exp(-t / 3))

    @abstractmethod
    def _times(self, rng: np.random.Generator) -> Array:
        """Of each cluster's visits, (n, 6) or (6,)."""

    def _errors(self, rng: np.random.Generator) -> Array:
        """Standard normal, (n, 6)."""
        return exchangeable(rng, (self.clusters, VISITS), self.rho)

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        cluster = np.arange(self.clusters)[:, None]
        is_treated = cluster >= self.clusters / 2
        x = X_VALUES[cluster % 2]
        t = self._times(rng)
        eta = BETA * x + np.where(is_treated, self._treated(t), _control(t))
        errors = self._errors(rng)
        event = special.ndtr(-errors) < special.expit(eta)
        arm = np.where(is_treated, "treated", "control")
        return long_table(t=t, arm=arm, x=x, y=eta + errors, event=event.astype(int))

    def mean(self, columns: Columns) -> Array:
        t, is_treated = columns["t"], columns["arm"] == "treated"
        eta = BETA * columns["x"] + np.where(is_treated, self._treated(t), _control(t))
        return eta if self.response == "y" else special.expit(eta)

    def coefficients(self) -> dict[tuple[str, str], float]:
        return of_mean(x=BETA)

    def curves(self) -> dict[str, Shape]:
        return {"mean:control": _control, "mean:treated": self._treated}

    def contrast(self, t: Array) -> Array:
        arms = np.array([_control(t), self._treated(t)])[:, :, None] + BETA * X_VALUES
        control, treated = (arms if self.response == "y" else special.expit(arms)).mean(axis=2)
        return treated - control


class TwoArmTrial(_TwoArms):
    """Each visit falls at random in its own sixth of the trial, and nobody misses one."""

    name: Literal["trial"]

    def _times(self, rng: np.random.Generator) -> Array:
        return (np.arange(VISITS) + rng.uniform(size=(self.clusters, VISITS))) * DURATION / VISITS


class TrialWithDropout(_TwoArms):
    """Scheduled visits with autoregressive errors, so that the default correlation is wrong.

    The log odds of returning are `staying`, plus in the control arm `pull`·(the last response).
    """

    name: Literal["dropout"]
    clusters: Count = 400
    rho: Share = 0.7
    staying: float = Field(default=2.0, ge=-2, le=10)
    pull: float = Field(default=0.6, ge=-5, le=5)

    @property
    def analysis(self) -> dict[str, Any]:  # type: ignore[override]
        return {**super().analysis, "output": {"at": SCHEDULE.tolist()}}

    def _times(self, rng: np.random.Generator) -> Array:
        return SCHEDULE

    def _errors(self, rng: np.random.Generator) -> Array:
        lags = np.abs(np.subtract.outer(np.arange(VISITS), np.arange(VISITS)))
        return rng.normal(size=(self.clusters, VISITS)) @ np.linalg.cholesky(self.rho**lags).T

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        complete = super().draw(rng)
        responses = complete[self.response].to_numpy().reshape(-1, VISITS)
        is_control = (complete["arm"] == "control").to_numpy().reshape(-1, VISITS)
        chances = special.expit(self.staying + self.pull * responses * is_control)
        returns = rng.uniform(size=chances.shape) < chances
        is_seen = np.column_stack([np.ones(self.clusters), returns[:, :-1]]).cumprod(axis=1)
        return complete[is_seen.ravel() > 0].reset_index(drop=True)
