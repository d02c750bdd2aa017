"""Finds the rows at which bs(), ns() or cr() is evaluated past the range it was fitted over."""

import ast

import numpy as np
import pandas as pd

from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.design.evaluate import FITTED_RANGE, Evaluator
from semilong.data.table import describe_rows
from semilong.spec.expression import SPLINES, Expression, function_name
from semilong.spec.formula import Formula


def flag_extrapolated_splines(formula: Formula, evaluator: Evaluator, log: Log) -> Array:
    """Whether each row lies outside a spline's range, (N,). `evaluator` has the fit's states."""
    anywhere = np.zeros(len(evaluator.rows), dtype=bool)
    nodes = [node for factor in formula.factors.values() for node in ast.walk(factor.tree)]
    for node in nodes:
        if not isinstance(node, ast.Call) or function_name(node) not in SPLINES:
            continue
        low, high = evaluator.states[ast.dump(node)][FITTED_RANGE]
        variable = Expression(node.args[0])
        values = evaluator.numbers(variable)
        outside = (values < low) | (values > high)
        if outside.any():
            rows = describe_rows(pd.Series(values[outside], evaluator.rows[outside]))
            log.warn(
                "extrapolation",
                f"{evaluator.source}: {variable.label} is outside its range in the data "
                f"({low:.12g} to {high:.12g}) in {rows}. {Expression(node).label} is extrapolated "
                "there.",
            )
        anywhere |= outside
    return anywhere
