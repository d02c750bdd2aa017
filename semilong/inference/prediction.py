"""The fitted mean at new rows, with its confidence interval."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from semilong.common.errors import SpecError
from semilong.common.log import Log
from semilong.core.arrays import Array, Sparse, evenly
from semilong.core.smoothers.grid import interpolation
from semilong.data.new_rows import NewRows, new_rows
from semilong.data.table import Table, describe_rows
from semilong.estimate import Linear, predictor_curves
from semilong.inference.covariance import critical
from semilong.inference.fit import Fit

MOST_POINTS = 2000  # values of t at which a curve is worked out; more are interpolated
MOST_DEGREES = 300  # rows that get degrees of freedom of their own; more share the smallest
CHUNK_CELLS = 2_000_000  # of the rows' loadings, held at once


@dataclass(frozen=True, eq=False)
class Predictor:
    """η at R rows, less the offset, as `weights` times estimates: β, and the curves' values."""

    weights: Sparse  # (R, J)
    estimates: Linear  # of J values


def predict(table: Table, fit: Fit, log: Log) -> pd.DataFrame:
    """A row for each of the table's, empty where it has a missing value."""
    if fit.spec.method.no_prediction:
        raise SpecError(fit.spec.method.no_prediction)
    new = new_rows(table, fit.panel, fit.spec, log)
    predictor = linear_predictor(fit, new)
    eta = predictor.weights @ predictor.estimates.values + new.offset
    errors = _standard_errors(fit, predictor)
    margin = critical(fit.spec.inference.level, _degrees(fit, predictor)) * errors
    link = fit.estimate.prediction_link or fit.panel.outcome.family.link
    low, high = np.sort([link.mean(eta - margin), link.mean(eta + margin)], axis=0)
    columns = {
        "estimate": link.mean(eta),
        "std_error": errors * np.abs(link.slope(eta)),
        "conf_low": low,
        "conf_high": high,
        "link": eta,
        "link_std_error": errors,
        "link_low": eta - margin,
        "link_high": eta + margin,
    }
    predicted = pd.DataFrame(columns, new.rows).reindex(table.frame.index)
    predicted.insert(0, "row", predicted.index + 1)
    outside = _flag_extrapolation(table, fit, new, log)
    return predicted.assign(extrapolated=predicted.index.isin(new.rows[outside]))


def linear_predictor(fit: Fit, new: NewRows) -> Predictor:
    """xᵀβ plus each curve at the row's t."""
    errors = fit.mean_errors
    count = new.columns.shape[1]
    weights = [sparse.csr_array(new.columns)]
    parts = [Linear(fit.mean.parameters[:count], errors.padded(np.eye(count)))]
    for curve, smooth in zip(predictor_curves(errors.curves), new.smooths, strict=True):
        points = np.unique(smooth.t)
        points = points[evenly(len(points), MOST_POINTS)]
        if len(points) > 1:
            weights.append(interpolation(points, smooth.t))
        else:
            weights.append(sparse.csr_array(np.ones((len(smooth.t), 1))))
        parts.append(curve.reported(points))
    values = np.concatenate([part.values for part in parts])
    loadings = np.vstack([part.loadings for part in parts])
    return Predictor(sparse.hstack(weights, format="csr"), Linear(values, loadings))


def _standard_errors(fit: Fit, predictor: Predictor) -> Array:
    covariance = fit.mean_errors.covariance(predictor.estimates.loadings)
    if not fit.panel.smooths and fit.uncertainty.diagnostics["covariance"] == "model":
        covariance = fit.mean.model_covariance()[: len(covariance), : len(covariance)]
    step = max(1, CHUNK_CELLS // max(1, len(covariance)))
    variances = []
    for start in range(0, predictor.weights.shape[0], step):
        weights = predictor.weights[start : start + step]
        variances.append(weights.multiply(weights @ covariance).sum(axis=1))
    return np.sqrt(np.maximum(np.concatenate(variances), 0))


def _degrees(fit: Fit, predictor: Predictor) -> Array:
    rows = predictor.weights.shape[0]
    loadings = predictor.weights[evenly(rows, MOST_DEGREES)] @ predictor.estimates.loadings
    degrees = fit.mean_errors.degrees(loadings)
    return degrees if len(degrees) == rows else np.full(rows, np.fmin.reduce(degrees))


def _flag_extrapolation(table: Table, fit: Fit, new: NewRows, log: Log) -> Array:
    """Whether each new row lies outside the range that a curve was fitted over."""
    anywhere = np.zeros(len(new.rows), dtype=bool)
    for fitted, asked in zip(fit.panel.smooths, new.smooths, strict=True):
        low, high = fitted.t.min(), fitted.t.max()
        outside = (asked.t < low) | (asked.t > high)
        if outside.any():
            rows = describe_rows(pd.Series(asked.t[outside], new.rows[outside]))
            log.warn(
                "extrapolation",
                f"{table.name}: {fitted.axis} is outside its range in the data ({low:.12g} to "
                f"{high:.12g}) in {rows}. The curve is extrapolated there.",
            )
        anywhere |= outside
    return anywhere
