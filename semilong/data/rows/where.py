"""The rows that pass `data.where`, and which names in an expression are constants."""

import ast
import copy
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from semilong.common.errors import SpecError, suggestion
from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.columns.cells import tidied
from semilong.data.columns.typist import Typist
from semilong.data.design.evaluate import Evaluator
from semilong.data.table import Table, folded
from semilong.spec.expression import CONSTANTS, Expression

KEY = ("data", "where")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?")


def passing(typist: Typist, condition: Expression) -> Array:
    """Whether each row passes. A row with a missing value in the condition does not."""
    table = typist.table
    condition = _with_dates_counted(typist, condition)
    constants = constants_in([condition], table, typist.log)
    columns = {
        name: typist.typed(
            table.find(name, KEY), "label" if name in condition.categories else "number"
        )
        for name in condition.columns
        if name not in constants
    }
    for name, literal in _compared_text(condition.tree):
        levels = [tidied(str(level)) for level in getattr(columns[name].dtype, "categories", [])]
        if levels and tidied(str(literal.value)) not in levels:
            typist.log.warn(
                "filter_matches_nothing",
                f"data.where: no row has {name} = {literal.value!r}. "
                f"{suggestion(str(literal.value), levels)}",
            )
    frame = pd.DataFrame(columns, table.frame.index).dropna()
    truth = Evaluator(dict(frame.items()), frame.index.to_numpy(), table.name, KEY, {}).numbers(
        condition
    )
    if not np.isin(truth, (0, 1)).all():
        raise SpecError(
            f"data.where: {condition.label} is not true or false. Write a comparison, as in age > "
            "30.",
            KEY,
        )
    return table.frame.index.isin(frame.index[truth == 1])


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
                    typist.since_origin(str(literal.value))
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
