"""The figures of `compare`: the levels' means, their contrasts, and scenarios' contrasts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.inference.checks.observed import MeansOverTime, observed_means
from semilong.report.figures.canvas import INK, Axes, Picture, numbered
from semilong.report.figures.intervals import (
    MANY_LEVELS,
    draw_forest,
    draw_levels,
    draw_series,
    forest_height,
    mark_visits,
)
from semilong.report.figures.scales import Horizontal, mark_no_difference, shared_axis
from semilong.report.series import (
    MOST_DRAWN_APART,
    TabulatedContrast,
    comparison_of,
    contrasts_of,
    is_by_visit,
    means_of,
    time_label,
)
from semilong.report.vocabulary.names import arm_names, contrast_names, name_of
from semilong.report.vocabulary.quantities import (
    compared_mean_label,
    contrast_label,
    percent,
    symbol_name,
)

MOST_PANELS = 6  # contrasts with a figure of their own
MOST_FOREST_ROWS = 50  # more would not fit a page


@dataclass(frozen=True)
class ContrastPanel:
    """What scenarios must share for their contrasts to be drawn together."""

    contrast: str
    quantity: str
    time: str  # empty where there is a single estimate
    no_effect: float


def arm_pictures(analysis: Analysis) -> dict[str, Picture]:
    if not means_of(analysis):
        return {}
    return {"means": _means_picture(analysis), **_contrast_pictures(analysis)}


def scenario_pictures(analyses: Mapping[str, Analysis]) -> dict[str, Picture]:
    """A figure for each contrast, with every scenario that has it."""
    panels: dict[ContrastPanel, dict[str, pd.DataFrame]] = {}
    for scenario, analysis in analyses.items():
        contrasts = contrasts_of(analysis)
        names = contrast_names(analysis, contrasts) if contrasts else []
        for name, contrast in zip(names, contrasts, strict=True):
            time = time_label(analysis) if len(contrast.values) > 1 else ""
            panel = ContrastPanel(name, contrast_label(analysis), time, contrast.no_effect)
            panels.setdefault(panel, {})[scenario] = contrast.values
    pictures = {}
    for place, panel in enumerate(list(panels)[:MOST_PANELS], 1):
        caption = f"{panel.quantity}, {panel.contrast}, in each scenario, with pointwise intervals."
        if len(panels) > MOST_PANELS:
            caption += f" It is one of {len(panels):,} contrasts in contrast_comparison.csv."
        picture = _scenario_picture(analyses, panel, panels[panel], caption)
        pictures[numbered("contrasts", place)] = picture
    return pictures


def _scenario_picture(
    analyses: Mapping[str, Analysis],
    panel: ContrastPanel,
    scenarios: dict[str, pd.DataFrame],
    caption: str,
) -> Picture:
    if not panel.time:
        draw = partial(_draw_timeless_scenarios, panel, scenarios)
        return Picture(draw, caption, forest_height(scenarios))
    by_visit = all(is_by_visit(analyses[name]) for name in scenarios)
    horizontal, aligned = shared_axis(analyses, panel.time, scenarios)
    draw = partial(_draw_scenarios, panel, aligned, horizontal, by_visit)
    return Picture(draw, caption + horizontal.caveat)


def _means_picture(analysis: Analysis) -> Picture:
    count = len(means_of(analysis))
    comparison = comparison_of(analysis)
    caption = (
        f"{compared_mean_label(analysis)}, by "
        f"{name_of(analysis, comparison.factor.label)}, with pointwise "
        f"{percent(analysis)} intervals. {_about_symbols(analysis)}"
    )
    if comparison.time is None:
        names = arm_names(analysis)
        shown = list(means_of(analysis))[:MOST_FOREST_ROWS]
        height = forest_height(names[level] for level in shown)
        return Picture(partial(_draw_timeless_means, analysis), caption + _cut_short(count), height)
    if count > MOST_DRAWN_APART:
        caption += f" {MANY_LEVELS}"
    horizontal = Horizontal.of(analysis, comparison.time.label)
    return Picture(partial(_draw_means, analysis, horizontal), caption + horizontal.caveat, 3.4)


def _about_symbols(analysis: Analysis) -> str:
    if not analysis.spec.method.has_level:
        return "The observed shares of cases are set by the matching, and are not drawn."
    if analysis.spec.is_pooled:
        shown = "the first imputation's means, imputed values included, with no adjustment"
    else:
        shown = "observed means, which are not adjusted for covariates or for missing rows"
    return f"Open symbols are {shown}."


def _cut_short(count: int) -> str:
    if count <= MOST_FOREST_ROWS:
        return ""
    return f" These are the first {MOST_FOREST_ROWS} of {count:,}."


def _contrast_pictures(analysis: Analysis) -> dict[str, Picture]:
    """The first few over time, and all together where that leaves some out."""
    contrasts = contrasts_of(analysis)
    over_time = _over_time(contrasts)
    pictures = {}
    for place, contrast in enumerate(over_time, 1):
        (name,) = contrast_names(analysis, [contrast])
        horizontal = Horizontal.of(analysis, time_label(analysis))
        caption = (
            f"{contrast_label(analysis)}, {name}. The {percent(analysis)} "
            "interval holds at each time alone, and the simultaneous band at all of them together."
        )
        draw = partial(_draw_contrast, analysis, contrast, horizontal)
        pictures[numbered("contrast", place)] = Picture(draw, caption + horizontal.caveat)
    if len(over_time) < len(contrasts):
        shown = contrasts[:MOST_FOREST_ROWS]
        averaged = ", averaged over time" if over_time else ""
        caption = (
            f"{contrast_label(analysis)}{averaged}, "
            f"with {percent(analysis)} intervals.{_cut_short(len(contrasts))}"
        )
        draw = partial(_draw_overall, analysis, shown)
        height = forest_height(contrast_names(analysis, shown))
        pictures["contrasts"] = Picture(draw, caption, height)
    return pictures


def _draw_means(analysis: Analysis, horizontal: Horizontal, axes: Axes) -> None:
    names = arm_names(analysis)
    styled = draw_levels(axes, means_of(analysis), names, is_by_visit(analysis))
    for level, style in styled.items() if analysis.spec.method.has_level else ():
        observed = _observed_means(analysis, level)
        symbol = {"color": style.color, "fillstyle": "none", "markersize": 4}
        label = f"{names[level]}, {symbol_name(analysis)}"
        axes.plot(observed.at, observed.means, style.marker, label=label, **symbol)
    axes.set_ylabel(compared_mean_label(analysis))
    horizontal.finish(axes)


def _draw_timeless_means(analysis: Analysis, axes: Axes) -> None:
    means = means_of(analysis)
    names = arm_names(analysis)
    levels = list(means)[:MOST_FOREST_ROWS]
    table = pd.DataFrame([means[level].iloc[0] for level in levels])
    places = draw_forest(axes, [names[level] for level in levels], table)
    if analysis.spec.method.has_level:
        observed = [_observed_means(analysis, level).means[0] for level in levels]
        label = symbol_name(analysis).capitalize()
        axes.plot(observed, places, "ko", fillstyle="none", label=label)
    axes.set_xlabel(compared_mean_label(analysis))


def _draw_contrast(
    analysis: Analysis, contrast: TabulatedContrast, horizontal: Horizontal, axes: Axes
) -> None:
    (name,) = contrast_names(analysis, [contrast])
    rows = contrast.values
    band = rows["at"], rows["band_low"], rows["band_high"]
    pointwise = rows["at"], rows["conf_low"], rows["conf_high"]
    interval_label = f"{percent(analysis)} interval"
    if is_by_visit(analysis):
        axes.plot(rows["at"], rows["estimate"], "o", color="k", label=name, zorder=4)
        axes.vlines(*pointwise, color=INK, linewidth=3, label=interval_label, zorder=3)
        axes.vlines(*band, color="0.4", linewidth=1, label="Simultaneous band")
        mark_visits(axes, rows["at"].to_numpy())
    else:
        axes.plot(rows["at"], rows["estimate"], ".-", color=INK, label=name, zorder=4)
        axes.fill_between(*pointwise, color=INK, alpha=0.3, linewidth=0, label=interval_label)
        axes.fill_between(*band, color="0.5", alpha=0.2, linewidth=0, label="Simultaneous band")
    _span_every_contrast(analysis, axes)
    axes.set_ylabel(contrast_label(analysis))
    horizontal.finish(axes)
    mark_no_difference(axes, "y", contrast.no_effect)


def _span_every_contrast(analysis: Analysis, axes: Axes) -> None:
    """Gives the figures of the contrasts one vertical scale."""
    for contrast in _over_time(contrasts_of(analysis)):
        heights = contrast.values[["estimate", "band_low", "band_high"]].to_numpy(float).ravel()
        heights = np.append(heights[np.isfinite(heights)], contrast.no_effect)
        axes.update_datalim([(0, heights.min()), (0, heights.max())], updatex=False)
    axes.autoscale(axis="y")


def _over_time(contrasts: list[TabulatedContrast]) -> list[TabulatedContrast]:
    """Those that have a figure of their own."""
    return [contrast for contrast in contrasts if len(contrast.values) > 1][:MOST_PANELS]


def _draw_overall(analysis: Analysis, contrasts: list[TabulatedContrast], axes: Axes) -> None:
    table = pd.DataFrame([contrast.overall for contrast in contrasts])
    draw_forest(axes, contrast_names(analysis, contrasts), table)
    axes.set_xlabel(contrast_label(analysis))
    mark_no_difference(axes, "x", contrasts[0].no_effect)


def _draw_scenarios(
    panel: ContrastPanel,
    scenarios: dict[str, pd.DataFrame],
    horizontal: Horizontal,
    by_visit: bool,
    axes: Axes,
) -> None:
    draw_series(axes, scenarios, by_visit)
    axes.set_ylabel(f"{panel.quantity}\n{panel.contrast}")
    horizontal.finish(axes)
    mark_no_difference(axes, "y", panel.no_effect)


def _draw_timeless_scenarios(
    panel: ContrastPanel, scenarios: dict[str, pd.DataFrame], axes: Axes
) -> None:
    table = pd.DataFrame([rows.iloc[0] for rows in scenarios.values()])
    draw_forest(axes, list(scenarios), table)
    axes.set_xlabel(f"{panel.quantity}\n{panel.contrast}")
    mark_no_difference(axes, "x", panel.no_effect)


def _observed_means(analysis: Analysis, level: str) -> MeansOverTime:
    return observed_means(analysis.panel.outcome, comparison_of(analysis), level)
