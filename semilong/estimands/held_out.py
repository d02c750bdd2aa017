"""held_out.csv: how well a fit to some clusters predicts the others.

The measure is that of Leng, Zhang and Pan (2010), section 4.1: Σ(ŷ − y)²/N over the held-out rows.
"""

from collections import Counter
from functools import partial

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, SemilongError
from semilong.common.log import Log
from semilong.common.parallel import generator, parallel_map
from semilong.core.types import Array
from semilong.data.design.encoded import Encoded
from semilong.data.panel import Panel
from semilong.estimands.predictor import predictor_values
from semilong.estimate import Estimate
from semilong.estimate.diagnostics import HeldOutError
from semilong.inference.errors.bootstrap import refuse_aliased_draw
from semilong.methods import refit
from semilong.spec.model import HeldOutOptions, Spec

STREAM = 2  # of the seed's random numbers, apart from a bootstrap's


def check_folds(panel: Panel, spec: Spec) -> None:
    options, clusters = spec.output.held_out, len(panel.clusters)
    if options and options.folds > clusters:
        raise DataError(
            f"{clusters:,} clusters cannot be split into {options.folds:,} folds. "
            f"Set output.held_out.folds to at most {clusters:,}."
        )


def split(panel: Panel, options: HeldOutOptions, seed: int) -> list[Array]:
    """The clusters of each fold, repeat by repeat.

    They are dealt from an order by their responses, so that other formulas get the same folds.
    """
    y = panel.outcome.y
    totals = np.round(panel.clusters.sum((y - y.min()) / (np.ptp(y) or 1)) * 12345.678901)
    drawn = panel.draw_order
    order = drawn[np.lexsort([totals[drawn], panel.clusters.sizes[drawn]])]
    shuffles = (generator(seed, each, STREAM).permutation(order) for each in range(options.repeats))
    return [np.sort(fold) for each in shuffles for fold in np.array_split(each, options.folds)]


def held_out(
    panel: Panel, spec: Spec, options: HeldOutOptions, log: Log
) -> tuple[pd.DataFrame, HeldOutError]:
    """A row for each fold, and the error over them all. Known weights weight the squares."""
    folds = split(panel, options, spec.seed)
    weights = panel.clusters.sum(panel.outcome.weights)
    total_loss, total_weight = np.zeros((2, len(weights)))  # of each cluster, over the repeats
    failures: Counter[str] = Counter()
    rows = []
    outcomes = parallel_map(partial(_losses, panel, spec), folds)
    for number, (fold, losses) in enumerate(zip(folds, outcomes, strict=True)):
        mse = np.nan
        if isinstance(losses, str):
            failures[losses] += 1
        else:
            total_loss[fold] += losses
            total_weight[fold] += weights[fold]
            mse = losses.sum() / weights[fold].sum()
        repeat, place = divmod(number, options.folds)
        rows.append([repeat + 1, place + 1, len(fold), panel.clusters.sizes[fold].sum(), mse])
        log.progress(f"Held-out fit {number + 1:,} of {len(folds):,}")
    if failures:
        log.warn(
            "held_out_failures",
            f"{failures.total():,} of {len(folds):,} held-out fits failed and were left out, so "
            "the prediction error cannot be compared with another model's. "
            f"The commonest cause: {failures.most_common(1)[0][0]}",
        )
    table = pd.DataFrame(rows, columns=["repeat", "fold", "clusters", "rows", "mse"])
    overall = _ratio(total_loss, total_weight)
    return table, HeldOutError(options.folds, options.repeats, failures.total(), *overall)


def _ratio(losses: Array, weights: Array) -> tuple[float, float]:
    """Σ losses / Σ weights, and its standard error with the clusters as independent draws."""
    count = np.count_nonzero(weights)
    if count < 2:
        return np.nan, np.nan
    mse = losses.sum() / weights.sum()
    shares = (losses - mse * weights) / weights.sum()
    return float(mse), float(np.sqrt(shares @ shares * count / (count - 1)))


def _losses(panel: Panel, spec: Spec, fold: Array) -> Array | str:
    """Σw(ŷ − y)² in each of the fold's clusters, or why there is none.

    Any bandwidth, knots or degree is chosen again without the fold.
    """
    training = panel.take(np.setdiff1d(np.arange(len(panel.clusters)), fold))
    testing = panel.take(fold)
    try:
        refuse_aliased_draw(training, "the clusters left in")
        predicted = _marginal_means(refit(spec, training), testing)
    except SemilongError as error:
        return str(error)
    losses = testing.clusters.sum(testing.outcome.weights * (predicted - testing.outcome.y) ** 2)
    return losses if np.isfinite(losses).all() else "A held-out row has no finite prediction."


def _marginal_means(estimate: Estimate, panel: Panel) -> Array:
    """At the rows of other clusters than the fitted ones, (N,)."""
    rows = Encoded.fitted(panel.design, has_level=True)
    eta = predictor_values(estimate.blocks[0], rows) + panel.outcome.offset
    columns = {name: design.values for name, design in panel.designs.items()}
    auxiliaries = estimate.response.auxiliaries(columns, len(eta))
    return estimate.response.marginal(eta, *(each.values for each in auxiliaries)).values
