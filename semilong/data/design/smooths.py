"""The curves that a formula's s() terms make: one for a term, or one for each level of its `by`."""

import ast
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from semilong.core.arrays import independent_columns
from semilong.core.clusters import Clusters
from semilong.core.smoothers.levels import linked_groups
from semilong.core.types import Array
from semilong.data.design.evaluate import Evaluator, Levels, same_levels
from semilong.data.table import written
from semilong.spec.expression import Expression
from semilong.spec.formula import Formula, Smooth

SAME_HEIGHT = 1e-10  # the share of a curve's height that those before it may leave


class Departure(NamedTuple):
    """Marks a curve as the difference between one level of a factor and its first."""

    factor: Expression
    levels: list[str]
    code: int


@dataclass(frozen=True, eq=False)
class SmoothColumn:
    """One curve. It adds `multiplier`·θ(t) to the linear predictor of its `member` rows."""

    term: Smooth
    values: Array  # of the s() variable at every row, (N,)
    level: str | None = None  # of the factor that the term is by
    member: Array | None = None  # whether each row has that level, (N,); None for all rows
    multiplier: Array | None = None  # the number that the term is by, (N,)
    holds_intercept: bool = True
    centred: bool = False  # whether it averages zero over its rows, another having its height
    fixes_columns: bool = False  # whether its level gives each column of `by` one value
    origin: float = 0.0  # that `multiplier` is measured from
    departure: Departure | None = None  # where `multiplier` marks a level

    @property
    def axis(self) -> str:
        return self.term.variable.label

    @property
    def label(self) -> str:
        return self.term.label if self.level is None else f"{self.term.label} for {self.level}"

    @property
    def extent(self) -> str:
        """What its range is the range of, for a message."""
        return f"{self.axis} in the data" if self.level is None else f"{self.axis} for {self.level}"

    @property
    def rows(self) -> Array | slice:
        return slice(None) if self.member is None else self.member

    @cached_property
    def t(self) -> Array:
        """The variable at the curve's own rows."""
        return self.values[self.rows]

    @property
    def height(self) -> Array:
        """What adding 1 to θ adds to each row's linear predictor, (N,)."""
        height = np.ones(len(self.values)) if self.multiplier is None else self.multiplier
        return height if self.member is None else height * self.member

    def take(self, rows: Array | slice) -> "SmoothColumn":
        return replace(
            self,
            values=self.values[rows],
            member=None if self.member is None else self.member[rows],
            multiplier=None if self.multiplier is None else self.multiplier[rows],
        )


def by_term(smooths: list[SmoothColumn]) -> list[list[SmoothColumn]]:
    """The curves of each s() term."""
    return [list(curves) for _, curves in groupby(smooths, key=lambda smooth: smooth.term)]


def by_factor(smooths: list[SmoothColumn]) -> list[SmoothColumn]:
    """The curves of the first term that is by a factor; empty if none is."""
    return next((curves for curves in by_term(smooths) if curves[0].level is not None), [])


def groups_of_levels(curves: list[SmoothColumn], clusters: Clusters) -> Array:
    """A label for each curve by a factor, shared by the levels that a chain of clusters joins."""
    rows = np.array([clusters.sum(curve.height) for curve in curves])
    return linked_groups(rows @ rows.T)


def smooth_columns(
    formula: Formula, evaluator: Evaluator, splits_two_values: bool
) -> list[SmoothColumn]:
    """Every curve, in the formula's order. A curve by a factor absorbs the plain one."""
    smooths = [curve for term in formula.smooths for curve in _curves_of(term, evaluator)]
    if splits_two_values:
        split = two_valued_terms(smooths)
        smooths = [
            curve
            for smooth in smooths
            for curve in (_for_each_value(smooth, evaluator) if smooth.term in split else [smooth])
        ]
    smooths = _with_departures(smooths, evaluator)
    grouped_axes = {smooth.axis for smooth in smooths if smooth.level is not None}
    smooths = [smooth for smooth in smooths if smooth.term.by or smooth.axis not in grouped_axes]
    if len(smooths) == 1 and smooths[0].multiplier is None:
        return smooths
    return with_heights(smooths)


def _curves_of(term: Smooth, evaluator: Evaluator) -> list[SmoothColumn]:
    t = np.ascontiguousarray(evaluator.numbers(term.variable))
    if term.by is None:
        return [SmoothColumn(term, t)]
    by = evaluator.value(term.by)
    if not isinstance(by, Levels):
        return [SmoothColumn(term, t, multiplier=np.array(evaluator.numbers(term.by)))]
    return _curves_by_level(term, t, by.values, evaluator)


def _curves_by_level(
    term: Smooth, t: Array, by: pd.Categorical, evaluator: Evaluator
) -> list[SmoothColumn]:
    assert term.by is not None
    fixes_columns = all(
        evaluator.columns[name].groupby(by.codes).nunique().max() == 1
        for name in evaluator.columns_of(term.by)
        if name != term.by.label
    )
    return [
        SmoothColumn(term, t, written(level), by.codes == code, fixes_columns=fixes_columns)
        for code, level in enumerate(by.categories)
    ]


def _with_departures(smooths: list[SmoothColumn], evaluator: Evaluator) -> list[SmoothColumn]:
    """In s(t, by=a) + s(t, by=b), any curve in t could pass from one term to the other.

    So b's first level has none, and each other level has its difference from that one.
    """
    kept: list[SmoothColumn] = []
    for curves in by_term(smooths):
        earlier = [curve for curve in kept if curve.axis == curves[0].axis]
        is_second = curves[0].level is not None and len(curves) > 1 and by_factor(earlier)
        heights = [curve.height for curve in (*earlier, *curves[1:]) if curve.term.by]
        kept += (
            _departures(curves, evaluator) if is_second and _independent(heights).all() else curves
        )
    return kept


def _departures(curves: list[SmoothColumn], evaluator: Evaluator) -> list[SmoothColumn]:
    term = curves[0].term
    assert term.by is not None
    levels = [str(curve.level) for curve in curves]
    by = evaluator.value(term.by)
    values = (
        list(map(str, by.values.categories)) if isinstance(by, Levels) else list(map(float, levels))
    )
    return [
        SmoothColumn(
            replace(
                term,
                by=Expression(ast.Compare(term.by.tree, [ast.Eq()], [ast.Constant(values[code])])),
            ),
            curves[code].values,
            multiplier=curves[code].height,
            departure=Departure(term.by, levels, code),
        )
        for code in range(1, len(curves))
    ]


def two_valued_terms(smooths: list[SmoothColumn]) -> list[Smooth]:
    """The z·θ(t) with a two-valued z that leave a group no curve of its own: one for each t.

    None does beside a plain s(t), a curve in t by a factor, or z's that add up to a constant.
    """
    terms = []
    for axis in dict.fromkeys(smooth.axis for smooth in smooths):
        curves = [smooth for smooth in smooths if smooth.axis == axis]
        if any(curve.multiplier is None for curve in curves):
            continue
        two_valued = [curve.term for curve in curves if len(np.unique(curve.height)) == 2]
        heights = [*(curve.height for curve in curves), np.ones(len(curves[0].values))]
        if two_valued and (len(curves) == 1 or _independent(heights)[-1]):
            terms.append(two_valued[0])
    return terms


def _for_each_value(smooth: SmoothColumn, evaluator: Evaluator) -> list[SmoothColumn]:
    return _curves_by_level(smooth.term, smooth.values, pd.Categorical(smooth.height), evaluator)


def _independent(heights: list[Array]) -> Array:
    """Whether each adds to those before it."""
    stacked = np.array(heights)
    gram = stacked @ stacked.T
    norms = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    return independent_columns(gram / np.outer(norms, norms), SAME_HEIGHT)


def with_heights(smooths: list[SmoothColumn]) -> list[SmoothColumn]:
    """Decide which curves hold the intercept, and centre any whose height is already taken."""
    plain = [smooth for smooth in smooths if smooth.term.by is None]
    holders = by_factor(smooths) or plain[:1]
    others = [smooth for smooth in smooths if smooth not in holders]
    is_free = {}
    if others:
        intercept = [smooth.height for smooth in holders] or [np.ones(len(others[0].values))]
        independent = _independent([*intercept, *(smooth.height for smooth in others)])
        is_free = dict(zip(others, independent[len(intercept) :], strict=True))
    return [
        replace(smooth, holds_intercept=smooth in holders, centred=not is_free.get(smooth, True))
        for smooth in smooths
    ]


def smooths_like(fitted: list[SmoothColumn], evaluator: Evaluator) -> list[SmoothColumn]:
    """The same curves on other rows."""
    smooths = []
    for curves in by_term(fitted):
        term = curves[0].term
        t = evaluator.numbers(term.variable)
        if term.by is None:
            smooths.append(replace(curves[0], values=t))
        elif departure := curves[0].departure:
            factor = departure.factor
            by = same_levels(evaluator.value(factor), departure.levels, factor.label, evaluator)
            multiplier = (by.values.codes == departure.code) - curves[0].origin
            smooths.append(replace(curves[0], values=t, multiplier=multiplier))
        elif curves[0].level is None:
            multiplier = evaluator.numbers(term.by) - curves[0].origin
            smooths.append(replace(curves[0], values=t, multiplier=multiplier))
        else:
            levels = [curve.level for curve in curves]
            by = same_levels(evaluator.value(term.by), levels, term.by.label, evaluator)
            for code, curve in enumerate(curves):
                smooths.append(replace(curve, values=t, member=by.values.codes == code))
    return smooths


def absorbs(smooth: SmoothColumn, formula: Formula, term: tuple[str, ...]) -> bool:
    """Whether a parametric term is part of the curve: t, `by`, or their product."""
    variable, by = smooth.term.variable, smooth.term.by
    factors = [formula.factors[name] for name in term]
    rest = [factor for factor in factors if factor.label != variable.label]
    if by is None:
        return not rest
    if smooth.departure:
        by = smooth.departure.factor
        return [factor.label for factor in rest] in ([by.label], [f"C({by.label})"])
    if smooth.level is None:
        return [factor.label for factor in rest] == [by.label]
    spellings = {by.label, *(f"{call}({by.label})" for call in ("C", "factor"))}
    if not smooth.fixes_columns:  # as age > 50 does not fix age
        return all(factor.label in spellings for factor in rest)
    # Any function of the factor's column is constant in each level.
    return all(
        factor.label in {*spellings, *by.columns}
        or factor.categories == set(by.columns) == set(factor.columns)
        for factor in rest
    )
