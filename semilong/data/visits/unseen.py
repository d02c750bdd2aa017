"""Who gave no response at the last visit, of all the clusters that passed the filter.

Attendance counts usable rows. But a cluster with no response at all was not seen either, and one
whose last row lacks only a covariate was.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, SpecError
from semilong.core.types import Array
from semilong.data.design.evaluate import Levels
from semilong.data.rows.selection import Selection
from semilong.data.table import written
from semilong.spec.model import Spec

if TYPE_CHECKING:
    from semilong.data.visits.arranged import Arranged
    from semilong.data.visits.attendance import Arms


@dataclass(frozen=True, eq=False)
class Unseen:
    """Of the n clusters that attendance counts, and then the k with no usable row."""

    is_unseen: Array  # (n + k,)
    arm: Array  # (n + k,); −1 where it is unknown
    unused: int  # k
    seen_unusable: int  # clusters that gave a response at the last visit, in a row left out

    @property
    def count(self) -> int:
        return int(self.is_unseen.sum())

    @property
    def total(self) -> int:
        return len(self.is_unseen)


def count_unseen(
    selected: Selection, followed: "Arranged", has_stopped: Array, arms: "Arms", spec: Spec
) -> Unseen:
    """`selected` has the rows that pass the filter, and `has_stopped`, (n,), is by usable rows."""
    if not len(places := np.flatnonzero(~np.isin(selected.rows, followed.selection.rows))):
        return Unseen(has_stopped, arms.codes, 0, 0)
    lost = selected.take(places)
    cluster = pd.Index(lost.units["cluster"])
    unused = cluster[~cluster.isin(followed.labels)].dropna().unique()
    came = cluster[_has_response(lost, spec) & _is_at_last_visit(lost, followed, spec)]
    has_no_row = np.r_[has_stopped, np.ones(len(unused), dtype=bool)]
    has_come = np.r_[pd.Index(followed.labels).isin(came), unused.isin(came)]
    arm = np.r_[arms.codes, _arms_of(unused, lost, arms)]
    return Unseen(has_no_row & ~has_come, arm, len(unused), int(np.sum(has_no_row & has_come)))


def arm_codes(selection: Selection, arms: "Arms") -> Array:
    """Each row's place among the arms, or −1."""
    assert arms.factor is not None
    try:
        value = selection.evaluator(("formula",)).value(arms.factor)
    except (DataError, SpecError):
        return np.full(len(selection.rows), -1)
    values = value.values if isinstance(value, Levels) else pd.Categorical(value)
    places = pd.Index(arms.levels).get_indexer([written(level) for level in values.categories])
    return np.r_[places, -1][values.codes]


def _has_all(selection: Selection, names: list[str]) -> Array:
    has_all = np.ones(len(selection.rows), dtype=bool)
    for name in selection.columns.keys() & set(names):
        has_all &= selection.columns[name].notna().to_numpy()
    return has_all


def _has_response(selection: Selection, spec: Spec) -> Array:
    assert spec.model.response is not None
    return _has_all(selection, list(spec.model.response.columns))


def _is_at_last_visit(lost: Selection, followed: "Arranged", spec: Spec) -> Array:
    """Whether each row has a wave or time like those of the usable rows at that visit."""
    assert followed.visits is not None
    name = spec.data.wave or spec.data.time
    names = [name] if name else list(spec.time.columns if spec.time else ())
    is_last = followed.visits.places == len(followed.visits) - 1
    is_alike = np.full(len(lost.rows), bool(names))
    for name in lost.columns.keys() & set(names):
        values, usual = lost.columns[name], followed.selection.columns[name][is_last]
        if values.dtype.kind in "fiu":
            is_alike &= values.between(usual.min(), usual.max()).to_numpy()
        else:
            is_alike &= values.isin(usual).to_numpy()
    return is_alike


def _arms_of(clusters: pd.Index, lost: Selection, arms: "Arms") -> Array:
    """By each cluster's last row that names one, or −1."""
    if arms.factor is None or not len(clusters):
        return np.zeros(len(clusters), dtype=np.intp)
    named = lost.take(np.flatnonzero(_has_all(lost, list(arms.factor.columns))))
    if not len(named.rows):
        return np.full(len(clusters), -1)
    codes = pd.Series(arm_codes(named, arms)).groupby(named.units["cluster"].to_numpy()).last()
    return codes.reindex(clusters, fill_value=-1).to_numpy()
