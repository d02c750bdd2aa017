"""Linear hypotheses about coefficients, written as equations in the terms' names."""

import ast
import re

import numpy as np

from semilong.common.errors import SpecError, suggestion
from semilong.core.arrays import Array

KEY = ("inference", "tests")


def parse_hypothesis(text: str, terms: list[str]) -> Array:
    """(c, −d) for the equation cᵀβ = d. With no `=`, the text is set to 0."""
    by_length = sorted(terms, key=len, reverse=True)
    names = re.compile(
        "|".join(
            rf"`{re.escape(term)}`|(?<![\w.]){re.escape(term)}(?![\w.\[])" for term in by_length
        )
        or "$^"
    )
    coded = names.sub(lambda match: f" _{terms.index(match.group().strip('`'))}_ ", text)
    left, _, right = coded.replace("==", "=").partition("=")

    def refusal(problem: str) -> SpecError:
        return SpecError(f"inference.tests: in '{text[:80]}', {problem}", KEY)

    if unknown := re.search(r"(?<![\w.])(?!_\d+_\b)[^\W\d][\w.]*(\[[^\]]*\])?", coded):
        raise refusal(f"'{unknown.group()}' is not a term. {suggestion(unknown.group(), terms)}")

    def linear(node: ast.expr) -> Array:
        match node:
            case ast.Name(id=name):
                return 1.0 * (np.arange(len(terms) + 1) == int(name.strip("_")))
            case ast.Constant(value=int() | float() as value):
                return np.r_[np.zeros(len(terms)), float(value)]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return (-1 if isinstance(sign, ast.USub) else 1) * linear(operand)
            case ast.BinOp(op=ast.Add() | ast.Sub() as sign):
                return linear(node.left) + (-1 if isinstance(sign, ast.Sub) else 1) * linear(
                    node.right
                )
            case ast.BinOp(op=ast.Mult() | ast.Div() as operator):
                first, second = linear(node.left), linear(node.right)
                if not second[:-1].any():
                    return first * (
                        second[-1] if isinstance(operator, ast.Mult) else 1 / second[-1]
                    )
                if isinstance(operator, ast.Mult) and not first[:-1].any():
                    return first[-1] * second
        raise ValueError

    try:
        with np.errstate(all="ignore"):
            row = linear(ast.parse(f"({left}) - ({right or 0})", mode="eval").body)
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise refusal(
            "expected one equation that is linear in the terms, such as x1 - 2 * x2 = 0."
        ) from None
    if not (row[:-1].any() and np.isfinite(row).all()):
        raise refusal("no term is left to test. Name one, with a finite multiple.")
    return row
