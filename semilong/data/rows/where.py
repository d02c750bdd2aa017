"""The rows that pass `data.where`, and which names in an expression are constants."""

import ast
import copy
import re
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, SpecError, counted, listing, suggestion
from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.columns.cells import tidied
from semilong.data.columns.typist import Typist
from semilong.data.rows.logic import Logic
from semilong.data.table import Table, folded, written
from semilong.spec.data import Data
from semilong.spec.expression import CONSTANTS, IS_MISSING, Expression, function_name, quoted

KEY = ("data", "where")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?")


class Verdicts(NamedTuple):
    """Of each row of the table, (N,). The rows that are neither pass."""

    false: Array
    unknown: Array


def verdicts(
    typist: Typist, data: Data, blank_is_text: bool, part: Expression | None = None
) -> Verdicts:
    """R's three-valued logic. A blank among text is "" if `blank_is_text`, and else unknown.

    `part` is one of the filter's conditions, to be judged alone.
    """
    table = typist.table
    assert data.filter is not None
    condition = _with_dates_counted(typist, part or data.filter)
    constants = constants_in([condition], table, typist.log)
    tested = _tested_for_missing(condition.tree)
    columns, blanks = {}, {}
    for name in condition.columns:
        if name not in constants:
            columns[name], blanks[name] = _column(typist, condition, name, name in tested)
    _flag_unmatched(condition, columns, typist.log)

    filled = {name: _with_empty_text(values, blanks[name]) for name, values in columns.items()}
    truth = Logic(filled, columns, table.frame.index, table.name, KEY).value(condition.tree)
    if not np.isin(truth[~np.isnan(truth)], (0, 1)).all():
        raise SpecError(
            f"data.where: {data.where} is not true or false. Write a comparison, as in age > 30.",
            KEY,
        )
    remedy = "Check its spelling."
    if not blank_is_text:
        unasked = {name: blank for name, blank in blanks.items() if name not in tested}
        truth, advice = _without_blanks(truth, unasked, typist.log)
        remedy = advice or remedy
    if not (truth == 1).any():
        raise DataError(f"No row of {table.name} satisfies data.where: {data.where}. {remedy}")
    return Verdicts(truth == 0, np.isnan(truth))


def _tested_for_missing(tree: ast.expr) -> list[str]:
    """The column of each is.na() of a bare column."""
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    return [
        argument.id
        for call in calls
        if function_name(call) == IS_MISSING
        for argument in call.args
        if isinstance(argument, ast.Name)
    ]


def _column(
    typist: Typist, condition: Expression, name: str, is_tested: bool
) -> tuple[pd.Series, Array]:
    """A column as the condition uses it, and whether each of its cells is blank text, (N,)."""
    cells = typist.table.find(name, KEY)
    if is_tested and "NA" not in map(str.upper, typist.options.not_missing):
        cells = cells.mask(_spelt(cells, "NA"))  # which is what is.na() is asked about
    uses = sum(isinstance(node, ast.Name) and node.id == name for node in ast.walk(condition.tree))
    only_tested = uses == _tested_for_missing(condition.tree).count(name)
    values = typist.typed(
        cells, "label" if only_tested or name in condition.categories else "number"
    )
    meets_text = any(name == other for other, _ in _compared_text(condition.tree))
    if meets_text and values.dtype.kind == "f" and cells.dtype.kind != "b":
        values = values.map(written, na_action="ignore").astype(object).astype("category")
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return values, np.zeros(len(values), dtype=bool)
    cells = typist.table.find(name, KEY)
    return values, cells.isna().to_numpy() | _spelt(cells, "")


def _spelt(cells: pd.Series, text: str) -> Array:
    """Whether each cell is this text, but for spaces."""
    if cells.dtype.kind in "biufMm":
        return np.zeros(len(cells), dtype=bool)
    try:
        codes, distinct = pd.factorize(cells)
    except TypeError:  # lists or records, which typing refuses
        return np.zeros(len(cells), dtype=bool)
    return np.array([*(str(cell).strip() == text for cell in distinct), False])[codes]


def _with_empty_text(values: pd.Series, blank: Array) -> pd.Series:
    if not blank.any():
        return values
    return values.cat.set_categories(values.cat.categories.union([""], sort=False)).mask(blank, "")


def _without_blanks(truth: Array, blanks: dict[str, Array], log: Log) -> tuple[Array, str | None]:
    """Makes the rows with a blank unknown. If some would have passed, warns and gives advice."""
    blank = reduce(np.logical_or, blanks.values(), np.zeros(len(truth), dtype=bool))
    lost = blank & (truth == 1)
    advice = None
    if lost.any():
        names = [name for name, cells in blanks.items() if (cells & lost).any()]
        advice = (
            f"To keep rows with a blank in {listing(list(map(repr, names)))}, write version: 3, "
            f"or ask for them with is.na({quoted(names[0])})."
        )
        count = counted(int(lost.sum()), "row")
        log.warn("blank_left_out", f"data.where leaves out {count} only for a blank cell. {advice}")
    return np.where(blank, np.nan, truth), advice


def _flag_unmatched(condition: Expression, columns: dict[str, pd.Series], log: Log) -> None:
    for name, literal in _compared_text(condition.tree):
        levels = [tidied(str(level)) for level in getattr(columns[name].dtype, "categories", [])]
        if levels and tidied(str(literal.value)) not in ("", *levels):
            log.warn(
                "filter_matches_nothing",
                f"data.where: no row has {name} = {literal.value!r}. "
                f"{suggestion(str(literal.value), levels)}",
            )


def _compared_text(tree: ast.expr) -> Iterator[tuple[str, ast.Constant]]:
    """Each column with each piece of text that it is compared with."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            texts = [
                part
                for part in ast.walk(node)
                if isinstance(part, ast.Constant) and isinstance(part.value, str)
            ]
            yield from (
                (side.id, text)
                for side in (node.left, *node.comparators)
                if isinstance(side, ast.Name)
                for text in texts
            )


def _with_dates_counted(typist: Typist, condition: Expression) -> Expression:
    tree = copy.deepcopy(condition.tree)
    for name, literal in _compared_text(tree):
        if _ISO_DATE.fullmatch(str(literal.value)):
            typist.typed(typist.table.find(name, KEY), "number")
            try:
                literal.value = (
                    typist.since_origin(str(literal.value), name)
                    if folded(name) in typist.dates
                    else literal.value
                )
            except ValueError:
                raise SpecError(
                    f"data.where: {literal.value!r} is not a date. Write it as 2020-01-31.", KEY
                ) from None
    return Expression(tree)


def constants_in(expressions: list[Expression], table: Table, log: Log) -> frozenset[str]:
    """The names that stand for constants. A column wins, and a name on its own is a column."""
    headers = {folded(header) for header in table.headers}
    alone = {expression.label for expression in expressions}
    named = {name for expression in expressions for name in expression.columns}
    candidates = named.intersection(CONSTANTS) - alone
    for name in sorted(candidates & headers):
        log.note(f"'{name}' is the column of that name, not the constant {CONSTANTS[name]:.6f}.")
    return frozenset(candidates - headers)
