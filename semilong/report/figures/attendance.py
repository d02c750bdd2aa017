"""Who was seen at each visit, and with irregular times how many were still followed."""

from dataclasses import replace
from functools import partial

import numpy as np

from semilong.analysis import Analysis
from semilong.core.types import Array
from semilong.report.figures.canvas import LINE_HEIGHT, Axes, Picture
from semilong.report.figures.intervals import mark_visits, styles
from semilong.report.figures.scales import Horizontal
from semilong.report.rounding import number
from semilong.report.sections.visits import visit_times
from semilong.report.series import MOST_DRAWN_APART, MOST_SEPARATE_POINTS
from semilong.report.vocabulary.names import level_names, name_of

LINE_POINTS = 11.5  # the height of a line of small text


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
    if panel.attendance.names:
        names = dict(zip(visit_times(panel).tolist(), panel.attendance.names, strict=True))
        horizontal = replace(horizontal, visit_names=names, origin=None)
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
    if len(times) <= MOST_SEPARATE_POINTS:
        mark_visits(axes, times)
    axes.set(ylabel="Clusters seen (%)", ylim=(0, 104))
    horizontal.finish(axes)


def with_number_followed(analysis: Analysis, picture: Picture) -> Picture:
    """The main figure, with a line of counts for each arm under it, if the times are irregular."""
    follow_up, time = analysis.panel.follow_up, analysis.panel.time_name
    if follow_up is None or time is None:
        return picture
    arms = follow_up.arms
    counts = {"Still followed": follow_up.followed.sum(axis=0)}
    if arms.name and len(arms.levels) <= MOST_DRAWN_APART:
        names = level_names(analysis, arms.name, arms.levels)
        counts = {
            f"Still followed, {names[level]}": followed
            for level, followed in zip(arms.levels, follow_up.followed, strict=True)
        }
    horizontal = Horizontal.of(analysis, time)
    totals = ", ".join(
        f"{total:,} at {number(float(at), 6)}"
        for at, total in zip(follow_up.times, follow_up.followed.sum(axis=0), strict=True)
    )
    told = f" Clusters still followed, by {name_of(analysis, time)}: {totals}."
    caption = picture.caption + (told if horizontal.origin is None else "")
    draw = partial(_draw_followed, picture, horizontal, follow_up.times, counts)
    return Picture(draw, caption, picture.height + 2 * LINE_HEIGHT * len(counts))


def _draw_followed(
    picture: Picture, horizontal: Horizontal, times: Array, counts: dict[str, Array], axes: Axes
) -> None:
    picture.draw(axes)
    if axes.get_xlabel() != horizontal.label:  # it is not drawn over time
        return
    low, high = axes.get_xlim()
    is_shown = (times >= low) & (times <= high)
    if horizontal.origin is None and is_shown.sum() > 1:
        axes.set_xticks(times[is_shown])
    style = {"textcoords": "offset points", "va": "top", "fontsize": "small", "color": "0.25"}
    under_label = {"xycoords": (axes.transData, axes.xaxis.label), "ha": "center"}
    for line, (label, followed) in enumerate(counts.items()):
        drop = -(0.5 + 2 * line) * LINE_POINTS
        axes.annotate(label, (0, 0), (0, drop), xycoords=(axes, axes.xaxis.label), **style)
        for time, count in zip(times[is_shown], followed[is_shown], strict=True):
            place = (0, drop - LINE_POINTS)
            axes.annotate(f"{count:,}", (time, 0), place, **under_label, **style)
