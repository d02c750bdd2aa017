"""The fitted mean at new rows, with its confidence interval."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from semilong.common.errors import SpecError
from semilong.common.log import Log
from semilong.core.arrays import banded, evenly, scale_rows
from semilong.core.smoothers.grid import interpolation
from semilong.core.types import Array, Sparse
from semilong.data.design.smooths import SmoothColumn
from semilong.data.rows.new_rows import NewRows, new_rows
from semilong.data.table import Table, describe_rows
from semilong.estimate import Linear, predictor_curves
from semilong.inference.covariance import critical
from semilong.inference.fit import Fit
from semilong.inference.rubin import Variances, deviations

MOST_POINTS = 2000  # values of t at which a curve is worked out; more are interpolated
MOST_DEGREES = 300  # rows that get degrees of freedom of their own; more share the smallest
CHUNK_CELLS = 2_000_000  # of the rows' loadings, held at once


@dataclass(frozen=True, eq=False)
class Predictor:
    """η at R rows, less the offset, as `weights` times estimates: β, and the curves' values."""

    weights: Sparse  # (R, J)
    estimates: Linear  # of J values

    @property
    def values(self) -> Array:
        return self.weights @ self.estimates.values

    @classmethod
    def total(cls, terms: list["Predictor"]) -> "Predictor":
        weights = sparse.hstack([term.weights for term in terms], format="csr")
        return cls(weights, Linear.stacked([term.estimates for term in terms]))


def predict(table: Table, fit: Fit, log: Log) -> pd.DataFrame:
    """A row for each of the table's, empty where it has a missing value."""
    if fit.spec.method.traits.no_prediction:
        raise SpecError(fit.spec.method.traits.no_prediction)
    new = new_rows(table, fit.panel, fit.spec, log)
    predictions = [_at_rows(fit.fits[0], new)]
    for other in fit.fits[1:]:  # each imputation has its own centres and transforms
        predictions.append(_at_rows(other, new_rows(table, other.panel, other.spec, Log())))
    eta, errors, degrees = predictions[0] if len(predictions) == 1 else _pooled(predictions)
    margin = critical(fit.spec.inference.level, degrees) * errors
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
    outside = _flag_extrapolation(table, fit, new, log) | new.past_splines
    return predicted.assign(extrapolated=predicted.index.isin(new.rows[outside]))


class _Prediction(NamedTuple):
    """Of η at R rows."""

    values: Array
    errors: Array
    degrees: Array


def _at_rows(fit: Fit, new: NewRows) -> _Prediction:
    predictor = linear_predictor(fit, new.columns, dict(enumerate(new.smooths)))
    errors = _standard_errors(fit, predictor)
    return _Prediction(predictor.values + new.offset, errors, _degrees(fit, predictor))


def _pooled(predictions: list[_Prediction]) -> _Prediction:
    values, errors, degrees = (np.array(part) for part in zip(*predictions, strict=True))
    variances = Variances(
        within=np.mean(errors**2, axis=0),
        between=np.sum(deviations(values) ** 2, axis=1),
        imputations=len(predictions),
        complete_degrees=degrees.mean(axis=0),
    )
    return _Prediction(values.mean(axis=0), np.sqrt(variances.total), variances.degrees)


def linear_predictor(
    fit: Fit, columns: Array, smooths: dict[int, SmoothColumn], for_tests: bool = False
) -> Predictor:
    """xᵀβ for the `columns`, (R, p), plus the curves at these places among the formula's."""
    return Predictor.total(predictor_terms(fit, columns, smooths, for_tests))


def predictor_terms(
    fit: Fit, columns: Array, smooths: dict[int, SmoothColumn], for_tests: bool = False
) -> list[Predictor]:
    """The parts that `linear_predictor` adds up."""
    errors = fit.mean_errors
    curves = predictor_curves(errors.curves)
    count = columns.shape[1]
    weights = [banded(np.zeros(len(columns), dtype=np.int32), columns, count)]
    parts = [Linear(fit.mean.parameters[:count], errors.padded(np.eye(count)))]
    for place, smooth in smooths.items():
        points = np.unique(smooth.t)
        if not len(points):  # none of the rows has this level
            continue
        points = points[evenly(len(points), MOST_POINTS)]
        weights.append(_on_points(smooth, points))
        curve = curves[place]
        evaluate = (curve.for_tests or curve.evaluate) if for_tests else curve.reported
        parts.append(evaluate(points))
    return [Predictor(*term) for term in zip(weights, parts, strict=True)]


def _on_points(smooth: SmoothColumn, points: Array) -> Sparse:
    """Each row's share of the curve's value at each point, R × P."""
    if len(points) == 1:
        return sparse.csr_array(smooth.height[:, None])
    weights = interpolation(points, smooth.values)
    if smooth.term.by is None:
        return weights
    weights = scale_rows(weights, smooth.height)
    weights.eliminate_zeros()
    return weights


def _standard_errors(fit: Fit, predictor: Predictor) -> Array:
    covariance = fit.mean_errors.covariance(predictor.estimates.loadings)
    step = max(1, CHUNK_CELLS // max(1, len(covariance)))
    variances = []
    for start in range(0, predictor.weights.shape[0], step):
        weights = predictor.weights[start : start + step]
        variances.append(weights.multiply(weights @ covariance).sum(axis=1))
    return np.sqrt(np.maximum(np.concatenate(variances), 0))


def _degrees(fit: Fit, predictor: Predictor) -> Array:
    rows = predictor.weights.shape[0]
    loadings = predictor.weights[evenly(rows, MOST_DEGREES)] @ predictor.estimates.loadings
    is_known = np.isfinite(loadings).all(axis=1)  # a row in an empty cell is not
    degrees = np.full(len(loadings), np.nan)
    if is_known.any():
        degrees[is_known] = fit.mean_errors.degrees(loadings[is_known])
    return degrees if len(degrees) == rows else np.full(rows, np.fmin.reduce(degrees))


def _flag_extrapolation(table: Table, fit: Fit, new: NewRows, log: Log) -> Array:
    """Whether each new row lies outside the range that a curve was fitted over."""
    anywhere = np.zeros(len(new.rows), dtype=bool)
    for fitted, asked in zip(fit.panel.smooths, new.smooths, strict=True):
        low, high = fitted.t.min(), fitted.t.max()
        outside = ((asked.values < low) | (asked.values > high)) & (asked.height != 0)
        if outside.any():
            where = "in the data" if fitted.level is None else f"for {fitted.level}"
            rows = describe_rows(pd.Series(asked.values[outside], new.rows[outside]))
            log.warn(
                "extrapolation",
                f"{table.name}: {fitted.axis} is outside its range {where} ({low:.12g} to "
                f"{high:.12g}) in {rows}. The curve is extrapolated there.",
            )
        anywhere |= outside
    return anywhere
