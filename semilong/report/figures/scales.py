"""The axes that need more than a label: one of times or dates, and one of ratios."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import ceil

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.core.types import Array
from semilong.data.columns.dates import SECONDS
from semilong.data.table import folded
from semilong.report.figures.canvas import X_LABEL_CHARACTERS, Axes
from semilong.report.vocabulary.names import Names, value_names

# A gap is long if it passes both: a wide step in a regular schedule is not, nor is a narrow hole.
GAP_SHARE = 0.2  # of the range
GAP_STEPS = 4  # times the median step between distinct values
GAP_MARGIN = 0.015  # of the range, left clear at each end for the symbols of the visits there
MOST_DATE_TICKS = 6  # that fit across a figure
CLOSEST = 0.04  # of the axis, between two visits that are both named on it
SECONDS_IN_DAY = SECONDS["days"]


@dataclass(frozen=True)
class Gap:
    """A stretch of the horizontal axis with no data."""

    start: float
    end: float


@dataclass(frozen=True)
class Horizontal:
    """The horizontal axis of a time, or of an s() variable. Dates are drawn as their counts."""

    label: str
    gaps: tuple[Gap, ...] = ()
    origin: pd.Timestamp | None = None  # None unless the variable is a date
    unit_seconds: int = 1
    visit_names: Mapping[float, str] = field(default_factory=dict)  # by their places on the axis

    @classmethod
    def of(cls, analysis: Analysis, variable: str) -> "Horizontal":
        names = Names.of(analysis)
        if visit_names := value_names(analysis, variable):
            return cls(names.name(variable), visit_names=visit_names)
        gaps = long_gaps(_values_of(analysis, variable))
        if folded(variable) not in analysis.panel.dates:
            return cls(names.with_unit(variable), gaps)
        seconds = SECONDS[analysis.spec.data.time_unit]
        return cls(names.name(variable), gaps, analysis.panel.origin, seconds)

    @property
    def caveat(self) -> str:
        """The end of a caption."""
        return " Lines are faded across a long gap with no data." if self.gaps else ""

    def recounted(self, rows: pd.DataFrame, source: "Horizontal") -> pd.DataFrame:
        """The rows of an analysis that may count its dates from another day, or in other units."""
        if self.origin is None or source.origin is None:
            return rows
        seconds = rows["at"] * source.unit_seconds + (source.origin - self.origin).total_seconds()
        return rows.assign(at=seconds / self.unit_seconds)

    def finish(self, axes: Axes) -> None:
        """After everything else is drawn."""
        axes.set_xlabel(self.label)
        for gap in self.gaps:
            _fade(axes, gap)
        if self.origin is not None:
            _mark_dates(axes, self.origin, self.unit_seconds)
        if self.visit_names:
            _mark_names(axes, self.visit_names)


def shared_axis(
    analyses: Mapping[str, Analysis], variable: str, scenarios: dict[str, pd.DataFrame]
) -> tuple[Horizontal, dict[str, pd.DataFrame]]:
    """The first scenario's axis with only the gaps that all have, and each one's rows on it."""
    each = {name: Horizontal.of(analyses[name], variable) for name in scenarios}
    first, *others = each.values()
    gaps = tuple(gap for gap in first.gaps if all(gap in other.gaps for other in others))
    aligned = {name: first.recounted(rows, each[name]) for name, rows in scenarios.items()}
    return replace(first, gaps=gaps), aligned


def long_gaps(values: Array) -> tuple[Gap, ...]:
    """The stretches with no data that a line should not cross unremarked."""
    distinct = np.unique(values)
    steps = np.diff(distinct)
    if not len(steps):
        return ()
    extent = np.ptp(distinct)
    is_long = (steps > GAP_SHARE * extent) & (steps > GAP_STEPS * np.median(steps))
    margin = GAP_MARGIN * extent
    return tuple(
        Gap(float(distinct[place] + margin), float(distinct[place + 1] - margin))
        for place in np.flatnonzero(is_long)
    )


def mark_no_difference(axes: Axes, direction: str, value: float) -> None:
    """A line across the axis `x` or `y`, which for a ratio is made logarithmic."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    draw_line = axes.axhline if direction == "y" else axes.axvline
    draw_line(value, color="k", linewidth=0.8, linestyle="--", label="No difference", zorder=6)
    if value == 0:
        return
    axes.set(**{f"{direction}scale": "log"})
    axis = axes.yaxis if direction == "y" else axes.xaxis
    low, high = axis.get_view_interval()
    if high < 2 * low:  # so short a range holds too few of the usual ticks
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    elif high < 6 * low:
        axis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    elif high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    else:
        axis.set_major_locator(LogLocator(numticks=5))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def _mark_names(axes: Axes, names: Mapping[float, str]) -> None:
    """Slanted where they would run together, and thinned where even that is not enough."""
    low, high = axes.get_xlim()
    shown: dict[float, str] = {}
    for place, name in names.items():
        if low <= place <= high and place - max(shown, default=-np.inf) > CLOSEST * (high - low):
            shown[place] = name
    room = np.diff(list(shown)).min(initial=high - low) / (high - low) * X_LABEL_CHARACTERS
    is_crowded = max(map(len, shown.values()), default=0) > room
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axes.set_xticks(list(shown), list(shown.values()), parse_math=False, **slant)


def _values_of(analysis: Analysis, variable: str) -> Array:
    """At each row; empty for an axis, such as the lag, that is not in the data."""
    panel = analysis.panel
    for smooth in panel.smooths:
        if smooth.axis == variable:
            return smooth.values
    for exposure in analysis.agenda.exposures:
        if exposure.axis.label == variable:
            return exposure.axis.values
    return panel.layout.time if variable == panel.time_name else np.empty(0)


def _fade(axes: Axes, gap: Gap) -> None:
    axes.axvspan(gap.start, gap.end, color="white", alpha=0.8, linewidth=0, zorder=5)
    axes.spines["bottom"].set_zorder(6)
    middle = (gap.start + gap.end) / 2
    style = {"ha": "center", "color": "0.35", "fontsize": "small", "zorder": 6}
    axes.text(middle, 0.03, "no data", transform=axes.get_xaxis_transform(), **style)


def _mark_dates(axes: Axes, origin: pd.Timestamp, unit_seconds: int) -> None:
    """Ticks at round dates. They are placed by the day, which a count of months is not."""
    from matplotlib import dates

    first_day = dates.date2num(origin)
    days_in_unit = unit_seconds / SECONDS_IN_DAY
    low, high = first_day + np.array(axes.get_xlim()) * days_in_unit
    locator = dates.AutoDateLocator(tz="UTC", minticks=3, maxticks=MOST_DATE_TICKS)
    days = np.asarray(locator.tick_values(*dates.num2date([low, high], "UTC")))
    days = days[(days >= low) & (days <= high)]
    days = days[:: max(1, ceil(len(days) / MOST_DATE_TICKS))]
    ticks = pd.DatetimeIndex(dates.num2date(days, "UTC")).round("s")
    axes.set_xticks((days - first_day) / days_in_unit, ticks.strftime(_date_format(ticks)))


def _date_format(ticks: pd.DatetimeIndex) -> str:
    """The shortest that tells the ticks apart, always with the year."""
    if not ticks.is_normalized:
        return "%H:%M:%S\n%d %b\n%Y" if any(ticks.second) else "%H:%M\n%d %b\n%Y"
    if ticks.is_year_start.all():
        return "%Y"
    return "%b\n%Y" if ticks.is_month_start.all() else "%d %b\n%Y"
