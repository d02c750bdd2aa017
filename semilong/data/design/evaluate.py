"""Works out a checked expression by walking its tree, on the fitted rows or on new ones."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, Key, SpecError, listing
from semilong.common.log import Log
from semilong.core.near_ties import without_near_ties
from semilong.core.types import Array
from semilong.data.columns.cells import tidied
from semilong.data.design.bands import bands
from semilong.data.design.coding import ContrastCall, coding
from semilong.data.design.natural_spline import natural_spline
from semilong.data.table import describe_rows, written
from semilong.spec.expression import (
    CATEGORICAL,
    CONSTANTS,
    CUT,
    ELEMENTWISE,
    IS_MISSING,
    SPLINES,
    STATEFUL,
    Expression,
    function_name,
)
from semilong.spec.formula import MAX_COLUMNS, Formula

States = dict[str, dict[str, Any]]  # what each stateful call learnt from the data

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.FloorDiv: np.floor_divide,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
# Such a number is a code for missing or a fault, and would overflow in a sum of squares.
HUGE = 1e60
EXACT_INTEGERS = 2**53  # a float holds every whole number below this
MAX_BASIS_COLUMNS = MAX_COLUMNS // 20
FITTED_RANGE = "fitted_range"  # in a spline's state: the least and greatest value fitted
_POSITIONS = ("knots", "lower_bound", "upper_bound")  # the options that are values of x
_NUMPY_NAMES = {"pmin": "minimum", "pmax": "maximum"}


@dataclass(frozen=True, eq=False)
class Levels:
    """A categorical value, with the contrasts that C() asked for."""

    values: pd.Categorical  # (N,)
    contrasts: Any = None


@dataclass(frozen=True, eq=False)
class Evaluator:
    """Evaluates on `columns`, indexed by row.

    With `states` from an earlier fit, transforms repeat what they learnt.
    """

    columns: Mapping[str, pd.Series]
    rows: Array
    source: str
    key: Key
    states: States

    def value(self, expression: Expression) -> Any:
        """Levels, or finite numbers: an (N,) array, or formulaic's several named columns."""
        try:
            with np.errstate(all="ignore"):
                value = self._value(expression.tree)
            if not isinstance(value, Levels) and not hasattr(value, "__formulaic_metadata__"):
                value = np.broadcast_to(
                    self._finite(expression.tree, _numbers(value)), self.rows.shape
                )
                if not isinstance(expression.tree, ast.Name) and value.dtype.kind == "f":
                    value = without_near_ties(value)
        except (TypeError, ValueError, IndexError, OverflowError, np.linalg.LinAlgError) as error:
            raise self._misuse(
                f"cannot work out {expression.label}: {str(error).rstrip('.')}. Check its "
                "arguments."
            ) from None
        return value

    def numbers(self, expression: Expression) -> Array:
        value = self.value(expression)
        if isinstance(value, Levels):
            raise DataError(
                f"{self.source}: {expression.label} must be numbers, but holds text "
                f"({listing([repr(level) for level in value.values.categories], 3)}). Recode it, "
                "or name another column."
            )
        if hasattr(value, "__formulaic_metadata__"):
            raise self._misuse(f"{expression.label} has several columns, where one is needed.")
        return value

    def columns_of(self, expression: Expression) -> list[str]:
        """The names in it that are columns here, and not constants."""
        return [name for name in expression.columns if name in self.columns]

    def _misuse(self, message: str) -> SpecError:
        return SpecError(f"{'.'.join(map(str, self.key))}: {message}", self.key)

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=value):
                return value
            case ast.Name(id=name) if name in CONSTANTS and name not in self.columns:
                return CONSTANTS[name]
            case ast.Name(id=name):
                values = self.columns[name]
                if isinstance(values.dtype, pd.CategoricalDtype):
                    return Levels(values.array.remove_unused_categories())
                return values.to_numpy()
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [self._value(item) for item in items]
            case ast.BinOp(left=left, op=operator, right=right):
                return _OPERATORS[type(operator)](self._number(left), self._number(right))
            case ast.UnaryOp(op=operator, operand=operand):
                return _OPERATORS[type(operator)](self._number(operand))
            case ast.BoolOp(op=operator, values=items):
                return reduce(_OPERATORS[type(operator)], map(self._number, items))
            case ast.Compare(left=left, ops=operators, comparators=others):
                sides = [self._finite(side, self._value(side)) for side in (left, *others)]
                return reduce(np.logical_and, map(_compare, sides, operators, sides[1:]))
        assert isinstance(node, ast.Call)
        return self._call(node)

    def _number(self, node: ast.expr) -> Array:
        value = self._value(node)
        if isinstance(value, Levels):
            return self.numbers(Expression(node))
        return self._finite(node, _numbers(value))

    def _finite(self, node: ast.expr, value: Any) -> Any:
        if (
            not isinstance(value, np.ndarray)
            or value.dtype.kind != "f"
            or (value.max(initial=0) < HUGE and value.min(initial=0) > -HUGE)
        ):
            return value
        expression = Expression(node)
        names = self.columns_of(expression)
        if not names:
            raise ValueError("it is not a finite number")
        name = names[0]
        raise DataError(
            f"{self.source}: {expression.label} is "
            f"{'too large to square' if np.isfinite(value).all() else 'not a finite number'} "
            f"where '{name}' is in {describe_rows(self.columns[name][~(np.abs(value) < HUGE)])}. "
            "Correct those rows, shift the variable, or leave them out with data.where."
        )

    def _call(self, node: ast.Call) -> Any:
        name = function_name(node) or ""
        if name in ELEMENTWISE:
            return self._elementwise(name, node)
        arguments = [self._value(argument) for argument in node.args]
        options = {str(option.arg): self._value(option.value) for option in node.keywords}
        if name in STATEFUL:
            return self._transform(name, node, arguments[1:], options)
        if name == CUT:
            x = self.numbers(Expression(node.args[0]))
            return Levels(bands(x, *arguments[1:], **options))
        if name in CATEGORICAL:
            return _categorical(*arguments, **options)
        if name == "c":
            return arguments
        if name == "I":
            (value,) = arguments
            return value
        if name == IS_MISSING:
            raise TypeError("is.na() is for data.where, as no row with a missing value is fitted")
        return coding(name, arguments, options)

    def _elementwise(self, name: str, node: ast.Call) -> Array:
        function = getattr(np, _NUMPY_NAMES.get(name, name))
        if len(node.args) != function.nin or node.keywords:
            noun = "argument" if function.nin == 1 else "arguments"
            raise TypeError(f"{name}() takes {function.nin} {noun}")
        return function(*map(self._number, node.args))

    def _transform(
        self, name: str, node: ast.Call, settings: list[Any], options: dict[str, Any]
    ) -> Any:
        """A transform that learns from the data, such as bs() or center()."""
        from formulaic import FactorValues
        from formulaic.transforms import TRANSFORMS

        counts = [value for key, value in options.items() if key not in _POSITIONS]
        sizes = [value for value in (*settings, *counts) if isinstance(value, int)]
        too_wide = name != "scale" and max(sizes, default=0) > MAX_BASIS_COLUMNS
        if too_wide or any(key.startswith("_") for key in options):
            raise ValueError(
                f"{name}() takes public options, and at most {MAX_BASIS_COLUMNS} columns"
            )
        state = self.states.setdefault(ast.dump(node), {})
        if name == "cr":
            # Its full basis holds a constant, which the intercept or the curve already is.
            options.setdefault("constraints", "center")
        x = self._number(node.args[0])
        if name == "bs":
            columns = _b_spline(x, settings, options, state)
        elif name == "ns":
            if "Boundary.knots" in options:
                options["boundary"] = options.pop("Boundary.knots")
            columns = natural_spline(x, *settings, **options, state=state)
        else:
            columns = TRANSFORMS[name](x, *settings, **options, _state=state)
        if name in SPLINES:
            state.setdefault(FITTED_RANGE, (x.min(), x.max()))
        unnamed = np.ndim(columns) == 2 and not hasattr(columns, "__formulaic_metadata__")
        return FactorValues(dict(enumerate(columns.T, 1))) if unnamed else columns


def _numbers(value: Any) -> Array:
    if isinstance(value, str | list | dict):
        raise TypeError("text, a list or several columns stand where a number is needed")
    return np.asarray(value, dtype=float)


def _categorical(
    value: Any,
    contrasts: Any = None,
    levels: list[Any] | None = None,
    *,
    contr: Any = None,
    base: Any = None,
) -> Levels:
    """C(). `contr` is R's name for `contrasts`, and its `base` is the reference's place from 1."""
    if isinstance(value, Levels):
        values = value.values
    else:
        if np.ndim(value) == 1 and np.asarray(value).dtype.kind == "f":
            value = without_near_ties(np.asarray(value))
        whole = (
            np.asarray(value).dtype.kind == "f"
            and (value == np.round(value)).all()
            and np.abs(value).max() < EXACT_INTEGERS
        )
        values = pd.Categorical(value.astype(np.int64) if whole else value)
    if levels is not None:
        omitted = [level for level in values.categories if level not in levels]
        if omitted:
            raise ValueError(f"its levels omit {listing(omitted)}")
        values = values.set_categories(levels)
    contrasts = contrasts if contr is None else contr
    if contrasts is not None and not isinstance(contrasts, ContrastCall):
        raise TypeError("the second argument of C() is Treatment(level), Sum() or one of R's")
    if base is not None:
        if contrasts not in (None, ContrastCall()):
            raise TypeError("base goes with a bare contr.treatment")
        contrasts = ContrastCall(level=base) if isinstance(base, str) else ContrastCall(place=base)
    return Levels(values, contrasts and contrasts.of(list(values.categories)))


def _b_spline(x: Array, settings: list[Any], options: dict[str, Any], state: dict[str, Any]) -> Any:
    """bs(), with R's names for its options beside formulaic's."""
    from formulaic.transforms import TRANSFORMS

    basis = partial(TRANSFORMS["bs"], _state=state)
    if "intercept" in options:
        options["include_intercept"] = options.pop("intercept")
    if "knots" in options:
        options["knots"] = np.sort(np.ravel(options["knots"]).astype(float)).tolist()
    if "Boundary.knots" in options:
        ends = np.sort(np.ravel(options.pop("Boundary.knots")).astype(float))
        if len(ends) != 2 or ends[0] == ends[1]:
            raise ValueError("Boundary.knots are two different numbers")
        if any(not ends[0] <= knot <= ends[1] for knot in options.get("knots", [])):
            raise ValueError("a knot is outside Boundary.knots")
        options["lower_bound"], options["upper_bound"] = ends
        if not state:  # as in R, only the values between them place the inner knots
            basis(x[(x >= ends[0]) & (x <= ends[1])], *settings, **options)
    if state and (x.min() < state["lower_bound"] or x.max() > state["upper_bound"]):
        options.setdefault("extrapolation", "extend")  # its end polynomials go on, as in R
    return basis(x, *settings, **options)


def _compare(left: Any, operator: ast.cmpop, right: Any) -> Array:
    if type(operator) in _OPERATORS:
        if isinstance(left, Levels) or isinstance(right, Levels):
            raise TypeError("text can be compared only with ==, != or in")
        return _OPERATORS[type(operator)](_numbers(left), _numbers(right))
    if isinstance(right, Levels) and not isinstance(left, Levels):
        left, right = right, left
    wanted = right if isinstance(right, list) else [right]
    if isinstance(left, Levels) and isinstance(right, Levels):
        equal = np.asarray(left.values, dtype=object) == np.asarray(right.values, dtype=object)
    elif isinstance(left, Levels):
        names = [tidied(str(level)) for level in left.values.categories]
        equal = np.isin(names, [tidied(str(item)) for item in wanted])[left.values.codes]
    else:
        equal = reduce(np.logical_or, (_numbers(left) == _numbers(item) for item in wanted))
    return ~equal if isinstance(operator, ast.NotEq | ast.NotIn) else equal


def same_levels(value: Any, levels: list[Any], label: str, evaluator: Evaluator) -> Levels:
    """Levels match as written, since a file with only some may have been read as numbers."""
    values = value.values if isinstance(value, Levels) else pd.Categorical(value)
    places = {written(level): place for place, level in enumerate(levels)}
    codes = np.array([places.get(written(level), -1) for level in values.categories])[values.codes]
    if (codes < 0).any():
        raise DataError(
            f"{evaluator.source}: {label} has a level that was not fitted in "
            f"{describe_rows(pd.Series(np.asarray(values), evaluator.rows)[codes < 0])}. "
            f"The fitted levels are {listing(levels, 10)}: recode or remove those rows."
        )
    return Levels(pd.Categorical.from_codes(codes, levels), getattr(value, "contrasts", None))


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
