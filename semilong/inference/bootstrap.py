"""The bootstrap over clusters."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from semilong.common.errors import FitError, SemilongError
from semilong.common.log import Log
from semilong.common.parallel import generator, parallel_map
from semilong.core.smoothers.grid import interpolation
from semilong.core.types import Array
from semilong.data.design.aliasing import refuse_aliased
from semilong.data.panel import Panel
from semilong.estimate import Block, Curve, Estimate, Evaluate, Linear, Refitted, Reweighted
from semilong.inference.covariance import BlockError, Uncertainty, bias_allowance
from semilong.inference.shapes import shape_points
from semilong.spec.model import Spec

Value = TypeVar("Value")
Refit = Callable[[Panel], Estimate]
Replicate = list[Array]  # all the coefficients, then each block's parameters and curves

MOST_ANCHORS = 201  # of a curve's reported points; its errors are interpolated between them
EVEN_ANCHORS = 101
QUANTILES = np.linspace(0, 1, 51)
BATCH = 10  # replicates sent to a worker at once


def resample(work: Callable[[Array], Value], panel: Panel, spec: Spec, log: Log) -> list[Value]:
    """`work` of each replicate's clusters. Each has its own seed, and labels play no part."""
    count = spec.inference.replicates
    replicate = partial(_on_drawn_clusters, work, panel.draw_order, spec.seed)
    values = []
    for value in parallel_map(replicate, range(count), BATCH):
        values.append(value)
        log.progress(f"Bootstrap: {len(values):,} of {count:,}")
    return values


def _on_drawn_clusters(
    work: Callable[[Array], Value], order: Array, seed: int, replicate: int
) -> Value:
    drawn = generator(seed, replicate).integers(len(order), size=len(order))
    return work(order[drawn])


def bootstrap(panel: Panel, spec: Spec, estimate: Estimate, refit: Refit, log: Log) -> Uncertainty:
    """The covariance of refits. Each keeps its curves at the same points, the anchors."""
    anchors = [_anchors_of(block) for block in estimate.blocks]
    replicate = partial(_replicate, panel, refit, estimate.reweighted, anchors)
    outcomes = resample(replicate, panel, spec, log)
    replicates = _successes(outcomes, log)
    coefficients, *meats = (_covariance(np.array(part)) for part in zip(*replicates, strict=True))
    blocks = [
        BlockError(
            meat,
            _curves_on_anchors(block, own_anchors, len(meat)),
            block.contributions,
            bias_root=_bias_on_anchors(block, own_anchors),
        )
        for block, own_anchors, meat in zip(estimate.blocks, anchors, meats, strict=True)
    ]
    counts = {"replicates": len(outcomes), "failed": len(outcomes) - len(replicates)}
    return Uncertainty(coefficients + bias_allowance(estimate), blocks, {"bootstrap": counts})


def _successes(outcomes: list[Replicate | str], log: Log) -> list[Replicate]:
    """Counts and explains the failures, which are their messages."""
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    if failures:
        told = f"{failures.total():,} of {len(outcomes):,} bootstrap replicates failed"
        commonest = f"The commonest cause: {failures.most_common(1)[0][0]}"
        if failures.total() > len(outcomes) / 2:
            raise FitError(
                f"{told}, so the rest say little. Use cr2 or a simpler model. {commonest}"
            )
        log.warn(
            "bootstrap_failures",
            f"{told} and were left out, which can make the errors too small. {commonest}",
        )
    return [outcome for outcome in outcomes if not isinstance(outcome, str)]


def _covariance(draws: Array) -> Array:
    centred = draws - draws.mean(axis=0)
    return centred.T @ centred / (len(draws) - 1)


def _anchors_of(block: Block) -> list[Array]:
    """Curves that share an array of points share one of anchors, and so may be read together."""
    by_points = {id(curve.points): _anchors(curve) for curve in block.curves}
    return [by_points[id(curve.points)] for curve in block.curves]


def _anchors(curve: Curve) -> Array:
    """Its reported points, and for tests and predictions wherever the rows are."""
    points = np.unique(curve.points)
    if len(points) > MOST_ANCHORS:
        points = np.linspace(points[0], points[-1], MOST_ANCHORS)
    if curve.smooth and curve.of_line:  # any curve of the mean, so that they share their windows
        t = curve.smooth.t
        evenly_spaced = np.linspace(t.min(), t.max(), EVEN_ANCHORS)
        points = np.unique(np.r_[points, evenly_spaced, shape_points(t), np.quantile(t, QUANTILES)])
    if len(points) == 1:  # interpolation needs two
        points = np.r_[points, points + 1 + np.abs(points)]
    return points


def _replicate(
    panel: Panel,
    refit: Refit,
    reweighted: Reweighted | None,
    anchors: list[list[Array]],
    chosen: Array,
) -> Replicate | str:
    """The fit to the chosen clusters, or why there is none."""
    try:
        fit = reweighted(np.bincount(chosen, minlength=len(chosen))) if reweighted else None
        fit = fit or _afresh(panel.take(chosen), refit)
    except SemilongError as error:
        return str(error)
    parts = [fit.coefficients]
    for parameters, curves, own_anchors in zip(fit.parameters, fit.curves, anchors, strict=True):
        values = [parameters]
        for curve, points in zip(curves, own_anchors, strict=True):
            values += [evaluate(points).values for evaluate in _evaluators(curve)]
        parts.append(np.concatenate(values))
    return parts if all(np.isfinite(part).all() for part in parts) else "The fit overflowed."


def _afresh(drawn: Panel, refit: Refit) -> Refitted:
    for design in (drawn.design, *drawn.designs.values()):
        if design.formula.intercept:
            refuse_aliased(design.recentred(), drawn.clusters, "a resample")
    estimate = refit(drawn)
    parameters = [block.parameters for block in estimate.blocks]
    return Refitted(estimate.coefficients, parameters, [block.curves for block in estimate.blocks])


def _evaluators(curve: Curve) -> list[Evaluate]:
    """The curve, and the one that gives its intervals' width if that is another."""
    return [curve.evaluate] if curve.widths is None else [curve.evaluate, curve.widths]


def _curves_on_anchors(block: Block, anchors: list[Array], width: int) -> list[Curve]:
    """The same curves, with loadings that pick their errors out of the replicates."""
    curves = []
    start = len(block.parameters)
    for curve, points in zip(block.curves, anchors, strict=True):
        resampled = []
        for evaluate in _evaluators(curve):
            resampled.append(partial(_from_replicates, evaluate, points, start, width))
            start += len(points)
        widths = resampled[1] if len(resampled) > 1 else None
        curves.append(replace(curve, evaluate=resampled[0], widths=widths, for_tests=None))
    return curves


def _bias_on_anchors(block: Block, anchors: list[Array]) -> Array | None:
    """The root of the allowance for bias, in the order of a replicate's values."""
    if block.bias_root is None:
        return None
    parts = [block.bias_root[: len(block.parameters)]]
    for curve, points in zip(block.curves, anchors, strict=True):
        parts += [evaluate(points).loadings @ block.bias_root for evaluate in _evaluators(curve)]
    return np.vstack(parts)


def _from_replicates(
    evaluate: Evaluate, anchors: Array, start: int, width: int, points: Array
) -> Linear:
    loadings = np.zeros((len(points), width))
    loadings[:, start : start + len(anchors)] = interpolation(anchors, points).toarray()
    return Linear(evaluate(points).values, loadings)
