"""From a panel's curves to their B-splines."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from semilong.common.errors import DataError
from semilong.common.log import Log
from semilong.core.smoothers.spline import DEGREE, AdditiveSpline, CubicSpline, SplineCurve
from semilong.core.types import Array
from semilong.data.design.smooths import SmoothColumn, by_term, with_heights
from semilong.data.panel import Panel
from semilong.spec.formula import MAX_COLUMNS

SHARED = 1e-12  # the share of a line's sum of squares that another term's lines may leave
# How far a numeric `by` may be from 0, in its standard deviations, before its origin is moved.
FAR_FOR_ROUNDING = 1e4
FAR_FOR_PENALTY = 10


def with_near_origins(panel: Panel, far: float, log: Log) -> Panel:
    """θ₀(t) + zθ₁(t) as θ₀*(t) + (z − c)θ₁(t), with c near the mean of a z that is `far` from 0.

    Otherwise θ₀ = θ₀* − cθ₁ must cancel nearly all of zθ₁. That loses precision, and a penalty on
    θ₀ flattens θ₁.
    """
    smooths = [_with_near_origin(smooth, panel, far, log) for smooth in panel.smooths]
    if smooths == panel.smooths:
        return panel
    return replace(panel, design=replace(panel.design, smooths=with_heights(smooths)))


def _with_near_origin(smooth: SmoothColumn, panel: Panel, far: float, log: Log) -> SmoothColumn:
    z, by = smooth.multiplier, smooth.term.by
    if z is None or by is None or not 0 < far * z.std() < abs(z.mean()):
        return smooth
    if not any(other.axis == smooth.axis and other.multiplier is None for other in panel.smooths):
        if smooth.centred and FAR_FOR_ROUNDING * z.std() < abs(z.mean()):
            raise DataError(
                f"{panel.source}: {by.label} varies too little beside its size ({z.mean():.6g}) "
                f"to tell {smooth.label} from a plain curve. Add s({smooth.axis}), or write "
                f"by=center({by.label})."
            )
        return smooth
    origin = round(float(z.mean()), -int(np.floor(np.log10(z.std()))))
    log.note(
        f"{by.label} is far from 0, so the curve of {smooth.axis} that {smooth.label} adds to is "
        f"given at {by.label} = {origin:.15g}."
    )
    return replace(smooth, multiplier=z - origin, origin=smooth.origin + origin)


def shared_splines(
    curves: list[SmoothColumn], knots: Array, ends: tuple[float, float] | None = None
) -> list[CubicSpline]:
    """One term's splines, with the same knots and range for every level."""
    values = curves[0].values
    ends = ends or (values.min(), values.max())
    return [CubicSpline.over(curve.t, knots, ends) for curve in curves]


def additive_spline(
    terms: list[list[SmoothColumn]], splines: list[list[CubicSpline]]
) -> AdditiveSpline:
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


def refuse_shared_lines(panel: Panel) -> None:
    """No penalty separates two terms that hold the same line, as s(t, by=z) and s(z) hold z."""
    for first, second in permutations(by_term(panel.smooths), 2):
        if first[0].multiplier is not None and _shares_a_line(first[0], second):
            raise DataError(
                f"{panel.source}: {first[0].term.label} and {second[0].term.label} hold the same "
                "straight-line effect, so they cannot be told apart. Keep one of them."
            )


def _shares_a_line(varying: SmoothColumn, others: list[SmoothColumn]) -> bool:
    """Whether some z·(a + bt) of a varying coefficient is also made of another term's lines."""
    lines = _lines(varying)
    may_share_height = others[0].term.by is not None and any(other.centred for other in others)
    if varying.centred or may_share_height:  # centring has settled which term holds z itself
        lines = lines[:, 1:]
    gram = np.zeros((lines.shape[1],) * 2)
    for other in others:
        columns, target = _lines(other), lines[other.rows]
        residuals = target - columns @ np.linalg.lstsq(columns, target)[0]
        gram += residuals.T @ residuals
    norms = np.maximum(np.linalg.norm(lines, axis=0), 1e-150)
    return bool(np.linalg.eigvalsh(gram / np.outer(norms, norms))[0] < SHARED)


def _lines(curve: SmoothColumn) -> Array:
    """The columns z and z·t on a curve's rows, with t standardised, and z = 1 if it has none."""
    t = (curve.t - curve.t.mean()) / np.ptp(curve.t)
    lines = np.column_stack([np.ones(len(t)), t])
    return lines if curve.multiplier is None else lines * curve.multiplier[curve.rows, None]
