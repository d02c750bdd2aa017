"""The figures of fitted curves: the mean's, a method's further ones, and scenarios together."""

from collections import Counter
from collections.abc import Mapping
from functools import partial
from itertools import cycle
from typing import NamedTuple

import pandas as pd

from semilong.analysis import Analysis
from semilong.estimands.interactions import residuals_about
from semilong.estimate.linear import Curve
from semilong.report.figures.canvas import INK, LINES, ZERO_LINE, Axes, Picture, numbered
from semilong.report.figures.intervals import MANY_LEVELS, draw_levels
from semilong.report.figures.points import draw_binned_means, draw_sample
from semilong.report.figures.scales import Horizontal, shared_axis
from semilong.report.series import (
    MOST_DRAWN_APART,
    TabulatedCurve,
    by_figure,
    by_level,
    level_of,
    main_curves,
    tabulated_curves,
)
from semilong.report.vocabulary.names import curve_levels, name_of, singular, unit_of
from semilong.report.vocabulary.quantities import (
    curve_wording,
    first_imputation,
    link_scale_label,
    percent,
    response_label,
)

FEWEST_UNMARKED = 8  # a line through fewer points is too coarse to pass for the curve
MOST_OVERLAID = 8  # figures of scenarios' curves


class ComponentWording(NamedTuple):
    """What the figure of a component says of it."""

    label: str  # of the vertical axis
    caption: str


class AxisLabels(NamedTuple):
    """What scenarios must share for their curves to be drawn together."""

    x: str
    y: str


# The components that have a figure besides the main curve's.
FURTHER_CURVES = {
    "slope": ComponentWording(
        "Slope of the curve", "The curve's rate of change, on the link scale."
    ),
    "autoregressive": ComponentWording(
        "Autoregressive coefficient", "The weight of an earlier residual in predicting a later one."
    ),
    "log_innovation": ComponentWording(
        "Log innovation variance", "What the earlier residuals leave unexplained."
    ),
    "variance": ComponentWording("Variance", "The variance of the response about its mean."),
}


def main_pictures(analysis: Analysis) -> dict[str, Picture]:
    """Each term's curve, or its levels' curves, over the partial residuals."""
    pictures = {}
    for place, curves in enumerate(by_figure(main_curves(analysis)), 1):
        term = _term_named(analysis, curves[0].curve)
        if level_of(curves[0].curve) is None:
            draw = partial(_draw_main, analysis, curves[0])
            caption = f"The fitted curve over the partial residuals. {shading(analysis)}"
        else:
            draw = partial(_draw_main_levels, analysis, curves)
            caption = (
                "Each level's curve at the covariates' means, over the binned means of its "
                f"partial residuals. {level_shading(analysis, len(curves))}"
            )
        caption += first_imputation(analysis, "partial residuals")
        if analysis.spec.dropout:
            caption += " The partial residuals are not weighted for dropout."
        caption += Horizontal.of(analysis, curves[0].curve.axis).caveat
        pictures[numbered("curve", place)] = Picture(draw, term + caption)
    return pictures


def repeating(analysis: Analysis, variable: str) -> set[str]:
    """The names of the main pictures that show what the arms' means against `variable` do."""
    return {
        numbered("curve", place)
        for place, (first, *_) in enumerate(by_figure(main_curves(analysis)), 1)
        if first.curve.axis == variable and first.curve.component == "adjusted_mean"
    }


def in_exposures(analysis: Analysis) -> set[str]:
    """The names of the main pictures whose curves are also drawn against a reference."""
    variables = {exposure.axis.label for exposure in analysis.agenda.exposures}
    return {
        numbered("curve", place)
        for place, (first, *_) in enumerate(by_figure(main_curves(analysis)), 1)
        if first.curve.axis in variables
    }


def further_pictures(analysis: Analysis) -> dict[str, Picture]:
    """The slopes, and the curves of a covariance model."""
    pictures = {}
    seen = Counter[str]()
    for curves in by_figure(tabulated_curves(analysis)):
        curve = curves[0].curve
        if curve.component not in FURTHER_CURVES:
            continue
        seen[curve.component] += 1
        if level_of(curve) is None:
            draw = partial(_draw_further, analysis, curves[0], _further_label(analysis, curve))
            shaded = shading(analysis)
        else:
            draw = partial(_draw_further_levels, analysis, curves, _further_label(analysis, curve))
            shaded = level_shading(analysis, len(curves))
        caption = (
            f"{_term_named(analysis, curve)}{FURTHER_CURVES[curve.component].caption} {shaded}"
        )
        caption += Horizontal.of(analysis, curve.axis).caveat
        pictures[numbered(curve.component, seen[curve.component])] = Picture(draw, caption)
    return pictures


def overlaid(analyses: Mapping[str, Analysis]) -> dict[str, Picture]:
    """The scenarios' curves together: a figure for each pair of axes, and for each level."""
    groups: dict[AxisLabels, dict[str, pd.DataFrame]] = {}
    for scenario, analysis in analyses.items():
        for tabulated in main_curves(analysis):
            curve = tabulated.curve
            quantity = curve_wording(analysis, curve).label
            level = level_of(curve)
            if level is not None:
                quantity += f" for {curve_levels(analysis, curve)[level]}"
            labels = AxisLabels(curve.axis, quantity)
            groups.setdefault(labels, {})[scenario] = tabulated.rows.sort_values("at")
    caption = "The curve of each scenario."
    if len(groups) > MOST_OVERLAID:
        caption += f" Only the first {MOST_OVERLAID} of {len(groups):,} curves are drawn."
    pictures = {}
    for place, labels in enumerate(list(groups)[:MOST_OVERLAID], 1):
        horizontal, aligned = shared_axis(analyses, labels.x, groups[labels])
        draw = partial(_draw_scenarios, aligned, horizontal, labels.y)
        described = f"{labels.y}. {caption}{horizontal.caveat}"
        pictures[numbered("curves", place)] = Picture(draw, described)
    return pictures


def _term_named(analysis: Analysis, curve: Curve) -> str:
    """The opening of a caption: the variable, and the factor or number that its term is by."""
    if curve.smooth is None:
        return ""
    by = curve.smooth.term.by
    variable = name_of(analysis, curve.axis)
    response = response_label(analysis, with_unit=False)
    by_words = f", by {name_of(analysis, by.label)}" if by else ""
    return f"{response} against {variable}{by_words}. "


def _further_label(analysis: Analysis, curve: Curve) -> str:
    """A slope has the response's scale over the variable's unit, where that is known."""
    label = FURTHER_CURVES[curve.component].label
    unit = unit_of(analysis, curve.axis)
    if curve.component == "slope" and unit:
        return f"Slope of {link_scale_label(analysis)}, per {singular(unit)}"
    return label


def level_shading(analysis: Analysis, count: int) -> str:
    shaded = f"The shading is the pointwise {percent(analysis)} interval."
    return f"{shaded} {MANY_LEVELS}" if count > MOST_DRAWN_APART else shaded


def shading(analysis: Analysis) -> str:
    return (
        f"The darker shading is the pointwise {percent(analysis)} interval, "
        "and the lighter one the simultaneous band."
    )


def _draw_scenarios(
    scenarios: Mapping[str, pd.DataFrame], horizontal: Horizontal, label: str, axes: Axes
) -> None:
    for (scenario, rows), style in zip(scenarios.items(), cycle(LINES)):
        axes.plot(rows["at"], rows["estimate"], label=scenario, **style)
    axes.set_ylabel(label)
    horizontal.finish(axes)


def _draw_further(analysis: Analysis, tabulated: TabulatedCurve, label: str, axes: Axes) -> None:
    _draw_banded(tabulated, label, axes)
    Horizontal.of(analysis, tabulated.curve.axis).finish(axes)


def draw_band(axes: Axes, rows: pd.DataFrame) -> None:
    """A curve over its pointwise interval and its simultaneous band."""
    shade = partial(axes.fill_between, rows["at"], linewidth=0, zorder=2)
    shade(rows["band_low"], rows["band_high"], color="0.5", alpha=0.2, label="Band")
    shade(rows["conf_low"], rows["conf_high"], color=INK, alpha=0.3, label="Interval")
    marker = "o" if len(rows) < FEWEST_UNMARKED else ""
    axes.plot(rows["at"], rows["estimate"], color=INK, marker=marker, label="Estimate", zorder=4)


def _draw_banded(tabulated: TabulatedCurve, label: str, axes: Axes) -> None:
    draw_band(axes, tabulated.rows.sort_values("at"))
    if tabulated.curve.component == "slope":
        axes.axhline(0, **ZERO_LINE)
    axes.set_ylabel(label)


def _draw_further_levels(
    analysis: Analysis, curves: list[TabulatedCurve], label: str, axes: Axes
) -> None:
    draw_levels(axes, by_level(curves), curve_levels(analysis, curves[0].curve))
    if curves[0].curve.component == "slope":
        axes.axhline(0, **ZERO_LINE)
    axes.set_ylabel(label)
    Horizontal.of(analysis, curves[0].curve.axis).finish(axes)


def _draw_main(analysis: Analysis, tabulated: TabulatedCurve, axes: Axes) -> None:
    curve = tabulated.curve
    assert curve.smooth is not None  # a main curve belongs to a term of the formula
    _draw_banded(tabulated, curve_wording(analysis, curve).label, axes)
    residuals = residuals_about(analysis.fit, curve)
    # A varying coefficient's residuals are divided by z, so only their weighted means are steady.
    if analysis.panel.outcome.family.is_linear and curve.smooth.multiplier is None:
        draw_sample(axes, residuals.t, residuals.values, "Partial residuals")
    draw_binned_means(axes, residuals.t, residuals.values, residuals.weights, curve.link.mean)
    if curve.smooth.multiplier is not None or curve.smooth.centred:
        axes.axhline(0, **ZERO_LINE)
    Horizontal.of(analysis, curve.axis).finish(axes)


def _draw_main_levels(analysis: Analysis, curves: list[TabulatedCurve], axes: Axes) -> None:
    names = curve_levels(analysis, curves[0].curve)
    styled = draw_levels(axes, by_level(curves), names)
    by_name = {level_of(tabulated.curve): tabulated.curve for tabulated in curves}
    for level, style in styled.items():
        curve = by_name[level]
        t, values, weights = residuals_about(analysis.fit, curve)
        label = f"{names[level]}, binned"
        if len(t):
            draw_binned_means(
                axes, t, values, weights, curve.link.mean, style.marker, style.color, label
            )
    axes.set_ylabel(curve_wording(analysis, curves[0].curve).label)
    Horizontal.of(analysis, curves[0].curve.axis).finish(axes)
