"""The tests that a factor's levels are equal at all times, and that they are parallel.

Both are on the scale of the link. Curves are compared by their average and a few cosine components,
as in the tests of shape. For a binary or count response they are first linearised about the null.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from semilong.common.log import Log
from semilong.core.arrays import evenly, independent_columns
from semilong.core.types import Array
from semilong.data.comparison import MOST_LISTED_TIMES, Comparison
from semilong.estimands.comparison import level_grids
from semilong.estimands.level_scores import (
    flag_few_events,
    has_events,
    is_by_score,
    score_conditions,
    score_differences,
)
from semilong.estimands.means import Standardisation
from semilong.estimands.population import population_of
from semilong.estimands.tests import Null, Tests
from semilong.estimate.linear import Linear
from semilong.inference.cosines import (
    SHAPE_POINTS,
    USUAL_COMPONENTS,
    cosine_contrasts,
    shape_points,
)
from semilong.inference.estimates import Estimates
from semilong.inference.fit import Fit

KINDS = ("equal", "parallel")
CLUSTERS_PER_CONDITION = 8  # a joint test with more conditions than this allows loses its size
IMPLIED = (
    1e-10  # of a typical difference's variance: a condition that adds less follows from others
)


@dataclass(frozen=True, eq=False)
class LevelTests(Tests):
    comparison: Comparison
    points: Array  # the times that are compared, (P,)
    kept: list[Array]  # for each null, which of its `_conditions` are tested

    @classmethod
    def of(cls, comparison: Comparison, fit: Fit, log: Log) -> "LevelTests":
        points = _test_points(comparison)
        nulls, kept = [], []
        if len(points):
            predictors = _predictors(fit, comparison, points)
            for kind in KINDS if comparison.compares_all_heights else ("parallel",):
                conditions = _conditions(fit, comparison, predictors, kind)
                places = testable(fit, conditions, predictors[1] - predictors[0])
                if len(places):
                    nulls.append(Null(f"the levels of {comparison.factor.label} are {kind}", kind))
                    kept.append(places)
        return cls(fit.spec, nulls, comparison, points, kept)

    def read(self, fit: Fit, log: Log) -> list[Estimates]:
        if not self.nulls:
            return []
        comparison = self.comparison
        predictors = _predictors(fit, comparison, self.points)
        fitted = None
        if comparison.has_curves and _differ_by_curves(fit, comparison) and has_events(fit):
            if is_by_score(fit):
                fitted = _fitted_predictors(fit, comparison, self.points)
            else:
                flag_few_events(fit, comparison, log)
        tested = [
            _conditions(fit, comparison, predictors, null.kind, fitted).at(kept)
            for null, kept in zip(self.nulls, self.kept, strict=True)
        ]
        if _differ_by_curves(fit, comparison):
            spare_clusters = len(fit.panel.clusters) - len(comparison.levels)
            if fitted is not None:
                levels = len(comparison.levels)
                return [score_conditions(fit, each, levels, spare_clusters) for each in tested]
            return [fit.curve_conditions(conditions, spare_clusters) for conditions in tested]
        return [fit.conditions(conditions) for conditions in tested]


def _differ_by_curves(fit: Fit, comparison: Comparison) -> bool:
    """Whether a curve involves the factor. If none does, these are tests of coefficients."""
    in_curves = {
        name
        for smooth in fit.panel.smooths
        for part in smooth.term.expressions
        for name in part.columns
    }
    return not in_curves.isdisjoint(comparison.factor.columns)


def _test_points(comparison: Comparison) -> Array:
    """The times, or quantiles of them, over the range that every level has."""
    common = np.ones(len(comparison.times), dtype=bool)
    for level in range(len(comparison.levels) if comparison.has_curves else 0):
        common &= comparison.seen_at(level, comparison.times)
    times = comparison.times[common]
    if comparison.has_curves:
        return shape_points(times) if len(times) else times
    distinct = np.unique(times)
    if comparison.is_on_schedule:
        return distinct
    return distinct[evenly(len(distinct), max(MOST_LISTED_TIMES, SHAPE_POINTS))]


def _predictors(fit: Fit, comparison: Comparison, points: Array) -> list[Linear]:
    """Each level's, at the points."""
    grids = level_grids(comparison, fit.panel, fit.spec, points)
    standardisation = Standardisation.over(population_of(fit, comparison.average_over), grids[0])
    return [standardisation.moving_predictors(grid, for_tests=True) for grid in grids]


def _fitted_predictors(fit: Fit, comparison: Comparison, points: Array) -> tuple[Array, float]:
    """The moving part of η̂ for each level, (L, P), and a typical value of the rest."""
    grids = level_grids(comparison, fit.panel, fit.spec, points)
    standardisation = Standardisation.over(population_of(fit, comparison.average_over), grids[0])
    moving = np.array([standardisation.moving_predictors(grid, False).values for grid in grids])
    whole = fit.panel.outcome.family.link.predictor(standardisation.means(grids[0]).values)
    return moving, float(np.nanmedian(whole - moving[0]))


def _conditions(
    fit: Fit,
    comparison: Comparison,
    predictors: list[Linear],
    kind: str,
    fitted: tuple[Array, float] | None = None,
) -> Linear:
    """Contrasts over time of each level's difference from the first; a score's, given `fitted`."""
    if not comparison.has_curves and not all(np.isfinite(each.values).all() for each in predictors):
        return _in_filled_cells(predictors, kind)
    first, *others = predictors
    points = len(first.values)
    if comparison.has_curves:
        allowed = len(fit.panel.clusters) // (CLUSTERS_PER_CONDITION * len(others))
        changes = cosine_contrasts(min(USUAL_COMPONENTS, max(1, allowed), points - 1), points)
        overall = np.vstack([np.ones(points), changes])
    else:
        overall = np.eye(points)
        changes = np.diff(overall, axis=0)
    weights = overall if kind == "equal" else changes
    differences = [other - first for other in others]
    if fitted is not None:
        moving, fixed = fitted
        tested = [Linear(each.values + fixed, each.loadings) for each in predictors]
        shares = np.bincount(comparison.codes) / len(comparison.codes)
        family = fit.panel.outcome.family
        differences = score_differences(moving + fixed, tested, family, shares, kind == "parallel")
    return Linear.stacked([difference.combined(weights) for difference in differences])


def _in_filled_cells(predictors: list[Linear], kind: str) -> Linear:
    """Each pair of levels' differences where both are known, or for `parallel` their changes."""
    conditions = []
    for reference, level in combinations(predictors, 2):
        difference = level - reference
        known = difference.at(np.isfinite(difference.values))
        each = np.eye(len(known.values))
        conditions.append(known if kind == "equal" else known.combined(np.diff(each, axis=0)))
    return Linear.stacked(conditions)


def testable(fit: Fit, conditions: Linear, difference: Linear) -> Array:
    """The places of those that are known, not 0 by construction, nor implied by the ones before."""
    places = np.flatnonzero(np.isfinite(conditions.values))
    places = places[fit.has_error(conditions.at(places))]
    # The errors' own sizes put the loadings on one scale, and do not depend on the cluster count.
    sizes = fit.errors.sizes
    loadings = conditions.loadings[places] * sizes
    typical = np.nanmean(np.sum((difference.loadings * sizes) ** 2, axis=1))
    return places[independent_columns(loadings @ loadings.T / typical, IMPLIED)]
