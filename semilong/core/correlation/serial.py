"""Random intercept, exponential decay and nugget (Diggle 1988).

This is τ²I + ν²J + ω²H in section 7 of Wang, Carroll and Lin (2005), who fit it to a variogram:
the nugget is τ², the intercept ν², the variance ω² and the decay α.

They are fitted to the residuals by Gaussian likelihood, which kalman.py gives and search.py
maximises. The search runs over a vector x that is free of units: variances are shares of the
scale, and the last entry is the log of the decay per typical gap. An estimate keeps x as "search",
and (nugget, intercept, variance, decay per typical gap) as "components".
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

import numpy as np

from semilong.core.clusters import sort_within
from semilong.core.correlation.base import Correlation, Parameters, Residuals, Structure
from semilong.core.correlation.fisher_scoring import maximise
from semilong.core.correlation.kalman import DIFFERENCE, Likelihood, Visit, filtered_likelihood
from semilong.core.types import Array

SMALLEST_NUGGET = 1e-6  # keeps R positive definite when times are tied
SMALLEST_TOTAL = 1e-3  # a variance is sought between this share of the scale ...
LARGEST_SHARE = 1e3  # ... and this
LOG_DECAY = (-12.0, 6.0)  # from a process that never decays to one that is gone within a gap
STARTING_LOG_DECAYS = (-4.0, -2.5, -1.0, 0.5)  # several, as the likelihood is flat at both ends
GAIN_PER_ROW = 1e-13  # a smaller gain in log likelihood is lost in rounding


@dataclass(frozen=True, eq=False)
class _Position:
    """The j-th row in time order of each cluster that has one, largest cluster first."""

    rows: Array
    gaps: Array  # since the row before, in typical gaps; 0 for a first row


class Serial(Structure):
    """Cov = nugget·I + intercept·J + variance·exp(−decay·|time gap|), with J all ones.

    `names` are the entries of x, and `lower`, `upper` and `start` are their bounds and start.
    """

    name = "serial"
    names: tuple[str, ...] = ("nugget", "intercept", "variance", "decay")
    lower = np.array([SMALLEST_NUGGET, 0, 0, LOG_DECAY[0]])
    upper = np.array([LARGEST_SHARE, LARGEST_SHARE, LARGEST_SHARE, LOG_DECAY[1]])
    start = np.array([0.3, 0.2, 0.5, 0])

    @property
    def distinct(self) -> Literal["time"] | None:
        """Without a nugget, two rows at one time would have correlation 1."""
        no_nugget = self.given.get("nugget") == 0 or self.given.get("gamma") == 1
        return "time" if no_nugget else None

    def _components(self, x: Array) -> Array:
        """(nugget, intercept, variance, decay) for each row of x."""
        return np.column_stack([x[:, :3], np.exp(x[:, 3])])

    def _to_search(self, name: str, value: float, scale: float) -> float:
        """A given parameter, in the user's units, as an entry of x."""
        if name == "decay":
            return float(np.log(value * self.layout.typical_gap))
        return value / scale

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
        visits, shared_noise = self._standardised(residuals)
        likelihood = partial(self._likelihood, visits, shared_noise)
        x = self._starting_point(previous, residuals.scale)
        decay_is_free = free[-1]
        if previous is None and decay_is_free:
            starts = [np.r_[x[:-1], log_decay] for log_decay in STARTING_LOG_DECAYS]
            no_derivatives = np.zeros_like(free)
            x = min(starts, key=lambda start: likelihood(start, no_derivatives).loss)
        if free.any():
            tolerance = GAIN_PER_ROW * len(residuals.values)
            x = maximise(likelihood, x, free, self.lower, self.upper, tolerance)
        components = self._components(x[None])[0]
        components[:3] *= residuals.scale  # the three variances
        total_variance = float(components[:3].sum())
        return Correlation(self, {"components": components, "search": x}, variance=total_variance)

    def _starting_point(self, previous: Correlation | None, scale: float) -> Array:
        """The last estimate of x, or else `start`, with the given parameters put in."""
        x = (self.start if previous is None else previous.parameters["search"]).copy()
        for place, name in enumerate(self.names):
            if name in self.given:
                x[place] = self._to_search(name, self.given[name], scale)
        return x

    def _standardised(self, residuals: Residuals) -> tuple[list[Visit], Array]:
        """At unit scale: the filter's visits, and each cluster's variance of shared error."""
        values = residuals.values / np.sqrt(residuals.scale)
        row_noise = _noise_variance(residuals.row_noise, residuals)
        shared_noise = _noise_variance(residuals.shared_noise, residuals)
        visits = [
            Visit(values[position.rows], position.gaps, row_noise[position.rows])
            for position in self._positions
        ]
        return visits, shared_noise[self._positions[0].rows]

    def _likelihood(
        self, visits: list[Visit], shared_noise: Array, x: Array, free: Array
    ) -> Likelihood:
        """The likelihood at x, with derivatives in the entries flagged `free`."""
        moves = np.vstack([np.zeros(len(x)), np.eye(len(x))[free]])
        components = self._components(x + DIFFERENCE * moves)
        return filtered_likelihood(components, visits, shared_noise)

    @cached_property
    def _positions(self) -> list[_Position]:
        clusters = self.layout.clusters
        time = self.layout.time
        order = sort_within(clusters.index, time)
        starts = clusters.starts[np.argsort(-clusters.sizes, kind="stable")]
        clusters_ended = np.cumsum(np.bincount(clusters.sizes))[:-1]
        positions = []
        for place, count in enumerate(len(clusters) - clusters_ended):
            rows = order[starts[:count] + place]
            predecessors = order[starts[:count] + max(place - 1, 0)]
            gaps = (time[rows] - time[predecessors]) / self.layout.typical_gap
            positions.append(_Position(rows, gaps))
        return positions


def _noise_variance(deviations: Array | None, residuals: Residuals) -> Array:
    """The variance of a measurement error in each row, as a share of the scale."""
    if deviations is None:
        return np.zeros(len(residuals.values))
    return deviations**2 / residuals.scale


class Arma11(Serial):
    """gamma·ρ^|time gap| off the diagonal: the serial structure with no intercept.

    x is the total variance as a share of the scale, gamma, and the log of the decay −log ρ.
    """

    name = "arma11"
    names = ("total", "gamma", "rho")
    lower = np.array([SMALLEST_TOTAL, 0, LOG_DECAY[0]])
    upper = np.array([LARGEST_SHARE, 1 - SMALLEST_NUGGET, LOG_DECAY[1]])
    start = np.array([1, 0.7, 0])

    def _components(self, x: Array) -> Array:
        total, gamma, log_decay = x.T
        nugget = total * (1 - gamma)
        intercept = np.zeros_like(total)
        return np.column_stack([nugget, intercept, total * gamma, np.exp(log_decay)])

    def _to_search(self, name: str, value: float, scale: float) -> float:
        if name == "rho":
            return float(np.log(-np.log(value) * self.layout.typical_gap))
        return value

    def report(self, parameters: Parameters) -> Parameters:
        rho = np.exp(-parameters["components"][3] / self.layout.typical_gap)
        return {"gamma": parameters["search"][1], "rho": self.given.get("rho", rho)}
