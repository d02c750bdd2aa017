"""The linear predictor η at any rows, as a sparse combination of a few estimates."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from semilong.core.arrays import banded, evenly, scale_rows
from semilong.core.smoothers.grid import interpolation
from semilong.core.types import Array, Sparse
from semilong.data.design.encoded import Encoded
from semilong.data.design.smooths import SmoothColumn
from semilong.estimate.blocks import Block
from semilong.estimate.linear import Linear, predictor_curves
from semilong.inference.fit import Fit

CHUNK_CELLS = 2_000_000  # of the rows' loadings, held at once
MOST_POINTS = 2000  # values of t at which a curve is worked out; more are interpolated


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


def linear_predictor(fit: Fit, rows: Encoded, for_tests: bool = False) -> Predictor:
    """xᵀβ plus the curves: those that are reported, or else those that suit a test."""
    curves = [term for place in rows.smooths for term in curve_terms(fit, rows, place, for_tests)]
    return Predictor.total([covariate_term(fit, rows), *curves])


def predictor_variances(fit: Fit, predictor: Predictor) -> Array:
    covariance = fit.errors.covariance(predictor.estimates.loadings)
    step = max(1, CHUNK_CELLS // max(1, len(covariance)))
    variances = []
    for start in range(0, predictor.weights.shape[0], step):
        weights = predictor.weights[start : start + step]
        variances.append(weights.multiply(weights @ covariance).sum(axis=1))
    return np.maximum(np.concatenate(variances), 0)


def covariate_term(fit: Fit, rows: Encoded) -> Predictor:
    count = rows.columns.shape[1]
    columns = banded(np.zeros(len(rows.columns), dtype=np.int32), rows.columns, count)
    return Predictor(columns, fit.errors.coordinates.parameters.at(slice(count)))


def curve_terms(fit: Fit, rows: Encoded, place: int, for_tests: bool = False) -> list[Predictor]:
    """One curve's θ(t), and where the rows have a shift δ along it, δ·θ′(t)."""
    smooth, curve = rows.smooths[place], fit.predictor_curves[place]
    points = _points(smooth)
    if not len(points):  # none of the rows has this level
        return []
    weights = _on_points(smooth, points)
    terms = [Predictor(weights, curve.tested(points) if for_tests else curve.reported(points))]
    if place in rows.shifts:
        curves = fit.errors.coordinates.curves
        (slope,) = (
            each for each in curves if each.component == "slope" and each.smooth is curve.smooth
        )
        terms.append(Predictor(scale_rows(weights, rows.shifts[place]), slope.reported(points)))
    return terms


def predictor_values(mean: Block, rows: Encoded) -> Array:
    """The values of `linear_predictor`, (R,), from a fit that has no errors."""
    eta = rows.columns @ mean.parameters[: rows.columns.shape[1]]
    curves = predictor_curves(mean.curves)
    for place, smooth in rows.smooths.items():
        points = _points(smooth)
        if len(points):
            eta += _on_points(smooth, points) @ curves[place].evaluate(points).values
    return eta


def _points(smooth: SmoothColumn) -> Array:
    points = np.unique(smooth.t)
    return points[evenly(len(points), MOST_POINTS)] if len(points) else points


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
