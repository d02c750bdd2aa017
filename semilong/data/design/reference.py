"""Codes the compared factor against `compare.reference`, so that coefficients match contrasts."""

import ast
from typing import Any

from semilong.data.design.evaluate import Levels
from semilong.data.design.smooths import SmoothColumn, by_factor
from semilong.data.table import written
from semilong.spec.expression import CATEGORICAL, Expression, function_name
from semilong.spec.formula import Coding, Formula


def compared_references(
    formula: Formula, levels: dict[str, list[Any]], smooths: list[SmoothColumn], coding: Coding
) -> dict[str, Any]:
    """The reference level, by the stand-in of each factor that would have another.

    A factor whose C() gives contrasts or levels keeps them.
    """
    compared = _compared(formula, levels, smooths, coding.compared)
    if compared is None:
        return {}
    return {
        name: level
        for name, (_, *later_levels) in levels.items()
        if _bare(formula.factors[name]).label == _bare(compared).label
        if not _codes_itself(formula.factors[name])
        for level in later_levels
        if written(level) == coding.reference
    }


def against(value: Levels, reference: Any) -> Levels:
    """With treatment contrasts against this level. The levels keep their order."""
    from formulaic.transforms.contrasts import TreatmentContrasts

    return Levels(value.values, TreatmentContrasts(reference))


def _compared(
    formula: Formula, levels: dict[str, list[Any]], smooths: list[SmoothColumn], by: str | None
) -> Expression | None:
    candidates = [curve.term.by for curve in by_factor(smooths)[:1] if curve.term.by]
    if by is not None:
        candidates += [formula.factors[name] for name in levels]
        candidates = [each for each in candidates if by == each.label or each.columns == (by,)]
    return candidates[0] if candidates else None


def _bare(factor: Expression) -> Expression:
    """`arm`, from `C(arm)`."""
    call = factor.tree
    if isinstance(call, ast.Call) and function_name(call) in CATEGORICAL and call.args:
        return Expression(call.args[0])
    return factor


def _codes_itself(factor: Expression) -> bool:
    call = factor.tree
    return isinstance(call, ast.Call) and len(call.args) + len(call.keywords) > 1
