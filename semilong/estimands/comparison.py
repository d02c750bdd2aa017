"""What `compare` compares: a factor's levels, over time."""

import numpy as np

from semilong.common.errors import SpecError, listing, suggestion
from semilong.core.types import Array
from semilong.data.design.compared import KEY, MOST_LISTED_TIMES, Comparison, compared_factor
from semilong.data.design.smooths import by_factor
from semilong.data.panel import Panel
from semilong.estimands.grid import Grid
from semilong.spec.expression import Expression
from semilong.spec.model import Spec
from semilong.spec.reporting import EVERY_PAIR, USUAL_POINTS, Compare, points_over


def level_grids(comparison: Comparison, panel: Panel, spec: Spec, at: Array) -> list[Grid]:
    """Each level at these times, in this panel or in another imputation's."""
    evaluator = panel.evaluator(KEY)
    factor = compared_factor(panel.design, evaluator, spec)
    assert factor is not None
    grid = Grid.empty(len(at), (*KEY, "at"))
    if comparison.time is not None:
        grid = grid.with_values(panel, comparison.time, at)
    names = evaluator.columns_of(comparison.factor)
    examples = [int(np.argmax(factor.codes == code)) for code in range(len(comparison.levels))]
    return [grid.with_row(panel, names, row) for row in examples]


def comparison_of(panel: Panel, spec: Spec) -> Comparison | None:
    """None unless the spec asks, or a curve is by a factor."""
    evaluator = panel.evaluator(("formula",))
    factor = compared_factor(panel.design, evaluator, spec)
    if factor is None:
        return None
    options = spec.compare or Compare()
    curves = by_factor(panel.smooths)
    has_curves = bool(curves) and factor.expression is curves[0].term.by
    time = curves[0].term.variable if has_curves else spec.time
    if time is not None and (
        len(evaluator.columns_of(time)) != 1 or time.columns == factor.expression.columns
    ):
        time = None
    times = evaluator.numbers(time) if time else np.zeros(len(panel.rows))
    at = _asked_times(options, spec, time)
    return Comparison(
        factor=factor.expression,
        levels=factor.levels,
        codes=factor.codes,
        pairs=_pairs(factor.levels, options.reference),
        measure=_measure(options, spec),
        time=time,
        times=times,
        at=_usual_times(times) if at is None else np.unique(points_over(at, times)),
        at_is_given=isinstance(at, list),
        has_curves=has_curves,
    )


def _measure(options: Compare, spec: Spec) -> str:
    """A binary model with no level predicts odds, whose ratio is the odds ratio."""
    predicts_odds = spec.family.name == "binomial" and not spec.method.has_level
    return "ratio" if predicts_odds and options.measure == "odds_ratio" else options.measure


def _pairs(levels: list[str], reference: str | None) -> list[tuple[int, int]]:
    places = range(len(levels))
    if reference == EVERY_PAIR and reference not in levels:
        return [(level, first) for first in places for level in places if level > first]
    if reference is not None and reference not in levels:
        raise SpecError(
            f"compare.reference: there is no level '{reference}' among {listing(levels, 10)}. "
            f"{suggestion(reference, [*levels, EVERY_PAIR])}",
            (*KEY, "reference"),
        )
    first = 0 if reference is None else levels.index(reference)
    return [(level, first) for level in places if level != first]


def _asked_times(options: Compare, spec: Spec, time: Expression | None) -> int | list[float] | None:
    if time is None:
        if options.at is not None:
            raise SpecError("compare.at: the rows have no time. Give data.time.", (*KEY, "at"))
        return None
    if options.at is not None:
        return options.at
    at = spec.at_for(time.label)
    return at if isinstance(at, list) else None


def _usual_times(times: Array) -> Array:
    distinct = np.unique(times)
    return distinct if len(distinct) <= MOST_LISTED_TIMES else points_over(USUAL_POINTS, distinct)
