"""What curves need of the data: curves by group, several curves, and the points asked for."""

from itertools import combinations

import numpy as np

from semilong.common.errors import DataError, FitError, SpecError, listing
from semilong.common.log import Log
from semilong.core.arrays import evenly
from semilong.data.design.smooths import SmoothColumn, by_term
from semilong.data.panel import Panel
from semilong.spec.ignored import keys_to_flag
from semilong.spec.methods import methods_that_take
from semilong.spec.model import Spec

FEW_VALUES = 5  # a numeric `by` with no more may be meant as a factor
SAME_ORDER = 0.99  # a rank correlation past this leaves two curves nearly interchangeable
SAME_LINE = 1 - 1e-10
SCREENED_ROWS = 20_000


def check_curves(panel: Panel, spec: Spec, log: Log) -> None:
    terms = by_term(panel.smooths)
    _note_absorbed_lines(panel, log)
    for curves in terms:
        if curves[0].multiplier is not None:
            _check_multiplier(curves[0], spec, log)
        if curves[0].level is not None:
            _check_levels(panel, curves, log)
    for first, second in combinations([curves[0] for curves in terms], 2):
        _check_pair(first, second, panel.source, log)


def _note_absorbed_lines(panel: Panel, log: Log) -> None:
    formula = panel.design.formula
    levels = panel.design.levels
    margins = (tuple(name for name in term if name not in levels) for term in formula.terms)
    for term in dict.fromkeys(margins):
        label = formula.label(":".join(term))
        if term not in panel.design.terms and any(label == curve.axis for curve in panel.smooths):
            log.note(f"The curve holds any straight line in {label}, so that has no coefficient.")


def _check_multiplier(smooth: SmoothColumn, spec: Spec, log: Log) -> None:
    assert smooth.term.by is not None
    assert smooth.multiplier is not None
    by = smooth.term.by.label
    if "by_number" not in spec.method.traits.curves:
        raise SpecError(
            f"formula: {by} is a number, so {smooth.label} is a varying coefficient, which "
            f"{spec.method.name} cannot fit. Use {methods_that_take('by_number')}, or write "
            f"by=C({by}) for a curve at each of its values.",
            ("formula",),
        )
    values = len(np.unique(smooth.multiplier))
    if values == 1:
        raise DataError(
            f"{by} has one value in every row used. Remove by={by} from {smooth.label}."
        )
    if 2 < values <= FEW_VALUES:  # with two, `two_valued_terms` tells whether a factor was meant
        log.note(
            f"{by} is a number, so {smooth.label} is a coefficient that varies. "
            f"Write by=C({by}) for a curve at each of its {values} values."
        )


def _check_levels(panel: Panel, curves: list[SmoothColumn], log: Log) -> None:
    term = curves[0].term
    assert term.by is not None
    if len(curves) == 1:
        raise DataError(
            f"{panel.source}: {term.by.label} has the one level '{curves[0].level}' in the rows "
            f"used, so there is nothing to compare. Write s({term.variable.label})."
        )
    lone = []
    for curve in curves:
        y = panel.outcome.y[curve.rows]
        if np.ptp(y) == 0 and panel.outcome.family.at_edge(y[:1])[0]:
            raise FitError(
                f"The fit has no finite solution (separation): {panel.response_name} is {y[0]:g} "
                f"in every row where {term.by.label} is '{curve.level}'. Merge that level with "
                "another, or leave it out with data.where."
            )
        if np.ptp(panel.clusters.index[curve.rows]) == 0:
            lone.append(repr(curve.level))
    if lone:
        log.warn(
            "lone_cluster",
            f"In {term.by.label}, {listing(lone)} occurs in one cluster only, so the standard "
            "errors of its curve are too small. Check its spelling, or merge it with another.",
        )


def _check_pair(first: SmoothColumn, second: SmoothColumn, source: str, log: Log) -> None:
    """Two curves of the same rows in nearly the same variable can trade any shape."""
    if first.multiplier is not None or second.multiplier is not None:
        return
    names = f"{first.term.label} and {second.term.label}"
    rows = evenly(len(first.values), SCREENED_ROWS)
    pair = np.array([first.values[rows], second.values[rows]])
    if abs(np.corrcoef(pair).flat[1]) > SAME_LINE:
        raise DataError(
            f"{source}: {names} are curves of the same variable, so their shapes cannot be told "
            "apart. Keep one. For two factors, neither may be nested in the other."
        )
    ranks = [np.searchsorted(np.sort(values), values) for values in pair]
    correlation = np.corrcoef(ranks).flat[1]
    if abs(correlation) > SAME_ORDER:
        log.warn(
            "curves_confounded",
            f"{names} are curves of nearly the same variable (rank correlation {correlation:.3f}). "
            "Their sum is estimated well, but neither one alone. Keep one.",
        )


def flag_unused_and_outside(panel: Panel, spec: Spec, log: Log) -> None:
    for key, reason in keys_to_flag(spec).items():
        log.warn("key_ignored", f"{key} has no effect: {reason}.")
    for smooth in panel.smooths:
        points = spec.points_for(smooth.axis, smooth.t)
        low, high = smooth.t.min(), smooth.t.max()
        outside = [f"{point:.12g}" for point in points if not low <= point <= high]
        if outside:
            log.warn(
                "extrapolation",
                f"output.at has {listing(outside)} outside the range of {smooth.extent} "
                f"({low:.12g} to {high:.12g}). The curve is extrapolated there.",
            )
