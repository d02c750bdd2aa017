"""The figures of a comparison: the levels' means, their contrasts, and scenarios' contrasts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.core.arrays import Array
from semilong.data.comparison import MOST_LISTED_TIMES
from semilong.report import summary
from semilong.report.canvas import INK, Axes, Picture, numbered
from semilong.report.compared import (
    MOST_DRAWN_APART,
    Contrast,
    comparison_of,
    contrasts_of,
    is_by_visit,
    means_of,
    quantity_compared,
    time_label,
)
from semilong.report.figures import series
from semilong.report.figures.points import quantile_bins
from semilong.report.findings import finding

MOST_PANELS = 6  # contrasts with a figure of their own
MOST_FOREST_ROWS = 50  # more would not fit a page


@dataclass(frozen=True, eq=False)
class ObservedMeans:
    at: Array
    means: Array


@dataclass(frozen=True)
class Panel:
    """What scenarios must share for their contrasts to be drawn together."""

    contrast: str
    quantity: str
    time: str  # empty where there is a single estimate
    no_effect: float


def comparison_pictures(analysis: Analysis) -> dict[str, Picture]:
    if not means_of(analysis):
        return {}
    return {"means": _means_picture(analysis), **_contrast_pictures(analysis)}


def scenario_pictures(analyses: Mapping[str, Analysis]) -> dict[str, Picture]:
    """A figure for each contrast, with every scenario that has it."""
    panels: dict[Panel, dict[str, pd.DataFrame]] = {}
    for scenario, analysis in analyses.items():
        for contrast in contrasts_of(analysis):
            time = time_label(analysis) if len(contrast.values) > 1 else ""
            panel = Panel(contrast.name, quantity_compared(analysis), time, contrast.no_effect)
            panels.setdefault(panel, {})[scenario] = contrast.values
    pictures = {}
    for place, panel in enumerate(list(panels)[:MOST_PANELS], 1):
        by_visit = all(is_by_visit(analyses[scenario]) for scenario in panels[panel])
        draw = partial(_draw_scenarios, panel, panels[panel], by_visit)
        caption = f"{panel.contrast} in each scenario, with pointwise intervals."
        if len(panels) > MOST_PANELS:
            caption += f" It is one of {len(panels):,} contrasts in contrast_comparison.csv."
        pictures[numbered("contrasts", place)] = Picture(draw, caption)
    return pictures


def _means_picture(analysis: Analysis) -> Picture:
    count = len(means_of(analysis))
    comparison = comparison_of(analysis)
    caption = (
        f"Mean {analysis.panel.response_name} by {comparison.factor.label}, with pointwise "
        f"{summary.percent(analysis)} intervals. Open symbols are "
    )
    if "imputations" in analysis.diagnostics:
        caption += "the first imputation's means, imputed values included, with no adjustment."
    else:
        caption += "observed means, which are not adjusted for covariates or for missing rows."
    if comparison.time is None:
        height = series.forest_height(min(count, MOST_FOREST_ROWS))
        return Picture(partial(_draw_timeless_means, analysis), caption + _cut_short(count), height)
    if count > MOST_DRAWN_APART:
        caption += f" {series.MANY_LEVELS}"
    return Picture(partial(_draw_means, analysis), caption, height=4.0)


def _symbol_name(analysis: Analysis) -> str:
    """What the data's plain means are called: those of imputed data were not observed."""
    return "first imputation" if "imputations" in analysis.diagnostics else "observed"


def _cut_short(count: int) -> str:
    if count <= MOST_FOREST_ROWS:
        return ""
    return f" These are the first {MOST_FOREST_ROWS} of {count:,}."


def _contrast_pictures(analysis: Analysis) -> dict[str, Picture]:
    """The first few over time, and all together where that leaves some out."""
    contrasts = contrasts_of(analysis)
    over_time = [contrast for contrast in contrasts if len(contrast.values) > 1][:MOST_PANELS]
    pictures = {}
    for place, contrast in enumerate(over_time, 1):
        caption = f"{quantity_compared(analysis)}, {contrast.name}. {finding(analysis, contrast)}"
        draw = partial(_draw_contrast, analysis, contrast)
        pictures[numbered("contrast", place)] = Picture(draw, caption)
    if len(over_time) < len(contrasts):
        shown = contrasts[:MOST_FOREST_ROWS]
        averaged = ", averaged over time" if over_time else ""
        caption = (
            f"{quantity_compared(analysis)}{averaged}, with {summary.percent(analysis)} intervals."
            f"{_cut_short(len(contrasts))}"
        )
        draw = partial(_draw_overall, analysis, shown)
        pictures["contrasts"] = Picture(draw, caption, series.forest_height(len(shown)))
    return pictures


def observed_means(analysis: Analysis, level: str) -> ObservedMeans:
    """Σwy / Σw at each time or bin of times, with any offset taken out as in the fitted means.

    Under the log link that is the rate Σwy / Σw·exp(offset). Under links other than the log and
    the identity an offset cannot be taken out, and the means are missing.
    """
    comparison = comparison_of(analysis)
    outcome = analysis.panel.outcome
    rows = comparison.codes == comparison.levels.index(level)
    times = comparison.times[rows]
    weights = outcome.weights[rows]
    offset = np.broadcast_to(outcome.offset, rows.shape)[rows]
    distinct, bins = np.unique(times, return_inverse=True)
    if len(distinct) > MOST_LISTED_TIMES:
        bins = quantile_bins(times)
    mass = np.bincount(bins, weights)
    means = np.bincount(bins, weights * outcome.y[rows]) / mass
    if outcome.family.link.name == "log":
        means /= np.bincount(bins, weights * np.exp(offset)) / mass
    elif outcome.family.link.name == "identity":
        means -= np.bincount(bins, weights * offset) / mass
    elif offset.any():
        means[:] = np.nan
    return ObservedMeans(np.bincount(bins, weights * times) / mass, means)


def _draw_means(analysis: Analysis, axes: Axes) -> None:
    styled = series.draw_levels(axes, means_of(analysis), is_by_visit(analysis))
    for level, style in styled.items():
        observed = observed_means(analysis, level)
        symbol = {"color": style.color, "fillstyle": "none", "markersize": 4}
        label = f"{level}, {_symbol_name(analysis)}"
        axes.plot(observed.at, observed.means, style.marker, label=label, **symbol)
    axes.set(xlabel=time_label(analysis), ylabel=f"Mean {analysis.panel.response_name}")


def _draw_timeless_means(analysis: Analysis, axes: Axes) -> None:
    means = means_of(analysis)
    levels = list(means)[:MOST_FOREST_ROWS]
    series.draw_forest(axes, {level: means[level].iloc[0] for level in levels})
    observed = [observed_means(analysis, level).means[0] for level in levels]
    axes.plot(
        observed,
        range(len(levels)),
        "ko",
        fillstyle="none",
        label=_symbol_name(analysis).capitalize(),
    )
    factor = comparison_of(analysis).factor.label
    axes.set(xlabel=f"Mean {analysis.panel.response_name}", ylabel=factor)


def _draw_contrast(analysis: Analysis, contrast: Contrast, axes: Axes) -> None:
    rows = contrast.values
    band = rows["at"], rows["band_low"], rows["band_high"]
    pointwise = rows["at"], rows["conf_low"], rows["conf_high"]
    interval_label = f"{summary.percent(analysis)} interval"
    if is_by_visit(analysis):
        axes.plot(rows["at"], rows["estimate"], "o", color="k", label=contrast.name, zorder=4)
        axes.vlines(*pointwise, color=INK, linewidth=3, label=interval_label, zorder=3)
        axes.vlines(*band, color="0.4", linewidth=1, label="Simultaneous band")
        axes.set_xticks(rows["at"])
    else:
        axes.plot(rows["at"], rows["estimate"], ".-", color=INK, label=contrast.name, zorder=4)
        axes.fill_between(*pointwise, color=INK, alpha=0.3, linewidth=0, label=interval_label)
        axes.fill_between(*band, color="0.5", alpha=0.2, linewidth=0, label="Simultaneous band")
    axes.set(xlabel=time_label(analysis), ylabel=quantity_compared(analysis))
    _mark_no_effect(axes, "y", contrast.no_effect)


def _draw_overall(analysis: Analysis, contrasts: list[Contrast], axes: Axes) -> None:
    series.draw_forest(axes, {contrast.name: contrast.overall for contrast in contrasts})
    axes.set(xlabel=quantity_compared(analysis))
    _mark_no_effect(axes, "x", contrasts[0].no_effect)


def _draw_scenarios(
    panel: Panel, scenarios: dict[str, pd.DataFrame], by_visit: bool, axes: Axes
) -> None:
    label = f"{panel.quantity}\n{panel.contrast}"
    if panel.time:
        series.draw_series(axes, scenarios, by_visit)
        axes.set(xlabel=panel.time, ylabel=label)
    else:
        series.draw_forest(axes, {name: rows.iloc[0] for name, rows in scenarios.items()})
        axes.set(xlabel=label)
    _mark_no_effect(axes, "y" if panel.time else "x", panel.no_effect)


def _mark_no_effect(axes: Axes, direction: str, no_effect: float) -> None:
    """A line across the axis `x` or `y`, which for a ratio is made logarithmic."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    draw_line = axes.axhline if direction == "y" else axes.axvline
    draw_line(no_effect, color="k", linewidth=0.8, linestyle="--", label="No effect")
    if no_effect == 0:
        return
    axes.set(**{f"{direction}scale": "log"})
    axis = axes.yaxis if direction == "y" else axes.xaxis
    low, high = axis.get_view_interval()
    if high < 10 * low:  # under a decade holds too few of the usual ticks
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    elif high < 1000 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
