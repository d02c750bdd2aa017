"""Estimates with their intervals, drawn so that several can share a figure in black and white."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import cycle

import numpy as np
import pandas as pd

from semilong.core.types import Array
from semilong.report.figures.canvas import INK, LINE_HEIGHT, LINES, Axes, line_count, wrapped
from semilong.report.series import MOST_DRAWN_APART, singled_out

MARKERS = "os^Dvp"
DODGE = 0.25  # of the least gap between visits: the room that the series share at each
CLOSEST_TICKS = 0.07  # of the range of the visits
ROW_CHARACTERS = 22  # in a line of a forest's label, to leave room for the intervals
ROW_SPACE = 0.6  # of a line, between a forest's rows
FOREST_MARGIN = 0.8  # inches
MANY_LEVELS = (
    f"With more than {MOST_DRAWN_APART} levels, all are grey but the lowest, median and highest."
)


@dataclass(frozen=True)
class Style:
    """What tells one series from the others, with or without colour."""

    color: str
    linestyle: object
    marker: str


def styles(names: list[str]) -> dict[str, Style]:
    return {
        name: Style(line["color"], line["linestyle"], marker)
        for name, line, marker in zip(names, cycle(LINES), cycle(MARKERS))
    }


def draw_levels(
    axes: Axes, series: dict[str, pd.DataFrame], names: dict[str, str], by_visit: bool = False
) -> dict[str, Style]:
    """Draws every level, and returns the styles of those that are singled out."""
    styled = styles(singled_out(series))
    for level, rows in series.items():
        if level not in styled:
            axes.plot(rows["at"], rows["estimate"], color="0.75", linewidth=0.5, zorder=1)
    draw_series(axes, {names[level]: series[level] for level in styled}, by_visit)
    return styled


def draw_series(axes: Axes, series: dict[str, pd.DataFrame], by_visit: bool) -> None:
    """Lines over shaded intervals, or `by_visit` points with error bars, set a little apart."""
    times = np.unique(np.concatenate([rows["at"] for rows in series.values()]))
    gap = np.diff(times).min() if len(times) > 1 else 1.0
    for place, (name, style) in enumerate(styles(list(series)).items()):
        rows = series[name].sort_values("at")
        line = {"color": style.color, "linestyle": style.linestyle, "label": name, "zorder": 4}
        ends = rows["conf_low"], rows["conf_high"]
        if by_visit or len(rows) == 1:
            at = rows["at"] + DODGE * gap * ((place + 0.5) / len(series) - 0.5)
            axes.plot(at, rows["estimate"], marker=style.marker, markersize=5, lw=0.8, **line)
            axes.vlines(at, *ends, color=style.color, linewidth=1.2)
        else:
            axes.plot(rows["at"], rows["estimate"], **line)
            axes.fill_between(rows["at"], *ends, color=style.color, alpha=0.14, linewidth=0)
            for end in ends:
                axes.plot(rows["at"], end, color=style.color, linestyle=style.linestyle, lw=0.4)
    if by_visit:
        mark_visits(axes, times)


def mark_visits(axes: Axes, times: Array) -> None:
    """A tick at each visit, unless their numbers would run together."""
    if len(times) < 2 or np.diff(times).min() >= CLOSEST_TICKS * np.ptp(times):
        axes.set_xticks(times)


def draw_forest(axes: Axes, labels: list[str], table: pd.DataFrame, fewest_lines: int = 1) -> Array:
    """A line for each row's estimate and interval, the first at the top. Returns their places."""
    heights = _row_heights(labels, fewest_lines)
    places = np.cumsum(heights) - heights / 2
    finite = np.isfinite(table[["conf_low", "conf_high"]].to_numpy(float)).all(axis=1)
    axes.plot(table["estimate"], places, "s", color=INK, markersize=5)
    axes.hlines(places[finite], table["conf_low"][finite], table["conf_high"][finite], color=INK)
    axes.set_yticks(places, [wrapped(label, ROW_CHARACTERS) for label in labels], fontsize=9.5)
    axes.set_ylim(heights.sum(), 0)
    axes.locator_params(axis="x", nbins=4)
    return places


def forest_height(labels: Iterable[str], fewest_lines: int = 1) -> float:
    """In inches: the margins, and each row's lines of text."""
    return FOREST_MARGIN + LINE_HEIGHT * float(_row_heights(labels, fewest_lines).sum())


def _row_heights(labels: Iterable[str], fewest_lines: int) -> Array:
    """In lines of text."""
    lines = [line_count(wrapped(label, ROW_CHARACTERS)) for label in labels]
    return np.maximum(lines, fewest_lines) + ROW_SPACE
