"""The figures that help to judge a fit: its tuning, residuals, variograms and regressogram."""

from functools import partial

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.data.table import folded
from semilong.estimate.diagnostics import ChosenBandwidth, ChosenKnots, ChosenLagDegree
from semilong.report.figures.canvas import INK, ZERO_LINE, Axes, Picture
from semilong.report.figures.points import draw_binned_means, draw_sample
from semilong.report.vocabulary.names import Names
from semilong.report.vocabulary.quantities import first_imputation, response_label

HEADROOM = 1.1  # of the variogram's axis, over its highest point
REACH = 2  # of a regressogram's bars, in standard errors

Choice = ChosenBandwidth | ChosenKnots | ChosenLagDegree


def tuning_pictures(analysis: Analysis) -> dict[str, Picture]:
    """The criterion at each bandwidth, number of knots or lag degree, where several were tried."""
    pictures = {}
    find = analysis.diagnostics.find
    choices: dict[str, Choice | None] = {
        "bandwidth": find(ChosenBandwidth),
        "knots": find(ChosenKnots),
        "lag_degree": find(ChosenLagDegree),
    }
    for option, choice in choices.items():
        if choice and choice.path:
            draw = partial(_draw_criterion, option, choice)
            source = first_imputation(analysis, "scores")
            caption = f"The criterion that chose the {option.replace('_', ' ')}.{source}"
            pictures[option] = Picture(draw, caption)
    return pictures


def residual_pictures(analysis: Analysis) -> dict[str, Picture]:
    """The residuals against the fitted means, and what they show of the covariance model."""
    caption = "Pearson residuals, whose binned means should stay near 0."
    if analysis.spec.has_probability_weights:
        caption = "Pearson residuals. They are not weighted, so may not average 0."
    elif analysis.spec.dropout:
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
        pictures["variogram"] = Picture(partial(_draw_variogram, analysis, "lag"), caption)
    has_variance_model = any(block.curves for block in analysis.estimate.blocks[1:])
    if has_variance_model and len(analysis.tables.get("variogram_time", [])) > 1:
        caption = (
            "The same pairs of residuals, by the time of the later one. Late pairs can lie further "
            f"apart, so judge the points by the fitted line and not by a level one.{source}"
        )
        pictures["variogram_time"] = Picture(partial(_draw_variogram, analysis, "time"), caption)
    return pictures | _regressogram_pictures(analysis, source)


def _regressogram_pictures(analysis: Analysis, source: str) -> dict[str, Picture]:
    """Of the bins that have enough clusters for a standard error."""
    if "regressogram" not in analysis.tables:
        return {}
    table = analysis.tables["regressogram"].dropna()
    by_lag = table[table["component"] == "autoregressive"]
    by_time = table[table["component"] == "log_innovation"]
    bars = f"± {REACH} standard errors. A fitted line that misses many bars needs"
    pictures = {}
    if len(by_lag):
        labels = f"Lag in {_lag_unit(analysis)}", "Autoregressive coefficient"
        caption = f"The regressogram: a coefficient for each lag, {bars} a higher lag_degree."
        draw = partial(_draw_regressogram, by_lag, *labels)
        pictures["regressogram"] = Picture(draw, caption + source)
    if len(by_time):
        labels = _time_label(analysis), "Log innovation variance"
        caption = f"The innovations' variance over time, {bars} a more flexible innovation."
        draw = partial(_draw_regressogram, by_time, *labels)
        pictures["regressogram_innovation"] = Picture(draw, caption + source)
    return pictures


def _draw_criterion(option: str, choice: Choice, axes: Axes) -> None:
    path = pd.DataFrame(choice.path)
    used = choice.count if isinstance(choice, ChosenKnots) else choice.value
    axes.plot(path[option], path["score"], "o-", color=INK, markersize=3)
    axes.axvline(used, color="k", linestyle="--", linewidth=0.8, label="Used")
    axes.set(xlabel=option.replace("_", " ").capitalize(), ylabel=f"Criterion ({choice.rule})")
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


def _draw_variogram(analysis: Analysis, along: str, axes: Axes) -> None:
    table = analysis.tables["variogram" if along == "lag" else "variogram_time"]
    axes.plot(table[along], table["sample"], "ko", fillstyle="none", markersize=4, label="Sample")
    if table["fitted"].notna().any():
        axes.plot(table[along], table["fitted"], color=INK, marker=".", label="Fitted")
    label = f"Lag in {_lag_unit(analysis)}" if along == "lag" else _time_label(analysis)
    axes.set(xlabel=label, ylabel="Half the mean squared difference")
    highest = table[["sample", "fitted"]].max(axis=None)
    axes.set_ylim(0, HEADROOM * highest or 1)


def _draw_regressogram(table: pd.DataFrame, xlabel: str, ylabel: str, axes: Axes) -> None:
    at, sample, reach = table["at"], table["sample"], REACH * table["std_error"]
    axes.vlines(at, sample - reach, sample + reach, color="k", linewidth=0.8)
    axes.plot(at, sample, "ko", fillstyle="none", markersize=4, label="Sample")
    axes.plot(at, table["fitted"], color=INK, marker=".", label="Fitted")
    axes.set(xlabel=xlabel, ylabel=ylabel)


def _time_label(analysis: Analysis) -> str:
    time = analysis.panel.time_name
    if time is None:
        return "Wave"
    if analysis.panel.is_date(time):
        return f"Time in {analysis.spec.data.time_unit}"
    return Names.of(analysis).with_unit(time)


def _lag_unit(analysis: Analysis) -> str:
    time = analysis.panel.time_name
    if time is None:
        return "waves"
    if folded(time) in analysis.panel.dates:
        return analysis.spec.data.time_unit
    return Names.of(analysis).with_unit(time)
