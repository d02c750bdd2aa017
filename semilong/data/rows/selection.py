"""The columns that a spec uses, typed, on the rows that it keeps."""

import ast
import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, Key
from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.columns.cells import Context
from semilong.data.columns.factors import joined_identifiers, labelled_factor
from semilong.data.columns.typist import Role, Typist
from semilong.data.design.evaluate import Evaluator
from semilong.data.files.text_format import TOTALS
from semilong.data.rows.where import constants_in, verdicts
from semilong.data.table import Wanted, describe_rows
from semilong.data.visits.labels import NamedVisits, are_names, named_visits
from semilong.spec.derived import derived_in
from semilong.spec.expression import Expression, column
from semilong.spec.formula import Formula
from semilong.spec.model import Spec

# The key that asks for an expression, the expression, and the role of a column that is all of it.
Use = tuple[Key, Expression, Role]
RANDOM: Key = ("formula", "random")  # the key of the columns that only a random term reads

_MOST_DEMANDING_FIRST: list[Role] = ["number", "label", "response", "term"]
# A few words among many numeric identifiers, each on one row, are taken for summaries.
_MOST_STRAY_WORDS = 3
_LEAST_IDENTIFIERS = 10
_NUMERAL = re.compile(r"[-+]?\.?\d")


@dataclass(frozen=True, eq=False)
class Selection:
    """Columns by the names that the spec gives them, each indexed by row."""

    source: str
    columns: dict[str, pd.Series]
    units: dict[str, pd.Series]  # the cluster and the member, as identifiers
    dropped: dict[str, int]  # the number of rows, by reason
    # The repeated measurements of each column that is their mean.
    replicates: dict[str, dict[str, pd.Series]] = field(default_factory=dict)
    named: dict[str, NamedVisits] = field(default_factory=dict)  # the columns that name visits

    @property
    def rows(self) -> Array:
        return self.units["cluster"].index.to_numpy()

    def evaluator(self, key: Key) -> Evaluator:
        return Evaluator(self.columns, self.rows, self.source, key, {})

    def take(self, places: Array) -> "Selection":
        """The rows at these places, which keep their numbers in the table."""
        index = pd.Index(self.rows[places])
        return replace(
            self,
            columns=_take(self.columns, places, index),
            units=_take(self.units, places, index),
            replicates={
                term: _take(columns, places, index) for term, columns in self.replicates.items()
            },
        )

    def without(self, unwanted: Array, reason: str) -> "Selection":
        """Drops the `unwanted` rows, and counts them under `reason`."""
        if not unwanted.any():
            return self
        if unwanted.all():
            raise DataError(
                f"{self.source}: no rows are left after dropping those with {reason}. "
                "Check those columns."
            )
        kept = self.take(np.flatnonzero(~unwanted))
        return replace(kept, dropped={**self.dropped, reason: int(unwanted.sum())})


def _take(columns: dict[str, pd.Series], places: Array, index: pd.Index) -> dict[str, pd.Series]:
    """The columns share one `index`, where pandas would build one for each."""
    return {
        name: pd.Series(
            values.array.take(places), index, name=values.name, dtype=values.dtype, copy=False
        )
        for name, values in columns.items()
    }


def uses(spec: Spec) -> list[Use]:
    """Everything that the fit evaluates, the response first."""
    formulas = [
        (("formula",), spec.model),
        *((("method", name), formula) for name, formula in spec.formulas.items()),
    ]
    used: list[Use] = []
    for key, formula in formulas:
        for expression in formula.expressions:
            if expression is formula.response:
                used.append((key, expression, "response"))
            elif expression in formula.factors.values() or _is_by(expression, formula):
                used.append((key, expression, "term"))
            else:
                used.append((key, expression, "number"))
    for term in spec.random:
        groups = map(column, term.inner_columns(spec.data.cluster_columns))
        used += [(RANDOM, part, "term") for part in (*term.effects.expressions, *groups)]
    if by := spec.correlation.by_column:
        used.append((("correlation", "by"), column(by), "term"))
    numeric_columns: dict[Key, str | None] = {
        ("data", "time"): spec.data.time,
        ("data", "wave"): spec.data.wave,
        ("weights",): spec.weights_column,
    }
    for numeric_key, name in numeric_columns.items():
        if name is not None:
            used.append((numeric_key, column(name), "number"))
    return used


def _is_by(expression: Expression, formula: Formula) -> bool:
    return any(expression is smooth.by for smooth in formula.smooths)


def dropout_uses(spec: Spec) -> list[Use]:
    """A missing value in these drops no row, since that would pass for a missed visit."""
    if spec.dropout is None:
        return []
    used: list[Use] = [
        (("dropout", "formula"), part, "term") for part in spec.dropout.model.expressions
    ]
    if spec.dropout.ended:
        used.append((("dropout", "ended"), column(spec.dropout.ended), "term"))
    return used


def source_uses(used: list[Use]) -> list[Use]:
    """What their derived columns are made from. A missing value here drops no row by itself."""
    sources: list[Use] = []
    for key, expression, role in used:
        for label, derived in derived_in(expression).items():
            if label in expression.columns:
                as_used = _role_within(expression, label, role) if derived.looks_back else "number"
                use = (key, derived.argument, as_used)
                sources += [use, *source_uses([use])]
    return sources


def roles(used: list[Use]) -> dict[str, Role]:
    """Each column's most demanding use."""
    demands: dict[str, list[Role]] = {}
    for _, expression, role in used:
        for name in expression.columns:
            demands.setdefault(name, []).append(_role_within(expression, name, role))
    return {name: min(asked, key=_MOST_DEMANDING_FIRST.index) for name, asked in demands.items()}


def _role_within(expression: Expression, name: str, role_if_bare: Role) -> Role:
    if isinstance(expression.tree, ast.Name):
        return role_if_bare
    return "label" if name in expression.categories else "number"


def wanted_by(spec: Spec) -> Wanted:
    """What the reader of a file should know of the spec's columns."""
    sources = source_uses(uses(spec))
    used = uses(spec) + dropout_uses(spec) + sources
    if spec.data.filter:
        used.append(((), spec.data.filter, "number"))
    units = {name for name in (*spec.data.cluster_columns, spec.data.member) if name}
    replicates = [name for names in spec.replicates.values() for name in names]
    numbering = [spec.data.imputation] if spec.data.imputation else []
    labels = {name for _, expression, _ in used for name in expression.categories}
    labels |= {name for name, role in roles(sources).items() if role == "label"}
    return Wanted(
        names=frozenset({*units, *roles(used), *replicates, *numbering, *spec.data.fill}),
        spelt=frozenset(units | labels),
    )


def select(typist: Typist, spec: Spec, passes: Array | None = None) -> Selection:
    """The rows that pass `data.where`, or those that `passes` marks, missing values and all."""
    table = typist.table
    if not len(table.frame):
        raise DataError(f"{table.name} has no rows of data. Check the file.")
    parts = {name: table.find(name, ("data", "cluster")) for name in spec.data.cluster_columns}
    units = {"cluster": table.frame.index.to_series()}  # its labels are made of the rows kept
    if spec.data.member is not None:
        units["member"] = table.find(spec.data.member, ("data", "member"))
    used = uses(spec) + dropout_uses(spec) + source_uses(uses(spec))
    constants = constants_in([expression for _, expression, _ in used], table, typist.log)
    selection = gather(typist, spec, used, units, constants.union(spec.model.derived))
    if passes is None:
        selection = _filtered(selection, typist, spec)
    else:
        selection = selection.without(~passes, "data.where false")
    identifiers = {"cluster": _cluster_labels(parts, selection, typist)}
    if "member" in units:
        identifiers["member"] = typist.identifiers(selection.units["member"])
    return _with_types_and_visits(replace(selection, units=identifiers), typist, spec, roles(used))


def _with_types_and_visits(
    selection: Selection, typist: Typist, spec: Spec, role: dict[str, Role]
) -> Selection:
    """`data.time` and `data.wave` are numbers if they can be, and else factors in visit order."""
    raw = selection.columns
    of_visits = [name for name in (spec.data.time, spec.data.wave) if name in raw]
    headers = {raw[name].name for name in of_visits}
    columns, factors = {}, []
    for name, values in raw.items():
        try:
            columns[name] = typist.typed(values, "number" if name in of_visits else role[name])
        except DataError:
            if values.name not in headers or not are_names(values, spec.data.visits):
                raise
            columns[name] = typist.typed(values, "label")
            if not isinstance(columns[name].dtype, pd.CategoricalDtype):
                raise
            factors.append(name)
    _flag_labels_as_numbers(columns, typist, spec)
    coded = _labelled_visits({name: columns[name] for name in of_visits}, typist, spec)
    columns |= coded
    factors += list(coded)
    named = {}
    for name in factors:
        named[name] = named_visits(
            columns[name],
            name,
            listed=spec.data.visits,
            is_declared=name in coded
            or (typist.table.keeps_order and raw[name].dtype == "category"),
            clock=next((columns[other] for other in of_visits if other not in factors), None),
            source=selection.source,
            log=typist.log,
        )
        for spelling in raw:
            if raw[spelling].name == raw[name].name and columns[spelling].dtype == "category":
                columns[spelling] = named[name].ordered(columns[spelling])
    means = with_types(replace(selection, columns={}), typist, role)
    return replace(means, columns=columns | means.columns, named=named)


def _flag_labels_as_numbers(columns: dict[str, pd.Series], typist: Typist, spec: Spec) -> None:
    """A labelled term is its codes, where the formula also has it as in I(arm == 2) or log(arm)."""
    used = uses(spec) + dropout_uses(spec)
    terms = {
        part.tree.id for _, part, role in used if role == "term" and isinstance(part.tree, ast.Name)
    }
    compared = {
        name
        for _, part, _ in used
        for node in ast.walk(part.tree)
        if isinstance(node, ast.Compare)
        for name in Expression(node).columns
    }
    quiet = Context(typist.table, typist.options, Log())
    for name in sorted(terms & columns.keys() - {spec.data.time, spec.data.wave}):
        is_number = columns[name].dtype.kind == "f"
        factor = labelled_factor(columns[name], "term", quiet) if is_number else None
        if factor is None or len(factor.cat.categories) <= 2:
            continue
        message = (
            f"'{name}' has value labels, but is also used as a number, so its own term is a "
            f"straight line in its codes. Write C({name}) for a factor, or I({name}) for the line."
        )
        if name in compared:
            typist.log.warn("labels_as_number", message)
        else:
            typist.log.note(message)


def _labelled_visits(
    times: dict[str, pd.Series], typist: Typist, spec: Spec
) -> dict[str, pd.Series]:
    """Those of `times` whose codes all have labels, and that are a formula's terms, as factors."""
    in_formulas = roles([use for use in uses(spec) if use[0][0] != "data"])
    factors = {}
    for name, codes in times.items():
        if in_formulas.get(name) != "term" or codes.dtype.kind != "f":
            continue
        factor = labelled_factor(codes, "term", Context(typist.table, typist.options, Log()))
        if factor is None:
            continue
        if spec.defaults.labelled_time_is_factor:
            typist.log.note(
                f"'{name}' is a factor, by its value labels. For its codes, write I({name})."
            )
            factors[name] = factor.rename(codes.name)
        else:
            typist.log.warn(
                "labelled_time_as_number",
                f"'{name}' has labelled visits, but is fitted as a straight line in their codes. "
                f"Write C({name}) for a mean at each visit, or I({name}) for the line.",
            )
    return factors


def _cluster_labels(parts: dict[str, pd.Series], selection: Selection, typist: Typist) -> pd.Series:
    """From the columns of `data.cluster`, on the selected rows."""
    if selection.dropped:
        parts = {name: values.loc[selection.rows] for name, values in parts.items()}
    identifiers = {name: typist.identifiers(values) for name, values in parts.items()}
    for name, labels in identifiers.items():
        _refuse_totals(labels, name, selection.source)
    return joined_identifiers(list(identifiers.values()))


def _filtered(selection: Selection, typist: Typist, spec: Spec) -> Selection:
    if spec.data.filter is None:
        return selection
    false, unknown = verdicts(typist, spec.data, spec.defaults.blank_is_text)
    kept = selection.without(false, "data.where false")
    return kept.without(unknown[~false], "data.where unknown")


def gather(
    typist: Typist,
    spec: Spec,
    used: list[Use],
    units: dict[str, pd.Series],
    not_in_table: frozenset[str],
) -> Selection:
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
        if name not in replicates and name not in not_in_table
    }
    return Selection(table.name, raw, units, {}, replicates)


def with_types(selection: Selection, typist: Typist, role: dict[str, Role]) -> Selection:
    """Types each column for its role. A term with replicates becomes their mean."""
    columns = {name: typist.typed(values, role[name]) for name, values in selection.columns.items()}
    replicates = {}
    for term, measured in selection.replicates.items():
        replicates[term] = {
            name: typist.typed(values, "number") for name, values in measured.items()
        }
        columns[term] = pd.DataFrame(replicates[term]).mean(axis=1)
    return replace(selection, columns=columns, replicates=replicates)


def _refuse_totals(labels: pd.Series, name: str, source: str) -> None:
    """A spreadsheet's row of totals would otherwise be fitted as one more cluster."""
    if not isinstance(labels.dtype, pd.CategoricalDtype):
        return
    sizes = labels.value_counts()
    words = [label for label in sizes.index if not _NUMERAL.match(label)]
    few_words = len(words) <= _MOST_STRAY_WORDS and len(sizes) >= _LEAST_IDENTIFIERS
    if few_words and (sizes[words] == 1).all():
        totals = words
    else:
        totals = [word for word in words if TOTALS.fullmatch(word)]
    if totals:
        raise DataError(
            f"{source}: '{name}' seems to name totals, not a cluster, in "
            f"{describe_rows(labels[labels.isin(totals)])}. "
            "Delete those rows, or leave them out with data.where."
        )


def complete(selection: Selection, spec: Spec) -> Selection:
    """The rows with no missing value."""
    names = {"cluster": spec.data.cluster_name, "member": spec.data.member or ""}
    units = {names[unit]: values for unit, values in selection.units.items()}
    needed = roles(uses(spec))
    columns = units | {name: values for name, values in selection.columns.items() if name in needed}
    gaps = {name: values[values.isna()] for name, values in columns.items() if values.hasnans}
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
            f"{selection.source}: every row has a missing value ({counts}). "
            "Leave the emptiest column out."
        )
    return selection.without(incomplete, "missing values")
