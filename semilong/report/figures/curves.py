"""The figures of fitted curves: the mean's, a method's further ones, and scenarios together."""

from collections import Counter
from collections.abc import Mapping
from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.core.arrays import Array
from semilong.report import summary
from semilong.report.canvas import INK, LINES, ZERO_LINE, Axes, Picture
from semilong.report.curves import TabulatedCurve, main_curves, quantity, tabulated_curves
from semilong.report.figures.points import draw_binned_means, draw_sample

FEWEST_UNMARKED = 8  # a line through fewer points is too coarse to pass for the curve


class Wording(NamedTuple):
    label: str  # of the vertical axis
    caption: str


class AxisLabels(NamedTuple):
    x: str
    y: str


# The components that have a figure besides the main curve's.
FURTHER_CURVES = {
    "slope": Wording("Slope of the curve", "The curve's rate of change, on the link scale."),
    "autoregressive": Wording(
        "Autoregressive coefficient", "The weight of an earlier residual in predicting a later one."
    ),
    "log_innovation": Wording(
        "Log innovation variance", "What the earlier residuals leave unexplained."
    ),
    "variance": Wording("Variance", "The variance of the response about its mean."),
}


def main_pictures(analysis: Analysis) -> dict[str, Picture]:
    """Each main curve over its partial residuals."""
    caption = f"The fitted curve over the partial residuals. {_shading(analysis)}"
    return {
        _numbered("curve", place): Picture(partial(_draw_main, analysis, tabulated), caption)
        for place, tabulated in enumerate(main_curves(analysis), 1)
    }


def further_pictures(analysis: Analysis) -> dict[str, Picture]:
    """The slopes, and the curves of a covariance model."""
    pictures = {}
    seen = Counter[str]()
    for tabulated in tabulated_curves(analysis):
        component = tabulated.curve.component
        if component not in FURTHER_CURVES:
            continue
        seen[component] += 1
        wording = FURTHER_CURVES[component]
        draw = partial(_draw_banded, tabulated, wording.label)
        caption = f"{wording.caption} {_shading(analysis)}"
        pictures[_numbered(component, seen[component])] = Picture(draw, caption)
    return pictures


def overlaid(analyses: Mapping[str, Analysis]) -> dict[str, Picture]:
    """The scenarios' curves together: a figure for each pair of axes."""
    groups: dict[AxisLabels, dict[str, pd.DataFrame]] = {}
    for scenario, analysis in analyses.items():
        for tabulated in main_curves(analysis):
            labels = AxisLabels(tabulated.curve.axis, quantity(analysis, tabulated.curve))
            groups.setdefault(labels, {})[scenario] = tabulated.rows.sort_values("at")
    pictures = {}
    for place, (labels, scenarios) in enumerate(groups.items(), 1):
        draw = partial(_draw_scenarios, scenarios, labels)
        pictures[_numbered("curves", place)] = Picture(draw, "The curve of each scenario.")
    return pictures


def _numbered(name: str, place: int) -> str:
    """`name`, `name_2`, `name_3` and so on."""
    return name if place == 1 else f"{name}_{place}"


def _shading(analysis: Analysis) -> str:
    return (
        f"The darker shading is the pointwise {summary.percent(analysis)} interval, "
        "and the lighter one the simultaneous band."
    )


def _draw_scenarios(scenarios: Mapping[str, pd.DataFrame], labels: AxisLabels, axes: Axes) -> None:
    for (scenario, rows), style in zip(scenarios.items(), cycle(LINES)):
        axes.plot(rows["at"], rows["estimate"], label=scenario, **style)
    axes.set(xlabel=labels.x, ylabel=labels.y)


def _draw_banded(tabulated: TabulatedCurve, label: str, axes: Axes) -> None:
    """A curve over its pointwise interval and its simultaneous band."""
    rows = tabulated.rows.sort_values("at")
    shade = partial(axes.fill_between, rows["at"], linewidth=0, zorder=2)
    shade(rows["band_low"], rows["band_high"], color="0.5", alpha=0.2, label="Band")
    shade(rows["conf_low"], rows["conf_high"], color=INK, alpha=0.3, label="Interval")
    marker = "o" if len(rows) < FEWEST_UNMARKED else ""
    axes.plot(rows["at"], rows["estimate"], color=INK, marker=marker, label="Estimate", zorder=4)
    if tabulated.curve.component == "slope":
        axes.axhline(0, **ZERO_LINE)
    axes.set(xlabel=tabulated.curve.axis, ylabel=label)


def _draw_main(analysis: Analysis, tabulated: TabulatedCurve, axes: Axes) -> None:
    curve = tabulated.curve
    assert curve.smooth is not None  # a main curve belongs to a term of the formula
    _draw_banded(tabulated, quantity(analysis, curve), axes)
    residuals = _partial_residuals(analysis)
    kept = np.isfinite(residuals.values * residuals.weights)
    if analysis.spec.method.name == "linked_additive":
        kept &= analysis.panel.clusters.position == 0  # later rows add the earlier rows' effects
    t = curve.smooth.values[kept]
    if analysis.panel.outcome.family.is_linear:
        draw_sample(axes, t, residuals.values[kept], "Partial residuals")
    draw_binned_means(axes, t, residuals.values[kept], residuals.weights[kept], curve.link.mean)


class PartialResiduals(NamedTuple):
    values: Array  # on the scale of the link, (N,)
    weights: Array  # their inverse variances, up to the scale, (N,)


def _partial_residuals(analysis: Analysis) -> PartialResiduals:
    """θ̂(t) + (y − μ)/μ′, with weights w·μ′²/V(μ), where μ′ is dμ/dη.

    These are the partial residuals of a generalized linear model (McCullagh and Nelder 1989).
    """
    outcome = analysis.panel.outcome
    link = outcome.family.link
    mean = analysis.estimate.fitted.mean
    slope = link.slope(link.predictor(mean))
    values = _smooth_part(analysis) + (outcome.y - mean) / slope
    weights = outcome.weights * slope**2 / outcome.family.variance(mean)
    return PartialResiduals(values, weights)


def _smooth_part(analysis: Analysis) -> Array:
    """η less the offset and the centred covariates' part, at the main curve's level, (N,).

    It is the sum of all the smooth terms at each row.
    """
    design = analysis.panel.design
    beta = analysis.estimate.blocks[0].parameters[: len(design.names)]
    predictor = analysis.estimate.fitted.predictor
    theta = predictor - analysis.panel.outcome.offset - design.values @ beta
    if analysis.spec.method.name == "conditional_logistic":
        return theta - theta.mean()
    if analysis.spec.method.name == "linked_additive":
        return theta - design.centre @ beta
    return theta
