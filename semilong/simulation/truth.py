"""The true value of an estimand, from a design's true mean.

An estimand's errors hold the covariates fixed, so its truth is averaged over the rows that were
drawn, and may differ between replicates. Integrals and features are read off a fine grid, by none
of the code that estimates them.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from semilong.core.types import Array
from semilong.estimands.measures import SCALES
from semilong.estimands.population import Balanced, Population, population_of
from semilong.estimands.questions import Asked
from semilong.estimands.questions.posed import Posed
from semilong.inference.fit import Fit
from semilong.simulation.designs.base import SimulationDesign

POINTS = 2001  # of a range
STEP = 1e-6  # of a variable's range, for a slope at one value
FLAT = 1e-9  # of a curve's size: less variation than this is rounding
MOST_CELLS = 2_000_000  # rows × points at once


def true_value(row: Asked, fit: Fit, design: SimulationDesign, data: pd.DataFrame) -> float:
    """NaN where the design does not know the response's mean, or its curve lacks the feature."""
    posed, response = row.posed, fit.spec.model.response
    own_response = design.analysis["formula"].partition("~")[0].strip()
    if response is None or response.label != own_response:
        return np.nan
    mean = _TrueMean(design, posed, *_averaged_over(row, fit, data))
    sides = np.array([_quantity(mean, side.values | row.level) for side in posed.sides])
    if len(sides) == 1:
        return float(sides[0])
    signs = np.array([side.sign for side in posed.sides])
    contrast = signs @ SCALES[posed.question.measure].predictor(sides)
    return float(contrast if posed.question.measure == "difference" else np.exp(contrast))


def _averaged_over(row: Asked, fit: Fit, data: pd.DataFrame) -> tuple[Population, dict[str, Array]]:
    """The R rows of the average, and their columns, each (R, 1)."""
    by = row.posed.by
    member = None if by is None else by.values == row.level[by.label]
    population = population_of(fit, row.posed.question.average_over, member)
    if isinstance(population, Balanced):  # an LS mean's rows are made up
        columns = dict(population.table.items())
    else:
        columns = dict(data.iloc[fit.panel.rows[population.rows]].items())
    return population, {name: values.to_numpy()[:, None] for name, values in columns.items()}


@dataclass(frozen=True, eq=False)
class _TrueMean:
    design: SimulationDesign
    posed: Posed
    population: Population
    columns: dict[str, Array]

    def at(self, values: dict[str, float], points: Array | None = None) -> Array:
        """The standardised mean with these variables set, and `along` at the P points, (P,)."""
        if points is None:
            return self._at(values, None)
        pieces = 1 + len(points) * len(self.population.weights) // MOST_CELLS
        parts = np.array_split(points, min(pieces, len(points)))
        return np.concatenate([self._at(values, part) for part in parts])

    def _at(self, values: dict[str, float], points: Array | None) -> Array:
        fit, weights = self.population.fit, self.population.weights
        grid = self.posed.grid(fit.panel, values, points)
        columns = self.columns | {name: at.to_numpy()[None] for name, at in grid.columns.items()}
        columns |= {name: columns[name] + columns[start] for name, start in grid.origins.items()}
        try:
            means = self.design.mean(columns)
        except KeyError:  # an LS mean's rows lack a covariate that the formula leaves out
            means = None
        if means is None:
            return np.full(grid.size, np.nan)
        if self.population.is_on_link_scale:
            link = fit.estimate.response.link
            return link.mean(_averages(link.predictor(means), weights, grid.size))
        return _averages(means, weights, grid.size)


def _averages(values: Array, weights: Array, settings: int) -> Array:
    """Σω over the rows of what broadcasts to (R, P)."""
    return np.broadcast_to(values[0] if len(values) == 1 else weights @ values, settings)


def _quantity(mean: _TrueMean, values: dict[str, float]) -> float:
    posed, quantity = mean.posed, mean.posed.question.quantity
    if posed.along is None:
        return mean.at(values)[0]
    if quantity == "slope":
        step = STEP * np.ptp(posed.along.values)
        ends = np.array(posed.span or values[posed.along.label] + np.array([-step, step]))
        return (np.diff(mean.at(values, ends)) / np.diff(ends))[0]
    assert posed.span is not None
    low, high = posed.span
    times = np.linspace(low, high, POINTS)
    if posed.is_discrete:  # the area is that under lines between the visits
        times = np.unique(np.clip(posed.along.values, low, high))
    means = mean.at(values, times)
    if posed.question.is_feature:
        return _feature(quantity, times, means, posed.question.value)
    area = np.diff(times) @ (means[1:] + means[:-1]) / 2
    return area if quantity == "area" else area / (high - low)


def _feature(quantity: str, times: Array, means: Array, value: float | None) -> float:
    """NaN for one that is not inside the range."""
    rounding = FLAT * np.abs(means).max()
    middles = (times[1:] + times[:-1]) / 2
    if not np.isfinite(rounding):
        return np.nan
    if quantity == "crossing_time":
        crossings = np.flatnonzero(np.diff(np.sign(means - value)))
        return middles[crossings[0]] if len(crossings) else np.nan
    sign = 1 if quantity.startswith(("peak", "fastest_rise")) else -1
    heights = sign * means
    if quantity.startswith("fastest"):
        times, heights = middles, np.maximum(np.diff(heights), 0)
    place = heights.argmax()
    if np.ptp(heights) <= rounding or place in (0, len(times) - 1):
        return np.nan
    return times[place] if quantity.endswith("_time") else means[place]
