"""From the visits that were made to the rows of the dropout model."""

from dataclasses import replace

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, Key, counted, listing
from semilong.common.log import Log
from semilong.core.clusters import Clusters
from semilong.core.dropout import Dropout
from semilong.core.types import Array
from semilong.data.design.aliasing import refuse_aliased
from semilong.data.design.matrix import build_design
from semilong.data.panel import Panel
from semilong.data.rows.selection import Selection
from semilong.data.table import describe_rows, show
from semilong.data.visits.arranged import Arranged
from semilong.data.visits.attendance import seen_after
from semilong.data.visits.followed import Followed
from semilong.spec.model import Spec

KEY: Key = ("dropout", "formula")
MOST_IN_FILTER = 5  # values, in the filter that a message offers
TRUE_WORDS = ("1", "1.0", "true", "yes", "y", "t")
FALSE_WORDS = ("0", "0.0", "false", "no", "n", "f")


def monotone(followed: Followed, spec: Spec, log: Log) -> Followed:
    """Without the rows after a cluster's first missed visit. By default none may be fitted."""
    assert spec.dropout is not None
    _refuse_unscheduled(followed.arranged, spec)
    if not followed.is_fitted.all():
        followed = _without_unusable_visits(followed, spec, log)
    arranged, places = followed.arranged, followed.visits.places
    clusters = arranged.layout.clusters
    # To miss a visit before the first that is fitted is to enter late, and leaves no gap.
    first = places[followed.is_fitted].min()
    is_counted = places >= first
    after_gap = is_counted & (places - first != clusters.sum_before(is_counted))
    returners = np.unique(clusters.index[after_gap & followed.is_fitted])
    if len(returners):
        told = (
            f"{counted(len(returners), 'cluster')} ({listing(arranged.labels[returners].tolist())})"
        )
        if spec.dropout.intermittent == "error":
            raise DataError(
                f"{arranged.selection.source}: {told} missed a visit, or had a missing value "
                "there, and then returned. Weights for dropout need those who leave to stay away. "
                "Set dropout.intermittent: truncate to drop the rows after a first missed visit, "
                "or impute those visits."
            )
        log.note(f"The rows after a missed visit are left out of {told}.")
    return followed.without(after_gap)


def _refuse_unscheduled(arranged: Arranged, spec: Spec) -> None:
    visits, source = arranged.visits, arranged.selection.source
    if visits is None:
        raise DataError(
            f"{source}: dropout needs to know which visit was due next, and these times follow no "
            "common schedule. Give data.wave, a column that numbers the visits."
        )
    if visits.is_stray.any():
        raise DataError(
            f"{source}: {arranged.describe_strays(spec)}. As a visit it would make dropouts of all "
            f"who lack it. Leave it out with data.where{_filter_for_strays(arranged, spec)}. If it "
            "is scheduled, list all the visits in data.visits."
        )
    if (np.diff(visits.places)[arranged.layout.clusters.position[1:] > 0] <= 0).any():
        raise DataError(
            f"{source}: dropout needs data.wave to rise with time inside each cluster, and it "
            "repeats or falls in some. Correct the visit numbers."
        )


def _filter_for_strays(arranged: Arranged, spec: Spec) -> str:
    """Such as `: week != 16`; empty unless a few values pick out the stray rows."""
    assert arranged.visits is not None
    name = spec.data.wave or spec.data.time
    if name is None:
        return ""
    values, is_stray = arranged.selection.columns[name], arranged.visits.is_stray
    strays = values[is_stray].unique()
    if len(strays) > MOST_IN_FILTER or values[~is_stray].isin(strays).any():
        return ""
    quoted = name if name.isidentifier() else f"`{name}`"
    return ": " + " and ".join(f"{quoted} != {show(value)}" for value in strays)


def _without_unusable_visits(followed: Followed, spec: Spec, log: Log) -> Followed:
    """Without the removed visits that lack the model's columns, or that are skipped midway."""
    assert spec.dropout is not None
    seen, is_removed, places = followed.seen(), followed.is_removed(), followed.visits.places
    first, last = np.flatnonzero(~is_removed)[[0, -1]]
    visit = np.arange(len(is_removed))
    is_skipped = (seen_after(seen) & ~seen).any(axis=0) & (visit > first) & (visit < last)
    is_blank = np.zeros(len(visit), dtype=bool)
    for name in sorted(_columns_of(spec) & set(followed.arranged.selection.columns)):
        has_value = followed.arranged.selection.columns[name].notna()
        lacks_it = is_removed & (np.bincount(places, has_value) == 0) & (visit < visit[-1])
        left = int((seen & ~seen_after(seen))[:, lacks_it & (visit < first)].sum())
        if left:
            log.warn(
                "visits_unread",
                f"'{name}' is blank at a visit that data.where removes, so the weights cannot "
                f"stand in for the {counted(left, 'cluster')} that left there. Fill it in, or take "
                "it out of dropout.formula.",
            )
        is_blank |= lacks_it
    return followed.without_visits(is_removed & (is_skipped | is_blank))


def _columns_of(spec: Spec) -> set[str]:
    assert spec.dropout is not None
    return {name for part in spec.dropout.model.expressions for name in part.columns}


def with_dropout_model(panel: Panel, followed: Followed, spec: Spec, log: Log) -> Panel:
    """`followed` is monotone, and its fitted rows are the panel's."""
    assert spec.dropout is not None
    clusters, order = _fitted_clusters_first(followed, panel)
    selection = followed.arranged.selection
    places = followed.visits.places[order]
    is_last = np.r_[clusters.position[1:] == 0, True]
    is_due = places < places.max()
    if spec.dropout.ended:
        is_due &= ~(is_last & _marked(selection, spec.dropout.ended)[order])
    if not (is_due & is_last).any():
        log.note("Nobody drops out, so every weight is 1 and there is no dropout model.")
        return panel
    if not followed.is_fitted.all():
        log.note("The model for returning also sees the visits that data.where removes.")
    columns = {name: selection.columns[name] for name in _columns_of(spec) & set(selection.columns)}
    due = replace(selection, columns=columns, replicates={}).take(order[is_due])
    _refuse_missing(due)
    design = build_design(spec.dropout.model, due.evaluator(KEY))
    refuse_aliased(design, clusters, f"{panel.source}, on the rows of dropout.formula")
    is_fitted = followed.is_fitted[order]
    dropout = Dropout(clusters, is_due, design.solver_columns, spec.dropout.truncate, is_fitted)
    return replace(panel, dropout=dropout, dropout_design=design)


def _fitted_clusters_first(followed: Followed, panel: Panel) -> tuple[Clusters, Array]:
    """The panel's clusters in its order and then the others, with the rows that make them up."""
    clusters = followed.arranged.layout.clusters
    if followed.is_fitted.all() and np.array_equal(followed.arranged.selection.rows, panel.rows):
        return clusters, np.arange(clusters.n_rows)
    rows = pd.Index(followed.arranged.selection.rows)
    fitted = clusters.index[rows.get_indexer(panel.rows[panel.clusters.starts])]
    return clusters.select(np.r_[fitted, np.setdiff1d(np.arange(len(clusters)), fitted)])


def _marked(selection: Selection, name: str) -> Array:
    """Whether each row of a yes-or-no column says yes. An empty cell says no."""
    values = selection.columns[name]
    codes, distinct = pd.factorize(values)
    words = [str(value).strip().lower() for value in distinct]
    unknown = [word for word in words if word not in TRUE_WORDS + FALSE_WORDS]
    if unknown:
        raise DataError(
            f"{selection.source}: dropout.ended '{name}' must be 1 or 0, or yes or no, but holds "
            f"{listing(unknown)}. Recode it."
        )
    return np.r_[np.isin(words, TRUE_WORDS), False][codes]


def _refuse_missing(due: Selection) -> None:
    """Dropping such a row would pass for a missed visit."""
    for name, values in sorted(due.columns.items()):
        if values.hasnans:
            raise DataError(
                f"{due.source}: dropout.formula needs '{name}' at every visit after which another "
                f"was due, and it has no value in {describe_rows(values[values.isna()])}. "
                "Fill those in, or take it out of that formula."
            )
