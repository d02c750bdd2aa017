"""Formulas. formulaic works out the terms from stand-in names, so it has nothing to evaluate."""

import ast
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from math import comb, isfinite
from typing import Any

from semilong.common.errors import SpecError
from semilong.spec.derived import Derived, derived_in, with_derived_names
from semilong.spec.expression import MAX_LENGTH, Expression, column, function_name, parse_expression
from semilong.spec.random import Bar, without_bars

MAX_COLUMNS = 2000
MAX_PRODUCTS = 20 * MAX_COLUMNS  # that a power multiplies out before its repeats are dropped
MAX_POWER = 9
SET_APART = ("s", "offset", "strata")  # the functions whose terms make no design column
_PLAIN_TERM = r" *(?:[A-Za-z]\w*|s\([A-Za-z]\w*(?:, *by *= *(?:[A-Za-z]\w*|C\([A-Za-z]\w*\)))?\)) *"
_PLAIN_SUM = re.compile(rf"[A-Za-z]\w* *~{_PLAIN_TERM}(?:\+{_PLAIN_TERM})*", re.ASCII)
STAND_IN = re.compile(r"semilong_factor_\d+_")


@dataclass(frozen=True, eq=False)
class Smooth:
    """An s() term."""

    variable: Expression
    by: Expression | None = None  # a factor, for a curve at each level, or a number to multiply
    reference: float | str | None = None  # the value that it is drawn against; text for a date

    @property
    def label(self) -> str:
        by = f", by={self.by.label}" if self.by else ""
        return f"s({self.variable.label}{by})"

    @property
    def expressions(self) -> list[Expression]:
        return [self.variable, self.by] if self.by else [self.variable]


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """`(effects | group)`."""

    effects: "Formula"
    group: tuple[str, ...]
    is_correlated: bool
    label: str

    @classmethod
    def of(cls, bar: Bar) -> "RandomTerm":
        label = f"({bar.effects} {'|' if bar.is_correlated else '||'} {':'.join(bar.group)})"
        effects = parse_formula(bar.effects, one_sided=True)
        if effects.smooths or effects.offsets:
            raise SpecError(f"{label} cannot hold s() or offset(). For a random curve, use ns().")
        return cls(effects, bar.group, bar.is_correlated, label)

    @property
    def group_name(self) -> str:
        return ":".join(self.group)

    def inner_columns(self, cluster_columns: list[str]) -> list[str]:
        """Those of its group that must be read: all, unless the cluster's own are among them."""
        own = set(map(str.casefold, cluster_columns))
        if own <= set(map(str.casefold, self.group)):
            return [name for name in self.group if name.casefold() not in own]
        return list(self.group)


@dataclass(frozen=True, eq=False)
class Formula:
    """`terms` are products of the stand-ins that `factors` defines; s() and offset() are apart."""

    response: Expression | None
    terms: tuple[tuple[str, ...], ...]
    factors: dict[str, Expression]
    smooths: tuple[Smooth, ...]
    offsets: tuple[Expression, ...]
    intercept: bool
    strata: tuple[str, ...] = ()  # the columns in strata(), which only repeat the cluster's
    random: tuple[RandomTerm, ...] = ()  # which `expressions` leaves out

    @property
    def counts(self) -> tuple[Expression, ...]:
        """The successes and the failures of a cbind() response; empty for any other."""
        call = self.response.tree if self.response else None
        if isinstance(call, ast.Call) and function_name(call) == "cbind":
            return tuple(map(Expression, call.args))
        return ()

    @property
    def expressions(self) -> list[Expression]:
        in_smooths = [part for smooth in self.smooths for part in smooth.expressions]
        parts = (self.response, *self.factors.values(), *in_smooths, *self.offsets)
        return [part for part in parts if part]

    @property
    def derived(self) -> dict[str, Derived]:
        """The columns that it makes from a cluster's other rows, by label."""
        return derived_in(*self.expressions)

    @property
    def has_several_curves(self) -> bool:
        """Whether it has several s() terms, not counting one that a `by` term may absorb."""
        with_by = {smooth.variable.label for smooth in self.smooths if smooth.by}
        return sum(bool(term.by) or term.variable.label not in with_by for term in self.smooths) > 1

    @property
    def has_by(self) -> bool:
        return any(smooth.by for smooth in self.smooths)

    def label(self, text: str) -> str:
        """`text` with each stand-in replaced by what the user wrote."""
        return STAND_IN.sub(
            lambda match: self.factors.get(match.group(), column(match.group())).label, text
        )


@dataclass(frozen=True)
class Coding:
    """What a spec's other keys say of a formula's columns."""

    splits_two_values: bool = False  # whether s(t, by=z) is a curve for each of z's two values
    compared: str | None = None  # the factor; None for that of the curves
    reference: str | None = None  # the level that its coefficients are against


AS_WRITTEN = Coding()


@lru_cache(maxsize=64)
def parse_formula(text: str, one_sided: bool = False) -> Formula:
    if len(text) > MAX_LENGTH:
        raise SpecError(
            f"the formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. Shorten "
            "it."
        )
    if one_sided:
        return _by_formulaic(text, one_sided)
    fixed, bars = without_bars(text) if "|" in text else (text, [])
    formula = _plain_sum(fixed) or _by_formulaic(fixed, one_sided)
    return replace(formula, random=tuple(map(RandomTerm.of, bars)))


def _plain_sum(text: str) -> Formula | None:
    """y ~ a + b + s(t), read without formulaic; None for any other form.

    This must give what `_by_formulaic` would. With `data.design.matrix._encode`, it spares the
    usual formula the import of formulaic. docs/performance.md says what that is worth.
    """
    if (
        not _PLAIN_SUM.fullmatch(text)
        or re.search(r"\bin\b", text)
        or text.count("+") >= MAX_COLUMNS
    ):
        return None
    response, *parts = (part.strip() for part in re.split("[~+]", text))
    factors = {}
    for place, part in enumerate(dict.fromkeys(part.replace(" ", "") for part in parts)):
        factors[_stand_in(place)] = parse_expression(part, ("s",)) if "(" in part else column(part)
    return _assemble(column(response), [("1",), *((name,) for name in factors)], factors)


def _stand_in(place: int) -> str:
    return f"semilong_factor_{place}_"


def _by_formulaic(text: str, one_sided: bool) -> Formula:
    from formulaic.errors import FormulaicError
    from formulaic.formula import Formula as FormulaicFormula
    from formulaic.parser import DefaultFormulaParser

    try:
        left, right, factors = _with_stand_ins(text, derives=not one_sided)
        response = _response(left, factors, one_sided)
        _refuse_explosion(DefaultFormulaParser().get_ast(" ".join(right)))
        parsed: Any = FormulaicFormula(" ".join(right))
    except (FormulaicError, RecursionError) as error:
        reason = (
            "it is nested too deeply"
            if isinstance(error, RecursionError)
            else _first_sentence(error)
        )
        raise SpecError(
            f"cannot read the formula: {reason}. Join terms with + or *, and put a column name "
            "with spaces or symbols in backticks."
        ) from None
    terms = [tuple(factor.expr for factor in term.factors) for term in parsed]
    formula = _assemble(response, terms, factors)
    if one_sided and formula.strata:
        raise SpecError("strata() belongs in the main formula. Remove it from this one.")
    return formula


def _response(
    left: list[str], factors: dict[str, Expression], one_sided: bool
) -> Expression | None:
    if one_sided:
        if left:
            raise SpecError("this formula takes no response. Write only its right-hand side.")
        return None
    response = factors.get(left[0]) if len(left) == 1 else None
    if response is None or function_name(response.tree) in SET_APART:
        raise SpecError(
            "the formula needs one response to the left of ~, as in y ~ x + s(t). Wrap "
            "arithmetic in I(), and put a name with spaces or symbols in backticks."
        )
    call = response.tree
    is_counts = isinstance(call, ast.Call) and function_name(call) == "cbind"
    if isinstance(call, ast.Call) and is_counts and (len(call.args) != 2 or call.keywords):
        raise SpecError("cbind() takes the successes and the failures, as in cbind(y, n - y).")
    return response


def _first_sentence(error: Exception) -> str:
    reason = STAND_IN.sub("a term", str(error).splitlines()[0].replace("`", "")).rstrip(".")
    return reason[:1].lower() + reason[1:]


def _with_stand_ins(text: str, derives: bool) -> tuple[list[str], list[str], dict[str, Expression]]:
    """The tokens on each side of ~, every column and expression replaced by a stand-in name."""
    from formulaic.parser.algos.tokenize import tokenize

    sides: list[list[str]] = [[]]
    stand_ins: dict[str, str] = {}
    factors: dict[str, Expression] = {}
    for token in tokenize(text):
        kind = token.kind.value if token.kind else ""
        piece = token.token
        if kind == "operator" and piece.startswith("~") and len(sides) == 1:
            sides.append([])
            piece = piece[1:]
        previous = sides[-1][-1] if sides[-1] else ""
        if previous == "in":
            sides[-1][-1] = _nesting(piece)
        if kind in ("name", "python"):
            outer = (*SET_APART, "cbind") if len(sides) == 1 and "~" in text else SET_APART
            expression = (
                column(piece) if kind == "name" else parse_expression(piece, outer, derives)
            )
            expression = with_derived_names(expression)
            piece = stand_ins.setdefault(ast.dump(expression.tree), _stand_in(len(stand_ins)))
            factors[piece] = expression
        elif kind == "value":
            _check_number(piece, previous)
        else:
            _check_operator(piece, factors.get(previous))
        if piece:
            sides[-1].append(piece)
    left, right = sides if len(sides) == 2 else ([], sides[0])
    if not right:
        raise SpecError(
            "the formula has nothing to the right of ~. Add a term, or 1 for an intercept alone."
        )
    return left, right, factors


def _nesting(following: str) -> str:
    """Between terms, R's `b %in% a` is `b:a`, provided that a is one term."""
    if following == "(":
        raise SpecError("%in% takes one term on its right. Write the interaction with ':'.")
    return ":"


def _check_number(number: str, previous: str) -> None:
    is_exponent = previous in ("**", "^") and re.fullmatch(r"[1-9]", number)
    if number not in ("0", "1") and not is_exponent:
        raise SpecError(
            f"the formula cannot have {number[:40]} as a term. Name each column, with backticks "
            "if its name is a number, and wrap arithmetic in I()."
        )


def _check_operator(symbol: str, operand: Expression | None) -> None:
    if not re.fullmatch(r"[-+*/:^()]*|in", symbol):
        hint = (
            "Clusters go in data.cluster, and a random effect in brackets, as in (1 | id)."
            if "|" in symbol
            else "Put a name with symbols in backticks."
        )
        raise SpecError(f"the formula cannot have '{symbol}' there. {hint}")
    if symbol in ("**", "^") and operand is not None:
        label = operand.label
        raise SpecError(
            f"in a formula {label}{symbol}2 is just {label}. For a power, write I({label}**2)."
        )


def _refuse_explosion(root: Any) -> None:
    """Bound the number of terms from the tree's shape, before a*b*c*… is multiplied out.

    With a and b terms on its sides, `:` makes ab, `*` makes ab + a + b, and the power k makes
    the sum of C(a, j) for j = 1, …, k, out of aᵏ products.
    """
    parents_first = [root]
    for node in parents_first:
        parents_first += getattr(node, "args", [])
    counts: dict[int, int] = {}
    for node in reversed(parents_first):
        sides = [counts[id(side)] for side in getattr(node, "args", [])]
        symbol = node.operator.symbol if len(sides) == 2 else "+"
        count = products = sum(sides) or 1
        if symbol == ":":
            count = sides[0] * sides[1]
        elif symbol == "*":
            count += sides[0] * sides[1]
        elif symbol in ("**", "^"):
            exponent = str(node.args[1])
            power = int(exponent) if exponent.isdigit() else MAX_POWER
            count = sum(comb(sides[0], size) for size in range(1, power + 1))
            products = sides[0] ** power
        if count > MAX_COLUMNS + 2 or products > MAX_PRODUCTS:
            raise SpecError(
                f"the formula expands past the limit of {MAX_COLUMNS:,} design columns. Use fewer "
                "terms."
            )
        counts[id(node)] = count


def _assemble(
    response: Expression | None, terms: list[tuple[str, ...]], factors: dict[str, Expression]
) -> Formula:
    intercept = ("1",) in terms
    terms = [term for term in terms if term != ("1",)]
    if any(name not in factors for term in terms for name in term):
        raise SpecError("the formula has 0 or 1 inside an interaction. Remove it.")
    smooths = tuple(map(_smooth, _calls_of("s", terms, factors)))
    offsets = tuple(map(_offset, _calls_of("offset", terms, factors)))
    plain = tuple(term for term in terms if function_name(factors[term[0]].tree) not in SET_APART)
    if not (plain or smooths or intercept):
        raise SpecError("the formula has no terms. Add one, or 1 for an intercept alone.")
    used = {name: factors[name] for term in plain for name in term}
    strata = tuple(name for call in _calls_of("strata", terms, factors) for name in _strata(call))
    return Formula(response, plain, used, smooths, offsets, intercept or bool(smooths), strata)


def _calls_of(
    name: str, terms: Iterable[tuple[str, ...]], factors: dict[str, Expression]
) -> list[ast.Call]:
    """The terms that call `name`."""
    calls = []
    for term in terms:
        for call in (factors[factor].tree for factor in term):
            if isinstance(call, ast.Call) and function_name(call) == name:
                if len(term) > 1:
                    by = (
                        ", or write s(t, by=group) for a curve in each group" if name == "s" else ""
                    )
                    raise SpecError(
                        f"{name}() cannot be part of an interaction. Make it a term of its own{by}."
                    )
                calls.append(call)
    return calls


def _smooth(call: ast.Call) -> Smooth:
    options = {option.arg: option.value for option in call.keywords}
    is_repeated = len(options) < len(call.keywords)
    if len(call.args) != 1 or is_repeated or not options.keys() <= {"by", "reference"}:
        raise SpecError(
            "s() takes one variable and no option but by and reference, as in s(t, by=arm) or "
            "s(x, reference=3.5). Its smoothness is set under method or bandwidth."
        )
    by = Expression(options["by"]) if "by" in options else None
    if by and not by.columns:
        raise SpecError(f"by={by.label} names no column. Write its name without quotes.")
    reference = _reference(options["reference"]) if "reference" in options else None
    return Smooth(Expression(call.args[0]), by, reference)


def _reference(node: ast.expr) -> float | str:
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return node.value
    with suppress(ValueError):
        if isfinite(value := float(ast.unparse(node))):
            return value
    raise SpecError(
        f"reference={Expression(node).label} is not a value. Give a number, or a date in quotes, "
        "or leave it out for the median."
    )


def _offset(call: ast.Call) -> Expression:
    if len(call.args) != 1 or call.keywords:
        raise SpecError("offset() takes one variable and no options, as in offset(t).")
    return Expression(call.args[0])


def _strata(call: ast.Call) -> list[str]:
    names = [argument.id for argument in call.args if isinstance(argument, ast.Name)]
    if not names or len(names) < len(call.args) or call.keywords:
        raise SpecError("strata() takes the columns of data.cluster, as in strata(set).")
    return names
