"""The columns that a spec uses, typed, on the rows that it keeps."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from semilong.core.arrays import Array
from semilong.data.columns import identifiers, typed
from semilong.data.evaluate import Evaluator
from semilong.data.table import Table, describe_rows
from semilong.errors import DataError, Key, SpecError
from semilong.spec.expression import Expression, column
from semilong.spec.model import Spec


@dataclass(frozen=True, eq=False)
class Selection:
    """Columns by the names that the spec gives them, each indexed by row."""

    source: str
    columns: dict[str, pd.Series]
    units: dict[str, pd.Series]  # the cluster and the member, as identifiers
    dropped: dict[str, int]
    replicates: dict[str, dict[str, pd.Series]] = field(default_factory=dict)  # of a column that is their mean

    @property
    def rows(self) -> Array:
        return self.units["cluster"].index.to_numpy()

    def evaluator(self, key: Key) -> Evaluator:
        return Evaluator(self.columns, self.rows, self.source, key, {})

    def take(self, places: Array) -> "Selection":
        index = pd.Index(self.rows[places])

        def taken(columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
            return {name: pd.Series(values.array.take(places), index, copy=False) for name, values in columns.items()}

        replicates = {name: taken(columns) for name, columns in self.replicates.items()}
        return Selection(self.source, taken(self.columns), taken(self.units), self.dropped, replicates)

    def without(self, unwanted: Array, reason: str) -> "Selection":
        if not unwanted.any():
            return self
        if unwanted.all():
            raise DataError(f"{self.source}: no rows are left after dropping those with {reason}. Check those columns.")
        kept = self.take(np.flatnonzero(~unwanted))
        return replace(kept, dropped={**self.dropped, reason: int(unwanted.sum())})


def used_expressions(spec: Spec) -> list[tuple[Key, Expression]]:
    """Everything that the fit evaluates, with the key that asks for it."""
    named: dict[Key, str | None] = {
        ("data", "time"): spec.data.time,
        ("data", "wave"): spec.data.wave,
        ("weights",): spec.weights,
    }
    used: list[tuple[Key, Expression]] = [(("formula",), expression) for expression in spec.model.expressions]
    used += [(("method", key), part) for key, formula in spec.formulas.items() for part in formula.expressions]
    return used + [(key, column(name)) for key, name in named.items() if name is not None]


def select(table: Table, spec: Spec) -> Selection:
    """The rows that pass `data.where`, missing values and all."""
    if table.frame.empty:
        raise DataError(f"{table.name} has no rows of data. Check the file.")
    units = {"cluster": spec.data.cluster, "member": spec.data.member}
    found = {role: identifiers(table.find(name, ("data", role))) for role, name in units.items() if name is not None}
    selection = gather(table, spec, used_expressions(spec), found)
    if spec.data.filter is not None:
        keep = _filter(table, spec.data.filter)
        if not keep.any():
            raise DataError(f"No row of {table.name} satisfies data.where: {spec.data.where}. Check its spelling.")
        selection = selection.without(~keep, "data.where false")
    return with_types(selection)


def gather(table: Table, spec: Spec, used: list[tuple[Key, Expression]], units: dict[str, pd.Series]) -> Selection:
    """The columns of these expressions, as they were read."""
    replicates = {
        term: {name: table.find(name, ("measurement_error", "replicates")) for name in names}
        for term, names in spec.replicates.items()
    }
    raw = {name: table.find(name, key) for key, part in used for name in part.columns if name not in replicates}
    return Selection(table.name, raw, units, {}, replicates)


def with_types(selection: Selection) -> Selection:
    columns = {name: typed(values) for name, values in selection.columns.items()}
    replicates = {}
    for term, measured in selection.replicates.items():
        replicates[term] = {name: typed(values) for name, values in measured.items()}
        columns[term] = pd.DataFrame(replicates[term]).mean(axis=1)
    return replace(selection, columns=columns, replicates=replicates)


def _filter(table: Table, condition: Expression) -> Array:
    """Whether each row passes. A row with a missing value in the condition does not."""
    key = ("data", "where")
    frame = pd.DataFrame({name: typed(table.find(name, key)) for name in condition.columns}, table.frame.index).dropna()
    truth = Evaluator(dict(frame.items()), frame.index.to_numpy(), table.name, key, {}).numbers(condition)
    if not np.isin(truth, (0, 1)).all():
        raise SpecError(f"data.where: {condition.label} is not true or false. Write a comparison, as in age > 30.", key)
    keep = np.zeros(len(table.frame), dtype=bool)
    keep[frame.index] = truth
    return keep


def complete(selection: Selection, spec: Spec) -> Selection:
    """The rows with no missing value."""
    named = {getattr(spec.data, role): values for role, values in selection.units.items()}
    gaps = {name: values[values.isna()] for name, values in {**named, **selection.columns}.items() if values.hasnans}
    if not gaps:
        return selection
    if spec.data.missing == "error":
        name, rows = next(iter(gaps.items()))
        raise DataError(
            f"{selection.source}: column '{name}' has no value in {describe_rows(rows)}. "
            "Fill them in, or set data.missing: drop."
        )
    incomplete = np.isin(selection.rows, np.concatenate([rows.index for rows in gaps.values()]))
    if incomplete.all():
        counts = ", ".join(f"'{name}' in {len(rows):,}" for name, rows in gaps.items())
        raise DataError(f"{selection.source}: every row has a missing value ({counts}). Leave the emptiest column out.")
    return selection.without(incomplete, "missing values")
