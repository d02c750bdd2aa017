"""The rows of means.csv and contrasts.csv, sorted into the series that a report shows."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.data.comparison import Comparison
from semilong.report.coefficient_findings import difference_unit
from semilong.report.names import Names
from semilong.report.terms import labelled_column
from semilong.report.wording import level_name, response_name

MOST_DRAWN_APART = 6  # levels that have a style of their own
MOST_VISITS = 8  # without a curve in time, no more than this are drawn as separate points
MEASURES = {"difference": "Difference", "ratio": "Ratio", "odds_ratio": "Odds ratio"}


@dataclass(frozen=True, eq=False)
class Contrast:
    """A level against its reference."""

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


def quantity_compared(analysis: Analysis) -> str:
    """Such as `Difference in mean y`."""
    measure = comparison_of(analysis).measure
    subject = {"difference": "in mean", "ratio": "of mean", "odds_ratio": "of"}[measure]
    return f"{MEASURES[measure]} {subject} {response_name(analysis)}"


def is_by_visit(analysis: Analysis) -> bool:
    """Whether there are a few times and no curve between them."""
    has_curve = any(smooth.axis == time_label(analysis) for smooth in analysis.panel.smooths)
    return not has_curve and len(comparison_of(analysis).at) <= MOST_VISITS


def contrasts_of(analysis: Analysis) -> list[Contrast]:
    """Each pair that has an estimate; empty where nothing is compared."""
    table = analysis.tables.get("contrasts")
    if table is None:
        return []
    measure = comparison_of(analysis).measure
    # An empty average stays, or the first value would be taken for it.
    shown = table[table["estimate"].notna() | (table["summary"] == "average")]
    return [
        Contrast(str(level), str(other), measure, rows)
        for (level, other), rows in shown.groupby(["level", "reference"], sort=False)
        if rows["estimate"].notna().any()
    ]


def level_label(analysis: Analysis, level: str) -> str:
    """A level of the compared factor, as the spec's `labels` call it."""
    return level_name(Names.of(analysis), labelled_column(comparison_of(analysis).factor), level)


def labelled_contrasts(analysis: Analysis) -> list[Contrast]:
    """`contrasts_of`, with the levels under their labels."""
    return [
        replace(
            contrast,
            level=level_label(analysis, contrast.level),
            reference=level_label(analysis, contrast.reference),
        )
        for contrast in contrasts_of(analysis)
    ]


def means_of(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """The rows of each level that has an estimate; empty where nothing is compared."""
    table = analysis.tables.get("means")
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


def contrast_unit(analysis: Analysis) -> str | None:
    """A ratio has none."""
    if comparison_of(analysis).measure != "difference":
        return None
    return difference_unit(Names.of(analysis).unit(analysis.panel.response_name))


def singled_out(series: dict[str, pd.DataFrame], most: int = MOST_DRAWN_APART) -> list[str]:
    """All the levels, or among too many the lowest, median and highest on average."""
    if len(series) <= most:
        return list(series)
    ranked = sorted(series, key=lambda level: np.mean(series[level]["estimate"]))
    return [ranked[0], ranked[len(ranked) // 2], ranked[-1]]
