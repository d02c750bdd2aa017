"""The tables by visit: who was seen, and the covariance under `variances: by_wave`."""

from typing import Any

import numpy as np
import pandas as pd

from semilong.core.arrays import Array, evenly
from semilong.data.panel import Panel
from semilong.report.names import Names
from semilong.report.numbers import number

MOST_VISITS = 6  # of counts with their percentages, that fit across 80 columns
MOST_WAVES = 8  # of correlations, that do
MOST_ARMS = 12


def attendance_table(panel: Panel, names: Names | None = None) -> dict[str, pd.DataFrame]:
    """A row for each arm and a column for each of a few visits, if any visit was missed."""
    attendance = panel.attendance
    if attendance is None:
        return {}
    names = names or Names({}, {})
    arms = attendance.arms
    enrolled = attendance.enrolled
    shown_arms = np.flatnonzero(enrolled)[:MOST_ARMS]
    times = visit_times(panel)
    visits = evenly(len(times), MOST_VISITS)
    rows = []
    for arm in shown_arms:
        counts = [f"{seen:,} ({seen / enrolled[arm]:.0%})" for seen in attendance.seen[arm, visits]]
        level = names.level(arms.name or "", arms.levels[arm])
        rows.append([level, f"{enrolled[arm]:,}", *counts])
    headings = [number(float(time), 6) for time in times[visits]]
    title = f"Clusters seen, by {names.with_unit(visit_label(panel))}"
    if len(visits) < len(times):
        title += f": {len(visits)} of {len(times)} visits"
    if len(shown_arms) < np.count_nonzero(enrolled):
        title += f" (the first {MOST_ARMS} of {np.count_nonzero(enrolled):,} levels)"
    return {
        title: pd.DataFrame(
            rows, columns=[names.name(arms.name) if arms.name else "Group", "Total", *headings]
        )
    }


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
