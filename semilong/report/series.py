"""The rows of curve.csv, means.csv and contrasts.csv, as the series that a report shows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.data.comparison import Comparison
from semilong.estimate.linear import Curve

MOST_DRAWN_APART = 6  # levels that have a style of their own
MOST_SEPARATE_POINTS = 8  # without a curve in time, no more than this are drawn as separate points


@dataclass(frozen=True, eq=False)
class TabulatedCurve:
    """A fitted curve, with its estimates, intervals and band at the P reported points."""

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


@dataclass(frozen=True, eq=False)
class TabulatedContrast:
    """A level against its reference, with its values over time and their summaries."""

    level: str
    reference: str
    measure: str
    rows: pd.DataFrame  # of contrasts.csv

    @property
    def name(self) -> str:
        return f"{self.level} {'-' if self.measure == 'difference' else '/'} {self.reference}"

    @property
    def no_effect(self) -> float:
        return 0.0 if self.measure == "difference" else 1.0

    @property
    def values(self) -> pd.DataFrame:
        return self.summary("value")

    @property
    def overall(self) -> pd.Series:
        """The average over time, or the value if there is only one."""
        average = self.summary("average")
        return (average if len(average) else self.values).iloc[0]

    def summary(self, name: str) -> pd.DataFrame:
        return self.rows[self.rows["summary"] == name]


def comparison_of(analysis: Analysis) -> Comparison:
    assert analysis.comparison is not None
    return analysis.comparison


def time_label(analysis: Analysis) -> str:
    time = comparison_of(analysis).time
    return time.label if time else ""


def is_by_visit(analysis: Analysis) -> bool:
    """Whether there are a few times and no curve between them."""
    has_curve = any(smooth.axis == time_label(analysis) for smooth in analysis.panel.smooths)
    return not has_curve and len(comparison_of(analysis).at) <= MOST_SEPARATE_POINTS


def compared_rows(analysis: Analysis, name: str) -> pd.DataFrame | None:
    """means.csv or contrasts.csv, with a visit's label as its number."""
    table = analysis.tables.get(name)
    axis = analysis.comparison.axis if analysis.comparison else None
    if table is None or axis is None or not axis.labels:
        return table
    numbers = {label: number for number, label in axis.labels.items()}
    return table.assign(at=table["at"].map(numbers).astype(float))


def contrasts_of(analysis: Analysis) -> list[TabulatedContrast]:
    """Each pair that has a value; empty where nothing is compared."""
    table = compared_rows(analysis, "contrasts")
    if table is None:
        return []
    measure = comparison_of(analysis).measure
    # An empty average stays, or the first value would be taken for it.
    shown = table[table["estimate"].notna() | (table["summary"] == "average")]
    return [
        TabulatedContrast(str(level), str(other), measure, rows)
        for (level, other), rows in shown.groupby(["level", "reference"], sort=False)
        if (rows["summary"] == "value").any()
    ]


def means_of(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """The rows of each level that has an estimate; empty where nothing is compared."""
    table = compared_rows(analysis, "means")
    if table is None:
        return {}
    levels = table[table["estimate"].notna()].groupby("level", sort=False)
    return {str(level): rows for level, rows in levels}


def reference_first(analysis: Analysis, levels: list[str]) -> list[str]:
    """In their own order where every pair is compared."""
    comparison = comparison_of(analysis)
    references = {comparison.levels[reference] for _, reference in comparison.pairs}
    if len(references) > 1:
        return levels
    return sorted(levels, key=lambda level: level not in references)


def singled_out(series: dict[str, pd.DataFrame], most: int = MOST_DRAWN_APART) -> list[str]:
    """All the levels, or among too many the lowest, median and highest on average."""
    if len(series) <= most:
        return list(series)
    ranked = sorted(series, key=lambda level: np.mean(series[level]["estimate"]))
    return [ranked[0], ranked[len(ranked) // 2], ranked[-1]]
