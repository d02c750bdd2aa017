"""The benchmark's cohort."""

from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from semilong.core.quadrature import normal_rule
from semilong.core.types import Array
from semilong.simulation.designs.base import (
    Columns,
    Count,
    Shape,
    SimulationDesign,
    between,
    of_mean,
)
from semilong.spec.section import word

BETA = {"x1": 1, "x2": -0.5, "x3": 0.5, "x4": 1, "x5": 0.25}
Response = Literal["y", "event"]
# The event's log odds are EVENT_SLOPE · (the mean of y) + the cluster's level + EVENT_INTERCEPT.
EVENT_SLOPE = 0.5
EVENT_INTERCEPT = -1.2


def _theta(t: Array) -> Array:
    return np.sin(t) + 0.1 * t


def _attenuation() -> float:
    """The c with E expit(η + b) ≈ expit(cη), for b standard normal.

    It is the weighted slope of the marginal log odds on η, with η standard normal too, which is
    about as variable as the cohort's.
    """
    nodes, weights = normal_rule(25)
    averaged = special.expit(nodes[:, None] + nodes) @ weights
    information = weights * averaged * (1 - averaged)
    return float(information @ (nodes * special.logit(averaged)) / (information @ nodes**2))


class Cohort(SimulationDesign):
    """Clusters of 2 to 10 rows, with a Gaussian response `y` and a binary `event`.

    The event's marginal mean is logistic only very nearly, so its truth is the closest
    logistic model.
    """

    name: Literal["cohort"]
    clusters: Count = 500
    response: Annotated[Response, word(Response)] = "y"

    @property
    def analysis(self) -> dict[str, Any]:  # type: ignore[override]
        return {
            "data": {"cluster": "id"},
            "formula": f"{self.response} ~ {' + '.join(BETA)} + s(t)",
            "output": between(0.5, 9.5),
            **({"family": "binomial"} if self.response == "event" else {}),
        }

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        sizes = rng.integers(2, 11, self.clusters)
        cluster = np.repeat(np.arange(self.clusters), sizes)
        count = len(cluster)
        t = rng.uniform(0, 10, count)
        x = {
            "x1": 0.2 * t + rng.normal(size=count),
            "x2": rng.normal(size=count) + rng.normal(size=self.clusters)[cluster],
            "x3": rng.binomial(1, 0.3, count),
            "x4": rng.binomial(1, 0.5, self.clusters)[cluster],
            "x5": rng.normal(size=self.clusters)[cluster],
        }
        mean = sum(BETA[name] * x[name] for name in x) + _theta(t)
        level = rng.normal(size=self.clusters)[cluster]
        y = mean + np.sqrt(0.6) * level + np.sqrt(0.4) * rng.normal(size=count)
        event = rng.binomial(1, special.expit(EVENT_SLOPE * mean + level + EVENT_INTERCEPT))
        return pd.DataFrame({"id": cluster + 1, "t": t, **x, "y": y, "event": event})

    def mean(self, columns: Columns) -> Array:
        eta = self._predictor(columns)
        return eta if self.response == "y" else special.expit(eta)

    def coefficients(self) -> dict[tuple[str, str], float]:
        factor = 1 if self.response == "y" else EVENT_SLOPE * _attenuation()
        return of_mean(**{name: factor * value for name, value in BETA.items()})

    def curves(self) -> dict[str, Shape]:
        if self.response == "y":
            return {"mean": _theta}
        return {"mean": lambda t: _attenuation() * (EVENT_SLOPE * _theta(t) + EVENT_INTERCEPT)}
