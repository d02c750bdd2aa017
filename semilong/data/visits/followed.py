"""The rows that show who was seen: the fitted ones, and those that a filter on the visit removes.

`where: week > 0` chooses the rows of the mean's model. Whoever left after week 0 still left.
The study runs from baseline to the last fitted visit: screening and later visits show nothing.
"""

import ast
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from semilong.common.errors import DataError
from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.columns.cells import tidied
from semilong.data.columns.typist import Typist
from semilong.data.rows.selection import Selection, roles, select, uses
from semilong.data.rows.where import verdicts
from semilong.data.table import folded, written
from semilong.data.visits.arranged import Arranged, arrange, times_and_waves
from semilong.data.visits.attendance import MOST_ARMS, are_visits, seen_after
from semilong.data.visits.labels import opening_rank, with_further_names
from semilong.data.visits.schedule import ROWS_PER_VISIT, Visits
from semilong.spec.derived import derived_in
from semilong.spec.expression import Expression
from semilong.spec.model import Spec


@dataclass(frozen=True, eq=False)
class Followed:
    """M rows at the visits of a schedule, N of which are fitted."""

    arranged: Arranged
    is_fitted: Array  # (M,)

    @classmethod
    def all_fitted(cls, arranged: Arranged) -> "Followed":
        return cls(arranged, np.ones(len(arranged.selection.rows), dtype=bool))

    @property
    def visits(self) -> Visits:
        assert self.arranged.visits is not None
        return self.arranged.visits

    def without(self, unwanted: Array) -> "Followed":
        if not unwanted.any():
            return self
        kept = np.flatnonzero(~unwanted)
        return Followed(self.arranged.take(kept), self.is_fitted[kept])

    def seen(self) -> Array:
        """Whether each cluster was seen at each visit, (n, J)."""
        clusters, visits = self.arranged.layout.clusters, self.visits
        seen = np.zeros((len(clusters), len(visits) + 1), dtype=bool)  # the last is for strays
        seen[clusters.index, visits.places] = True
        return seen[:, :-1]

    def is_removed(self) -> Array:
        """Whether each visit has no fitted row, (J,)."""
        return ~np.isin(np.arange(len(self.visits)), self.visits.places[self.is_fitted])

    def without_visits(self, unwanted: Array) -> "Followed":
        return self.without(np.r_[unwanted, False][self.visits.places])


def follow(fitted: Arranged, selected: Selection, typist: Typist, spec: Spec, log: Log) -> Followed:
    """`selected` has the rows that pass the filter, and `fitted` those of them that are usable."""
    alone = Followed.all_fitted(fitted)
    if spec.data.filter is None or fitted.visits is None or not are_visits(spec):
        return alone
    if spec.time and derived_in(spec.time):  # such as within(x), which is no visit
        return alone
    quiet = replace(typist, log=Log(), dates=dict(typist.dates))
    is_selected = typist.table.frame.index.isin(selected.rows)
    try:
        passes = passes_but_for_the_visit(quiet, spec)
        if not (passes & ~is_selected).any():
            return alone
        wider, spec = select_wider(quiet, spec, passes, selected)
        is_fitted = np.isin(wider.rows, fitted.selection.rows)
        is_seen = ~np.isin(wider.rows, selected.rows) & _was_seen(wider, spec)
        wider = wider.take(kept := np.flatnonzero(is_fitted | is_seen))
        is_in_study = _in_the_study(wider, is_fitted[kept], spec)
        if is_in_study.sum() == is_fitted.sum():
            return alone
        arranged = arrange(wider.take(np.flatnonzero(is_in_study)), spec)
        followed = Followed(arranged, np.isin(arranged.selection.rows, fitted.selection.rows))
        return _on_the_schedule(followed, spec)
    except DataError as error:
        if spec.dropout:
            log.warn(
                "visits_unread",
                "The dropout model cannot see the visits that data.where removes, so it forgets "
                f"whoever left at them. {error}",
            )
        return alone


def _conjuncts(node: ast.expr) -> Iterator[Expression]:
    """The conditions that `and` joins."""
    if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
        for part in node.values:
            yield from _conjuncts(part)
    else:
        yield Expression(node)


def passes_but_for_the_visit(typist: Typist, spec: Spec) -> Array:
    """Whether each row of the table meets the filter's conditions that are not on the visit."""
    assert spec.data.filter is not None
    table = typist.table
    names = [name for name in (spec.data.wave, spec.data.time) if name]
    if not names and spec.time:
        names = list(spec.time.columns)
    visit = table.find(names[0], ("data", "time")) if names else None
    parts = list(_conjuncts(spec.data.filter.tree))
    judged = [verdicts(typist, spec.data, spec.defaults.blank_is_text, part) for part in parts]
    truths = np.array([~(false | unknown) for false, unknown in judged])
    passes = np.ones(len(table.frame), dtype=bool)
    for place, part in enumerate(parts):
        others = np.asarray(np.delete(truths, place, axis=0).all(axis=0))
        is_on_visit = visit is not None and (
            set(map(folded, part.columns)) <= set(map(folded, names))
            or _follows_the_visit(truths[place], others, visit, typist, spec)
        )
        if not is_on_visit:
            passes &= truths[place]
    return passes


def _follows_the_visit(
    truth: Array, rows: Array, visit: pd.Series, typist: Typist, spec: Spec
) -> bool:
    """Whether, on `rows`, a condition on another column removes whole visits and not clusters."""
    rows = rows & visit.notna().to_numpy()
    share_by_visit = pd.Series(truth[rows]).groupby(pd.factorize(visit[rows])[0]).mean()
    if rows.sum() < ROWS_PER_VISIT * len(share_by_visit) or not share_by_visit.isin((0, 1)).all():
        return False
    parts = [typist.table.find(name, ("data", "cluster")) for name in spec.data.cluster_columns]
    cluster = [pd.factorize(part[rows])[0] for part in parts]
    share_by_cluster = pd.Series(truth[rows]).groupby(cluster).mean()
    return bool((share_by_cluster[share_by_cluster > 0] < 1).mean() > 1 / 2)


def select_wider(
    typist: Typist, spec: Spec, passes: Array, selected: Selection
) -> tuple[Selection, Spec]:
    """The rows that pass, less any whose visit has a name with no place in the order."""
    try:
        return select(typist, spec, passes), spec
    except DataError:
        if not selected.named:
            raise
    name, named = next(iter(selected.named.items()))
    codes, distinct = pd.factorize(typist.table.find(name, ("data", "time")))
    found = [tidied(written(value)) for value in distinct]
    names = with_further_names(spec.data.visits or named.names, found)
    is_placed = np.isin(list(map(folded, found)), list(map(folded, names)))
    spec = spec.model_copy(update={"data": spec.data.model_copy(update={"visits": names})})
    return select(typist, spec, passes & np.r_[is_placed, False][codes]), spec


def _was_seen(selection: Selection, spec: Spec) -> Array:
    """Whether each row is complete, but for columns that nobody has at its visit.

    Change from baseline is often blank at baseline. Of repeated rows, the last counts.
    """
    names = [name for name in (spec.data.wave, spec.data.time) if name]
    names = names or [name for name in selection.columns if spec.time and name in spec.time.columns]
    keys = pd.DataFrame({name: selection.columns[name] for name in names})
    visit = pd.factorize(keys[names[0]])[0]
    is_seen = keys.notna().all(axis=1).to_numpy() & selection.units["cluster"].notna().to_numpy()
    for name in roles(uses(spec)).keys() & selection.columns.keys():
        has_value = selection.columns[name].notna()
        is_seen &= (has_value | ~has_value.groupby(visit).transform("any")).to_numpy()
    if spec.weights_column:
        is_seen &= (selection.columns[spec.weights_column] != 0).to_numpy()
    cells = pd.DataFrame({"cluster": selection.units["cluster"], "visit": visit})
    is_seen[is_seen] = ~cells[is_seen].duplicated(keep="last").to_numpy()
    return is_seen


def _in_the_study(selection: Selection, is_fitted: Array, spec: Spec) -> Array:
    """Whether each row is by the last fitted visit, and of a cluster that could have been fitted.

    One that failed screening has an arm, or a like factor, that no fitted cluster has.
    """
    time, wave = times_and_waves(selection, spec)
    when = time if wave is None else wave
    assert when is not None
    is_in_study = when <= when[is_fitted].max()
    cluster = pd.factorize(selection.units["cluster"])[0]
    has_fitted_row = np.isin(cluster, cluster[is_fitted])
    responses = spec.model.response.columns if spec.model.response else ()
    for name in roles(uses(spec)).keys() & selection.columns.keys() - set(responses):
        values = selection.columns[name]
        levels = values[is_fitted].unique()
        if len(levels) <= MOST_ARMS and values.groupby(cluster).nunique().max() == 1:
            is_in_study &= has_fitted_row | (values.isna() | values.isin(levels)).to_numpy()
    return is_in_study


def before_baseline(followed: Followed, spec: Spec) -> Array:
    """Whether each visit is called Screening, or comes before Baseline or time 0, (J,)."""
    names = followed.arranged.visit_names(spec) or []
    ranks = np.array([opening_rank(name) for name in names] or [None] * len(followed.visits))
    is_baseline = ranks == 1 if 1 in ranks else followed.visits.times == 0
    return (ranks == 0) | (np.arange(len(ranks)) < is_baseline.argmax())


def _on_the_schedule(followed: Followed, spec: Spec) -> Followed:
    """Without the removed rows that were never due: stray, out of turn, or at an optional visit."""
    arranged = followed.arranged
    if arranged.visits is None:
        raise DataError("With them the times follow no schedule. Give data.wave or data.visits.")
    places = arranged.visits.places
    goes_back = (np.diff(places) < 0) & (arranged.layout.clusters.position[1:] > 0)
    is_out_of_turn = np.r_[goes_back & ~arranged.visits.is_stray[1:], False]
    followed = followed.without((arranged.visits.is_stray | is_out_of_turn) & ~followed.is_fitted)
    seen, is_removed = followed.seen(), followed.is_removed()
    seen_later = seen_after(seen)
    is_skipped = (seen_later & ~seen).sum(axis=0) > seen_later.sum(axis=0) / 2
    last = np.flatnonzero(~is_removed).max(initial=0)
    is_outside = before_baseline(followed, spec) | (np.arange(len(is_removed)) > last)
    return followed.without_visits(is_removed & (is_skipped | is_outside))
