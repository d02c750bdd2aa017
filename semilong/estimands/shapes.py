"""Tests that θ is constant, or linear, on a few cosine components of it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semilong.common.log import Log
from semilong.core.arrays import independent_columns
from semilong.core.types import Array
from semilong.estimands.interactions import interaction_part, interactions_at
from semilong.estimands.tests import Null, Tests
from semilong.estimate.linear import Curve, Linear, predictor_curves
from semilong.inference.cosines import USUAL_COMPONENTS, cosine_contrasts, shape_points
from semilong.inference.errors.base import FReference
from semilong.inference.estimates import Estimates
from semilong.inference.fit import Fit, conditions_with

SHAPES = ("constant", "linear")  # by their degree
MOST_COMPONENTS = 12
# A very smooth curve cannot take some of the shapes, and those contrasts are rounding error:
ROUNDING = 1e-8  # they have less than this share of the curve's own variance


class _Shape(NamedTuple):
    """That the `contrasts`, (q, P), of one curve at P points are 0, as for a polynomial."""

    curve: int  # its place among the predictor's
    degree: int
    points: Array
    contrasts: Array
    spare_clusters: int


@dataclass(frozen=True, eq=False)
class ShapeTests(Tests):
    """A Wald test takes the fit's errors. A score test has a covariance of its own."""

    shapes: list[_Shape]
    by_score: bool

    @classmethod
    def of(cls, fit: Fit, log: Log) -> "ShapeTests":
        # Imputations are pooled by their Wald statistics.
        by_score = fit.spec.inference.shape_tests == "score" and not fit.spec.is_pooled
        smooths = fit.panel.smooths
        shapes = [shape for place in range(len(smooths)) for shape in _shapes(fit, place, by_score)]
        nulls = [
            Null(f"{smooths[shape.curve].label} is {SHAPES[shape.degree]}", SHAPES[shape.degree])
            for shape in shapes
        ]
        return cls(fit.spec, nulls, shapes, by_score)

    def read(self, fit: Fit, log: Log) -> list[Estimates]:
        conditions = []
        for shape in self.shapes:
            curve = _curves(fit, self.by_score)[shape.curve]
            linear = _centred(curve, shape.points)
            part = self._interactions(fit, curve, shape.points)
            components = (linear + part if part else linear).combined(shape.contrasts)
            if self.by_score:
                conditions.append(_by_score(fit, curve, components, shape, bool(part)))
            else:
                conditions.append(fit.curve_conditions(components, shape.spare_clusters))
        return conditions

    def _interactions(self, fit: Fit, curve: Curve, points: Array) -> Linear | None:
        """A Type III test is of the curve at the covariates' means, and not of θ at their zeros."""
        assert curve.smooth is not None
        if self.spec.term_tests != "type_3":
            return None
        part = interaction_part(fit, curve.smooth, points)
        if part is None or not self.by_score:
            return part
        on_block = Linear(part.values, fit.errors.on_parameters(part.loadings))
        return on_block.placed(0, fit.mean.contributions.width)


def _curves(fit: Fit, by_score: bool) -> list[Curve]:
    """A score test is built on the clusters' contributions, whatever the kind of error."""
    return predictor_curves(fit.mean.curves) if by_score else fit.predictor_curves


def _centred(curve: Curve, points: Array) -> Linear:
    """Less its average, so that a large level costs the components no precision."""
    linear = curve.tested(points)
    return Linear(linear.values - linear.values.mean(), linear.loadings)


def _shapes(fit: Fit, place: int, by_score: bool) -> list[_Shape]:
    curve = _curves(fit, by_score)[place]
    assert curve.smooth is not None
    assert curve.of_line is not None
    spare = _spare_clusters(fit, curve)
    if curve.smooth.level is not None and spare < 1:  # too few clusters to estimate a variance
        return []
    points = shape_points(curve.smooth.t)
    cosines = cosine_contrasts(_component_count(fit, curve, len(points)), len(points))
    # A line has every odd component, so take out of the others what the first foretells.
    of_line = cosines @ curve.of_line(points)
    beyond_line = cosines[1:] - np.outer(of_line[1:] / of_line[0], cosines[0])

    loadings = curve.tested(points).loadings
    loadings = loadings - loadings.mean(axis=0)
    if by_score:
        on_totals = loadings[:, len(fit.mean.parameters) :]
        variation = on_totals @ on_totals.T
    else:
        variation = fit.errors.without_bias().covariance(loadings)
    shapes = []
    for degree, contrasts in enumerate((cosines, beyond_line)):
        share = contrasts @ variation @ contrasts.T / np.trace(variation)
        kept = independent_columns(share, ROUNDING)
        if kept.any():
            shapes.append(_Shape(place, degree, points, contrasts[kept], spare))
    return shapes


def _component_count(fit: Fit, curve: Curve, points: int) -> int:
    """Four, or more for a detailed curve in many clusters; fewer for few points or clusters."""
    clusters = _clusters_of(fit, curve)
    assert fit.estimate.curve_df is not None
    curve_df = fit.estimate.curve_df / len(fit.panel.smooths)
    wanted = int(np.clip(min(curve_df / 2, clusters / 10), USUAL_COMPONENTS, MOST_COMPONENTS))
    return min(wanted, points - 1, max(2, clusters // 4))


def _by_score(
    fit: Fit, curve: Curve, components: Linear, shape: _Shape, interacts: bool
) -> Estimates:
    """With the covariance taken from the null's residuals: the fit's, plus its departure from that.

    Where a few clusters carry a stretch of the curve, the curve follows them, so its own residuals
    understate their variance. The null's residuals do not.
    """
    block = fit.mean
    assert block.smoothed is not None
    scores = block.smoothed.operator.reduction.scores
    of_departure = scores(
        fit.panel.clusters, _departure(fit, curve, shape.degree, interacts)
    )  # (n, K)
    on_totals = components.loadings[:, len(block.parameters) :]
    shares = block.contributions.to(components.loadings) + of_departure @ on_totals.T  # (n, q)
    shares -= shares.mean(axis=0)
    reference = FReference.hotelling(shape.spare_clusters, len(components.values))
    return conditions_with(components.values, shares.T @ shares, reference)


def _departure(fit: Fit, curve: Curve, degree: int, interacts: bool) -> Array:
    """The fitted curve less its least-squares constant or line, at the rows."""
    smoothed, smooth = fit.mean.smoothed, curve.smooth
    assert smoothed is not None
    assert smooth is not None
    operator = smoothed.operator
    columns = operator.readouts[fit.panel.smooths.index(smooth)].columns
    coefficients = np.zeros(len(operator.solve))
    coefficients[columns] = operator.solve[columns] @ smoothed.totals
    departure = operator.basis @ coefficients
    height = smooth.height
    if interacts:
        departure += height * interactions_at(fit, smooth, smooth.values)
    departure -= height * (height @ departure) / (height @ height)
    if degree:
        line = height * (smooth.values - np.average(smooth.values, weights=height**2))
        departure -= line * (line @ departure) / (line @ line)
    return departure


def _clusters_of(fit: Fit, curve: Curve) -> int:
    """How many clusters have rows on the curve."""
    assert curve.smooth is not None
    if curve.smooth.member is None:
        return len(fit.panel.clusters)
    return int(np.count_nonzero(np.bincount(fit.panel.clusters.index[curve.smooth.member])))


def _spare_clusters(fit: Fit, curve: Curve) -> int:
    """The curve's clusters, less one for its level and its share of the covariates."""
    clusters = _clusters_of(fit, curve)
    return clusters - 1 - len(fit.panel.design.names) * clusters // len(fit.panel.clusters)
