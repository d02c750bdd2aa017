"""The figures that help to judge a fit: the choice of smoothing, residuals and the variogram."""

from functools import partial

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.data.table import folded
from semilong.estimate.diagnostics import ChosenBandwidth, ChosenKnots
from semilong.report.figures.canvas import INK, ZERO_LINE, Axes, Picture
from semilong.report.figures.points import draw_binned_means, draw_sample
from semilong.report.vocabulary.names import Names
from semilong.report.vocabulary.quantities import first_imputation, response_label

HEADROOM = 1.1  # of the variogram's axis, over its highest point


def tuning_pictures(analysis: Analysis) -> dict[str, Picture]:
    """The criterion at each bandwidth or number of knots, where several were tried."""
    pictures = {}
    find = analysis.diagnostics.find
    for option, choice in {"bandwidth": find(ChosenBandwidth), "knots": find(ChosenKnots)}.items():
        if choice and choice.path:
            draw = partial(_draw_criterion, option, choice)
            source = first_imputation(analysis, "scores")
            pictures[option] = Picture(draw, f"The criterion that chose the {option}.{source}")
    return pictures


def residual_pictures(analysis: Analysis) -> dict[str, Picture]:
    """The residuals against the fitted means, and their variogram if the rows have lags."""
    caption = "Pearson residuals, whose binned means should stay near 0."
    if analysis.spec.dropout:
        caption = "Pearson residuals. They are not weighted for dropout, so may not average 0."
    source = first_imputation(analysis, "residuals and their fit")
    caption += source
    pictures = {"residuals": Picture(partial(_draw_residuals, analysis), caption)}
    if len(analysis.tables.get("variogram", [])):
        caption = (
            "The residuals' variogram. "
            "Where the fitted line follows the points, the covariance model suits the data."
            f"{source}"
        )
        pictures["variogram"] = Picture(partial(_draw_variogram, analysis), caption)
    return pictures


def _draw_criterion(option: str, choice: ChosenBandwidth | ChosenKnots, axes: Axes) -> None:
    path = pd.DataFrame(choice.path)
    used = choice.count if isinstance(choice, ChosenKnots) else choice.value
    axes.plot(path[option], path["score"], "o-", color=INK, markersize=3)
    axes.axvline(used, color="k", linestyle="--", linewidth=0.8, label="Used")
    axes.set(xlabel=option.capitalize(), ylabel=f"Criterion ({choice.rule})")
    if option == "bandwidth":
        axes.set_xscale("log")
        axes.xaxis.get_major_locator().set_params(subs=(1, 2, 5))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")


def _draw_residuals(analysis: Analysis, axes: Axes) -> None:
    fitted = analysis.estimate.fitted
    draw_sample(axes, fitted.mean, fitted.pearson, "Residuals")
    draw_binned_means(axes, fitted.mean, fitted.pearson, np.ones(len(fitted.mean)))
    axes.axhline(0, **ZERO_LINE)
    axes.set(xlabel=f"Fitted {response_label(analysis)}", ylabel="Pearson residual")


def _draw_variogram(analysis: Analysis, axes: Axes) -> None:
    table = analysis.tables["variogram"]
    axes.plot(table["lag"], table["sample"], "ko", fillstyle="none", markersize=4, label="Sample")
    if table["fitted"].notna().any():
        axes.plot(table["lag"], table["fitted"], color=INK, marker=".", label="Fitted")
    axes.set(xlabel=f"Lag in {_lag_unit(analysis)}", ylabel="Half the mean squared difference")
    highest = table[["sample", "fitted"]].max(axis=None)
    axes.set_ylim(0, HEADROOM * highest or 1)


def _lag_unit(analysis: Analysis) -> str:
    time = analysis.panel.time_name
    if time is None:
        return "waves"
    if folded(time) in analysis.panel.dates:
        return analysis.spec.data.time_unit
    return Names.of(analysis).with_unit(time)
