"""Works out between(), within(), baseline() and lag(), before any incomplete row is dropped.

The mean is over the rows that pass `data.where`. baseline() and lag() also see the visits that a
condition on the visit removes, since `week > 0` chooses the responses and does not undo week 0.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, counted
from semilong.common.log import Log
from semilong.core.clusters import Clusters
from semilong.core.types import Array
from semilong.data.columns.typist import Typist
from semilong.data.design.evaluate import Levels
from semilong.data.rows.selection import Selection
from semilong.data.visits.arranged import Arranged, arrange
from semilong.data.visits.followed import (
    Followed,
    before_baseline,
    passes_but_for_the_visit,
    select_wider,
)
from semilong.spec.derived import Derived, sources_of
from semilong.spec.expression import Expression
from semilong.spec.model import Spec

NONE = -1  # in place of a row


def with_history(selected: Selection, typist: Typist, spec: Spec) -> tuple[Selection, Array]:
    """With the formula's derived columns; and whether each row lacks the visit that a lag needs."""
    derived = spec.model.derived
    lacks_visit = np.zeros(len(selected.rows), dtype=bool)
    if looking_back := {label: each for label, each in derived.items() if each.looks_back}:
        history = _history(selected, typist, spec)
        past, unseen = _looked_up(looking_back, history, typist.log)
        for label in looking_back:
            selected = _with_column(selected, label, past.columns[label].reindex(selected.rows))
        lacks_visit = np.isin(selected.rows, past.rows[unseen])
    for label, each in derived.items():
        if not each.looks_back:
            selected = _with_column(selected, label, _about_the_mean(each, selected))
    return selected, lacks_visit


def _with_column(selection: Selection, label: str, values: pd.Series) -> Selection:
    return replace(selection, columns=selection.columns | {label: values.rename(label)})


def _values(argument: Expression, selection: Selection, may_be_factor: bool) -> pd.Series:
    """At every row; missing where one of its columns is."""
    is_known = np.ones(len(selection.rows), dtype=bool)
    for name in selection.columns.keys() & set(argument.columns):
        is_known &= selection.columns[name].notna().to_numpy()
    if not is_known.any():
        raise DataError(f"{selection.source}: {argument.label} has no value. Leave it out.")
    known = selection.take(np.flatnonzero(is_known))
    evaluator = known.evaluator(("formula",))
    value = evaluator.value(argument) if may_be_factor else None
    values = value.values if isinstance(value, Levels) else evaluator.numbers(argument)
    return pd.Series(values, known.rows).reindex(selection.rows)


def _about_the_mean(derived: Derived, selection: Selection) -> pd.Series:
    """x̄ᵢ over the cluster's rows that have x, or xᵢⱼ − x̄ᵢ."""
    x = _values(derived.argument, selection, may_be_factor=False)
    by_cluster = x.groupby(pd.factorize(selection.units["cluster"])[0])
    # Measured from one of its values, a constant x leaves exactly 0 and not rounding error.
    start = by_cluster.transform("min")
    mean = start + (x - start).groupby(by_cluster.ngroup()).transform("mean")
    return mean if derived.function == "between" else x - mean


def _history(selected: Selection, typist: Typist, spec: Spec) -> Arranged:
    """The rows to look back on, in order. Screening visits that the filter removes stay out."""
    wider = selected
    if spec.data.filter is not None:
        quiet = replace(typist, log=Log(), dates=dict(typist.dates))
        wider, spec = select_wider(quiet, spec, passes_but_for_the_visit(quiet, spec), selected)
    when = [wider.columns[name] for name in (spec.data.time, spec.data.wave) if name]
    is_unplaced = np.any([values.isna() for values in (*wider.units.values(), *when)], axis=0)
    history = arrange(wider.without(is_unplaced, "missing values"), spec)
    is_removed = ~np.isin(history.selection.rows, selected.rows)
    if history.visits is not None and is_removed.any():
        is_early = np.r_[before_baseline(Followed.all_fitted(history), spec), False]
        kept = np.flatnonzero(~(is_removed & is_early[history.visits.places]))
        history, is_removed = history.take(kept), is_removed[kept]
    if is_removed.any():
        typist.log.note(
            f"baseline() and lag() can look back on {counted(int(is_removed.sum()), 'row')} at "
            "the visits that data.where removes."
        )
    return history


def _looked_up(derived: dict[str, Derived], history: Arranged, log: Log) -> tuple[Selection, Array]:
    """The history's rows with these columns, and whether each lacks a visit that one needs."""
    past, members = history.selection, history.layout.members
    occasions = _occasions(history)
    before = _occasion_before(history, occasions)
    lacks: dict[str, Array] = {}
    for label, each in derived.items():
        x = _values(each.argument, past, may_be_factor=True)
        if each.function == "baseline":
            giver = _first_with_value(x, members)[members.index]
            _flag_late_baseline(label, giver[members.starts], history, log)
        else:
            giver = np.r_[_first_with_value(x, occasions), NONE][before]
            inner = lacks.get(each.argument.label, np.zeros(len(x), dtype=bool))
            lacks[label] = np.r_[inner[occasions.starts], True][before]
        _flag_ties(label, x, giver, occasions, log)
        past = _with_column(past, label, pd.Series(x.array.take(giver, allow_fill=True), x.index))
    return past, np.any([np.zeros(len(past.rows), dtype=bool), *lacks.values()], axis=0)


def _occasions(history: Arranged) -> Clusters:
    """The runs of a member's rows that are at one time, or at one scheduled visit."""
    layout = history.layout
    is_same = np.diff(layout.time) == 0
    if history.visits is not None:
        is_same_visit = np.diff(history.visits.places) == 0
        is_same = is_same_visit & (is_same | ~history.visits.is_stray[1:])
    return Clusters.from_sorted(np.cumsum((layout.members.position == 0) | np.r_[True, ~is_same]))


def _occasion_before(history: Arranged, occasions: Clusters) -> Array:
    """For each row, or NONE, (N,). On a schedule it is the visit before, and never an earlier."""
    members, first_rows = history.layout.members, occasions.starts
    before = np.where(members.position[first_rows] > 0, np.arange(len(occasions)) - 1, NONE)
    if history.visits is not None:
        scheduled = np.flatnonzero(~history.visits.is_stray[first_rows])
        member = members.index[first_rows[scheduled]]
        visit = history.visits.places[first_rows[scheduled]]
        follows = (np.diff(member) == 0) & (np.diff(visit) == 1)
        before[scheduled] = np.r_[NONE, np.where(follows, scheduled[:-1], NONE)][: len(scheduled)]
    return before[occasions.index]


def _first_with_value(x: pd.Series, groups: Clusters) -> Array:
    """The place of each group's first row that has x, or NONE."""
    places = np.where(x.notna(), np.arange(len(x)), len(x))
    first = np.minimum.reduceat(places, groups.starts)
    return np.where(first < len(x), first, NONE)


def _flag_late_baseline(label: str, givers: Array, history: Arranged, log: Log) -> None:
    """`givers` has a row for each member. Where few start at the first visit, none is late."""
    givers = givers[givers != NONE]
    is_late = history.layout.members.position[givers] > 0
    if history.visits is not None:
        visit = history.visits.places[givers]
        if np.mean(visit == 0) > 1 / 2:
            is_late = visit > 0
    if is_late.any():
        log.warn(
            "late_baseline",
            f"{label} is from a later visit in {counted(int(is_late.sum()), 'cluster')} with no "
            "value at the first. If treatment may have changed it by then, impute it, or compute "
            "the baseline as a column.",
        )


def _flag_ties(label: str, x: pd.Series, giver: Array, occasions: Clusters, log: Log) -> None:
    if len(occasions) == len(x):
        return
    differs = x.groupby(occasions.index).nunique().to_numpy() > 1
    if count := int(differs[np.unique(occasions.index[giver[giver != NONE]])].sum()):
        log.warn(
            "tied_history",
            f"{label} reads {counted(count, 'visit')} with several rows that differ, and takes "
            "the first in the file. If they are of different units, name those in data.member.",
        )


def flag_own_past(usable: Selection, spec: Spec, log: Log) -> None:
    """The response's own past is a covariate only where its row's residual is not in the score."""
    formula = spec.model
    assert formula.response is not None
    in_terms = {name for part in formula.expressions[1:] for name in sources_of(part)}
    for label, each in formula.derived.items():
        if label not in in_terms or sources_of(each.argument).isdisjoint(formula.response.columns):
            continue
        is_correlated = spec.method.name == "random_intercept" or any(
            correlation.name != "independence" for correlation in spec.correlations
        )
        if each.function == "lag" and is_correlated:
            log.warn(
                "own_past",
                f"{label} holds an earlier response, so a fit that allows for correlation is "
                "biased (Pepe and Anderson 1994). Use GEE with correlation: independence.",
            )
        elif each.function == "baseline" and _is_fitted_to_itself(label, each, usable):
            log.warn(
                "own_past",
                f"The first visit's response is fitted with itself as a covariate, in {label}. "
                "Leave that visit out with data.where: baseline() still sees it.",
            )


def _is_fitted_to_itself(label: str, derived: Derived, usable: Selection) -> bool:
    """Whether every cluster's first fitted row has its baseline value. The rows are in order."""
    own = _values(derived.argument, usable, may_be_factor=True).astype(object)
    is_first = ~usable.units["cluster"].duplicated()
    return bool((own == usable.columns[label].astype(object))[is_first].all())
