"""An expression on rows with missing values, by R's rules. NaN stands for R's NA."""

import ast
import copy
from dataclasses import dataclass

import numpy as np
import pandas as pd

from semilong.common.errors import Key, SpecError
from semilong.core.types import Array
from semilong.data.design.evaluate import Evaluator
from semilong.spec.expression import IS_MISSING, Expression, function_name


@dataclass(frozen=True, eq=False)
class Logic:
    """Whatever uses a missing value is missing, except for `and`, `or`, `in` and is.na()."""

    columns: dict[str, pd.Series]  # as comparisons see them
    as_read: dict[str, pd.Series]  # as is.na() sees them: blank text is missing
    rows: pd.Index
    source: str
    key: Key

    def value(self, node: ast.expr) -> Array:
        """(N,), with true as 1 and false as 0."""
        if isinstance(node, ast.BoolOp):
            return self._connective(node)
        if isinstance(node, ast.Call) and function_name(node) == IS_MISSING:
            return self._is_missing(node)
        values = self._where_known(node)
        if isinstance(node, ast.Compare) and _is_membership(node):  # a missing value is in no set
            return np.nan_to_num(values, nan=float(isinstance(node.ops[0], ast.NotIn)))
        return values

    def _connective(self, node: ast.BoolOp) -> Array:
        """One true operand settles `or`, and one false operand `and`."""
        operands = np.array([self.value(operand) for operand in node.values])
        truths = np.abs(np.sign(operands))
        settling = float(isinstance(node.op, ast.Or))
        otherwise = np.where(np.isnan(truths).any(axis=0), np.nan, 1 - settling)
        return np.where((truths == settling).any(axis=0), settling, otherwise)

    def _is_missing(self, call: ast.Call) -> Array:
        if len(call.args) != 1 or call.keywords:
            raise SpecError("data.where: is.na() takes one column, as in is.na(dose).", self.key)
        (argument,) = call.args
        if isinstance(argument, ast.Name) and argument.id in self.as_read:
            return self.as_read[argument.id].isna().to_numpy(float)
        return np.isnan(self.value(argument)).astype(float)

    def _where_known(self, node: ast.expr) -> Array:
        """Evaluated on the rows that have all its operands."""
        parts = _Exceptions(self)
        outer = parts.generic_visit(copy.deepcopy(node))
        assert isinstance(outer, ast.expr)
        expression = Expression(outer)
        columns = self.columns | parts.columns
        used = {name: columns[name] for name in expression.columns if name in columns}
        known = np.ones(len(self.rows), dtype=bool)
        for column in used.values():
            known &= column.notna().to_numpy()
        values = np.full(len(known), np.nan)
        if known.any():
            present = {name: column[known] for name, column in used.items()}
            evaluator = Evaluator(present, self.rows.to_numpy()[known], self.source, self.key, {})
            values[known] = evaluator.numbers(expression)
        return values


class _Exceptions(ast.NodeTransformer):
    """Puts a column in place of each part that can be known though an operand is missing."""

    def __init__(self, logic: Logic) -> None:
        self.logic = logic
        self.columns: dict[str, pd.Series] = {}

    def visit(self, node: ast.AST) -> ast.AST:
        is_exception = (
            isinstance(node, ast.BoolOp)
            or function_name(node) == IS_MISSING
            or _is_membership(node)
        )
        if not is_exception:
            return self.generic_visit(node)
        assert isinstance(node, ast.expr)
        name = Expression(node).label
        self.columns[name] = pd.Series(self.logic.value(node), self.logic.rows)
        return ast.Name(name, ast.Load())


def _is_membership(node: ast.AST) -> bool:
    operators = node.ops if isinstance(node, ast.Compare) else []
    return len(operators) == 1 and isinstance(operators[0], ast.In | ast.NotIn)
