"""A cluster's own course, from what was seen of it, with the interval for a new response.

With a = Σ⁻¹c, the prediction is μ₀ + aᵀ(y − μ). Its error is the conditional one plus that of
μ̂₀ − aᵀμ̂ (Henderson 1975).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from semilong.common.errors import DataError, SpecError, counted
from semilong.common.log import Log
from semilong.core.clusters import Clusters
from semilong.core.covariance.conditional import Conditional, conditional
from semilong.core.types import Array
from semilong.data.design.encoded import Encoded
from semilong.data.rows.new_rows import NewRows, new_rows
from semilong.data.table import Table, written
from semilong.estimands.individuals.occasions import (
    Occasions,
    cluster_labels,
    fitted_occasions,
    has_columns,
    joined,
    new_occasions,
)
from semilong.estimands.individuals.process import Process, UnavailableError, process_of
from semilong.estimands.predictor import Predictor, linear_predictor, predictor_variances
from semilong.inference.estimates import critical
from semilong.inference.fit import Fit

STEP = 1e-4  # standard errors of θ̂, for a difference quotient
FEWEST_DEGREES = 1.0


@dataclass(frozen=True, eq=False)
class History:
    """The rows that were seen, sorted by cluster."""

    occasions: Occasions
    clusters: Clusters
    labels: pd.Index  # as text
    mean: Predictor
    offset: Array


def individual_columns(
    table: Table, new: NewRows, fit: Fit, log: Log, given: Table | None = None
) -> pd.DataFrame | None:
    """Indexed by row; None where the rows name no cluster, or the fit cannot give them."""
    names = fit.spec.data.cluster_columns
    is_named = has_columns(table, names)
    if given is None and not is_named:
        return None
    if given is not None and is_named != has_columns(given, names):
        raise DataError(
            f"Only one of the new rows and the given ones has '{fit.spec.data.cluster_name}'. "
            "Give it in both, or for one subject in neither."
        )
    try:
        process = process_of(fit)
        history = _fitted(fit) if given is None else _given(given, fit, process, log)
        asked = new_occasions(table, new.rows, fit, process)
    except UnavailableError as reason:
        if given is not None:
            raise SpecError(f"given: there are no individual predictions, as {reason}.") from None
        log.note(f"There are no individual predictions, as {reason}.")
        return None
    owner = history.labels.get_indexer(pd.Index(_labels(table, fit)[asked.places]))
    if strangers := int(np.sum(owner < 0)):
        log.note(
            f"{table.name}: for {counted(strangers, 'row')}, nothing was seen of the cluster, so "
            "the interval for an observation is the population's reference range."
        )
    if lost := len(new.rows) - len(asked.places):
        log.note(
            f"{table.name}: no individual prediction for {counted(lost, 'row')} with a missing "
            "value, or at a visit or level that was not fitted."
        )
    mean, offset = _mean_at(asked, new, fit)
    return _predicted(fit, process, history, asked, owner, mean, offset)


def _labels(table: Table, fit: Fit) -> pd.Series:
    if has_columns(table, fit.spec.data.cluster_columns):
        return cluster_labels(table, fit)
    return pd.Series("", table.frame.index)


def _mean_at(occasions: Occasions, new: NewRows, fit: Fit) -> tuple[Predictor, Array]:
    places = np.searchsorted(new.rows, occasions.places)
    mean = linear_predictor(fit, new.encoded)
    return Predictor(mean.weights[places], mean.estimates), new.offset[places]


def _fitted(fit: Fit) -> History:
    panel = fit.panel
    mean = linear_predictor(fit, Encoded.fitted(panel.design, fit.spec.method.has_level))
    labels = pd.Index([written(label) for label in panel.labels.tolist()])
    return History(fitted_occasions(fit), panel.clusters, labels, mean, panel.outcome.offset)


def _given(table: Table, fit: Fit, process: Process, log: Log) -> History:
    new, labels = new_rows(table, fit.panel, fit.spec, log), _labels(table, fit)
    named = new.rows[labels[new.rows].notna().to_numpy()]
    occasions = new_occasions(table, named, fit, process, with_response=True)
    if lost := len(new.rows) - len(occasions.places):
        log.warn(
            "incomplete_prediction",
            f"{table.name}: {counted(lost, 'row')} left out, with a missing value, or at a visit "
            "or level that was not fitted.",
        )
    codes, distinct = pd.factorize(labels[occasions.places])
    order = np.argsort(codes, kind="stable")
    occasions, clusters = occasions.take(order), Clusters.from_sorted(codes[order])
    blocks = partial(process.blocks, process.theta, occasions.rows, occasions.level)
    if any((np.linalg.matrix_rank(blocks(s)) < s.shape[1]).any() for s in clusters.stacks()):
        raise DataError(
            f"{table.name}: a subject has one visit twice, which this covariance does not allow. "
            f"Keep one of them, or tell subjects apart by '{fit.spec.data.cluster_name}'."
        )
    return History(occasions, clusters, pd.Index(distinct), *_mean_at(occasions, new, fit))


def _predicted(
    fit: Fit,
    process: Process,
    history: History,
    asked: Occasions,
    owner: Array,
    mean: Predictor,
    offset: Array,
) -> pd.DataFrame:
    seen, root = history.occasions, asked.root_weights
    rows = joined(seen.rows, asked.rows)
    own_level = np.where(owner < 0, asked.level, seen.level[history.clusters.starts[owner]])
    level = np.r_[seen.level, own_level]

    def at(theta: Array) -> Conditional:
        return conditional(partial(process.blocks, theta, rows, level), history.clusters, owner)

    found = at(process.theta)
    weights = sparse.diags_array(1 / root) @ found.weights @ sparse.diags_array(seen.root_weights)
    shrunk = Predictor(-weights @ history.mean.weights, history.mean.estimates)
    through_mean = Predictor.total([mean, shrunk])  # μ̂₀ − aᵀμ̂
    individual = through_mean.values + offset + weights @ (seen.response - history.offset)
    of_mean = predictor_variances(fit, through_mean)
    degrees = np.full(len(owner), len(fit.panel.clusters) - 1.0)
    if process.of_theta is not None:
        degrees = _satterthwaite(at, process.theta, process.of_theta, found.response)
    spread = np.sqrt(found.response / root**2 + of_mean)
    half_width = critical(fit.spec.inference.level, degrees) * spread
    columns = {
        "individual": individual,
        "individual_std_error": np.sqrt(found.signal / root**2 + of_mean),
        "observation_low": individual - half_width,
        "observation_high": individual + half_width,
    }
    return pd.DataFrame(columns, asked.places)


def _satterthwaite(
    at: Callable[[Array], Conditional], theta: Array, of_theta: Array, variance: Array
) -> Array:
    """2v²/Var(v̂) for the conditional variances v, (R,); NaN, the normal, where v is known."""
    sizes, directions = np.linalg.eigh(of_theta)
    uncertainty = np.zeros(len(variance))
    for step in (directions[:, sizes > 0] * np.sqrt(sizes[sizes > 0])).T:
        uncertainty += ((at(theta + STEP * step).response - variance) / STEP) ** 2
    degrees = 2 * variance**2 / np.where(uncertainty > 0, uncertainty, np.nan)
    return np.maximum(degrees, FEWEST_DEGREES)
