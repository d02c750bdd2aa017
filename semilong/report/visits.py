"""The tables by visit: who was seen, and the covariance under `variances: by_wave`."""

from typing import Any

import numpy as np
import pandas as pd

from semilong.core.arrays import evenly
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.report.names import Names
from semilong.report.numbers import number

MOST_VISITS = 6  # of counts with their percentages
FEWEST_VISITS = 3  # that are shown, however long the levels' names
LINE_WIDTH = 80
COLUMN_GAP = 2
MOST_WAVES = 8  # of correlations, that do
MOST_ARMS = 12


def attendance_table(
    panel: Panel, names: Names | None = None, noun: str = "clusters"
) -> dict[str, pd.DataFrame]:
    """A row for each arm and a column for each of a few visits, if any visit was missed."""
    attendance = panel.attendance
    if attendance is None:
        return {}
    names = names or Names({}, {})
    for most in range(MOST_VISITS, FEWEST_VISITS - 1, -1):
        visits = evenly(len(attendance.times), most)
        table = _counts_seen(panel, names, visits)
        if _width(table) <= LINE_WIDTH:
            break
    title = f"{noun.capitalize()} seen, by {names.with_unit(visit_label(panel))}"
    if len(visits) < len(attendance.times):
        title += f" (showing {len(visits)} of the {len(attendance.times)} visits)"
    levels = np.count_nonzero(attendance.enrolled)
    if len(table) < levels:
        title += f" (the first {MOST_ARMS} of {levels:,} levels)"
    return {title: table}


def _counts_seen(panel: Panel, names: Names, visits: Array) -> pd.DataFrame:
    attendance = panel.attendance
    assert attendance is not None
    arms = attendance.arms
    enrolled = attendance.enrolled
    rows = []
    for arm in np.flatnonzero(enrolled)[:MOST_ARMS]:
        counts = [f"{seen:,} ({seen / enrolled[arm]:.0%})" for seen in attendance.seen[arm, visits]]
        level = names.level(arms.name or "", arms.levels[arm])
        rows.append([level, f"{enrolled[arm]:,}", *counts])
    headings = [number(float(time), 6) for time in visit_times(panel)[visits]]
    factor = names.name(arms.name) if arms.name else "Group"
    return pd.DataFrame(rows, columns=[factor, "Total", *headings])


def _width(table: pd.DataFrame) -> int:
    """In characters, as the terminal prints it."""
    widths = [max(map(len, [heading, *cells])) for heading, cells in table.items()]
    return sum(widths) + COLUMN_GAP * (len(widths) - 1)


def visit_label(panel: Panel) -> str:
    return panel.time_name or "visit"


def visit_times(panel: Panel) -> Array:
    """The mean time of each visit, or its number from 1 where the rows have no times."""
    assert panel.attendance is not None
    times = panel.attendance.times
    return times if panel.time_name else np.arange(1.0, len(times) + 1)


def is_by_wave(correlation: dict[str, Any]) -> bool:
    """Whether this entry of the diagnostics has a standard deviation for each wave."""
    return {"sd", "matrix"} <= correlation.get("parameters", {}).keys()


def covariance_table(diagnostics: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """Each wave's standard deviation, beside the lower triangle of the correlations."""
    correlation = diagnostics.get("correlation") or {}
    if not is_by_wave(correlation):
        return {}
    parameters = correlation["parameters"]
    waves = [str(wave) for wave in parameters["waves"]]
    matrix = parameters["matrix"]
    shown = evenly(len(waves), MOST_WAVES)
    columns = {
        "Wave": [waves[row] for row in shown],
        "SD": [number(float(parameters["sd"][row])) for row in shown],
    }
    for column in shown[:-1]:
        cells = [f"{matrix[row][column]:.3f}" if row > column else "" for row in shown]
        columns[waves[column]] = cells
    title = "Standard deviations and correlations by wave"
    if len(shown) < len(waves):
        title += f": {len(shown)} of {len(waves)} in diagnostics.json"
    return {title: pd.DataFrame(columns)}
