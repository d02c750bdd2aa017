"""Formulas. formulaic works out the terms, but sees only stand-in names, so it has nothing to evaluate."""

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from math import comb
from typing import Any

from semilong.common.errors import SpecError
from semilong.spec.expression import MAX_LENGTH, Expression, column, function_name, parse_expression

MAX_COLUMNS = 2000
_PLAIN_TERM = r" *(?:[A-Za-z]\w*|s\([A-Za-z]\w*\)) *"
_PLAIN_SUM = re.compile(rf"[A-Za-z]\w* *~{_PLAIN_TERM}(?:\+{_PLAIN_TERM})*", re.ASCII)
STAND_IN = re.compile(r"semilong_factor_\d+_")


@dataclass(frozen=True, eq=False)
class Smooth:
    """An s() term."""

    variable: Expression

    @property
    def label(self) -> str:
        return f"s({self.variable.label})"

    @property
    def expressions(self) -> list[Expression]:
        return [self.variable]


@dataclass(frozen=True, eq=False)
class Formula:
    """`terms` are products of the stand-in names that `factors` defines; s() and offset() are set apart."""

    response: Expression | None
    terms: tuple[tuple[str, ...], ...]
    factors: dict[str, Expression]
    smooths: tuple[Smooth, ...]
    offsets: tuple[Expression, ...]
    intercept: bool

    @property
    def expressions(self) -> list[Expression]:
        in_smooths = [part for smooth in self.smooths for part in smooth.expressions]
        parts = (self.response, *self.factors.values(), *in_smooths, *self.offsets)
        return [part for part in parts if part]

    def label(self, text: str) -> str:
        """`text` with each stand-in replaced by what the user wrote."""
        return STAND_IN.sub(
            lambda match: self.factors.get(match.group(), column(match.group())).label, text
        )


@lru_cache(maxsize=64)
def parse_formula(text: str, one_sided: bool = False) -> Formula:
    if len(text) > MAX_LENGTH:
        raise SpecError(
            f"the formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. Shorten it."
        )
    if not one_sided and (plain := _plain_sum(text)):
        return plain
    from formulaic.errors import FormulaicError
    from formulaic.formula import Formula as FormulaicFormula
    from formulaic.parser import DefaultFormulaParser

    try:
        left, right, factors = _with_stand_ins(text)
        if one_sided and left:
            raise SpecError("this formula takes no response. Write only its right-hand side.")
        if not one_sided and (
            len(left) != 1
            or left[0] not in factors
            or function_name(factors[left[0]].tree) in ("s", "offset")
        ):
            raise SpecError(
                "the formula needs one response to the left of ~, as in y ~ x + s(t). Wrap arithmetic in I(), "
                "and put a name with spaces or symbols in backticks."
            )
        _refuse_explosion(DefaultFormulaParser().get_ast(" ".join(right)))
        parsed: Any = FormulaicFormula(" ".join(right))
    except (FormulaicError, RecursionError) as error:
        reason = (
            "it is nested too deeply"
            if isinstance(error, RecursionError)
            else _first_sentence(error)
        )
        raise SpecError(
            f"cannot read the formula: {reason}. Join terms with + or *, and put a column name with spaces or "
            "symbols in backticks."
        ) from None
    terms = [tuple(factor.expr for factor in term.factors) for term in parsed]
    return _assemble(factors[left[0]] if left else None, terms, factors)


def _plain_sum(text: str) -> Formula | None:
    """y ~ a + b + s(t), read without the fifth of a second that importing formulaic takes."""
    if (
        not _PLAIN_SUM.fullmatch(text)
        or re.search(r"\bin\b", text)
        or text.count("+") >= MAX_COLUMNS
    ):
        return None
    response, *parts = (part.strip() for part in re.split("[~+]", text))
    expressions = [
        parse_expression(part, ("s",)) if "(" in part else column(part)
        for part in dict.fromkeys(parts)
    ]
    factors = {
        f"semilong_factor_{place}_": expression for place, expression in enumerate(expressions)
    }
    return _assemble(column(response), [("1",), *((name,) for name in factors)], factors)


def _first_sentence(error: Exception) -> str:
    reason = STAND_IN.sub("a term", str(error).splitlines()[0].replace("`", "")).rstrip(".")
    return reason[:1].lower() + reason[1:]


def _with_stand_ins(text: str) -> tuple[list[str], list[str], dict[str, Expression]]:
    """The tokens on each side of ~, every column and expression replaced by a stand-in name."""
    from formulaic.parser.algos.tokenize import tokenize

    sides: list[list[str]] = [[]]
    stand_ins: dict[str, str] = {}
    factors: dict[str, Expression] = {}
    for token in tokenize(text):
        kind, piece = token.kind.value if token.kind else "", token.token
        if kind in ("name", "python"):
            expression = (
                column(piece) if kind == "name" else parse_expression(piece, outer=("s", "offset"))
            )
            piece = stand_ins.setdefault(
                ast.dump(expression.tree), f"semilong_factor_{len(stand_ins)}_"
            )
            factors[piece] = expression
        elif kind == "operator" and piece.startswith("~") and len(sides) == 1:
            sides.append([])
            piece = piece[1:]
        if kind == "value":
            exponent = (
                bool(sides[-1]) and sides[-1][-1] in ("**", "^") and re.fullmatch(r"[1-9]", piece)
            )
            if piece not in ("0", "1") and not exponent:
                raise SpecError(
                    f"the formula cannot have {piece[:40]} as a term. Name each column, with backticks if its name "
                    "is a number, and wrap arithmetic in I()."
                )
        elif kind not in ("name", "python") and not re.fullmatch(r"[-+*/:^()]*|in", piece):
            hint = (
                "Clusters go in data.cluster."
                if "|" in piece
                else "Put a name with symbols in backticks."
            )
            raise SpecError(f"the formula cannot have '{piece}' there. {hint}")
        if piece in ("**", "^") and sides[-1] and sides[-1][-1] in factors:
            label = factors[sides[-1][-1]].label
            raise SpecError(
                f"in a formula {label}{piece}2 is just {label}. For a power, write I({label}**2)."
            )
        sides[-1] += [piece] if piece else []
    left, right = sides if len(sides) == 2 else ([], sides[0])
    if not right:
        raise SpecError(
            "the formula has nothing to the right of ~. Add a term, or 1 for an intercept alone."
        )
    return left, right, factors


def _refuse_explosion(root: Any) -> None:
    """Bound the number of terms from the tree's shape, before a*b*c*… is multiplied out."""
    order = [root]
    counts: dict[int, int] = {}
    for node in order:
        order += getattr(node, "args", [])
    for node in reversed(order):
        parts = [counts[id(part)] for part in getattr(node, "args", [])]
        symbol = node.operator.symbol if len(parts) == 2 else "+"
        count = work = sum(parts) or 1
        if symbol in (":", "*"):
            count = parts[0] * parts[1] + (symbol == "*") * count
        elif symbol in ("**", "^"):
            power = int(str(node.args[1])) if str(node.args[1]).isdigit() else 9
            count, work = (
                sum(comb(parts[0], size) for size in range(1, power + 1)),
                parts[0] ** power,
            )
        if count > MAX_COLUMNS + 2 or work > 20 * MAX_COLUMNS:
            raise SpecError(
                f"the formula expands past the limit of {MAX_COLUMNS:,} design columns. Use fewer terms."
            )
        counts[id(node)] = count


def _assemble(
    response: Expression | None, terms: list[tuple[str, ...]], factors: dict[str, Expression]
) -> Formula:
    intercept = ("1",) in terms
    terms = [term for term in terms if term != ("1",)]
    if any(name not in factors for term in terms for name in term):
        raise SpecError("the formula has 0 or 1 inside an interaction. Remove it.")
    smooths, offsets = (_set_apart(name, terms, factors) for name in ("s", "offset"))
    if len(smooths) > 1:
        raise SpecError(
            "the formula has more than one s(). Keep one, and model the others with bs() or poly()."
        )
    plain = tuple(
        term for term in terms if function_name(factors[term[0]].tree) not in ("s", "offset")
    )
    if not (plain or smooths or intercept):
        raise SpecError("the formula has no terms. Add one, or 1 for an intercept alone.")
    used = {name: factors[name] for term in plain for name in term}
    return Formula(
        response, plain, used, tuple(map(Smooth, smooths)), offsets, intercept or bool(smooths)
    )


def _set_apart(
    name: str, terms: Iterable[tuple[str, ...]], factors: dict[str, Expression]
) -> tuple[Expression, ...]:
    """The argument of each term that calls `name`."""
    found = []
    for term in terms:
        for call in (factors[factor].tree for factor in term):
            if isinstance(call, ast.Call) and function_name(call) == name:
                if len(term) > 1:
                    raise SpecError(
                        f"{name}() cannot be part of an interaction. Make it a term of its own."
                    )
                if len(call.args) != 1 or call.keywords:
                    raise SpecError(f"{name}() takes one variable and no options, as in {name}(t).")
                found.append(Expression(call.args[0]))
    return tuple(found)
