"""The figures of the coefficients: their intervals, and the joint regions of a pair."""

from functools import partial

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.core.types import Array
from semilong.inference.ratios import as_ratios
from semilong.report.figures.canvas import LINES, ZERO_LINE, Axes, Picture
from semilong.report.figures.intervals import draw_forest, forest_height
from semilong.report.figures.scales import mark_no_difference
from semilong.report.rounding import interval, number, to_precision
from semilong.report.vocabulary.quantities import link_scale_label, percent, ratio_label, ratio_name
from semilong.report.vocabulary.terms import readable

MOST_TERMS = 40  # more would not fit a page
NUMBER_LINES = 2  # the estimate, over its interval
LARGEST_RATIO = 1e43  # drawn: beyond it, the margins of a log axis can overflow
REGION_HEIGHT = 4.2  # inches
ENDS = ["estimate", "conf_low", "conf_high"]


def interval_pictures(analysis: Analysis) -> dict[str, Picture]:
    """A forest plot, if there are any coefficients: of ratios, where the link gives them."""
    table = analysis.coefficients
    if not len(table):
        return {}
    ratios = _ratio_rows(analysis)
    slopes = table[(table["term"] != "Intercept") | (table["component"] != "mean")]
    rows = next(rows for rows in (ratios, slopes, table) if len(rows))
    subject = "The coefficients"
    if len(ratios):
        subject = f"{ratio_name(analysis)} for each term, on a log axis"
    caption = f"{subject}, with {percent(analysis)} intervals."
    if len(rows) > MOST_TERMS:
        caption += f" These are the first {MOST_TERMS} of {len(rows):,}."
    rows = rows.iloc[:MOST_TERMS]
    labels = list(map(partial(_label, analysis), rows["component"], rows["term"]))
    if len(ratios) and any("×" in label for label in labels):
        caption += " An interaction (×) is a ratio of such ratios."
    draw = partial(_draw_ratios if len(ratios) else _draw_intervals, analysis, labels, rows)
    return {"coefficients": Picture(draw, caption, forest_height(labels, NUMBER_LINES))}


def region_pictures(analysis: Analysis) -> dict[str, Picture]:
    """The joint confidence regions, if the method traced any."""
    if "region" not in analysis.tables:
        return {}
    caption = f"Joint {percent(analysis)} confidence regions."
    return {"region": Picture(partial(_draw_regions, analysis), caption, REGION_HEIGHT)}


def _ratio_rows(analysis: Analysis) -> pd.DataFrame:
    """The mean's terms whose exp(β) is a ratio. Without an intercept, a level's is not."""
    table = analysis.coefficients
    design = analysis.panel.design
    has_ratios = ratio_name(analysis) is not None and design.formula.intercept
    columns = design.empty_cells.names if design.empty_cells else design.names
    is_slope = table["term"].isin(columns) & (table["term"] != "Intercept")
    return table[(table["component"] == "mean") & is_slope & has_ratios]


def _label(analysis: Analysis, component: str, term: str) -> str:
    words = readable(analysis, component, term)
    return words if component == "mean" else f"{words} ({component.replace('_', ' ')})"


def _draw_intervals(analysis: Analysis, labels: list[str], rows: pd.DataFrame, axes: Axes) -> None:
    axes.axvline(0, **ZERO_LINE)
    places = draw_forest(axes, labels, rows, NUMBER_LINES)
    only_mean = (rows["component"] == "mean").all()
    axes.set_xlabel(f"Coefficient for {link_scale_label(analysis)}" if only_mean else "Estimate")
    numbers = [
        _beside(
            to_precision(row.estimate, row.std_error),
            interval(row.conf_low, row.conf_high, row.std_error),
        )
        for row in rows.itertuples()
    ]
    _write_numbers(axes, places, numbers)


def _draw_ratios(analysis: Analysis, labels: list[str], rows: pd.DataFrame, axes: Axes) -> None:
    ratios = as_ratios(rows)[ENDS]
    drawn = ratios.clip(1 / LARGEST_RATIO, LARGEST_RATIO)
    places = draw_forest(axes, labels, drawn, NUMBER_LINES)
    mark_no_difference(axes, "x", 1)
    axes.set_xlabel(ratio_label(analysis))
    numbers = []
    for estimate, low, high in ratios.to_numpy().tolist():
        ends = "" if np.isnan(low) else f"{_ratio(low)} to {_ratio(high)}"
        numbers.append(_beside(_ratio(estimate), ends))
    _write_numbers(axes, places, numbers)


def _ratio(value: float) -> str:
    """To three digits, with any trailing zeros."""
    return f"{value:#.3g}".rstrip(".") if value < 100 else number(value, 3)


def _beside(estimate: str, ends: str) -> str:
    return f"{estimate}\n({ends or 'no interval'})" if estimate else "no estimate"


def _write_numbers(axes: Axes, places: Array, numbers: list[str]) -> None:
    """Each estimate and its interval, down the right-hand side."""
    beside = axes.secondary_yaxis("right")
    beside.set_yticks(places, numbers, fontsize=9)
    beside.spines["right"].set_visible(False)
    beside.tick_params(length=0)


def _draw_regions(analysis: Analysis, axes: Axes) -> None:
    regions = analysis.tables["region"]
    for style, (name, rows) in zip(LINES, regions.groupby("region", sort=False), strict=False):
        axes.plot(rows["x"], rows["y"], label=name.capitalize(), **style)
    estimates = analysis.coefficients.set_index("term")["estimate"]
    x_term, y_term = regions.iloc[0][["x_term", "y_term"]]
    axes.plot(estimates[x_term], estimates[y_term], "k+", label="Estimate")
    axes.set(xlabel=readable(analysis, "mean", x_term), ylabel=readable(analysis, "mean", y_term))
