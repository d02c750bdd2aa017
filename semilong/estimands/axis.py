"""The variable along which means are compared: by default, the formula's time."""

import ast
from collections.abc import Iterable

import numpy as np
import pandas as pd

from semilong.common.errors import Key, SpecError, listing, suggestion
from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.columns.dates import SECONDS
from semilong.data.columns.zones import time_since
from semilong.data.comparison import MOST_LISTED_TIMES, Along
from semilong.data.design.smooths import by_factor
from semilong.data.design.ties import Tie, is_factor, model_columns, numbers_or_codes, ties_to
from semilong.data.panel import Panel
from semilong.data.table import folded, written
from semilong.spec.derived import sources_of
from semilong.spec.expression import Expression, column
from semilong.spec.model import Spec

NEARLY_EVERY = 0.8  # of the clusters with several rows
MOST_VISIT_VALUES = 12  # a number with no more values may be a visit
FEWEST_ROUND_TIMES = 20


def formula_time(panel: Panel, spec: Spec, compared: set[str], log: Log, key: Key) -> Along | None:
    """The variable of the curve by the `compared` columns; else the rows' time or wave, if the
    formula uses it or a column tied to it; else the first s() variable."""
    curves = by_factor(panel.smooths)
    by = curves[0].term.by if curves else None
    if by and compared & set(by.columns):
        return axis_of(panel, curves[0].term.variable, compared)
    if time := _time_of_rows(panel, spec, compared):
        return axis_of(panel, time, compared)
    axis = axis_of(panel, panel.smooths[0].term.variable, compared) if panel.smooths else None
    _flag_likely_visit(panel, compared, axis, log, key)
    return axis


def named_axis(panel: Panel, spec: Spec, name: str, compared: set[str], key: Key) -> Along:
    """`along`: a column of the model, a time that one is tied to, or an s() variable."""
    known = {smooth.axis: smooth.term.variable for smooth in panel.smooths}
    known |= {each: column(each) for each in model_columns(panel)}
    for time in filter(None, (spec.data.time, spec.data.wave)):
        if time not in known and ties_to(panel, [time]):
            known[time] = column(time)
    where = ".".join(map(str, key))
    derived = spec.model.derived
    made = [
        label for label in known if label in derived and name in sources_of(derived[label].argument)
    ]
    if name not in known and made:
        raise SpecError(
            f"{where}: the model has {name} only in {listing(made)}. Name the one that you mean.",
            key,
        )
    if name not in known:
        raise SpecError(
            f"{where}: the model has no column '{name}'. {suggestion(name, known)}", key
        )
    axis = axis_of(panel, known[name], compared)
    if axis is None:
        raise SpecError(f"{where}: {name} is itself compared. Name another column.", key)
    return axis


def _time_of_rows(panel: Panel, spec: Spec, compared: set[str]) -> Expression | None:
    """Of `data.time` and `data.wave`, one that interacts with the compared columns comes first."""
    names = [name for name in (spec.data.time, spec.data.wave) if name and name not in compared]
    used, interacting = set(model_columns(panel)), beside(panel, compared)
    for columns in (interacting, used):
        for name in names:
            if name in columns:
                return _elapsed(panel, name, compared) or column(name)
        for name in names:
            tied = [tie for tie in ties_to(panel, [name, *compared]) if name in tie.sources]
            if any(tie.name in columns or tie.within for tie in tied):
                return column(_window_or_time(panel, name, tied))
    return None


def _elapsed(panel: Panel, time: str, compared: set[str]) -> Expression | None:
    """The time since a cluster's own start, where the formula has the time only in that form.

    If the time interacts with the `compared` columns, only those terms count.
    """
    formula = panel.design.formula
    parts = [*(smooth.variable for smooth in formula.smooths), *formula.factors.values()]
    parts = [part for part in parts if time in part.columns]
    terms = [[formula.factors[name] for name in term] for term in formula.terms]
    crossed = [term for term in terms if any(compared & set(part.columns) for part in term)]
    parts = [part for term in crossed for part in term if time in part.columns] or parts
    differences = [_difference(part) for part in parts]
    if not all(each and each[0] == time for each in differences) or len(set(differences)) != 1:
        return None
    assert differences[0] is not None
    if formula.smooths and parts[0] is formula.smooths[0].variable:
        return parts[0]
    left, right = (column(name).tree for name in differences[0])
    return Expression(ast.BinOp(left, ast.Sub(), right))


def _difference(variable: Expression) -> tuple[str, str] | None:
    """The columns a and b, if a occurs only in a - b."""
    nodes = list(ast.walk(variable.tree))
    for node in nodes:
        match node:
            case ast.BinOp(left=ast.Name(id=a), op=ast.Sub(), right=ast.Name(id=b)):
                uses = sum(isinstance(each, ast.Name) and each.id == a for each in nodes)
                return (
                    (a, b)
                    if uses == sum(ast.dump(each) == ast.dump(node) for each in nodes)
                    else None
                )
    return None


def _window_or_time(panel: Panel, time: str, ties: list[Tie]) -> str:
    """The visit, where it is all that the model knows of many days."""
    is_window = len(ties) == 1 and not (ties[0].is_continuous or ties[0].within)
    if is_window and time not in model_columns(panel):
        (seen,) = ties[0].relations.values()
        if len(seen.x) > max(MOST_LISTED_TIMES, len(np.unique(seen.y))):
            return ties[0].name
    return time


def beside(panel: Panel, compared: set[str]) -> set[str]:
    """The other columns of the terms that hold one of the `compared`."""
    formula = panel.design.formula
    terms = [[formula.factors[name] for name in term] for term in formula.terms]
    terms += [list(smooth.expressions) for smooth in formula.smooths]
    columns = [{name for part in term for name in part.columns} for term in terms]
    return set().union(*(names for names in columns if names & compared)) - compared


def _flag_likely_visit(
    panel: Panel, compared: set[str], axis: Along | None, log: Log, key: Key
) -> None:
    moved = (
        {*axis.expression.columns, *(tie.name for tie in ties_to(panel, [axis.column]))}
        if axis
        else set()
    )
    clusters = panel.clusters
    for name in sorted(beside(panel, compared) - moved - panel.constants):
        values = panel.column(name)
        may_be_visit = name in factor_columns(panel) or values.nunique() <= MOST_VISIT_VALUES
        changing = clusters.varies(numbers_or_codes(values)).sum()
        if may_be_visit and changing > NEARLY_EVERY * np.sum(clusters.sizes > 1):
            log.warn(
                "averaged_over_visits",
                f"The difference between the levels of {listing(sorted(compared))} depends on "
                f"{name}, which changes inside the clusters, and the comparison averages over it. "
                f"If it is the visit, set {'.'.join(map(str, key))}: {name}, or data.time.",
            )
            return


def factor_columns(panel: Panel) -> set[str]:
    """The columns that enter the formula as factors, each value a level."""
    parts = panel.design.formula.factors.values()
    names = {name for part in parts for name in part.categories}
    return names | {name for name, values in panel.columns.items() if is_factor(values)}


def axis_of(panel: Panel, variable: Expression, compared: Iterable[str]) -> Along | None:
    """None for a variable of a compared column, or of several unless it is a time since another."""
    names = [name for name in variable.columns if name not in panel.constants]
    if (
        len(names) == 2
        and (difference := _difference(variable))
        and set(names).isdisjoint(compared)
    ):
        elapsed = panel.evaluator(("formula",)).numbers(variable)
        return Along(variable, difference[0], elapsed, {}, False, False, origin=difference[1])
    if len(names) != 1 or names[0] in compared:
        return None
    (name,) = names
    if variable.label == name and is_factor(panel.columns[name]):
        values, labels = _places_of_labels(panel, name)
        return Along(variable, name, values, labels, is_factor=True, has_steps=True)
    values = panel.evaluator(("formula",)).numbers(variable)
    design = panel.design
    has_steps = any(name in design.formula.factors[factor].columns for factor in design.levels)
    return Along(variable, name, values, {}, name in factor_columns(panel), has_steps)


def _places_of_labels(panel: Panel, name: str) -> tuple[Array, dict[float, str]]:
    """A number for each row's label, (N,), and the labels by their numbers.

    A label that stands for one time has that time. Others are numbered in time order.
    """
    labels = panel.column(name).cat.remove_unused_categories()
    by_label = pd.Series(panel.layout.time).groupby(labels.cat.codes.to_numpy())
    places = by_label.min().to_numpy()
    if (by_label.max() > places).any() or len(np.unique(places)) < len(places):
        places = np.arange(1.0, len(places) + 1)
        if panel.time_name and panel.clusters.varies(numbers_or_codes(labels)).any():
            places = by_label.mean().rank(method="first").to_numpy()
    names = {
        float(place): written(label)
        for place, label in zip(places, labels.cat.categories, strict=True)
    }
    return places[labels.cat.codes], dict(sorted(names.items()))


def values_on(
    axis: Along, asked: Iterable[float | str], panel: Panel, spec: Spec, key: Key
) -> Array:
    """The numbers of these times, which may be written as a visit's label or as a date."""
    where = ".".join(map(str, key))
    by_label = {folded(label): place for place, label in axis.labels.items()}
    values = []
    for each in asked:
        if axis.labels:
            place = by_label.get(folded(written(each)))
            if place is None:
                labels = list(axis.labels.values())
                raise SpecError(
                    f"{where}: {axis.label} has no level '{written(each)}' among "
                    f"{listing(labels, 10)}. {suggestion(written(each), labels)}",
                    key,
                )
            values.append(place)
        elif isinstance(each, str):
            values.append(_days_of(each, axis, panel, spec, key))
        else:
            values.append(each)
    return np.array(values, dtype=float)


def _days_of(text: str, axis: Along, panel: Panel, spec: Spec, key: Key) -> float:
    """A date as a count of `data.time_unit` from the origin."""
    where = ".".join(map(str, key))
    if panel.origin is None or not panel.is_date(axis.label):
        raise SpecError(f"{where}: {axis.label} is a number, and '{text}' is not. Give one.", key)
    for date_format in filter(None, ("ISO8601", panel.dates[folded(axis.label)])):
        date = pd.to_datetime(text, format=date_format, errors="coerce")
        if date is not pd.NaT:
            local = pd.Series([date.tz_localize(None)])
            since = time_since(panel.origin, local, folded(axis.label), panel.zones)[0]
            return float(since.total_seconds() / SECONDS[spec.data.time_unit])
    raise SpecError(f"{where}: cannot read '{text}' as a date. Write it as 2020-01-31.", key)


def round_values(low: float, high: float) -> Array:
    """The multiples, between the two, of the largest step of 1, 2 or 5 × 10ᵏ that gives twenty."""
    widest = (high - low) / FEWEST_ROUND_TIMES
    exponent = int(np.floor(np.log10(widest)))
    leading = max(
        factor for factor in (1, 2, 5) if factor == 1 or factor * 10.0**exponent <= widest
    )
    step = leading * 10.0**exponent
    multiples = np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1)
    return np.clip(np.round(multiples * step, -exponent), low, high) + 0.0  # −0 becomes 0
