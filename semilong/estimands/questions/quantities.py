"""Means, slopes and areas with their loadings, and the curves that features are read from."""

from dataclasses import dataclass, field

import numpy as np

from semilong.core.families import LINKS, Link
from semilong.core.types import Array
from semilong.estimands.contrasts import area, gauss_points
from semilong.estimands.grid import Grid
from semilong.estimands.means import Standardisation
from semilong.estimands.measures import SCALES, scale_of_contrasts, scale_of_means
from semilong.estimands.population import Population, population_of
from semilong.estimands.questions.posed import Posed
from semilong.estimate.linear import Linear
from semilong.inference.fit import Fit

STEP = 1e-5  # of the variable's range, for a central difference
CURVE_POINTS = 401  # of all the sides of a feature together


@dataclass(frozen=True, eq=False)
class Reader:
    """Reads questions off one fit. Those that set the same columns share a pass over the rows."""

    fit: Fit
    _populations: dict[object, Population] = field(default_factory=dict)
    _standardisations: dict[object, Standardisation] = field(default_factory=dict)

    def answer(self, posed: Posed, group: dict[str, float]) -> tuple[Linear, Link, float]:
        """The estimate on the scale of its interval, the link that reports it, and the variance of
        a side, beside which that of a contrast may be only rounding."""
        measure = posed.measure
        quantities = [self._quantity(posed, side.values | group, group) for side in posed.sides]
        is_mean = posed.question.quantity == "mean"
        if len(quantities) == 1:
            if not is_mean:
                return quantities[0], LINKS["identity"], 0.0
            return *scale_of_means(measure, self.fit.estimate.response.link, quantities[0]), 0.0
        sides = Linear.stacked(quantities)
        if is_mean and measure.transform and measure.is_geometric:
            sides = sides.combined(measure.transform.natural_log_per_unit * np.eye(len(quantities)))
        else:
            if is_mean and measure.transform and measure.back_transform:
                sides = sides.from_scale(measure.transform.link)
            sides = sides.on_scale(SCALES[measure.name])  # NaN where a ratio has none
        signs = np.array([[side.sign for side in posed.sides]])
        typical = self.fit.errors.variances(np.nan_to_num(sides.loadings)).mean()
        return sides.combined(signs), scale_of_contrasts(measure), typical

    def curves(self, posed: Posed, group: dict[str, float]) -> tuple[Linear, Link]:
        """Each side's means at the `feature_points`, one side after another."""
        points = feature_points(posed)
        means = [self._means(posed, side.values | group, group, points) for side in posed.sides]
        return scale_of_means(posed.measure, self.fit.estimate.response.link, Linear.stacked(means))

    def _quantity(self, posed: Posed, values: dict[str, float], group: dict[str, float]) -> Linear:
        """One estimate. A mean is still on the scale of the fitted response."""
        quantity = posed.question.quantity
        if posed.along is None:
            return self._means(posed, values, group, None)
        if posed.span is None:
            return self._slope(posed, values, group)
        low, high = posed.span
        if quantity == "slope":  # its average is the rise over the run
            ends = _in_own_unit(posed, self._means(posed, values, group, np.array(posed.span)))
            return ends.combined(np.array([[-1, 1]]) / (high - low))
        if posed.is_discrete:
            seen = np.unique(posed.along.values)
            points = np.unique(np.clip(seen, low, high))
            integral = area(points)
        else:
            points = gauss_points(low, high)
            integral = np.full((1, len(points)), (high - low) / len(points))
        means = self._means(posed, values, group, points)
        if quantity == "mean":
            return means.combined(integral / (high - low))
        return _in_own_unit(posed, means).combined(integral)

    def _slope(self, posed: Posed, values: dict[str, float], group: dict[str, float]) -> Linear:
        """A central difference, in which each curve follows the tangent that curve.csv reports."""
        assert posed.along is not None
        others = dict(values)
        at = others.pop(posed.along.label)
        step = STEP * np.ptp(posed.along.values)
        grid = posed.grid(self.fit.panel, others, np.array([at - step, at + step]))
        tangent_at = posed.grid(self.fit.panel, others, np.array([at, at]))
        means = self._rows(posed, grid, group).means(grid, tangent_at)
        return _in_own_unit(posed, means).combined(np.array([[-1, 1]]) / (2 * step))

    def _means(
        self, posed: Posed, values: dict[str, float], group: dict[str, float], points: Array | None
    ) -> Linear:
        grid = posed.grid(self.fit.panel, values, points)
        return self._rows(posed, grid, group).means(grid)

    def _rows(self, posed: Posed, grid: Grid, group: dict[str, float]) -> Standardisation:
        average_over = posed.question.average_over
        who = (average_over, *(() if average_over == "equal" else group.items()))
        if who not in self._populations:
            member = self._members(posed, group) if len(who) > 1 else None
            self._populations[who] = population_of(self.fit, average_over, member)
        key = (who, frozenset(grid.columns), grid.size)
        if key not in self._standardisations:
            self._standardisations[key] = Standardisation.over(self._populations[who], grid)
        return self._standardisations[key]

    def _members(self, posed: Posed, group: dict[str, float]) -> Array:
        """The subgroup's rows in this fit, whose factor may have been imputed."""
        assert posed.by is not None
        panel = self.fit.panel
        level = Grid.empty(1, posed.key).along(panel, posed.by, np.array([group[posed.by.label]]))
        return (panel.column(posed.by.column) == level.columns[posed.by.column][0]).to_numpy()


def feature_points(posed: Posed) -> Array:
    assert posed.span is not None
    return np.linspace(*posed.span, CURVE_POINTS // len(posed.sides) | 1)


def _in_own_unit(posed: Posed, means: Linear) -> Linear:
    measure = posed.measure
    if measure.transform and measure.back_transform:
        return means.from_scale(measure.transform.link)
    return means
