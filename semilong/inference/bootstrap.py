"""The bootstrap over clusters."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from semilong.common.errors import FitError, SemilongError
from semilong.common.log import Log
from semilong.common.parallel import generator, spread
from semilong.core.arrays import Array
from semilong.core.smoothers.grid import interpolation
from semilong.data.design.aliasing import refuse_aliased
from semilong.data.panel import Panel
from semilong.estimate import Block, Curve, Estimate, Evaluate, Linear, level_name
from semilong.inference.covariance import BlockError, Uncertainty
from semilong.inference.shapes import shape_points
from semilong.methods import fit_method, prepare_panel
from semilong.spec.model import Spec

Value = TypeVar("Value")
MOST_ANCHORS = 201
QUANTILES = np.linspace(0, 1, 51)
BATCH = 10


def resample(work: Callable[[Array], Value], panel: Panel, spec: Spec, log: Log) -> list[Value]:
    """`work` of each replicate's clusters. A replicate has its own seed, and the clusters' labels play no part."""
    count, found = spec.inference.replicates, []
    for value in spread(partial(_drawn, work, panel.draw_order, spec.seed), range(count), BATCH):
        found.append(value)
        log.progress(f"Bootstrap: {len(found):,} of {count:,}")
    return found


def _drawn(work: Callable[[Array], Value], order: Array, seed: int, replicate: int) -> Value:
    return work(order[generator(seed, replicate).integers(len(order), size=len(order))])


def bootstrap(panel: Panel, spec: Spec, estimate: Estimate, log: Log) -> Uncertainty:
    """The covariance of refits, at the bandwidth or knots of the original fit."""
    anchors = [_anchors(panel, block) for block in estimate.blocks]
    results = resample(partial(_refit, panel, spec.pinned(estimate.tuning), anchors), panel, spec, log)
    failures = Counter(result for result in results if isinstance(result, str))
    fitted, failed = [result for result in results if not isinstance(result, str)], failures.total()
    if failed:
        told = f"{failed:,} of {len(results):,} bootstrap replicates failed"
        commonest = f"The commonest cause: {failures.most_common(1)[0][0]}"
        if failed > len(results) / 2:
            raise FitError(f"{told}, so the rest say little. Use cr2 or a simpler model. {commonest}")
        log.warn("bootstrap_failures", f"{told} and were left out, which can make the errors too small. {commonest}")
    coefficients, *meats = (_covariance(np.array(draws)) for draws in zip(*fitted, strict=True))
    blocks = [
        BlockError(meat, _on_anchors(block, own, len(meat)), block.contributions)
        for block, own, meat in zip(estimate.blocks, anchors, meats, strict=True)
    ]
    return Uncertainty(coefficients, blocks, {"bootstrap": {"replicates": len(results), "failed": failed}})


def _covariance(draws: Array) -> Array:
    centred = draws - draws.mean(axis=0)
    return centred.T @ centred / (len(draws) - 1)


def _anchors(panel: Panel, block: Block) -> dict[str, Array]:
    """Where each replicate's curves are kept.

    Tests and predictions need the level wherever the rows are, however skewed t is.
    """
    found = {}
    for name, curve in block.curves.items():
        points = np.unique(curve.points)
        points = np.linspace(points[0], points[-1], MOST_ANCHORS) if len(points) > MOST_ANCHORS else points
        if name == level_name(block):
            evenly_spaced = np.linspace(panel.t.min(), panel.t.max(), 101)
            points = np.unique(np.r_[points, evenly_spaced, shape_points(panel.t), np.quantile(panel.t, QUANTILES)])
        found[name] = points if len(points) > 1 else np.r_[points, points + 1 + np.abs(points)]
    return found


def _refit(panel: Panel, spec: Spec, anchors: list[dict[str, Array]], chosen: Array) -> list[Array] | str:
    """The coefficients, then each block's parameters and curves; or why there are none."""
    drawn = panel.take(chosen)
    try:
        for design in (drawn.design, *drawn.designs.values()):
            if design.formula.intercept:
                refuse_aliased(design.recentred(), drawn.clusters, "a resample")
        blocks = fit_method(prepare_panel(drawn, spec, Log()), spec, Log()).blocks
    except SemilongError as error:
        return str(error)
    values = [np.concatenate([block.coefficients for block in blocks])]
    for block, own in zip(blocks, anchors, strict=True):
        curves = [evaluate(own[name]).values for name in own for evaluate in _evaluators(block.curves[name])]
        values.append(np.concatenate([block.parameters, *curves]))
    return values if all(np.isfinite(part).all() for part in values) else "The fit overflowed."


def _evaluators(curve: Curve) -> list[Evaluate]:
    """The curve, and the one that gives its intervals' width if that is another."""
    return [curve.evaluate] if curve.widths is None else [curve.evaluate, curve.widths]


def _on_anchors(block: Block, anchors: dict[str, Array], width: int) -> dict[str, Curve]:
    """The same curves, with loadings that pick their errors out of the replicates."""
    curves, start = {}, len(block.parameters)
    for name, kept_at in anchors.items():
        resampled = []
        for evaluate in _evaluators(block.curves[name]):
            resampled.append(partial(_from_replicates, evaluate, kept_at, start, width))
            start += len(kept_at)
        widths = resampled[1] if len(resampled) > 1 else None
        curves[name] = replace(block.curves[name], evaluate=resampled[0], widths=widths)
    return curves


def _from_replicates(evaluate: Evaluate, anchors: Array, start: int, width: int, points: Array) -> Linear:
    loadings = np.zeros((len(points), width))
    loadings[:, start : start + len(anchors)] = interpolation(anchors, points).toarray()
    return Linear(evaluate(points).values, loadings)
