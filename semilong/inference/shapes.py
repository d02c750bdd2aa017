"""Tests that θ is constant, or linear, on a few cosine components of the curve over the ranks of t.

Their number hardly depends on the bandwidth, so choosing that from the data costs the tests little.
"""

from typing import Any

import numpy as np

from semilong.core import memo
from semilong.core.arrays import Array, evenly, independent_columns
from semilong.data.panel import Panel
from semilong.estimate import Block, Estimate, Linear, level_name
from semilong.inference.covariance import BlockError, Uncertainty
from semilong.inference.wald import wald_test
from semilong.spec.model import Spec

SHAPE_POINTS = 40
FEWEST_QUANTILES = 6  # with fewer distinct ones, the values of t themselves serve
USUAL_COMPONENTS = 4
MOST_COMPONENTS = 12
ROUNDING = 1e-8  # of the curve's own variance: a contrast with less is rounding error


def shape_tests(panel: Panel, spec: Spec, estimate: Estimate, uncertainty: Uncertainty) -> list[dict[str, Any]]:
    """Rows of tests.csv."""
    block = estimate.blocks[0]
    name = level_name(block)
    if name is None:
        return []
    # A score test is built on the clusters' contributions, whatever the kind of standard error.
    by_score = spec.inference.shape_tests == "score"
    errors = uncertainty.blocks[0]
    curve = block.curves[name] if by_score else errors.curves[name]
    if curve.of_line is None:
        return []
    points = shape_points(panel.t)
    linear = curve.evaluate(points)
    count = component_count(estimate.diagnostics.get("curve_df", 2), len(panel.clusters), len(points))
    cosines = cosine_contrasts(count, len(points))
    line = cosines @ curve.of_line(points)
    beyond_line = cosines[1:] - np.outer(line[1:] / line[0], cosines[0])
    rows = []
    for degree, shape, contrasts in ((0, "constant", cosines), (1, "linear", beyond_line)):
        if by_score:
            test = _score_test(panel, block, linear, contrasts, degree)
        else:
            test = _wald_test(panel, errors, linear, contrasts)
        if test:
            rows.append({"test": f"s({panel.smooth_name}) is {shape}", "kind": shape, **test})
    return rows


def shape_points(t: Array) -> Array:
    """Up to 40 distinct quantiles of t."""
    ranks = ((np.arange(SHAPE_POINTS) + 0.5) / SHAPE_POINTS * len(t)).astype(int)
    points = np.unique(memo.ordered(t)[ranks])
    if len(points) < FEWEST_QUANTILES:
        points = np.unique(t)
    return points[evenly(len(points), SHAPE_POINTS)]


def component_count(curve_df: float, clusters: int, points: int) -> int:
    """Four, or more for a detailed curve in many clusters; fewer for few points or clusters."""
    wanted = int(np.clip(min(curve_df / 2, clusters / 10), USUAL_COMPONENTS, MOST_COMPONENTS))
    return min(wanted, points - 1, max(2, clusters // 4))


def cosine_contrasts(count: int, points: int) -> Array:
    """cos(πk·rank) for k = 1, …, count, with the ranks on (0, 1): (count, points). Each sums to 0."""
    return np.cos(np.pi * np.arange(1, count + 1)[:, None] * (np.arange(points) + 0.5) / points)


def _wald_test(panel: Panel, errors: BlockError, curve: Linear, contrasts: Array) -> dict[str, Any] | None:
    loadings = contrasts @ curve.loadings
    covariance = loadings @ errors.meat @ loadings.T
    # A very smooth curve cannot take some of the shapes, and those contrasts are rounding error.
    curve_variance = np.sum(errors.errors(curve.loadings - curve.loadings.mean(axis=0)) ** 2)
    kept = independent_columns(covariance / (ROUNDING * curve_variance), 1)
    if not kept.any():
        return None
    freedom = errors.freedom(loadings[kept]) if errors.freedom else _residual_clusters(panel)
    values = contrasts[kept] @ (curve.values - curve.values.mean())
    return wald_test(values, covariance[np.ix_(kept, kept)], freedom)


def _score_test(panel: Panel, block: Block, curve: Linear, contrasts: Array, degree: int) -> dict[str, Any] | None:
    """The same contrasts, with their covariance taken from the residuals of the null polynomial.

    Where a few clusters carry a stretch of the curve, the curve follows them, so its own residuals
    understate their variance. The null's residuals do not.
    """
    assert block.reader is not None
    operator = block.reader.operator
    fitted = operator.basis @ (operator.solve @ block.reader.totals)
    departure = operator.reduction.scores(panel.clusters, fitted - _polynomial_fit(panel.t, fitted, degree))
    loadings = contrasts @ curve.loadings
    on_parameters, on_totals = np.hsplit(loadings, [len(block.parameters)])
    shares = block.contributions.parameters @ on_parameters.T
    shares += block.contributions.totals @ on_totals.T + departure @ on_totals.T
    shares -= shares.mean(axis=0)
    covariance = shares.T @ shares
    # A very smooth curve cannot take some of the shapes, and those contrasts are rounding error.
    variation = curve.loadings[:, len(block.parameters) :]
    variation = variation - variation.mean(axis=0)
    kept = independent_columns(on_totals @ on_totals.T / (ROUNDING * np.sum(variation**2)), 1)
    if not kept.any():
        return None
    values = contrasts[kept] @ (curve.values - curve.values.mean())
    return wald_test(values, covariance[np.ix_(kept, kept)], _residual_clusters(panel))


def _polynomial_fit(t: Array, values: Array, degree: int) -> Array:
    """The least-squares constant or line."""
    fit = np.full(len(t), values.mean())
    if degree:
        centred = t - t.mean()
        fit += centred * (centred @ values) / (centred @ centred)
    return fit


def _residual_clusters(panel: Panel) -> int:
    return len(panel.clusters) - 1 - len(panel.design.names)
