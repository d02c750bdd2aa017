"""The curves that a report shows, each with its rows of curve.csv."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import pandas as pd

from semilong.analysis import Analysis
from semilong.estimate import Curve
from semilong.report.wording import response_name


@dataclass(frozen=True, eq=False)
class TabulatedCurve:
    curve: Curve
    rows: pd.DataFrame  # of curve.csv, one for each of the curve's points


def tabulated_curves(analysis: Analysis) -> Iterator[TabulatedCurve]:
    """Every curve of the fit. The curve table lists them in this order, one after another."""
    start = 0
    for block in analysis.estimate.blocks:
        for curve in (curve for curve in block.curves if curve.is_listed):
            stop = start + len(curve.points)
            yield TabulatedCurve(curve, analysis.curve.iloc[start:stop])
            start = stop


def main_curves(analysis: Analysis) -> list[TabulatedCurve]:
    """For each smooth term and level, the mean at the covariates' means if it has one, or θ."""
    listed = [tabulated for tabulated in tabulated_curves(analysis) if len(tabulated.rows)]
    with_mean = {each.curve.smooth for each in listed if each.curve.component == "adjusted_mean"}
    if analysis.spec.method.traits.curve_meaning == "lag_0":
        with_mean = set()
    return [
        each
        for each in listed
        if each.curve.component == ("adjusted_mean" if each.curve.smooth in with_mean else "mean")
    ]


def level_of(curve: Curve) -> str | None:
    return curve.smooth.level if curve.smooth else None


def by_figure(curves: Iterable[TabulatedCurve]) -> list[list[TabulatedCurve]]:
    """The levels of a term together, and every other curve alone."""
    groups: dict[object, list[TabulatedCurve]] = {}
    for tabulated in curves:
        smooth = tabulated.curve.smooth
        is_level = smooth is not None and smooth.level is not None
        key = (tabulated.curve.component, smooth.term) if smooth and is_level else tabulated
        groups.setdefault(key, []).append(tabulated)
    return list(groups.values())


def by_level(curves: list[TabulatedCurve]) -> dict[str, pd.DataFrame]:
    return {str(level_of(tabulated.curve)): tabulated.rows for tabulated in curves}


def quantity(analysis: Analysis, curve: Curve) -> str:
    """What a main curve shows. A matched study has only odds relative to the average row."""
    response = response_name(analysis)
    if curve.component == "adjusted_mean":
        return f"Mean {response}"
    if analysis.spec.method.traits.curve_meaning == "relative_odds":
        return f"Relative log odds of {response}"
    smooth = curve.smooth
    if analysis.spec.method.traits.curve_meaning == "lag_0" or smooth is None:
        return f"Effect at lag 0 on {response}"
    link = analysis.panel.outcome.family.link.name
    scale = response if link == "identity" else f"{response} ({link} scale)"
    if smooth.multiplier is not None and smooth.term.by:
        return f"Coefficient of {smooth.term.by.label} on {scale}"
    return f"Effect of {curve.axis} on {scale}"
