"""The tables of coefficients, curves and fitted values."""

import numpy as np
import pandas as pd

from semilong.data.panel import Panel
from semilong.estimate import Curve, Fitted
from semilong.inference.bands import margins
from semilong.inference.covariance import BlockError, critical, two_sided
from semilong.inference.fit import Fit

CURVE_COLUMNS = [
    "component",
    "at",
    "estimate",
    "std_error",
    "conf_low",
    "conf_high",
    "band_low",
    "band_high",
]
CURVE_LABELS = ["term", "level"]  # the table's last columns
SIDES = np.array([[-1], [1]])


def coefficient_table(fit: Fit) -> pd.DataFrame:
    values = fit.estimate.coefficients
    std_errors = np.sqrt(np.diag(fit.uncertainty.coefficients))
    degrees_by_block, deviations_by_block = [], []
    for block, errors in zip(fit.estimate.blocks, fit.uncertainty.blocks, strict=True):
        degrees_by_block.append(errors.degrees(errors.on_terms(block)))
        deviations_by_block.append(np.isin(np.arange(len(block.terms)), block.deviations))
    degrees = np.concatenate(degrees_by_block)
    is_deviation = np.concatenate(deviations_by_block)
    # A standard deviation estimated at 0 is on the edge of its range, where it has no usual error.
    std_errors[is_deviation & (values == 0)] = np.nan
    statistics = np.where(is_deviation, np.nan, values / std_errors)
    margin = critical(fit.spec.inference.level, degrees) * std_errors
    return pd.DataFrame(fit.estimate.terms, columns=["component", "term"]).assign(
        estimate=values,
        std_error=std_errors,
        statistic=statistics,
        df=degrees,
        p_value=two_sided(statistics, degrees),
        conf_low=np.where(is_deviation, np.maximum(values - margin, 0), values - margin),
        conf_high=values + margin,
    )


def curve_table(fit: Fit) -> pd.DataFrame:
    parts = [
        _curve_rows(fit, curve, errors)
        for errors in fit.uncertainty.blocks
        for curve in errors.curves
        if curve.is_listed
    ]
    if not parts:
        return pd.DataFrame(columns=CURVE_COLUMNS + CURVE_LABELS)
    table = pd.concat(parts, ignore_index=True)
    return table[[*table.columns.drop(CURVE_LABELS), *CURVE_LABELS]]


def _curve_rows(fit: Fit, curve: Curve, errors: BlockError) -> pd.DataFrame:
    linear = curve.reported(curve.points)
    margin = margins(errors, linear.loadings, curve.points, fit.spec.inference.level, fit.spec.seed)
    # The ends of each kind of interval, less the estimate, (2, P).
    ends = {"conf": SIDES * margin.interval, "band": SIDES * margin.band}
    own_inference = fit.estimate.own_inference
    own = own_inference.curve_intervals(curve) if own_inference else None
    if own is not None:
        band_low = np.minimum(ends["band"][0] - own.bias, own.ends[0])
        band_high = np.maximum(ends["band"][1] - own.bias, own.ends[1])
        band = np.array([band_low, band_high])
        ends = {"conf": own.ends, "band": band, "normal": ends["conf"] - own.bias}
    columns = {
        "component": curve.component,
        "term": curve.smooth.term.label if curve.smooth else None,
        "level": curve.smooth.level if curve.smooth else None,
        "at": curve.points,
        "estimate": curve.link.mean(linear.values),
        "std_error": margin.errors * np.abs(curve.link.slope(linear.values)),
    }
    for kind, pair in ends.items():
        low, high = np.sort(curve.link.mean(linear.values + pair), axis=0)  # a link may decrease
        columns |= {f"{kind}_low": low, f"{kind}_high": high}
    rows = pd.DataFrame(columns)
    if _is_in_empty_cell(fit, curve):
        rows.loc[:, "estimate":] = np.nan
    return rows


def _is_in_empty_cell(fit: Fit, curve: Curve) -> bool:
    """Whether this is the curve at the reference levels, and no row has those together."""
    empty = fit.panel.design.empty_cells
    holds_intercept = curve.component == "mean" and curve.smooth and curve.smooth.holds_intercept
    return bool(empty and holds_intercept and "Intercept" in empty.unknown)


def fitted_table(panel: Panel, fitted: Fitted) -> pd.DataFrame:
    """A row for each row used, in the input's order."""
    columns = {
        "row": panel.rows + 1,
        "cluster": panel.labels[panel.clusters.index],
        "time": panel.layout.time,
        "response": panel.outcome.y,
        "linear_predictor": fitted.predictor,
        "fitted": fitted.mean,
        "residual": panel.outcome.y - fitted.mean,
        "pearson_residual": fitted.pearson,
    }
    return pd.DataFrame(columns).sort_values("row", ignore_index=True)
