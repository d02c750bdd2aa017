"""The design matrix of a formula's parametric terms, and the same columns for new rows."""

from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import compress
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, SpecError
from semilong.core.types import Array
from semilong.data.design.empty_cells import EmptyCells, column_count, find_empty_cells
from semilong.data.design.evaluate import Evaluator, Levels, States, same_levels
from semilong.data.design.reference import against, compared_references
from semilong.data.design.smooths import SmoothColumn, absorbs, smooth_columns
from semilong.spec.formula import AS_WRITTEN, MAX_COLUMNS, Coding, Formula

MAX_CELLS = 500_000_000
CENTRED = 1e-13  # of a column's range: a mean under this is what rounding leaves of 0


@dataclass(frozen=True, eq=False)
class Design:
    """The right side of a formula on N rows: η = (x − `centre`)ᵀβ + Σ curves, or + an intercept.

    The p covariates have no column of ones, and are centred if a level can absorb their means.
    """

    formula: Formula
    values: Array  # X less `centre`, (N, p)
    centre: Array  # the means that were taken off, or zeros: (p,)
    names: list[str]  # of the p columns
    terms: list[tuple[str, ...]]  # the term that each column comes from
    smooths: list[SmoothColumn]
    levels: dict[str, list[Any]]  # of each factor, by its stand-in name
    states: States  # what transforms such as ns() learnt, to repeat on new rows
    encoding: Any  # formulaic's ModelSpec; None where every term is one column of numbers
    kept: Array  # whether each column that `encoding` makes is in the design
    empty_cells: EmptyCells | None = None
    # By stand-in: formulaic's contrasts, of each factor that does not take the default.
    contrasts: dict[str, Any] = field(default_factory=dict)
    # By stand-in, where there is an interaction: the means of each number's columns.
    means: dict[str, Array] = field(default_factory=dict)

    @property
    def has_intercept(self) -> bool:
        """Whether the intercept is a coefficient, there being no curve to absorb it."""
        return self.formula.intercept and not any(smooth.holds_intercept for smooth in self.smooths)

    @property
    def joint_terms(self) -> list[tuple[str, ...]]:
        """Those with a factor or with several columns."""
        widths = Counter((self.empty_cells or self).terms)
        return [
            term
            for term in dict.fromkeys(self.terms)
            if widths[term] > 1 or any(name in self.levels for name in term)
        ]

    @property
    def solver_columns(self) -> Array:
        """What a regression fits: the intercept's ones, if any, then the centred covariates."""
        if self.has_intercept:
            return np.column_stack([np.ones(len(self.values)), self.values])
        return self.values

    def take(self, rows: Array) -> "Design":
        return replace(
            self, values=self.values[rows], smooths=[smooth.take(rows) for smooth in self.smooths]
        )

    def recentred(self, weights: Array | None = None) -> "Design":
        """Centred on the rows that it has, under any probability weights, (N,)."""
        means = np.average(self.values, axis=0, weights=weights) if self.names else self.centre
        return replace(self, values=self.values - means, centre=self.centre + means)


def build_design(formula: Formula, evaluator: Evaluator, coding: Coding = AS_WRITTEN) -> Design:
    """Evaluate each factor, code the terms as columns, and centre them."""
    factors = {name: evaluator.value(expression) for name, expression in formula.factors.items()}
    levels = {
        name: list(value.values.categories)
        for name, value in factors.items()
        if isinstance(value, Levels)
    }
    _refuse_single_level(formula, levels, evaluator.source)
    _refuse_too_wide(formula, factors, evaluator)
    smooths = smooth_columns(formula, evaluator, coding.splits_two_values)
    for name, reference in compared_references(formula, levels, smooths, coding).items():
        factors[name] = against(factors[name], reference)
    coded = _with_absorbed_margins(formula, levels, smooths)
    unabsorbed = tuple(term for term in formula.terms if not _is_absorbed(term, formula, smooths))
    if _are_numbers(unabsorbed, factors):  # which have no contrasts to keep
        coded = replace(formula, terms=unabsorbed)
    values, encoding = _encode(None, coded, factors, evaluator)
    names, terms = _column_origins(coded, encoding)
    _refuse_width(len(names), "", evaluator)
    kept = np.array([not _is_absorbed(term, formula, smooths) for term in terms], dtype=bool)
    empty = None
    if formula.response is not None:  # only the mean's tables can show a term as empty
        empty = find_empty_cells(values, names, terms, factors, formula.intercept)
    if empty:
        kept[empty.left_out - 1] = False
    if not kept.all():
        values = np.asfortranarray(values[:, kept])
        names, terms = list(compress(names, kept)), list(compress(terms, kept))
    centre = np.zeros(len(names))
    if formula.intercept:
        centre = np.ones(len(values)) @ values / len(values)
    values -= centre
    return Design(
        formula=formula,
        values=values,
        centre=centre,
        names=names,
        terms=terms,
        smooths=smooths,
        levels=levels,
        states=evaluator.states,
        encoding=encoding,
        kept=kept,
        empty_cells=empty,
        contrasts={name: factors[name].contrasts for name in levels if factors[name].contrasts},
        means=_means_of_numbers(formula, factors, smooths),
    )


def _means_of_numbers(
    formula: Formula, factors: dict[str, Any], smooths: list[SmoothColumn]
) -> dict[str, Array]:
    """A number with a curve for each value is a factor, so its values count alike."""
    if all(len(term) == 1 for term in formula.terms):
        return {}
    grouping = {curve.term.by.label for curve in smooths if curve.term.by and curve.level}
    means = {}
    for name, value in factors.items():
        if isinstance(value, Levels):
            continue
        columns = np.column_stack(list(value.values()) if isinstance(value, dict) else [value])
        if formula.label(name) in grouping:
            columns = np.unique(columns)[:, None]
        mean = columns.mean(axis=0)
        means[name] = np.where(np.abs(mean) < CENTRED * np.ptp(columns, axis=0), 0, mean)
    return means


def _with_absorbed_margins(
    formula: Formula, levels: dict[str, list[Any]], smooths: list[SmoothColumn]
) -> Formula:
    """With `t` beside `arm:t` where a curve holds it, so that slopes are coded as differences."""
    margins = [tuple(name for name in term if name not in levels) for term in formula.terms]
    present = [set(term) for term in formula.terms]
    absorbed = [
        margin
        for margin in dict.fromkeys(margins)
        if margin and set(margin) not in present and _is_absorbed(margin, formula, smooths)
    ]
    return replace(formula, terms=(*absorbed, *formula.terms))


def _is_absorbed(term: tuple[str, ...], formula: Formula, smooths: list[SmoothColumn]) -> bool:
    """Such a term is left out only after coding, so that its interactions keep their contrasts."""
    return any(absorbs(smooth, formula, term) for smooth in smooths)


def _refuse_single_level(formula: Formula, levels: dict[str, list[Any]], source: str) -> None:
    for name, categories in levels.items():
        if len(categories) < 2:
            raise DataError(
                f"{source}: {formula.label(name)} has the one level '{categories[0]}' in the rows "
                "used, so it has no effect to estimate. Remove it from the formula."
            )


def _column_origins(formula: Formula, encoding: Any) -> tuple[list[str], list[tuple[str, ...]]]:
    """Each column's name, and the term that it comes from."""
    if not encoding:
        return [formula.label(name) for (name,) in formula.terms], list(formula.terms)
    names = []
    terms = []
    for coded in encoding.structure[int(formula.intercept) :]:
        term = tuple(factor.expr for factor in coded.term.factors)
        for name in coded.columns:
            names.append(formula.label(name))
            terms.append(term)
    return names, terms


def encode_like(design: Design, evaluator: Evaluator) -> Array:
    """The design's columns, uncentred, on other rows. A row in an empty cell is NaN."""
    factors = {}
    for name, expression in design.formula.factors.items():
        value = evaluator.value(expression)
        if name in design.levels:
            value = same_levels(value, design.levels[name], expression.label, evaluator)
            value = replace(value, contrasts=design.contrasts.get(name))
        factors[name] = (
            evaluator.numbers(expression)
            if isinstance(value, Levels) and name not in design.levels
            else value
        )
    coded = (
        design.formula if design.encoding else replace(design.formula, terms=tuple(design.terms))
    )
    values = _encode(design.encoding, coded, factors, evaluator)[0]
    if design.empty_cells:
        values[design.empty_cells.holds(values)] = np.nan
    return values[:, design.kept]


def _are_numbers(terms: tuple[tuple[str, ...], ...], factors: dict[str, Any]) -> bool:
    return all(len(term) == 1 and type(factors[term[0]]) is np.ndarray for term in terms)


def _encode(
    encoding: Any, formula: Formula, factors: dict[str, Any], evaluator: Evaluator
) -> tuple[Array, Any]:
    """The (N, p) columns, and the `encoding` that makes the same ones on other rows.

    Where every term is one column of numbers, they are stacked without importing formulaic.
    docs/performance.md says what that is worth.
    """
    if encoding is None and _are_numbers(formula.terms, factors):
        columns = np.array([factors[name] for (name,) in formula.terms], dtype=float)
        return columns.reshape(-1, len(evaluator.rows)).T, None
    return _encode_by_formulaic(encoding, formula, factors, evaluator)


def _encode_by_formulaic(
    encoding: Any, formula: Formula, factors: dict[str, Any], evaluator: Evaluator
) -> tuple[Array, Any]:
    from formulaic import ModelSpec
    from formulaic.transforms.contrasts import C

    intercept = "1" if formula.intercept else "0"
    right_side = " + ".join([intercept, *(":".join(term) for term in formula.terms)])
    encoding = encoding or ModelSpec.from_spec(right_side, output="numpy", na_action="ignore")
    context = {
        name: C(pd.Series(value.values), value.contrasts) if isinstance(value, Levels) else value
        for name, value in factors.items()
    }
    bare_rows = pd.DataFrame(index=pd.RangeIndex(len(evaluator.rows)))
    try:
        matrix = encoding.get_model_matrix(bare_rows, context=context)
    except ValueError as error:
        raise SpecError(
            f"formula: {formula.label(str(error))} Check the reference level.", evaluator.key
        ) from None
    values = np.array(np.asarray(matrix)[:, int(formula.intercept) :], dtype=float, order="F")
    if not np.isfinite(values).all():
        raise DataError(
            f"{evaluator.source}: a term of the formula is not finite in some rows. Rescale or "
            "remove it."
        )
    return values, matrix.model_spec


def _refuse_too_wide(formula: Formula, factors: dict[str, Any], evaluator: Evaluator) -> None:
    widths = {term: prod(column_count(factors[name]) for name in term) for term in formula.terms}
    if widths:
        widest = max(widths, key=lambda term: widths[term])
        _refuse_width(
            sum(widths.values()),
            f" ({formula.label(':'.join(widest))} has {widths[widest]:,})",
            evaluator,
        )


def _refuse_width(columns: int, detail: str, evaluator: Evaluator) -> None:
    if columns > MAX_COLUMNS or columns * len(evaluator.rows) > MAX_CELLS:
        raise DataError(
            f"The formula makes {columns:,} design columns{detail} on {len(evaluator.rows):,} "
            f"rows. The limits are {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. Merge levels, "
            "or remove terms."
        )
