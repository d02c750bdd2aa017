"""From the visits that were made to the rows of the dropout model."""

from dataclasses import replace

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, Key, counted, listing
from semilong.common.log import Log
from semilong.core.correlation import Layout
from semilong.core.dropout import Dropout
from semilong.core.types import Array
from semilong.data.design.aliasing import refuse_aliased
from semilong.data.design.matrix import build_design
from semilong.data.panel import Panel
from semilong.data.rows.selection import Selection
from semilong.data.table import describe_rows
from semilong.data.visits.attendance import visit_places
from semilong.spec.model import Spec

KEY: Key = ("dropout", "formula")
TRUE_WORDS = ("1", "1.0", "true", "yes", "y", "t")
FALSE_WORDS = ("0", "0.0", "false", "no", "n", "f")


def rows_after_gaps(layout: Layout, labels: Array, spec: Spec, source: str, log: Log) -> Array:
    """Whether each row comes after a missed visit of its cluster, (N,). By default none may."""
    assert spec.dropout is not None
    visits = _visits(layout, spec, source)
    after_gap = visits != layout.clusters.position
    returners = np.unique(layout.clusters.index[after_gap])
    if not len(returners):
        return after_gap
    told = f"{counted(len(returners), 'cluster')} ({listing(labels[returners].tolist())})"
    if spec.dropout.intermittent == "error":
        raise DataError(
            f"{source}: {told} missed a visit, or had a missing value there, and then returned. "
            "Weights for dropout need those who leave to stay away. Set dropout.intermittent: "
            "truncate to drop the rows after a first missed visit, or impute those visits."
        )
    log.note(f"The rows after a missed visit are left out of {told}.")
    return after_gap


def _visits(layout: Layout, spec: Spec, source: str) -> Array:
    visits = visit_places(layout, spec)
    if visits is None:
        raise DataError(
            f"{source}: dropout needs to know which visit was due next, and these times follow no "
            "common schedule. Give data.wave, a column that numbers the visits."
        )
    if (np.diff(visits)[layout.clusters.position[1:] > 0] <= 0).any():
        raise DataError(
            f"{source}: dropout needs data.wave to rise with time inside each cluster, and it "
            "repeats or falls in some. Correct the visit numbers."
        )
    return visits


def with_dropout_model(panel: Panel, selection: Selection, spec: Spec, log: Log) -> Panel:
    """`selection` has the panel's rows, in its order."""
    assert spec.dropout is not None
    clusters = panel.clusters
    is_last = np.r_[clusters.position[1:] == 0, True]
    is_due = clusters.position < clusters.sizes.max() - 1
    if spec.dropout.ended:
        is_due &= ~(is_last & _marked(selection, spec.dropout.ended))
    if not (is_due & is_last).any():
        log.note("Nobody drops out, so every weight is 1 and there is no dropout model.")
        return panel
    names = {name for part in spec.dropout.model.expressions for name in part.columns}
    columns = {name: selection.columns[name] for name in names}
    due = replace(selection, columns=columns, replicates={}).take(np.flatnonzero(is_due))
    _refuse_missing(due)
    design = build_design(spec.dropout.model, due.evaluator(KEY))
    refuse_aliased(design, clusters, f"{panel.source}, on the rows of dropout.formula")
    dropout = Dropout(clusters, is_due, design.solver_columns, spec.dropout.truncate)
    return replace(panel, dropout=dropout, dropout_design=design)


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
