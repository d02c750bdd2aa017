"""From a panel's curves to their B-splines."""

from semilong.common.errors import DataError
from semilong.core.arrays import Array
from semilong.core.smoothers.additive import AdditiveSpline, SplineCurve
from semilong.core.smoothers.b_splines import DEGREE
from semilong.core.smoothers.spline import Spline
from semilong.data.design.smooths import SmoothColumn, by_term
from semilong.data.panel import Panel
from semilong.spec.formula import MAX_COLUMNS


def shared_splines(curves: list[SmoothColumn], knots: Array) -> list[Spline]:
    """One term's splines, with the same knots and range for every level."""
    values = curves[0].values
    return [Spline.over(curve.t, knots, (values.min(), values.max())) for curve in curves]


def additive_spline(terms: list[list[SmoothColumn]], splines: list[list[Spline]]) -> AdditiveSpline:
    return AdditiveSpline(
        [
            [
                SplineCurve(spline, curve.member, curve.multiplier, curve.centred)
                for curve, spline in zip(curves, of_term, strict=True)
            ]
            for curves, of_term in zip(terms, splines, strict=True)
        ]
    )


def refuse_wide_basis(panel: Panel, knots: list[int]) -> None:
    """`knots` counts those of each term."""
    terms = by_term(panel.smooths)
    widths = [
        len(curves) * (count + DEGREE + 1) for curves, count in zip(terms, knots, strict=True)
    ]
    if sum(widths) > MAX_COLUMNS:
        widest = widths.index(max(widths))
        raise DataError(
            f"{terms[widest][0].term.label} has {len(terms[widest]):,} curves of {knots[widest]} "
            f"knots, and the model {sum(widths):,} basis functions. The limit on levels times "
            f"(knots + 4) is {MAX_COLUMNS:,}. Lower method.knots, or merge levels."
        )
