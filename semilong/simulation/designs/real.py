"""A known truth on real studies' times: schedules, gaps, skewed doses and few clusters."""

from functools import cache
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from semilong.common.bundle import bundle
from semilong.core.types import Array
from semilong.simulation.designs.base import Columns, Count, Shape, Share, SimulationDesign, of_mean
from semilong.spec.section import word

Times = Literal[
    "schedule",
    "uneven",
    "baseline",
    "skewed",
    "cd4_percent",
    "milk",
    "rat_weight",
    "spruce",
    "theophylline",
]
Theta = Literal["sine", "line", "constant", "fall", "step"]
Family = Literal["gaussian", "binomial"]
Errors = Literal["exchangeable", "decaying"]
SAMPLE_COLUMNS = {  # the cluster and the time
    "cd4_percent": ["id", "years"],
    "milk": ["Cow", "Time"],
    "rat_weight": ["Rat", "Time"],
    "spruce": ["id", "time"],
    "theophylline": ["Subject", "Time"],
}
SCHEDULES = {
    "schedule": np.array([0.0, 1, 2, 3, 4, 6, 8, 10, 12]),
    "uneven": np.array([0.0, 2, 4, 8, 12]),
}
ROWS = 5  # of a cluster, where its times are drawn
LOG_SD = 1.5  # of the skewed t
FALL_AT, FALL_WIDTH = 0.3, 0.04  # as shares of the range of t
SLOPE_STEP = 1e-6  # of the central difference that gives the true slope
BINARY_SHARE = 0.5  # of the covariates' effects, so that few chances are near 0 or 1


@cache
def _sample_times(name: str) -> tuple[Array, Array]:
    """Each row's cluster, from 0, and its time, in a sample data set."""
    cluster, time = SAMPLE_COLUMNS[name]
    frame = pd.read_csv(bundle() / "sample_data" / f"{name}.csv").sort_values([cluster, time])
    return pd.factorize(frame[cluster])[0], frame[time].to_numpy(float)


class RealTimes(SimulationDesign):
    """y = x1 + x2 + θ(t) + error. x1 follows the curve, and x2 is a cluster's arm.

    `times` is a sample data set, whose clusters and times are used as they are, or: `schedule`,
    nine common visits; `uneven`, five; `baseline`, one t for each cluster; `skewed`, a lognormal t.
    A `binomial` y has the marginal logit (x1 + x2)/2 + θ(t), and the errors are its latent ones.
    """

    name: Literal["real_times"]
    times: Annotated[Times, word(Times)] = "schedule"
    clusters: Count = 60
    rho: Share = 0.6
    errors: Annotated[Errors, word(Errors)] = "exchangeable"
    theta: Annotated[Theta, word(Theta)] = "sine"
    family: Annotated[Family, word(Family)] = "gaussian"

    @property
    def analysis(self) -> dict[str, Any]:  # type: ignore[override]
        """The curve is judged at the deciles of t."""
        t = self._times(np.random.default_rng(0))[1]
        points = np.unique(np.quantile(t, np.linspace(0.1, 0.9, 9), method="nearest"))
        return {
            "data": {"cluster": "id"},
            "formula": "y ~ x1 + x2 + s(t)",
            **({"family": self.family} if self.family != "gaussian" else {}),
            "output": {"at": points.tolist()},
        }

    def _times(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each row's cluster, from 0, and its t."""
        if self.times in SAMPLE_COLUMNS:
            return _sample_times(self.times)
        if self.times in SCHEDULES:
            visits = SCHEDULES[self.times]
            return np.repeat(np.arange(self.clusters), len(visits)), np.tile(visits, self.clusters)
        cluster = np.repeat(np.arange(self.clusters), ROWS)
        if self.times == "baseline":
            return cluster, rng.uniform(0, 1, self.clusters)[cluster]
        return cluster, rng.lognormal(0, LOG_SD, len(cluster))

    def _progress(self, t: Array) -> Array:
        """t on a scale that runs from about 0 to 1."""
        if self.times == "baseline":
            return t
        if self.times == "skewed":
            return t / 10 if self.theta == "line" else t / (t + 2)
        times = SCHEDULES[self.times] if self.times in SCHEDULES else _sample_times(self.times)[1]
        return (t - times.min()) / np.ptp(times)

    def _errors(self, rng: np.random.Generator, cluster: Array) -> Array:
        """Of variance 1, with correlation `rho` between all rows or between neighbours."""
        errors = rng.normal(size=len(cluster))
        if self.errors == "exchangeable":
            of_cluster = rng.normal(size=cluster[-1] + 1)[cluster]
            return np.sqrt(self.rho) * of_cluster + np.sqrt(1 - self.rho) * errors
        later_rows = np.flatnonzero(np.diff(cluster) == 0) + 1  # all but each cluster's first
        for row in later_rows:
            errors[row] = self.rho * errors[row - 1] + np.sqrt(1 - self.rho**2) * errors[row]
        return errors

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        cluster, t = self._times(rng)
        theta = self.curves()["mean"](t)
        x1 = theta + rng.normal(size=len(t))
        x2 = cluster % 2
        errors = self._errors(rng, cluster)
        if self.family == "binomial":
            chance = special.expit(BINARY_SHARE * (x1 + x2) + theta)
            y = (special.ndtr(errors) < chance).astype(int)
        else:
            y = x1 + x2 + theta + errors
        return pd.DataFrame({"id": cluster + 1, "t": t, "x1": x1, "x2": x2, "y": y})

    def mean(self, columns: Columns) -> Array:
        eta = self._predictor(columns)
        return special.expit(eta) if self.family == "binomial" else eta

    def coefficients(self) -> dict[tuple[str, str], float]:
        effect = BINARY_SHARE if self.family == "binomial" else 1
        return of_mean(x1=effect, x2=effect)

    def curves(self) -> dict[str, Shape]:
        shapes: dict[str, Shape] = {
            "sine": lambda t: np.sin(4 * self._progress(t)) + self._progress(t),
            "line": self._progress,
            "constant": np.zeros_like,
            "fall": lambda t: 1 - 2 * special.expit((self._progress(t) - FALL_AT) / FALL_WIDTH),
            "step": lambda t: -2 * np.expm1(-30 * self._progress(t)),
        }
        theta = shapes[self.theta]
        return {
            "mean": theta,
            "slope": lambda t: (theta(t + SLOPE_STEP) - theta(t - SLOPE_STEP)) / (2 * SLOPE_STEP),
        }
