"""The transformation of a response such as log(y), so that its means can be read in y's unit."""

import ast
import re
from dataclasses import dataclass
from functools import partial

import numpy as np

from semilong.core.families import LINKS, Link
from semilong.core.types import Array
from semilong.spec.expression import ELEMENTWISE, Expression, function_name

LOG_OF_BASE = {"log": 1.0, "log1p": 1.0, "log2": np.log(2), "log10": np.log(10)}
_NAMED_AS_LOG = re.compile(r"^(log(?!i)|ln(?![a-z]))|[\W_](log|ln)(2|10)?$", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Transform:
    """z = f((y + shift)), for the logarithm or square root f."""

    function: str
    inner: Expression  # y
    shift: float

    @property
    def is_log(self) -> bool:
        return self.function in LOG_OF_BASE

    @property
    def natural_log_per_unit(self) -> float:
        """Of a logarithm: a difference in z times this is the log of a ratio of geometric means."""
        return LOG_OF_BASE[self.function]

    @property
    def link(self) -> Link:
        """With y in the place of the mean, and z in that of η."""
        base = LINKS["log" if self.is_log else "sqrt"]
        unit = LOG_OF_BASE.get(self.function, 1.0)
        parts = (partial(part, base, unit, self.shift) for part in (_forth, _back, _slope))
        forth, back, slope = parts
        return Link(self.function, forth, back, slope)


def _forth(base: Link, unit: float, shift: float, y: Array) -> Array:
    return base.predictor(y + shift) / unit


def _back(base: Link, unit: float, shift: float, z: Array) -> Array:
    return base.mean(unit * z) - shift


def _slope(base: Link, unit: float, shift: float, z: Array) -> Array:
    return unit * base.slope(unit * z)


def transform_of(response: Expression) -> Transform | None:
    """None unless the response is a logarithm or a square root, perhaps inside I()."""
    tree = _without_i(response.tree)
    name = function_name(tree)
    if not isinstance(tree, ast.Call) or name not in (*LOG_OF_BASE, "sqrt"):
        return None
    inner, shift = _without_i(tree.args[0]), float(name == "log1p")
    match inner:
        case ast.BinOp(left=y, op=ast.Add(), right=ast.Constant(value=int() | float() as added)):
            inner, shift = y, shift + added
        case ast.BinOp(left=ast.Constant(value=int() | float() as added), op=ast.Add(), right=y):
            inner, shift = y, shift + added
    return Transform(name, Expression(inner), shift)


def _without_i(tree: ast.expr) -> ast.expr:
    is_wrapped = isinstance(tree, ast.Call) and function_name(tree) == "I" and tree.args
    return _without_i(tree.args[0]) if is_wrapped and isinstance(tree, ast.Call) else tree


def looks_transformed(response: Expression) -> bool:
    """Whether it is a curved function of a column, or a column that is named as a logarithm."""
    if isinstance(response.tree, ast.Name):
        return bool(_NAMED_AS_LOG.search(response.label))
    return any(
        function_name(node) in ELEMENTWISE
        or isinstance(node, ast.Pow)
        or (
            isinstance(node, ast.BinOp)
            and isinstance(node.op, ast.Div)
            and not Expression(node.left).columns
        )
        for node in ast.walk(response.tree)
    )
