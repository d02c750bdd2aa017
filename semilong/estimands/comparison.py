"""What `compare` compares: a factor's levels, over time."""

from dataclasses import replace

import numpy as np

from semilong.common.errors import SpecError, listing, suggestion
from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.comparison import MOST_LISTED_TIMES, Along, Comparison
from semilong.data.design.compared import KEY, compared_factor
from semilong.data.design.smooths import by_factor, groups_of_levels
from semilong.data.design.ties import ties_to
from semilong.data.panel import Panel
from semilong.data.table import written
from semilong.estimands.axis import formula_time, named_axis, round_values, values_on
from semilong.estimands.grid import Grid, note_ties
from semilong.estimands.held_fixed import flag_carry_over, flag_held_fixed
from semilong.estimands.measures import measure_of
from semilong.spec.model import Spec
from semilong.spec.reporting import EVERY_PAIR, USUAL_POINTS, Compare, Spaced, points_over

AT = (*KEY, "at")
HEADLINE_SHARE = 0.2  # of the clusters, which must reach the time that a report leads with


def comparison_of(panel: Panel, spec: Spec, log: Log) -> Comparison | None:
    """None unless the spec asks, or a curve is by a factor."""
    evaluator = panel.evaluator(("formula",))
    factor = compared_factor(panel.design, evaluator, spec)
    if factor is None:
        return None
    options = spec.compare or Compare()
    compared = set(evaluator.columns_of(factor.expression))
    axis: Along | None
    if options.along:
        axis = named_axis(panel, spec, options.along, compared, (*KEY, "along"))
    else:
        axis = formula_time(panel, spec, compared, log, (*KEY, "along"))
    curves = by_factor(panel.smooths)
    by_curves = bool(curves) and factor.expression is curves[0].term.by
    ties = ties_to(panel, [*([axis.column] if axis and not axis.origin else []), *compared])
    note_ties(ties, log)
    average = options.average or ("integral" if spec.defaults.average_by_integral else "trapezoid")
    measure: str = options.measure
    origins = None
    if by_curves and not spec.method.has_level:
        measure = _measure_in_matched_sets(options)
        origins = _origins(panel, factor.expression.label, log)
    comparison = Comparison(
        factor=factor.expression,
        levels=factor.levels,
        codes=factor.codes,
        pairs=_pairs(factor.levels, options.reference),
        measured_as=measure_of(panel, spec, measure, options.back_transform, log, KEY),
        axis=axis,
        ties=ties,
        at=np.zeros(1),
        at_is_given=False,
        headline=0.0,
        has_curves=by_curves and axis is not None and axis.label == curves[0].axis,
        average_over=options.average_over,
        average=average,
        origins=origins,
    )
    if panel.design.formula.offsets and panel.outcome.family.link.name != "log":
        log.note("The means and their contrasts are at an offset of 0.")
    flag_held_fixed(panel, comparison, log)
    flag_carry_over(panel, comparison, log)
    return _with_times(comparison, options, panel, spec, log)


def _measure_in_matched_sets(options: Compare) -> str:
    """A difference of relative odds would depend on where the curves are centred."""
    if "measure" in options.model_fields_set and options.measure == "difference":
        raise SpecError(
            "compare.measure: matched sets give odds only up to a factor, so their difference "
            "cannot be estimated. Use odds_ratio.",
            (*KEY, "measure"),
        )
    return "odds_ratio"


def _origins(panel: Panel, factor: str, log: Log) -> Array:
    """For each level, the group of curves that is centred with its own."""
    origins = groups_of_levels(by_factor(panel.smooths), panel.clusters)
    if np.ptp(origins):
        log.note(
            f"Some levels of {factor} never share a matched set, so matching "
            "removes the odds ratio between them. Their curves are centred apart, and only their "
            "shapes are compared: see the contrasts' `change` and the test `parallel`."
        )
    return origins


def level_grids(comparison: Comparison, panel: Panel, spec: Spec, at: Array) -> list[Grid]:
    """Each level at these times, in this panel or in another imputation's."""
    evaluator = panel.evaluator(KEY)
    factor = compared_factor(panel.design, evaluator, spec)
    assert factor is not None
    grid = Grid.empty(len(at), AT)
    if comparison.axis:
        grid = grid.along(panel, comparison.axis, at)
    names = evaluator.columns_of(comparison.factor)
    examples = [int(np.argmax(factor.codes == code)) for code in range(len(comparison.levels))]
    return [grid.with_row(panel, names, row).with_ties(panel, comparison.ties) for row in examples]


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


def _with_times(
    comparison: Comparison, options: Compare, panel: Panel, spec: Spec, log: Log
) -> Comparison:
    axis, asked = comparison.axis, options.at
    if axis is None:
        if asked is not None and spec.time is None and not spec.data.wave:
            raise SpecError("compare.at: the rows have no time. Give data.time.", AT)
        if asked is not None:
            log.note(
                "The formula has no time, so there is one comparison and compare.at is unused."
            )
        return comparison
    is_scheduled = np.ones(len(panel.rows), dtype=bool)
    if panel.visits is not None and (spec.data.time or spec.data.wave):
        is_scheduled = ~panel.visits.is_stray
    listed = spec.at_for(axis.label)
    if asked is None and isinstance(listed, list) and not axis.labels:
        asked = list(listed)
    if isinstance(asked, int):
        _flag_count(asked, comparison, log)
    if isinstance(asked, list):
        at = np.unique(values_on(axis, asked, panel, spec, AT))
        if axis.label != axis.column:
            log.note(f"The times compared are values of {axis.label}, and not of {axis.column}.")
    elif asked is not None:
        at = np.unique(
            points_over(asked.count if isinstance(asked, Spaced) else asked, axis.values)
        )
    else:
        visits = _scheduled_times(axis, panel, spec)
        at = _usual_times(comparison, is_scheduled, spec, log) if visits is None else visits
    if axis.labels and not np.isin(at, list(axis.labels)).all():
        raise SpecError(f"compare.at: {axis.label} has labels. List those that you want.", AT)
    known = [grid.is_known for grid in level_grids(comparison, panel, spec, at)]
    if asked is not None:
        for grid in level_grids(comparison, panel, spec, at):
            grid.refuse_unknown()
    at = at[np.any(known, axis=0)]
    headline = at[-1]
    if asked is None and comparison.is_on_schedule:
        headline = at[at <= axis.values[is_scheduled].max()].max(initial=at[0])
    if asked is None and spec.defaults.round_times and not comparison.is_on_schedule:
        headline = _last_well_attended(at, axis.values, panel)
    return replace(comparison, at=at, at_is_given=isinstance(asked, list), headline=headline)


def _flag_count(count: int, comparison: Comparison, log: Log) -> None:
    assert comparison.time is not None
    meaning = f"compare.at: {count} means {count} evenly spaced values of {comparison.time.label}"
    if comparison.times.min() <= count <= comparison.times.max():
        log.warn(
            "at_is_a_count",
            f"{meaning}, and not {comparison.time.label} {count}. Write [{count}] for that time, "
            f"or {{count: {count}}} for so many.",
        )
    else:
        log.note(f"{meaning}.")


def _scheduled_times(axis: Along, panel: Panel, spec: Spec) -> Array | None:
    """The visits' own times, where some rows are a little late or at no visit."""
    visits = panel.visits
    if visits is None or not spec.defaults.round_times or axis.labels:
        return None
    if axis.label != panel.time_name or spec.data.wave:
        return None
    scheduled = visits.made().times
    is_askable = not axis.is_factor or np.isin(scheduled, axis.values).all()
    return scheduled if is_askable and 1 < len(scheduled) <= MOST_LISTED_TIMES else None


def _usual_times(comparison: Comparison, is_scheduled: Array, spec: Spec, log: Log) -> Array:
    """The times that were seen, if they are few or the model has no others.

    A stray time is among them only before version 3.
    """
    axis = comparison.axis
    assert axis is not None
    distinct, scheduled = np.unique(axis.values), np.unique(axis.values[is_scheduled])
    if spec.defaults.round_times and len(scheduled) > 1:
        distinct = scheduled
    strays = np.setdiff1d(distinct, scheduled)
    if not axis.is_factor:
        strays = strays[(strays < scheduled[0]) | (strays > scheduled[-1])]
    if len(strays) and comparison.is_on_schedule:
        log.warn(
            "stray_time_compared",
            f"{axis.label} {listing([written(each) for each in axis.written(strays)])} is no "
            "scheduled visit, but counts in the contrasts' average over time. List the scheduled "
            "times in compare.at, or leave those rows out with data.where.",
        )
    if comparison.is_on_schedule:
        return distinct
    if spec.defaults.round_times:
        return round_values(distinct[0], distinct[-1])
    return points_over(USUAL_POINTS, distinct)


def _last_well_attended(at: Array, times: Array, panel: Panel) -> float:
    reached = np.maximum.reduceat(times, panel.clusters.starts)
    shares = 1 - np.searchsorted(np.sort(reached), at) / len(reached)
    return float(at[shares >= HEADLINE_SHARE].max(initial=at[0]))
