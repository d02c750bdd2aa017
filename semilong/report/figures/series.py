"""Estimates with their intervals, drawn so that several can share a figure in black and white."""

from dataclasses import dataclass
from itertools import cycle

import numpy as np
import pandas as pd

from semilong.report.canvas import INK, LINES, Axes
from semilong.report.compared import MOST_DRAWN_APART, singled_out

MARKERS = "os^Dvp"
DODGE = 0.25  # of the least gap between visits: the room that the series share at each
MANY_LEVELS = (
    f"With more than {MOST_DRAWN_APART} levels, all are grey but the lowest, median and highest."
)


@dataclass(frozen=True)
class Style:
    color: str
    linestyle: object
    marker: str


def styles(names: list[str]) -> dict[str, Style]:
    return {
        name: Style(line["color"], line["linestyle"], marker)
        for name, line, marker in zip(names, cycle(LINES), cycle(MARKERS))
    }


def draw_levels(
    axes: Axes, series: dict[str, pd.DataFrame], by_visit: bool = False
) -> dict[str, Style]:
    """Draws every level, and returns the styles of those that are singled out."""
    styled = styles(singled_out(series))
    for level, rows in series.items():
        if level not in styled:
            axes.plot(rows["at"], rows["estimate"], color="0.75", linewidth=0.5, zorder=1)
    draw_series(axes, {level: series[level] for level in styled}, by_visit)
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
        axes.set_xticks(times)


def draw_forest(axes: Axes, rows: dict[str, pd.Series]) -> None:
    """A line for each estimate and its interval, the first at the top."""
    table = pd.DataFrame(list(rows.values()))
    places = np.arange(len(table))
    axes.plot(table["estimate"], places, "s", color=INK, markersize=4, label="Estimate")
    axes.hlines(places, table["conf_low"], table["conf_high"], color=INK)
    axes.set_yticks(places, list(rows))
    axes.set_ylim(len(table) - 0.4, -0.6)


def forest_height(count: int) -> float:
    """In inches: the margins, and a line of text for each row."""
    return 1.3 + 0.2 * count
