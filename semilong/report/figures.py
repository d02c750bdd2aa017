"""The figures of an analysis. Each draws on the axes it is given, and reads in black and white."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.core.arrays import Array
from semilong.report import summary
from semilong.report.canvas import INK, LINES, Picture
from semilong.report.numbers import interval, to_precision

MOST_POINTS = 2000
MOST_TERMS = 40
BINS = 20
OWN_CURVES = {
    "slope": ("Slope of the curve", "The curve's rate of change, on the link scale."),
    "autoregressive": (
        "Autoregressive coefficient",
        "The weight of an earlier residual in predicting a later one.",
    ),
    "log_innovation": ("Log innovation variance", "What the earlier residuals leave unexplained."),
    "variance": ("Variance", "The variance of the response about its mean."),
}


def pictures(analysis: Analysis) -> dict[str, Picture]:
    """Those that apply, by name."""
    found, level, diagnostics = {}, summary.percent(analysis), analysis.diagnostics
    shading = f"The darker shading is the pointwise {level} interval, and the lighter one the simultaneous band."
    if len(summary.main_curve(analysis)[0]):
        found["curve"] = Picture(
            partial(_main_curve, analysis),
            f"The fitted curve over the partial residuals. {shading}",
        )
    if terms := min(len(analysis.coefficients), MOST_TERMS):
        caption = f"The {'first ' * (terms < len(analysis.coefficients))}coefficients, with {level} intervals."
        found["coefficients"] = Picture(
            partial(_coefficients, analysis), caption, 0.9 + 0.3 * terms
        )
    for block in analysis.estimate.blocks:
        for curve in (curve for curve in block.curves if curve.component in OWN_CURVES):
            name = curve.component
            rows, (label, caption) = (
                analysis.curve[analysis.curve["component"] == name],
                OWN_CURVES[name],
            )
            found[name] = Picture(
                partial(_banded, rows, curve.axis, label, name == "slope"), f"{caption} {shading}"
            )
    if "region" in analysis.tables:
        found["region"] = Picture(
            partial(_regions, analysis), f"Joint {level} confidence regions.", 4.4
        )
    for key in ("bandwidth", "knots"):
        if diagnostics.get(key, {}).get("path"):
            found[key] = Picture(
                partial(_criterion, key, diagnostics[key]), f"The criterion that chose the {key}."
            )
    found["residuals"] = Picture(
        partial(_residuals, analysis), "Pearson residuals, whose binned means should stay near 0."
    )
    if len(analysis.tables.get("variogram", [])):
        caption = "The residuals' variogram. Where the fitted line follows the points, the covariance model suits the data."
        found["variogram"] = Picture(partial(_variogram, analysis), caption)
    return found


def _banded(rows: pd.DataFrame, x: str, y: str, with_zero: bool, axes: Any) -> None:
    rows = rows.sort_values("at")
    axes.fill_between(
        rows["at"],
        rows["band_low"],
        rows["band_high"],
        color="0.5",
        alpha=0.2,
        linewidth=0,
        label="Band",
        zorder=2,
    )
    axes.fill_between(
        rows["at"],
        rows["conf_low"],
        rows["conf_high"],
        color=INK,
        alpha=0.3,
        linewidth=0,
        label="Interval",
        zorder=2,
    )
    axes.plot(
        rows["at"],
        rows["estimate"],
        color=INK,
        marker="o" * (len(rows) < 8),
        label="Estimate",
        zorder=4,
    )
    if with_zero:
        axes.axhline(0, color="0.3", linewidth=0.6)
    axes.set(xlabel=x, ylabel=y)


def _scatter(axes: Any, x: Array, y: Array, label: str) -> None:
    shown = np.random.default_rng(0).choice(len(x), min(len(x), MOST_POINTS), replace=False)
    label += f" ({len(shown):,} of {len(x):,})" * (len(shown) < len(x))
    axes.plot(
        x[shown],
        y[shown],
        ".",
        color="0.62",
        markersize=2.5,
        markeredgewidth=0,
        label=label,
        zorder=1,
    )


def _binned(
    axes: Any, x: Array, y: Array, weights: Array, mean: Callable[[Array], Array] = np.positive
) -> None:
    steps = np.round(
        (x - x.min()) / (np.ptp(x) or 1) * 123456.789
    )  # rounding error must not split equal values
    edges = np.unique(np.quantile(steps, np.linspace(0, 1, min(BINS, len(x) // 15 + 2) + 1)[1:-1]))
    bins = np.searchsorted(edges, steps)
    mass, across, up = (np.bincount(bins, weights * values) for values in (1, x, y))
    filled = mass > 0
    axes.plot(
        across[filled] / mass[filled],
        mean(up[filled] / mass[filled]),
        "o",
        color="k",
        fillstyle="none",
        markersize=4,
        label="Binned means",
        zorder=3,
    )


def _main_curve(analysis: Analysis, axes: Any) -> None:
    (rows, shows), panel, fitted = (
        summary.main_curve(analysis),
        analysis.panel,
        analysis.estimate.fitted,
    )
    block, outcome, method = analysis.estimate.blocks[0], panel.outcome, analysis.spec.method.name
    _banded(rows, panel.smooths[0].axis, shows, False, axes)
    link = next(
        curve.link for curve in block.curves if curve.component == rows["component"].iloc[0]
    )
    beta = block.parameters[: len(panel.design.names)]
    theta = fitted.predictor - outcome.offset - panel.design.values @ beta
    theta = {
        "conditional_logistic": theta - theta.mean(),
        "linked_additive": theta - panel.design.centre @ beta,
    }.get(method, theta)
    slope = outcome.family.link.slope(outcome.family.link.predictor(fitted.mean))
    partial_residuals, weights = (
        theta + (outcome.y - fitted.mean) / slope,
        outcome.weights * slope**2 / outcome.family.variance(fitted.mean),
    )
    kept = np.isfinite(partial_residuals * weights) & (
        (panel.clusters.position == 0) | (method != "linked_additive")
    )
    if outcome.family.is_linear:
        _scatter(axes, panel.smooths[0].t[kept], partial_residuals[kept], "Partial residuals")
    _binned(axes, panel.smooths[0].t[kept], partial_residuals[kept], weights[kept], link.mean)


def _coefficients(analysis: Analysis, axes: Any) -> None:
    rows = analysis.coefficients.iloc[:MOST_TERMS]
    places = np.arange(len(rows))
    axes.axvline(0, color="0.3", linewidth=0.6)
    finite = np.isfinite(rows[["conf_low", "conf_high"]]).all(axis=1).to_numpy()
    axes.hlines(places[finite], rows["conf_low"][finite], rows["conf_high"][finite], color=INK)
    axes.plot(rows["estimate"], places, "s", color=INK, markersize=4)
    axes.set_yticks(
        places,
        [
            label if len(label) <= 34 else f"{label[:33]}…"
            for label in analysis.estimate.labels[:MOST_TERMS]
        ],
    )
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel="Estimate")
    numbers = [
        f"{to_precision(row.estimate, row.std_error)} "
        f"({interval(row.conf_low, row.conf_high, row.std_error) or 'no interval'})"
        for row in rows.itertuples()
    ]
    beside = axes.secondary_yaxis("right")
    beside.set_yticks(places, numbers)
    beside.spines["right"].set_visible(False)
    beside.tick_params(length=0)


def _regions(analysis: Analysis, axes: Any) -> None:
    regions, estimates = (
        analysis.tables["region"],
        analysis.coefficients.set_index("term")["estimate"],
    )
    for style, (name, rows) in zip(LINES, regions.groupby("region", sort=False), strict=False):
        axes.plot(rows["x"], rows["y"], label=name.capitalize(), **style)
    x, y = regions.iloc[0][["x_term", "y_term"]]
    axes.plot(estimates[x], estimates[y], "k+", label="Estimate")
    axes.set(xlabel=x, ylabel=y)


def _criterion(key: str, chosen: dict[str, Any], axes: Any) -> None:
    path = pd.DataFrame(chosen["path"])
    axes.plot(path[key], path["score"], "o-", color=INK, markersize=3)
    axes.axvline(
        chosen["count"] if key == "knots" else chosen["value"],
        color="k",
        linestyle="--",
        linewidth=0.8,
        label="Used",
    )
    axes.set(xlabel=key.capitalize(), ylabel=f"Criterion ({chosen['rule']})")
    if key == "bandwidth":
        axes.set_xscale("log")
        axes.xaxis.get_major_locator().set_params(subs=(1, 2, 5))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")


def _residuals(analysis: Analysis, axes: Any) -> None:
    fitted = analysis.estimate.fitted
    _scatter(axes, fitted.mean, fitted.pearson, "Residuals")
    _binned(axes, fitted.mean, fitted.pearson, np.ones(len(fitted.mean)))
    axes.axhline(0, color="0.3", linewidth=0.6)
    axes.set(xlabel=f"Fitted {analysis.panel.response_name}", ylabel="Pearson residual")


def _variogram(analysis: Analysis, axes: Any) -> None:
    table = analysis.tables["variogram"]
    axes.plot(table["lag"], table["sample"], "ko", fillstyle="none", markersize=4, label="Sample")
    if table["fitted"].notna().any():
        axes.plot(table["lag"], table["fitted"], color=INK, marker=".", label="Fitted")
    axes.set(
        xlabel=f"Lag in {analysis.panel.time_name or 'waves'}",
        ylabel="Half the mean squared difference",
    )
    axes.set_ylim(0, 1.1 * table[["sample", "fitted"]].max(axis=None) or 1)


def overlaid(analyses: Mapping[str, Analysis]) -> dict[str, Picture]:
    """The scenarios' curves together: a figure for each pair of axes."""
    groups: dict[tuple[str, str], dict[str, pd.DataFrame]] = {}
    for name, analysis in analyses.items():
        rows, shows = summary.main_curve(analysis)
        if len(rows):
            groups.setdefault((analysis.panel.smooths[0].axis, shows), {})[name] = rows.sort_values(
                "at"
            )

    def draw(labels: tuple[str, str], axes: Any) -> None:
        for place, (name, rows) in enumerate(groups[labels].items()):
            axes.plot(rows["at"], rows["estimate"], label=name, **LINES[place % len(LINES)])
        axes.set(xlabel=labels[0], ylabel=labels[1])

    return {
        "curves" + f"_{place}" * (place > 1): Picture(
            partial(draw, labels), "The curve of each scenario."
        )
        for place, labels in enumerate(groups, 1)
    }
