"""The curves that a report shows, each with its rows of curve.csv."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from semilong.analysis import Analysis
from semilong.estimate import Curve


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
    """The curve that stands for each smooth term of the mean."""
    component = _main_component(analysis)
    return [
        tabulated
        for tabulated in tabulated_curves(analysis)
        if tabulated.curve.component == component and len(tabulated.rows)
    ]


def _main_component(analysis: Analysis) -> str:
    """The mean at the covariates' means, where that is what the curve describes; otherwise θ."""
    has_mean = (analysis.curve["component"] == "adjusted_mean").any()
    if has_mean and analysis.spec.method.name != "linked_additive":
        return "adjusted_mean"
    return "mean"


def quantity(analysis: Analysis, curve: Curve) -> str:
    """What a main curve shows. A matched study has only odds relative to the average row."""
    response = analysis.panel.response_name
    if curve.component == "adjusted_mean":
        return f"Mean {response}"
    if analysis.spec.method.name == "conditional_logistic":
        return f"Relative log odds of {response}"
    return f"Effect at lag 0 on {response}"
