"""Expressions in formulas and filters: parsed to a syntax tree and held to an allow-list.

Nothing is executed.
"""

import ast
import copy
import keyword
import math
import re
from dataclasses import dataclass
from functools import cached_property

from semilong.common.errors import SpecError, suggestion

MAX_LENGTH = 10_000
MAX_DEPTH = 100

ELEMENTWISE = (
    "log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos", "tanh", "floor", "ceil",
    "minimum", "maximum", "pmin", "pmax",
)  # fmt: skip
CATEGORICAL = ("C", "factor")
R_CONTRASTS = ("contr.treatment", "contr.sum", "contr.SAS")
CONTRASTS = ("Treatment", "Sum", *R_CONTRASTS)
IS_MISSING = "is.na"
SPLINES = ("bs", "cr", "ns")
STATEFUL = ("center", "scale", "poly", *SPLINES)
CONSTANTS = {"pi": math.pi}  # unless the table has a column of that name
LOOKING_BACK = ("baseline", "lag")
DERIVED = ("between", "within", *LOOKING_BACK)  # see `spec.derived`
MADE_BY = "made_by"  # the attribute of a name that stands for a call of one of those
CUT = "cut"
FUNCTIONS = ("I", *ELEMENTWISE, *CATEGORICAL, *CONTRASTS, *STATEFUL, *DERIVED, CUT, IS_MISSING)

_NODES = (
    ast.Name, ast.Load, ast.Constant, ast.Call, ast.keyword, ast.List, ast.Tuple,
    ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow,
    ast.UnaryOp, ast.UAdd, ast.USub, ast.Not, ast.BoolOp, ast.And, ast.Or,
    ast.Compare, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.In, ast.NotIn,
)  # fmt: skip

# R's spellings. Python would read x^2 as exclusive or, and `a > 1 & b < 2` with another precedence.
_FROM_R = {
    "^": "**",
    "&": " and ",
    "&&": " and ",
    "|": " or ",
    "||": " or ",
    "!": " not ",
    "TRUE": "True",
    "FALSE": "False",
}
# Python has no operator that binds as these do. They are parsed as @, and then regrouped.
_SPECIALS = {"%in%": ast.In, "%%": ast.Mod, "%/%": ast.FloorDiv}
_PRODUCTS = (ast.Mult, ast.Div)
_PIECES = re.compile(
    r""" "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*' | `[^`]+` | %in% | %% | %/% | \^ | &&? | \|\|?
    | !(?!=) | [#@] | (?<![\w.])reference\s*:
    | (?<![\w.])[^\W\d][\w.]* """,
    re.VERBOSE,
)


@dataclass(frozen=True, eq=False)
class Expression:
    """A checked syntax tree whose names are columns, or functions where they are called."""

    tree: ast.expr

    @cached_property
    def label(self) -> str:
        """The expression as formulaic would print it."""
        if isinstance(self.tree, ast.Name):
            return self.tree.id
        tree = copy.deepcopy(self.tree)
        for name in _columns(tree):
            name.id = name.id if hasattr(name, MADE_BY) else quoted(name.id)
        return ast.unparse(tree)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name.id for name in _columns(self.tree)))

    @cached_property
    def categories(self) -> frozenset[str]:
        """The columns treated as labels: wrapped in C(), or compared with text."""
        labelled: list[ast.expr] = []
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Call) and function_name(node) in CATEGORICAL:
                labelled += node.args[:1]
            elif isinstance(node, ast.Compare) and any(
                isinstance(getattr(n, "value", 0), str) for n in ast.walk(node)
            ):
                labelled += [node.left, *node.comparators]
        return frozenset(node.id for node in labelled if isinstance(node, ast.Name))


def column(name: str) -> Expression:
    return Expression(ast.Name(name, ast.Load()))


def quoted(name: str) -> str:
    """A column's name as a formula must write it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def function_name(node: ast.AST) -> str | None:
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return node.func.id.removeprefix("np.")
    return None


def _columns(tree: ast.AST) -> list[ast.Name]:
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    return [
        node for node in ast.walk(tree) if isinstance(node, ast.Name) and id(node) not in called
    ]


def parse_expression(text: str, outer: tuple[str, ...] = (), derives: bool = False) -> Expression:
    """Parse and check `text`.

    The functions in `outer` are allowed around the whole of it, and only there. Those in
    `DERIVED` are allowed if it `derives`.
    """
    if len(text) > MAX_LENGTH:
        raise SpecError(
            f"the text has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. Shorten it."
        )
    names: list[str] = []
    specials: list[str] = []

    def stand_in(match: re.Match[str]) -> str:
        piece = match.group()
        if piece in _SPECIALS:
            specials.append(piece)
            return " @ "
        if piece in ("#", "@"):
            return "?"  # a syntax error
        if piece.endswith(":"):  # as a spec's keys are written
            names.append("reference")
            return f" _{len(names) - 1}="
        if piece[0] in "\"'" or keyword.iskeyword(piece) or piece in _FROM_R:
            return _FROM_R.get(piece, piece)
        names.append(piece.strip("`"))
        return f" _{len(names) - 1} "

    try:
        tree = ast.parse(f"({_PIECES.sub(stand_in, text)})", mode="eval").body
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                node.id = names[int(node.id[1:])]
            elif isinstance(node, ast.keyword):
                node.arg = names[int((node.arg or "")[1:])]
        if specials:
            tree = _Specials(tree, specials).visit(tree)
        _call_bare_contrasts(tree)
        _drop_infinite_edges(tree)
    except (SyntaxError, ValueError, IndexError, RecursionError, MemoryError):
        raise SpecError(
            f"cannot read '{text[:80]}'. Check its brackets and quotes, write == to compare, "
            "and put a column name with spaces or symbols in backticks."
        ) from None
    _check(tree, text, outer, 0)
    for name in map(function_name, ast.walk(tree)):
        if name in DERIVED and not derives:
            raise SpecError(f"{name}() is for the main formula. Here, compute it as a column.")
    return Expression(tree)


class _Specials(ast.NodeTransformer):
    """Gives each @ the meaning and precedence of R's operator: `a * b %% c` is `a * (b %% c)`."""

    def __init__(self, tree: ast.expr, symbols: list[str]) -> None:
        uses = [
            node
            for node in ast.walk(tree)
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.MatMult)
        ]
        uses.sort(key=lambda node: _start(node.right))
        self.operators = {use: _SPECIALS[symbol] for use, symbol in zip(uses, symbols, strict=True)}

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if node not in self.operators:
            return node
        left = node.left
        is_bracketed = _start(left) != _start(node)
        if isinstance(left, ast.BinOp) and type(left.op) in _PRODUCTS and not is_bracketed:
            left.right = self._applied(node, left.right)
            return left
        return self._applied(node, left)

    def _applied(self, node: ast.BinOp, left: ast.expr) -> ast.expr:
        operator = self.operators[node]()
        if isinstance(operator, ast.cmpop):
            return ast.copy_location(ast.Compare(left, [operator], [node.right]), node)
        assert isinstance(operator, ast.operator)
        return ast.copy_location(ast.BinOp(left, operator, node.right), node)


def _start(node: ast.expr) -> tuple[int, int]:
    return node.lineno, node.col_offset


def _call_bare_contrasts(tree: ast.expr) -> None:
    """R may name a coding without calling it, as in C(x, contr.sum). Such a name is no column."""

    def called(node: ast.expr) -> ast.expr:
        is_coding = isinstance(node, ast.Name) and node.id in R_CONTRASTS
        return ast.Call(node, [], []) if is_coding else node

    for call in ast.walk(tree):
        if isinstance(call, ast.Call) and function_name(call) in CATEGORICAL:
            call.args[1:] = map(called, call.args[1:])
            for option in call.keywords:
                option.value = called(option.value)


def _drop_infinite_edges(tree: ast.expr) -> None:
    """cut() leaves its ends open, so R's -Inf and Inf add nothing. They are no columns."""

    def finite(edges: list[ast.expr]) -> list[ast.expr]:
        return [edge for edge in edges if ast.unparse(edge).lstrip("+-") != "Inf"]

    for call in ast.walk(tree):
        if isinstance(call, ast.Call) and function_name(call) == CUT:
            for edges in (*call.args[1:], *(option.value for option in call.keywords)):
                if isinstance(edges, ast.List):
                    edges.elts = finite(edges.elts)
                elif isinstance(edges, ast.Call):
                    edges.args = finite(edges.args)


def _check(node: ast.AST, text: str, outer: tuple[str, ...], depth: int) -> None:
    if depth > MAX_DEPTH:
        raise SpecError(
            f"'{text[:40]}…' is nested more than {MAX_DEPTH} deep. Compute it as a column instead."
        )
    plain = not isinstance(node, ast.Constant) or isinstance(node.value, int | float | str)
    if (
        not isinstance(node, _NODES)
        or not plain
        or (isinstance(node, ast.Call) and function_name(node) is None)
    ):
        raise SpecError(
            f"'{text[:80]}' is not allowed: a spec runs no code. Use columns, numbers, "
            "arithmetic, comparisons and functions such as log() or C()."
        )
    name = function_name(node)
    if name == "cbind" and name not in outer:
        raise SpecError("cbind() must be the whole response, as in cbind(hits, misses) ~ x.")
    if name in ("s", "offset", "strata") and name not in outer:
        raise SpecError(f"{name}() must be a term of its own, but is inside '{text[:80]}'.")
    if name is not None and name not in (*FUNCTIONS, *outer, "c"):
        raise SpecError(
            f"the function {name}() is not allowed: a spec runs no code. "
            f"{suggestion(name, FUNCTIONS)}"
        )
    for child in ast.iter_child_nodes(node):
        _check(child, text, (), depth + 1)
