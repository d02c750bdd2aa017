"""Finds waves that are not the study's visits, under a correlation that depends on them."""

import numpy as np
import pandas as pd

from semilong.common.errors import DataError
from semilong.common.log import Log
from semilong.core.clusters import sort_within
from semilong.core.types import Array
from semilong.data.design.ties import is_factor, model_columns, numbers_or_codes
from semilong.data.panel import Panel
from semilong.data.table import describe_rows
from semilong.data.visits.schedule import BY_WAVE_STRUCTURES, common_schedule
from semilong.spec.correlations import CorrelationOptions
from semilong.spec.model import Spec

FEWEST_STEPS = 10  # between a member's rows, to see that a column never repeats


def stray_advice(panel: Panel, spec: Spec) -> str:
    """Names the rows at no scheduled visit; empty if there are none."""
    visits, name = panel.visits, spec.data.wave or panel.time_name
    if visits is None or not visits.is_stray.any():
        return ""
    values = panel.layout.wave if spec.data.wave else panel.layout.time
    rows = describe_rows(pd.Series(values[visits.is_stray], panel.rows[visits.is_stray]))
    return (
        f"'{name}' is at no scheduled visit in {rows}. Leave such rows out with data.where, or "
        "list all the visits in data.visits if they are scheduled."
    )


def refuse_moved_lags(panel: Panel, spec: Spec, options: CorrelationOptions) -> None:
    """A stray time that needs a wave of its own must not renumber the other clusters' visits."""
    visits, layout = panel.visits, panel.layout
    is_scheduled = spec.defaults.waves_from_schedule or spec.data.visits
    if visits is None or not visits.is_stray.any() or not is_scheduled:
        return
    is_plain = (layout.clusters.sum(visits.is_stray.astype(float)) == 0)[layout.clusters.index]
    shifts = np.unique((layout.wave - visits.numbers[visits.places])[is_plain])
    if options.name == "fixed":
        is_moved = shifts.any() and len(options.given["matrix"]) != len(np.unique(layout.wave))
    else:
        is_moved = options.by_wave and options.name in ("ar1", "toeplitz") and len(shifts) > 1
    if is_moved:
        raise DataError(
            f"{panel.source}: this {options.name} correlation needs a wave for each time, which "
            f"would move every cluster's later visits. {stray_advice(panel, spec)}"
        )


def flag_counted_waves(panel: Panel, spec: Spec, options: CorrelationOptions, log: Log) -> None:
    """Warn where the waves only count rows, and a column of the formula has the visits."""
    if spec.time is not None and panel.visits is not None:
        return
    members = panel.layout.members
    has_previous = members.position[1:] > 0
    if has_previous.sum() < FEWEST_STEPS:
        return
    orders = {name: _visit_order(panel, name) for name in model_columns(panel)}
    doubts = []
    for name, order in orders.items():
        if order is None:
            continue
        if options.by_wave or options.name in BY_WAVE_STRUCTURES:
            agrees = pd.Series(order).groupby(members.position).nunique().max() == 1
        else:
            agrees = (np.abs(np.diff(order)[has_previous]) == 1).all()
        if agrees:
            return
        doubts.append(name)
    if doubts:
        log.warn(
            "waves_counted",
            f"{options.name} takes each cluster's rows as its visits 1, 2, 3 and so on, but "
            f"{doubts[0]} shows that some are missed or out of order. If it is the visit, set "
            f"data.time: {doubts[0]}, or give data.wave.",
        )


def _visit_order(panel: Panel, name: str) -> Array | None:
    """Each row's place among a column's few values, (N,), if the column can be the visit.

    No member repeats a value. They come in one order, unless they are numbers and nothing sorted
    the rows.
    """
    members, column = panel.layout.members, panel.column(name)
    values = numbers_or_codes(column)
    schedule = common_schedule(values, members)
    if schedule is None:
        return None
    order = np.searchsorted(schedule, values)
    has_previous = members.position[1:] > 0
    if is_factor(column):
        mean_position = np.bincount(order, members.position) / np.bincount(order)
        order = np.argsort(np.argsort(mean_position))[order]
    elif panel.time_name is None:
        steps = np.diff(order[sort_within(members.index, order)])
        return order if steps[has_previous].all() else None
    return order if (np.diff(order)[has_previous] > 0).all() else None
