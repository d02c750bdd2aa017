"""The factor that a spec compares, which also divides the sample into arms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from semilong.common.errors import Key, SpecError, suggestion
from semilong.core.types import Array
from semilong.data.design.evaluate import Evaluator, Levels
from semilong.data.design.matrix import Design
from semilong.data.design.smooths import by_factor
from semilong.data.table import written
from semilong.spec.expression import Expression, column
from semilong.spec.model import Spec

KEY: Key = ("compare",)
MOST_NUMERIC_LEVELS = 10  # a numeric column with no more values than this can be compared


@dataclass(frozen=True, eq=False)
class Factor:
    expression: Expression  # of one column
    levels: list[str]
    codes: Array  # each row's level, (N,)


def compared_factor(design: Design, evaluator: Evaluator, spec: Spec) -> Factor | None:
    """None unless the spec asks, or a curve is by a factor."""
    curves = by_factor(design.smooths)
    if spec.compare is None and not curves:
        return None
    by_curves = curves[0].term.by if curves else None
    factor = _factor(design, spec.compare.by if spec.compare else None, by_curves)
    if len(evaluator.columns_of(factor)) != 1:
        raise SpecError(
            f"compare.by: {factor.label} is made of several columns. Compute it as one.", KEY
        )
    return Factor(factor, *_levels(factor, evaluator))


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
