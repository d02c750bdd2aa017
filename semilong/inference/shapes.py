"""Tests that θ is constant, or linear, on a few cosine components of it over the ranks of t.

Their number hardly depends on the bandwidth, so choosing that from the data costs the tests little.
"""

import numpy as np

from semilong.core.arrays import evenly, independent_columns
from semilong.core.types import Array
from semilong.estimate import Curve, Linear, predictor_curves
from semilong.inference.fit import Fit
from semilong.inference.wald import Hypothesis, Verdict, wald_test

SHAPE_POINTS = 40
FEWEST_QUANTILES = 6  # with fewer distinct ones, the values of t themselves serve
USUAL_COMPONENTS = 4
MOST_COMPONENTS = 12
# A very smooth curve cannot take some of the shapes, and those contrasts are rounding error:
ROUNDING = 1e-8  # they have less than this share of the curve's own variance


def shape_tests(fit: Fit) -> list[Hypothesis]:
    # A score test is built on the clusters' contributions, whatever the kind of standard error.
    # Imputations are pooled by their Wald statistics.
    by_score = fit.spec.inference.shape_tests == "score" and len(fit.fits) == 1
    curves = fit.mean.curves if by_score else fit.mean_errors.curves
    return [test for curve in predictor_curves(curves) for test in _of_curve(fit, curve, by_score)]


def _of_curve(fit: Fit, curve: Curve, by_score: bool) -> list[Hypothesis]:
    assert curve.smooth is not None
    assert curve.of_line is not None
    spare = _spare_clusters(fit, curve)
    if curve.smooth.level is not None and spare < 1:  # too few clusters to estimate a variance
        return []
    points = shape_points(curve.smooth.t)
    linear = (curve.for_tests or curve.evaluate)(points)
    linear = Linear(linear.values - linear.values.mean(), linear.loadings)
    count = component_count(fit, curve, len(points))
    cosines = cosine_contrasts(count, len(points))
    # A line has every odd component, so take out of the others what the first foretells.
    of_line = cosines @ curve.of_line(points)
    beyond_line = cosines[1:] - np.outer(of_line[1:] / of_line[0], cosines[0])

    def verdict_on(degree: int) -> Verdict | None:
        contrasts = beyond_line if degree else cosines
        if by_score:
            return _score_test(fit, linear, contrasts, _departure(fit, curve, degree), spare)
        return _wald_test(fit, linear, contrasts, spare)

    verdicts = map(verdict_on, (0, 1))
    return [
        Hypothesis(f"{curve.smooth.label} is {shape}", shape, verdict)
        for shape, verdict in zip(("constant", "linear"), verdicts, strict=True)
        if verdict
    ]


def shape_points(t: Array) -> Array:
    """Up to 40 distinct quantiles of t."""
    ranks = ((np.arange(SHAPE_POINTS) + 0.5) / SHAPE_POINTS * len(t)).astype(int)
    points = np.unique(np.sort(t)[ranks])
    if len(points) < FEWEST_QUANTILES:
        points = np.unique(t)
    return points[evenly(len(points), SHAPE_POINTS)]


def component_count(fit: Fit, curve: Curve, points: int) -> int:
    """Four, or more for a detailed curve in many clusters; fewer for few points or clusters."""
    clusters = _clusters_of(fit, curve)
    curve_df = fit.estimate.diagnostics["curve_df"] / len(fit.panel.smooths)
    wanted = int(np.clip(min(curve_df / 2, clusters / 10), USUAL_COMPONENTS, MOST_COMPONENTS))
    return min(wanted, points - 1, max(2, clusters // 4))


def cosine_contrasts(count: int, points: int) -> Array:
    """cos(πk·rank) for k = 1, …, count, with ranks on (0, 1): (count, points). Each sums to 0."""
    return np.cos(np.pi * np.arange(1, count + 1)[:, None] * (np.arange(points) + 0.5) / points)


def _wald_test(fit: Fit, curve: Linear, contrasts: Array, spare: int) -> Verdict | None:
    """With the covariance that the curve's own standard errors come from."""
    errors = fit.mean_errors.sampling
    components = curve.combined(contrasts)
    covariance = errors.covariance(components.loadings)
    curve_variance = np.sum(errors.errors(curve.loadings - curve.loadings.mean(axis=0)) ** 2)
    kept = independent_columns(covariance / (ROUNDING * curve_variance), 1)
    if not kept.any():
        return None
    return errors.test(components.at(kept), spare)


def _score_test(
    fit: Fit, curve: Linear, contrasts: Array, departure: Array, spare: int
) -> Verdict | None:
    """With the covariance taken from the null's residuals: the fit's, plus its `departure` (N,).

    Where a few clusters carry a stretch of the curve, the curve follows them, so its own residuals
    understate their variance. The null's residuals do not.
    """
    block = fit.mean
    assert block.smoothed is not None
    components = curve.combined(contrasts)
    on_parameters, on_totals = np.hsplit(components.loadings, [len(block.parameters)])
    scores = block.smoothed.operator.reduction.scores
    shares = block.contributions.parameters @ on_parameters.T  # (n, components)
    shares += block.contributions.totals @ on_totals.T
    shares += scores(fit.panel.clusters, departure) @ on_totals.T
    shares -= shares.mean(axis=0)
    covariance = shares.T @ shares
    curve_weights = curve.loadings[:, len(block.parameters) :]
    variation = np.sum((curve_weights - curve_weights.mean(axis=0)) ** 2)
    kept = independent_columns(on_totals @ on_totals.T / (ROUNDING * variation), 1)
    if not kept.any():
        return None
    return wald_test(components.values[kept], covariance[np.ix_(kept, kept)], spare)


def _departure(fit: Fit, curve: Curve, degree: int) -> Array:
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
