"""The bootstrap over clusters."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeVar

import numpy as np

from semilong.common.errors import FitError, SemilongError
from semilong.common.log import Log
from semilong.common.parallel import generator, parallel_map
from semilong.core.smoothers.grid import interpolation
from semilong.core.types import Array
from semilong.data.design.aliasing import refuse_aliased
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.estimate.abilities import QuickResampling, Refitted
from semilong.estimate.blocks import Block
from semilong.estimate.diagnostics import Resamples
from semilong.estimate.linear import DEBIASED, Curve, Evaluate, Linear
from semilong.inference.cosines import shape_points
from semilong.inference.errors.base import Coordinates, Errors, Refit, Solved, mean_parameters
from semilong.spec.model import Spec

Value = TypeVar("Value")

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


@dataclass(frozen=True, eq=False)
class Bootstrap(Errors):
    """V is the covariance of refits to resampled clusters.

    A replicate has its own smoother, so the coordinates are values and not totals: each block's
    parameters with its curves at some fixed points, the anchors, and last all the coefficients.
    """

    name = "bootstrap"
    title = "bootstrap over clusters"
    sentence = "come from a bootstrap over clusters"

    to_parameters: Array  # the coefficients' derivatives in the mean's parameters, (terms, p)

    @classmethod
    def of(cls, solved: Solved) -> Self:
        panel, spec, estimate, refit, log = solved
        anchors = [_anchors_of(block) for block in estimate.blocks]
        quick = estimate.extras.find(QuickResampling)
        outcomes = resample(partial(_replicate, panel, refit, quick, anchors), panel, spec, log)
        replicates = np.array(_successes(outcomes, log))
        mean = estimate.blocks[0]
        to_parameters = np.zeros((len(estimate.terms), len(mean.parameters)))
        to_parameters[: len(mean.terms)] = mean.to_reported
        width = replicates.shape[1]
        return cls(
            coordinates=_on_anchors(estimate, anchors, width),
            sampling=_covariance(replicates),
            bias_root=_bias_on_anchors(mean, anchors[0], to_parameters, width),
            contributions=mean.contributions,
            to_parameters=to_parameters,
            diagnostics=[Resamples(len(outcomes), len(outcomes) - len(replicates))],
        )

    def on_parameters(self, loadings: Array) -> Array:
        on_coefficients = loadings[:, loadings.shape[1] - len(self.to_parameters) :]
        return super().on_parameters(loadings) + on_coefficients @ self.to_parameters


def _successes(outcomes: list[Array | str], log: Log) -> list[Array]:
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
    # Any curve of the mean, so that they share their windows.
    if curve.smooth and (curve.of_line or curve.component in DEBIASED):
        t = curve.smooth.t
        evenly_spaced = np.linspace(t.min(), t.max(), EVEN_ANCHORS)
        points = np.unique(np.r_[points, evenly_spaced, shape_points(t), np.quantile(t, QUANTILES)])
    if len(points) == 1:  # interpolation needs two
        points = np.r_[points, points + 1 + np.abs(points)]
    return points


def _replicate(
    panel: Panel,
    refit: Refit,
    quick: QuickResampling | None,
    anchors: list[list[Array]],
    chosen: Array,
) -> Array | str:
    """The coordinates of the fit to the chosen clusters, (W,), or why there is none."""
    try:
        fit = quick(np.bincount(chosen, minlength=len(chosen))) if quick else None
        fit = fit or _afresh(panel.take(chosen), refit)
    except SemilongError as error:
        return str(error)
    parts = []
    for parameters, curves, of_block in zip(fit.parameters, fit.curves, anchors, strict=True):
        parts.append(parameters)
        for curve, points in zip(curves, of_block, strict=True):
            parts += [evaluate(points).values for evaluate in _evaluators(curve)]
    values = np.concatenate([*parts, fit.coefficients])
    return values if np.isfinite(values).all() else "The fit overflowed."


def refuse_aliased_draw(drawn: Panel, source: str) -> None:
    """Terms that the whole data tell apart may be aliased in some of its clusters."""
    for design in (drawn.design, *drawn.designs.values()):
        if design.formula.intercept:
            refuse_aliased(design.recentred(), drawn.clusters, source)


def _afresh(drawn: Panel, refit: Refit) -> Refitted:
    refuse_aliased_draw(drawn, "a resample")
    estimate = refit(drawn)
    parameters = [block.parameters for block in estimate.blocks]
    return Refitted(estimate.coefficients, parameters, [block.curves for block in estimate.blocks])


def _evaluators(curve: Curve) -> list[Evaluate]:
    """The curve, and the one that gives its intervals' width if that is another."""
    return [curve.evaluate] if curve.widths is None else [curve.evaluate, curve.widths]


def _on_anchors(estimate: Estimate, anchors: list[list[Array]], width: int) -> Coordinates:
    """The fit's own values, with loadings that pick their errors out of the replicates."""
    curves = []
    start = 0
    for block, of_block in zip(estimate.blocks, anchors, strict=True):
        start += len(block.parameters)
        for curve, points in zip(block.curves, of_block, strict=True):
            resampled = []
            for evaluate in _evaluators(curve):
                resampled.append(partial(_from_replicates, evaluate, points, start, width))
                start += len(points)
            widths = resampled[1] if len(resampled) > 1 else None
            curves.append(replace(curve, evaluate=resampled[0], widths=widths, for_tests=None))
    coefficients = Linear(estimate.coefficients, np.eye(width - start)).placed(start, width)
    return Coordinates(coefficients, mean_parameters(estimate, width), curves)


def _bias_on_anchors(mean: Block, anchors: list[Array], to_parameters: Array, width: int) -> Array:
    """The root of the allowance for bias, in the order of a replicate's values: (W, r)."""
    if mean.bias is None:
        return np.zeros((width, 0))
    root = np.sqrt(mean.bias.scale) * mean.bias.root
    of_parameters = root[: len(mean.parameters)]
    parts = [of_parameters]
    for curve, points in zip(mean.curves, anchors, strict=True):
        parts += [evaluate(points).loadings @ root for evaluate in _evaluators(curve)]
    in_other_blocks = width - sum(map(len, parts)) - len(to_parameters)
    unbiased = np.zeros((in_other_blocks, root.shape[1]))
    return np.vstack([*parts, unbiased, to_parameters @ of_parameters])


def _from_replicates(
    evaluate: Evaluate, anchors: Array, start: int, width: int, points: Array
) -> Linear:
    loadings = np.zeros((len(points), width))
    loadings[:, start : start + len(anchors)] = interpolation(anchors, points).toarray()
    return Linear(evaluate(points).values, loadings)
