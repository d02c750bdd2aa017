"""The figure of who was seen at each visit."""

from functools import partial

import numpy as np

from semilong.analysis import Analysis
from semilong.report.figures.canvas import Axes, Picture
from semilong.report.figures.intervals import mark_visits, styles
from semilong.report.figures.scales import Horizontal
from semilong.report.sections.visits import visit_times
from semilong.report.series import MOST_DRAWN_APART, MOST_VISITS
from semilong.report.vocabulary.names import level_names, name_of


def attendance_pictures(analysis: Analysis) -> dict[str, Picture]:
    """Empty unless some visits of a common schedule were missed."""
    panel = analysis.panel
    if panel.attendance is None:
        return {}
    name = panel.attendance.arms.name
    by = f", by {name_of(analysis, name)}" if name else ""
    caption = f"The share of the clusters that were seen at each visit{by}."
    if np.count_nonzero(panel.attendance.enrolled) > MOST_DRAWN_APART:
        caption += f" The levels after the first {MOST_DRAWN_APART} are grey."
    horizontal = Horizontal.of(analysis, panel.time_name or "visit")
    draw = partial(_draw_attendance, analysis, horizontal)
    return {"attendance": Picture(draw, caption + horizontal.caveat)}


def _draw_attendance(analysis: Analysis, horizontal: Horizontal, axes: Axes) -> None:
    attendance = analysis.panel.attendance
    assert attendance is not None
    times = visit_times(analysis.panel)
    enrolled = attendance.enrolled
    arms = attendance.arms
    names = level_names(analysis, arms.name or "", arms.levels)
    percentages = {}
    for arm in np.flatnonzero(enrolled):
        label = f"{names[arms.levels[arm]]} (n = {enrolled[arm]:,})"
        percentages[label] = 100 * attendance.seen[arm] / enrolled[arm]
    styled = styles(list(percentages)[:MOST_DRAWN_APART])
    for label, seen in percentages.items():
        if label in styled:
            axes.plot(times, seen, label=label, markersize=4, **vars(styled[label]))
        else:
            axes.plot(times, seen, color="0.75", linewidth=0.5, zorder=1)
    if len(times) <= MOST_VISITS:
        mark_visits(axes, times)
    axes.set(ylabel="Clusters seen (%)", ylim=(0, 104))
    horizontal.finish(axes)
