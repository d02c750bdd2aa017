"""Tests that θ is constant, linear or adds nothing, on a few cosine components of it."""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from semilong.common.log import Log
from semilong.core.arrays import independent_columns
from semilong.core.types import Array
from semilong.data.design.smooths import by_term
from semilong.estimands.interactions import interaction_part, interactions_at
from semilong.estimands.level_tests import CLUSTERS_PER_CONDITION
from semilong.estimands.tests import Null, Tests
from semilong.estimate.linear import Curve, Linear, predictor_curves
from semilong.inference.cosines import USUAL_COMPONENTS, cosine_contrasts, shape_points
from semilong.inference.errors.base import FReference
from semilong.inference.estimates import Estimates
from semilong.inference.fit import Fit, conditions_with

SHAPES = ("constant", "linear")  # by their degree
ZERO = -1  # the degree of the polynomial 0
MOST_COMPONENTS = 12
# A very smooth curve cannot take some of the shapes, and those contrasts are rounding error:
ROUNDING = 1e-8  # they have less than this share of the curve's own variance


@dataclass(frozen=True, eq=False)
class _Shape:
    """That the `contrasts`, (q, P), of one curve at P points are 0, as for a polynomial."""

    curve: int  # its place among the predictor's
    degree: int
    points: Array
    contrasts: Array
    spare_clusters: int


@dataclass(frozen=True, eq=False)
class ShapeTests(Tests):
    """A Wald test takes the fit's errors. A score test has a covariance of its own."""

    shapes: list[list[_Shape]]  # for each null, those that it tests together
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
        tested = [[shape] for shape in shapes]
        for curves in by_term(smooths):
            places = [smooths.index(curve) for curve in curves]
            flat = [shape for shape in shapes if shape.curve in places and shape.degree == 0]
            if len(flat) == len(places) and (together := _adding_nothing(fit, flat)):
                nulls.append(Null(f"{curves[0].term.label} is zero", "zero"))
                tested.append(together)
        return cls(fit.spec, nulls, tested, by_score)

    def read(self, fit: Fit, log: Log) -> list[Estimates]:
        read = cache(partial(self._conditions, fit))  # a plain curve's two nulls are one
        return [read(tuple(shapes)) for shapes in self.shapes]

    def _conditions(self, fit: Fit, shapes: tuple[_Shape, ...]) -> Estimates:
        components, departures = [], []
        for shape in shapes:
            curve = _curves(fit, self.by_score)[shape.curve]
            is_zero = shape.degree == ZERO
            linear = curve.tested(shape.points) if is_zero else _centred(curve, shape.points)
            part = self._interactions(fit, curve, shape.points)
            components.append((linear + part if part else linear).combined(shape.contrasts))
            if self.by_score and is_zero:
                departures.append(_departure_from_zero(fit, curve, shape.points, linear.values))
            elif self.by_score:
                departures.append(_departure(fit, curve, shape.degree, bool(part)))
        spare = min(sum(shape.spare_clusters for shape in shapes), len(fit.panel.clusters) - 1)
        if self.by_score:
            return _by_score(fit, Linear.stacked(components), np.sum(departures, axis=0), spare)
        return fit.curve_conditions(Linear.stacked(components), spare)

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


def _adding_nothing(fit: Fit, flat: list[_Shape]) -> list[_Shape]:
    """What holds if a term adds nothing, from the nulls that each of its curves is constant.

    A curve's height is the intercept's, or its level's. That of a varying coefficient is its own,
    so its average is tested too. Empty where the clusters are too few for the conditions.
    """
    first, smooth = flat[0], fit.panel.smooths[flat[0].curve]
    clusters = len(fit.panel.clusters)
    if len(flat) > 1:
        allowed = max(1, clusters // (CLUSTERS_PER_CONDITION * len(flat)))
        if 2 * len(flat) > clusters:
            return []
        return [
            replace(shape, contrasts=shape.contrasts[: min(allowed, shape.spare_clusters)])
            for shape in flat
        ]
    if smooth.multiplier is None or smooth.centred:
        return flat
    contrasts = np.vstack([np.ones(len(first.points)), first.contrasts])
    return [replace(first, degree=ZERO, contrasts=contrasts[: max(1, first.spare_clusters)])]


def _component_count(fit: Fit, curve: Curve, points: int) -> int:
    """Four, or more for a detailed curve in many clusters; fewer for few points or clusters."""
    clusters = _clusters_of(fit, curve)
    assert fit.estimate.curve_df is not None
    curve_df = fit.estimate.curve_df / len(fit.panel.smooths)
    wanted = int(np.clip(min(curve_df / 2, clusters / 10), USUAL_COMPONENTS, MOST_COMPONENTS))
    return min(wanted, points - 1, max(2, clusters // 4))


def _by_score(fit: Fit, components: Linear, departure: Array, spare_clusters: int) -> Estimates:
    """With the covariance taken from the null's residuals: the fit's, plus its departure from that.

    Where a few clusters carry a stretch of the curve, the curve follows them, so its own residuals
    understate their variance. The null's residuals do not.
    """
    block = fit.mean
    assert block.smoothed is not None
    scores = block.smoothed.operator.reduction.scores
    of_departure = scores(fit.panel.clusters, departure)  # (n, K)
    on_totals = components.loadings[:, len(block.parameters) :]
    shares = block.contributions.to(components.loadings) + of_departure @ on_totals.T  # (n, q)
    shares -= shares.mean(axis=0)
    reference = FReference.hotelling(spare_clusters, len(components.values))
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


def _departure_from_zero(fit: Fit, curve: Curve, points: Array, theta: Array) -> Array:
    """z·θ(t) at the rows, less what the intercept or another curve in t would take over."""
    smooth = curve.smooth
    assert smooth is not None
    z = smooth.height
    if any(each.axis == smooth.axis and each.multiplier is None for each in fit.panel.smooths):
        z = z - z.mean()
    departure = z * np.interp(smooth.values, points, theta)
    return departure - departure.mean()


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
