"""What `compare` compares: a factor's levels over time, and the rows that standardise them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from semilong.common.errors import Key, SpecError, listing, suggestion
from semilong.core.types import Array
from semilong.data.design.evaluate import Evaluator, Levels
from semilong.data.design.matrix import Design
from semilong.data.design.smooths import by_factor
from semilong.data.table import written
from semilong.spec.expression import Expression, column
from semilong.spec.model import Spec
from semilong.spec.reporting import EVERY_PAIR, USUAL_POINTS, Compare, points_over

KEY: Key = ("compare",)
MOST_LISTED_TIMES = 25  # with more distinct times, the points are evenly spaced
MOST_NUMERIC_LEVELS = 10  # a numeric column with no more values than this can be compared


@dataclass(frozen=True, eq=False)
class Comparison:
    factor: Expression
    levels: list[str]
    codes: Array  # each row's level, (N,)
    pairs: list[tuple[int, int]]  # each level with its reference
    measure: str
    time: Expression | None
    times: Array  # at each row, (N,); all 0 where there is no time
    at: Array  # the times to report, (P,)
    at_is_given: bool
    has_curves: bool  # whether each level has a curve of its own in time
    columns: dict[str, pd.Series]  # the typed columns that the formulas are evaluated on

    @property
    def set_columns(self) -> set[str]:
        """Those that standardising sets in every row."""
        names = {*self.factor.columns, *(self.time.columns if self.time else ())}
        return names.intersection(self.columns)

    def take(self, rows: Array) -> "Comparison":
        """Standardising over these rows alone, at the same times."""
        columns = {name: values.iloc[rows] for name, values in self.columns.items()}
        return replace(self, codes=self.codes[rows], times=self.times[rows], columns=columns)

    def seen_at(self, level: int, times: Array) -> Array:
        """Whether each time is inside the range that supports this level's mean."""
        seen = self.times[self.codes == level] if self.has_curves else self.times
        return (times >= seen.min()) & (times <= seen.max())


def build_comparison(
    design: Design, evaluator: Evaluator, spec: Spec, order: Expression | None
) -> Comparison | None:
    """None unless the spec asks, or a curve is by a factor. `order` is the rows' time, if any."""
    curves = by_factor(design.smooths)
    if spec.compare is None and not curves:
        return None
    options = spec.compare or Compare()
    by_curves = curves[0].term.by if curves else None
    factor = _factor(design, options.by, by_curves)
    if len(evaluator.columns_of(factor)) != 1:
        raise SpecError(
            f"compare.by: {factor.label} is made of several columns. Compute it as one.", KEY
        )
    levels, codes = _levels(factor, evaluator)
    has_curves = factor is by_curves
    time = curves[0].term.variable if has_curves else order
    if time is not None and (
        len(evaluator.columns_of(time)) != 1 or time.columns == factor.columns
    ):
        time = None
    times = evaluator.numbers(time) if time else np.zeros(len(codes))
    at = _asked_times(options, spec, time)
    return Comparison(
        factor=factor,
        levels=levels,
        codes=codes,
        pairs=_pairs(levels, options.reference),
        measure=_measure(options, spec),
        time=time,
        times=times,
        at=_usual_times(times) if at is None else np.unique(points_over(at, times)),
        at_is_given=isinstance(at, list),
        has_curves=has_curves,
        columns=dict(evaluator.columns),
    )


def _measure(options: Compare, spec: Spec) -> str:
    """A binary model with no level predicts odds, whose ratio is the odds ratio."""
    predicts_odds = spec.family.name == "binomial" and not spec.method.has_level
    return "ratio" if predicts_odds and options.measure == "odds_ratio" else options.measure


def _factor(design: Design, name: str | None, by_curves: Expression | None) -> Expression:
    if name is None:
        if by_curves is None:
            raise SpecError(
                "compare: no curve is by a factor, so say which factor to compare, as in "
                "compare: {by: arm}.",
                KEY,
            )
        return by_curves
    formula = design.formula
    in_curves = [term.by for term in formula.smooths if term.by]
    factors = [formula.factors[stand_in] for stand_in in design.levels]
    for factor in (*in_curves, *factors):
        if name == factor.label or factor.columns == (name,):
            return factor
    names = [name for part in (*in_curves, *formula.factors.values()) for name in part.columns]
    if name not in names:
        raise SpecError(
            f"compare.by: the formula has no factor '{name}'. {suggestion(name, names)}",
            (*KEY, "by"),
        )
    return column(name)


def _levels(factor: Expression, evaluator: Evaluator) -> tuple[list[str], Array]:
    value = evaluator.value(factor)
    values = value.values if isinstance(value, Levels) else pd.Categorical(value)
    if not isinstance(value, Levels) and len(values.categories) > MOST_NUMERIC_LEVELS:
        raise SpecError(
            f"compare.by: {factor.label} is a number with {len(values.categories):,} values. "
            "Name a factor.",
            (*KEY, "by"),
        )
    return [written(level) for level in values.categories], np.asarray(values.codes)


def _pairs(levels: list[str], reference: str | None) -> list[tuple[int, int]]:
    places = range(len(levels))
    if reference == EVERY_PAIR and reference not in levels:
        return [(level, first) for first in places for level in places if level > first]
    if reference is not None and reference not in levels:
        raise SpecError(
            f"compare.reference: there is no level '{reference}' among {listing(levels, 10)}. "
            f"{suggestion(reference, [*levels, EVERY_PAIR])}",
            (*KEY, "reference"),
        )
    first = 0 if reference is None else levels.index(reference)
    return [(level, first) for level in places if level != first]


def _asked_times(options: Compare, spec: Spec, time: Expression | None) -> int | list[float] | None:
    if time is None:
        if options.at is not None:
            raise SpecError("compare.at: the rows have no time. Give data.time.", (*KEY, "at"))
        return None
    if options.at is not None:
        return options.at
    at = spec.at_for(time.label)
    return at if isinstance(at, list) else None


def _usual_times(times: Array) -> Array:
    distinct = np.unique(times)
    return distinct if len(distinct) <= MOST_LISTED_TIMES else points_over(USUAL_POINTS, distinct)
