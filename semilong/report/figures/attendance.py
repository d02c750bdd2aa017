"""The figure of who was seen at each visit."""

from functools import partial

import numpy as np

from semilong.data.panel import Panel
from semilong.report.canvas import Axes, Picture
from semilong.report.compared import MOST_DRAWN_APART, MOST_VISITS
from semilong.report.figures.series import styles
from semilong.report.visits import visit_label, visit_times


def attendance_pictures(panel: Panel) -> dict[str, Picture]:
    """Empty unless some visits of a common schedule were missed."""
    if panel.attendance is None:
        return {}
    name = panel.attendance.arms.name
    by = f", by {name}" if name else ""
    caption = f"The share of the clusters that were seen at each visit{by}."
    if np.count_nonzero(panel.attendance.enrolled) > MOST_DRAWN_APART:
        caption += f" The levels after the first {MOST_DRAWN_APART} are grey."
    return {"attendance": Picture(partial(_draw_attendance, panel), caption)}


def _draw_attendance(panel: Panel, axes: Axes) -> None:
    attendance = panel.attendance
    assert attendance is not None
    times = visit_times(panel)
    enrolled = attendance.enrolled
    percentages = {}
    for arm in np.flatnonzero(enrolled):
        label = f"{attendance.arms.levels[arm]} (n = {enrolled[arm]:,})"
        percentages[label] = 100 * attendance.seen[arm] / enrolled[arm]
    styled = styles(list(percentages)[:MOST_DRAWN_APART])
    for label, seen in percentages.items():
        if label in styled:
            axes.plot(times, seen, label=label, markersize=4, **vars(styled[label]))
        else:
            axes.plot(times, seen, color="0.75", linewidth=0.5, zorder=1)
    if len(times) <= MOST_VISITS:
        axes.set_xticks(times)
    axes.set(xlabel=visit_label(panel), ylabel="Clusters seen (%)", ylim=(0, 104))
