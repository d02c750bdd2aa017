"""The figures of the coefficients: their intervals, and the joint regions of a pair."""

from functools import partial

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.inference.estimable import all_terms
from semilong.report import summary
from semilong.report.canvas import INK, LINES, ZERO_LINE, Axes, Picture
from semilong.report.numbers import interval, to_precision

MOST_TERMS = 40  # more would not fit a page
LONGEST_LABEL = 34  # characters, to leave room for the intervals
# Heights, in inches.
MARGIN_HEIGHT = 0.9
TERM_HEIGHT = 0.3
REGION_HEIGHT = 4.4


def interval_pictures(analysis: Analysis) -> dict[str, Picture]:
    """A forest plot, if there are any coefficients."""
    count = len(analysis.coefficients)
    if not count:
        return {}
    subject = "The first coefficients" if count > MOST_TERMS else "The coefficients"
    caption = f"{subject}, with {summary.percent(analysis)} intervals."
    height = MARGIN_HEIGHT + TERM_HEIGHT * min(count, MOST_TERMS)
    return {"coefficients": Picture(partial(_draw_intervals, analysis), caption, height)}


def region_pictures(analysis: Analysis) -> dict[str, Picture]:
    """The joint confidence regions, if the method traced any."""
    if "region" not in analysis.tables:
        return {}
    caption = f"Joint {summary.percent(analysis)} confidence regions."
    return {"region": Picture(partial(_draw_regions, analysis), caption, REGION_HEIGHT)}


def _draw_intervals(analysis: Analysis, axes: Axes) -> None:
    rows = analysis.coefficients.iloc[:MOST_TERMS]
    labels = [_shortened(term.label) for term in all_terms(analysis.fit)[:MOST_TERMS]]
    places = np.arange(len(rows))
    finite = np.isfinite(rows[["conf_low", "conf_high"]]).all(axis=1).to_numpy()
    axes.axvline(0, **ZERO_LINE)
    axes.hlines(places[finite], rows["conf_low"][finite], rows["conf_high"][finite], color=INK)
    axes.plot(rows["estimate"], places, "s", color=INK, markersize=4)
    axes.set_yticks(places, labels)
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel="Estimate")  # the first term at the top
    _write_numbers(rows, axes)


def _shortened(label: str) -> str:
    return label if len(label) <= LONGEST_LABEL else f"{label[: LONGEST_LABEL - 1]}…"


def _write_numbers(rows: pd.DataFrame, axes: Axes) -> None:
    """Each estimate and its interval, down the right-hand side."""
    numbers = []
    for row in rows.itertuples():
        ends = interval(row.conf_low, row.conf_high, row.std_error) or "no interval"
        estimate = to_precision(row.estimate, row.std_error)
        numbers.append(f"{estimate} ({ends})" if estimate else "no estimate")
    beside = axes.secondary_yaxis("right")
    beside.set_yticks(np.arange(len(rows)), numbers)
    beside.spines["right"].set_visible(False)
    beside.tick_params(length=0)


def _draw_regions(analysis: Analysis, axes: Axes) -> None:
    regions = analysis.tables["region"]
    for style, (name, rows) in zip(LINES, regions.groupby("region", sort=False), strict=False):
        axes.plot(rows["x"], rows["y"], label=name.capitalize(), **style)
    estimates = analysis.coefficients.set_index("term")["estimate"]
    x_term, y_term = regions.iloc[0][["x_term", "y_term"]]
    axes.plot(estimates[x_term], estimates[y_term], "k+", label="Estimate")
    axes.set(xlabel=x_term, ylabel=y_term)
