"""The columns that a spec uses, typed, on the rows that it keeps."""

import ast
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, Key
from semilong.core.arrays import Array
from semilong.data.columns.typist import Role, Typist
from semilong.data.design.condition import passing
from semilong.data.design.evaluate import Evaluator
from semilong.data.files.layout import TOTALS
from semilong.data.table import Wanted, describe_rows
from semilong.spec.expression import Expression, column
from semilong.spec.model import Spec

Use = tuple[
    Key, Expression, Role
]  # the key that asks for an expression, and the role of a column that is all of it


@dataclass(frozen=True, eq=False)
class Selection:
    """Columns by the names that the spec gives them, each indexed by row."""

    source: str
    columns: dict[str, pd.Series]
    units: dict[str, pd.Series]  # the cluster and the member, as identifiers
    dropped: dict[str, int]
    replicates: dict[str, dict[str, pd.Series]] = field(
        default_factory=dict
    )  # of a column that is their mean

    @property
    def rows(self) -> Array:
        return self.units["cluster"].index.to_numpy()

    def evaluator(self, key: Key) -> Evaluator:
        return Evaluator(self.columns, self.rows, self.source, key, {})

    def take(self, places: Array) -> "Selection":
        index = pd.Index(self.rows[places])

        def taken(columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
            return {
                name: pd.Series(
                    values.array.take(places),
                    index,
                    name=values.name,
                    dtype=values.dtype,
                    copy=False,
                )
                for name, values in columns.items()
            }

        replicates = {name: taken(columns) for name, columns in self.replicates.items()}
        return Selection(
            self.source, taken(self.columns), taken(self.units), self.dropped, replicates
        )

    def without(self, unwanted: Array, reason: str) -> "Selection":
        if not unwanted.any():
            return self
        if unwanted.all():
            raise DataError(
                f"{self.source}: no rows are left after dropping those with {reason}. Check those columns."
            )
        return replace(
            self.take(np.flatnonzero(~unwanted)),
            dropped={**self.dropped, reason: int(unwanted.sum())},
        )


def uses(spec: Spec) -> list[Use]:
    """Everything that the fit evaluates, the response first."""
    found: list[Use] = []
    for key, formula in [
        (("formula",), spec.model),
        *((("method", name), own) for name, own in spec.formulas.items()),
    ]:
        for part in formula.expressions:
            found.append(
                (
                    key,
                    part,
                    "response"
                    if part is formula.response
                    else "term"
                    if part in formula.factors.values()
                    else "number",
                )
            )
    named: dict[Key, str | None] = {
        ("data", "time"): spec.data.time,
        ("data", "wave"): spec.data.wave,
        ("weights",): spec.weights,
    }
    return found + [
        (key, column(name), "number") for key, name in named.items() if name is not None
    ]


def roles(used: list[Use]) -> dict[str, Role]:
    """Each column's most demanding use."""
    found: dict[str, list[Role]] = {}
    for _, part, role in used:
        for name in part.columns:
            found.setdefault(name, []).append(
                role
                if isinstance(part.tree, ast.Name)
                else "label"
                if name in part.categories
                else "number"
            )
    order: list[Role] = ["number", "label", "response", "term"]
    return {name: min(own, key=order.index) for name, own in found.items()}


def wanted_by(spec: Spec) -> Wanted:
    condition: list[Use] = [((), spec.data.filter, "number")] if spec.data.filter else []
    units = {name for name in (spec.data.cluster, spec.data.member) if name}
    used, replicates = (
        uses(spec) + condition,
        [name for names in spec.replicates.values() for name in names],
    )
    labels = {name for _, part, _ in used for name in part.categories}
    return Wanted(frozenset({*units, *roles(used), *replicates}), frozenset(units | labels))


def select(typist: Typist, spec: Spec) -> Selection:
    """The rows that pass `data.where`, missing values and all."""
    table = typist.table
    if not len(table.frame):
        raise DataError(f"{table.name} has no rows of data. Check the file.")
    units = {"cluster": spec.data.cluster, "member": spec.data.member}
    found = {
        role: table.find(name, ("data", role)) for role, name in units.items() if name is not None
    }
    selection = gather(typist, spec, uses(spec), found)
    if spec.data.filter is not None:
        keep = passing(typist, spec.data.filter)
        if not keep.any():
            raise DataError(
                f"No row of {table.name} satisfies data.where: {spec.data.where}. Check its spelling."
            )
        selection = selection.without(~keep, "data.where false")
    selection = replace(
        selection,
        units={role: typist.identifiers(values) for role, values in selection.units.items()},
    )
    _refuse_totals(selection, spec)
    return with_types(selection, typist, roles(uses(spec)))


def gather(typist: Typist, spec: Spec, used: list[Use], units: dict[str, pd.Series]) -> Selection:
    """The columns of these expressions, as they were read."""
    table = typist.table
    replicates = {
        term: {name: table.find(name, ("measurement_error", "replicates")) for name in names}
        for term, names in spec.replicates.items()
    }
    raw = {
        name: table.find(name, key)
        for key, part, _ in used
        for name in part.columns
        if name not in replicates
    }
    return Selection(table.name, raw, units, {}, replicates)


def with_types(selection: Selection, typist: Typist, role: dict[str, Role]) -> Selection:
    columns = {name: typist.typed(values, role[name]) for name, values in selection.columns.items()}
    replicates = {}
    for term, measured in selection.replicates.items():
        replicates[term] = {
            name: typist.typed(values, "number") for name, values in measured.items()
        }
        columns[term] = pd.DataFrame(replicates[term]).mean(axis=1)
    return replace(selection, columns=columns, replicates=replicates)


def _refuse_totals(selection: Selection, spec: Spec) -> None:
    labels = selection.units["cluster"]
    if not isinstance(labels.dtype, pd.CategoricalDtype):
        return
    sizes = labels.value_counts()
    words = [label for label in sizes.index if not label[0].isdigit()]
    # So is a word on one row among identifiers that are otherwise numbers.
    stray = words if len(words) <= 3 < len(sizes) / 3 and (sizes[words] == 1).all() else []
    if totals := [*filter(TOTALS.fullmatch, words), *stray]:
        raise DataError(
            f"{selection.source}: '{spec.data.cluster}' seems to name totals, not a cluster, in "
            f"{describe_rows(labels[labels.isin(totals)])}. Delete those rows, or leave them out with data.where."
        )


def complete(selection: Selection, spec: Spec) -> Selection:
    """The rows with no missing value."""
    named = {getattr(spec.data, role): values for role, values in selection.units.items()}
    gaps = {
        name: values[values.isna()]
        for name, values in {**named, **selection.columns}.items()
        if values.hasnans
    }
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
        raise DataError(
            f"{selection.source}: every row has a missing value ({counts}). Leave the emptiest column out."
        )
    return selection.without(incomplete, "missing values")
