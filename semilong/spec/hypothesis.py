"""Linear hypotheses about coefficients, written as equations in the terms' names."""

import ast
import re
from typing import NamedTuple

import numpy as np

from semilong.common.errors import SpecError, suggestion
from semilong.core.types import Array

KEY = ("inference", "tests")
_UNKNOWN_NAME = re.compile(r"(?<![\w.])(?!_\d+_\b)[^\W\d][\w.]*(\[[^\]]*\])?")  # not a stand-in


class Hypothesis(NamedTuple):
    """Cβ = d: q equations in p coefficients."""

    contrasts: Array  # C, (q, p)
    right_side: Array  # d, (q,)

    def combined(self, weights: Array) -> "Hypothesis":
        """The sums of the equations that the rows of `weights` give."""
        return Hypothesis(weights @ self.contrasts, weights @ self.right_side)


def parse_hypothesis(equations: list[str], terms: list[str]) -> Hypothesis:
    """An equation with no `=` is set to 0."""
    forms = np.array([_left_less_right(text, terms) for text in equations])
    return Hypothesis(contrasts=forms[:, :-1], right_side=-forms[:, -1])


def _left_less_right(text: str, terms: list[str]) -> Array:
    """The `_linear_form` of an equation's left side less its right."""
    coded = _with_stand_ins(text, terms)
    unknown = _UNKNOWN_NAME.search(coded)
    if unknown:
        name = unknown.group()
        raise _refusal(text, f"'{name}' is not a term. {suggestion(name, terms)}")
    left, _, right = coded.replace("==", "=").partition("=")
    try:
        difference = ast.parse(f"({left}) - ({right or 0})", mode="eval").body
        with np.errstate(all="ignore"):
            row = _linear_form(difference, len(terms))
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise _refusal(
            text, "expected one equation that is linear in the terms, such as x1 - 2 * x2 = 0."
        ) from None
    if _is_constant(row) or not np.isfinite(row).all():
        raise _refusal(text, "no term is left to test. Name one, with a finite multiple.")
    return row


def _with_stand_ins(text: str, terms: list[str]) -> str:
    """`text` with term j written as _j_, since a name such as arm[T.b] is not Python."""
    longest_first = map(re.escape, sorted(terms, key=len, reverse=True))
    patterns = [rf"`{term}`|(?<![\w.]){term}(?![\w.\[])" for term in longest_first]
    any_term = re.compile("|".join(patterns) or "$^")
    return any_term.sub(lambda match: f" _{terms.index(match.group().strip('`'))}_ ", text)


def _linear_form(node: ast.expr, n_terms: int) -> Array:
    """(c, k) where `node` is cᵀβ + k. Raises ValueError if it is not linear."""
    match node:
        case ast.Name(id=name):
            return (np.arange(n_terms + 1) == int(name.strip("_"))).astype(float)
        case ast.Constant(value=int() | float() as value):
            return np.r_[np.zeros(n_terms), float(value)]
        case ast.UnaryOp(op=ast.UAdd()):
            return _linear_form(node.operand, n_terms)
        case ast.UnaryOp(op=ast.USub()):
            return -_linear_form(node.operand, n_terms)
        case ast.BinOp():
            left = _linear_form(node.left, n_terms)
            right = _linear_form(node.right, n_terms)
            return _combine(left, node.op, right)
    raise ValueError


def _combine(left: Array, operator: ast.operator, right: Array) -> Array:
    match operator:
        case ast.Add():
            return left + right
        case ast.Sub():
            return left - right
        case ast.Mult() if _is_constant(right):
            return left * right[-1]
        case ast.Mult() if _is_constant(left):
            return left[-1] * right
        case ast.Div() if _is_constant(right):
            return left * (1 / right[-1])
    raise ValueError


def _is_constant(form: Array) -> bool:
    return not form[:-1].any()


def _refusal(text: str, problem: str) -> SpecError:
    return SpecError(f"inference.tests: in '{text[:80]}', {problem}", KEY)
