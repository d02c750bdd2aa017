"""Random intercept, exponential decay and nugget, fitted by the Gaussian likelihood of the residuals.

A Kalman filter gives that likelihood in O(m) per cluster, stepping through all clusters at once.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Literal

import numpy as np

from semilong.core.arrays import Array
from semilong.core.clusters import sort_within
from semilong.core.correlation.base import Correlation, Parameters, Residuals, Structure

SMALLEST_NUGGET = 1e-6
LOG_DECAY = (-12.0, 6.0)  # per typical gap
DIFFERENCE = 1e-7

Objective = Callable[[Array, Array], tuple[float, Array, Array]]


class Serial(Structure):
    """nugget·I + intercept·J + variance·exp(−decay·|time gap|).

    The search runs over a vector x, with variances as shares of the scale and the log of the decay per typical gap.
    """

    name = "serial"
    names: tuple[str, ...] = ("nugget", "intercept", "variance", "decay")
    lower = np.array([SMALLEST_NUGGET, 0, 0, LOG_DECAY[0]])
    upper = np.array([1e3, 1e3, 1e3, LOG_DECAY[1]])
    start = np.array([0.3, 0.2, 0.5, 0])

    @property
    def distinct(self) -> Literal["time"] | None:
        return "time" if self.given.get("nugget") == 0 or self.given.get("gamma") == 1 else None

    def _components(self, x: Array) -> Array:
        """(nugget, intercept, variance, decay) for each row of x."""
        return np.column_stack([x[:, :3], np.exp(x[:, 3])])

    def _to_search(self, name: str, value: float, scale: float) -> float:
        return float(np.log(value * self.layout.typical_gap)) if name == "decay" else value / scale

    def report(self, parameters: Parameters) -> Parameters:
        nugget, intercept, variance, decay = parameters["components"]
        values = nugget, intercept, variance, decay / self.layout.typical_gap
        return {**dict(zip(self.names, values, strict=True)), **self.given}

    def between(self, parameters: Parameters, first: Array, second: Array) -> Array:
        nugget, intercept, variance, decay = parameters["components"]
        gap = np.abs(self.layout.time[first] - self.layout.time[second]) / self.layout.typical_gap
        return (intercept + variance * np.exp(-decay * gap)) / (nugget + intercept + variance)

    def margin(self, parameters: Parameters) -> float:
        return 1.0  # the bounds of the search keep every estimate positive definite

    def fit(self, residuals: Residuals, previous: Correlation | None) -> Correlation:
        free = np.array([name not in self.given for name in self.names])
        x = (self.start if previous is None else previous.parameters["search"]).copy()
        for place in np.flatnonzero(~free):
            x[place] = self._to_search(
                self.names[place], self.given[self.names[place]], residuals.scale
            )
        standardised = residuals.values / np.sqrt(residuals.scale)
        own, shared = (
            np.zeros(len(standardised)) if noise is None else noise**2 / residuals.scale
            for noise in (residuals.own_noise, residuals.shared_noise)
        )
        steps = [(standardised[rows], gaps, own[rows]) for rows, gaps in self._steps]
        shared = shared[self._steps[0][0]]

        def objective(x: Array, moved: Array) -> tuple[float, Array, Array]:
            return _filter(
                self._components(x + DIFFERENCE * np.vstack([0 * x, np.eye(len(x))[moved]])),
                steps,
                shared,
            )

        if previous is None and free[-1]:
            starts = [np.r_[x[:-1], log_decay] for log_decay in (-4.0, -2.5, -1.0, 0.5)]
            x = min(starts, key=lambda start: objective(start, np.zeros_like(free))[0])
        if free.any():
            x = _score(objective, x, free, (self.lower, self.upper), 1e-13 * len(standardised))
        components = self._components(x[None])[0] * np.r_[np.full(3, residuals.scale), 1]
        return Correlation(
            self, {"components": components, "search": x}, variance=float(components[:3].sum())
        )

    @cached_property
    def _steps(self) -> list[tuple[Array, Array]]:
        """For each position in time order: the rows there, largest clusters first, and the gaps before them."""
        clusters, time = self.layout.clusters, self.layout.time
        order = sort_within(clusters.index, time)
        starts = clusters.starts[np.argsort(-clusters.sizes, kind="stable")]
        reaching = len(clusters) - np.cumsum(np.bincount(clusters.sizes))[:-1]
        steps = []
        for position, count in enumerate(reaching):
            rows, before = (
                order[starts[:count] + position],
                order[starts[:count] + max(position - 1, 0)],
            )
            steps.append((rows, (time[rows] - time[before]) / self.layout.typical_gap))
        return steps


class Arma11(Serial):
    """gamma·ρ^|time gap| off the diagonal. The search adds the total variance, as a share of the scale."""

    name = "arma11"
    names = ("total", "gamma", "rho")
    lower = np.array([1e-3, 0, LOG_DECAY[0]])
    upper = np.array([1e3, 1 - SMALLEST_NUGGET, LOG_DECAY[1]])
    start = np.array([1, 0.7, 0])

    def _components(self, x: Array) -> Array:
        total, gamma, log_decay = x.T
        return np.column_stack([total * (1 - gamma), 0 * total, total * gamma, np.exp(log_decay)])

    def _to_search(self, name: str, value: float, scale: float) -> float:
        return float(np.log(-np.log(value) * self.layout.typical_gap)) if name == "rho" else value

    def report(self, parameters: Parameters) -> Parameters:
        rho = np.exp(-parameters["components"][3] / self.layout.typical_gap)
        return {"gamma": parameters["search"][1], "rho": self.given.get("rho", rho)}


def _filter(
    components: Array, steps: list[tuple[Array, Array, Array]], shared: Array
) -> tuple[float, Array, Array]:
    """Minus the log likelihood at the first row of `components`, with its gradient and Fisher information.

    The other rows are small steps in each free parameter. The state is the decaying process and the intercept.
    Measurement error adds a known variance to each row, or `shared` to each intercept.
    """
    nugget, intercept, variance, decay = (column[:, None] for column in components.T)
    shape = len(components), len(steps[0][0])
    process, level, covariance = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    process_variance, level_variance = variance + np.zeros(shape), intercept + shared
    loss, gradient, information = 0.0, np.zeros(shape[0] - 1), np.zeros((shape[0] - 1,) * 2)
    for values, gaps, noise in steps:
        count = len(values)
        carried = np.exp(-decay * gaps)
        process, level, level_variance = (
            carried * process[:, :count],
            level[:, :count],
            level_variance[:, :count],
        )
        process_variance = variance + carried**2 * (process_variance[:, :count] - variance)
        covariance = carried * covariance[:, :count]
        with_process, with_level = process_variance + covariance, covariance + level_variance
        innovation, spread = values - process - level, with_process + with_level + (nugget + noise)
        gain, level_gain = with_process / spread, with_level / spread
        process, level = process + gain * innovation, level + level_gain * innovation
        process_variance, covariance = (
            process_variance - gain * with_process,
            covariance - gain * with_level,
        )
        level_variance = level_variance - level_gain * with_level

        root = np.sqrt(spread[0])
        surprise = innovation[0] / root
        d_innovation = (innovation[1:] - innovation[0]) / (DIFFERENCE * root)
        d_log_spread = (spread[1:] - spread[0]) / (DIFFERENCE * spread[0])
        loss += float(np.log(root).sum() + surprise @ surprise / 2)
        gradient += d_innovation @ surprise + d_log_spread @ (1 - surprise**2) / 2
        information += d_innovation @ d_innovation.T + d_log_spread @ d_log_spread.T / 2
    return loss, gradient, information


def _score(
    objective: Objective, x: Array, free: Array, bounds: tuple[Array, Array], enough: float
) -> Array:
    """Fisher scoring inside bounds, damped as Levenberg and Marquardt do where the likelihood is flat."""
    lower, upper = bounds[0][free], bounds[1][free]
    loss, gradient, information = objective(x, free)
    damping = 1e-8
    for _ in range(200):
        moving = ~(((x[free] <= lower) & (gradient > 0)) | ((x[free] >= upper) & (gradient < 0)))
        part = information[np.ix_(moving, moving)]
        step = np.zeros(len(gradient))
        step[moving] = -np.linalg.solve(
            part + damping * np.diag(np.diag(part) + 1e-3), gradient[moving]
        )
        if -gradient @ step < enough:
            break
        trial = x.copy()
        trial[free] = np.clip(x[free] + step / max(1.0, np.abs(step).max()), lower, upper)
        at_trial = objective(trial, free)
        gained, expected = loss - at_trial[0], -gradient @ (trial - x)[free] / 2
        damping = (
            max(damping / 5, 1e-8) if gained > max(expected, 0) / 4 else max(10 * damping, 1e-4)
        )
        if gained > 0:
            x, (loss, gradient, information) = trial, at_trial
    return x
