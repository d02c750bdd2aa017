"""The course of each curve, in plain sentences."""

import pandas as pd

from semilong.analysis import Analysis
from semilong.report import summary
from semilong.report.compared import time_label
from semilong.report.compared_findings import last_means
from semilong.report.curves import TabulatedCurve, by_figure, level_of, main_curves
from semilong.report.names import Names
from semilong.report.numbers import rough
from semilong.report.terms import labelled_column
from semilong.report.wording import level_name, moment, response_name, with_unit

MOST_CURVES = 3  # s() terms with a sentence
MOST_LEVELS = 4  # of one term, with a clause each
MOST_COURSES = 2  # of compared levels; more have only their last means


def curve_findings(analysis: Analysis) -> list[str]:
    findings = []
    for curves in by_figure(main_curves(analysis)):
        estimated = [each for each in curves if len(_known(each)) > 1]
        if MOST_COURSES < len(estimated) <= MOST_LEVELS and _is_compared(analysis, estimated[0]):
            findings += last_means(analysis)
        elif 0 < len(estimated) <= MOST_LEVELS:
            findings.append(" ".join(_course(analysis, each) for each in estimated))
    return findings[:MOST_CURVES]


def _is_compared(analysis: Analysis, tabulated: TabulatedCurve) -> bool:
    """Whether this is the curve in time of a level of the compared factor."""
    comparison = analysis.comparison
    smooth = tabulated.curve.smooth
    if not (comparison and smooth and smooth.term.by):
        return False
    return smooth.term.by.label == comparison.factor.label and smooth.axis == time_label(analysis)


def _known(tabulated: TabulatedCurve) -> pd.DataFrame:
    return tabulated.rows.dropna(subset="estimate").drop_duplicates("at").sort_values("at")


def _course(analysis: Analysis, tabulated: TabulatedCurve) -> str:
    """From what to what, over which range, and any clear turn between."""
    rows = _known(tabulated)
    curve = tabulated.curve
    first, last = rows.iloc[0], rows.iloc[-1]
    names = Names.of(analysis)
    unit = names.unit(analysis.panel.response_name) if curve.component == "adjusted_mean" else None
    low, high = (moment(analysis, curve.axis, row["at"], 3) for row in (first, last))
    extent = (
        f"{names.name(curve.axis)} runs from {low} to {with_unit(high, names.unit(curve.axis))}"
    )
    opening = f"As {extent}"
    level = level_of(curve)
    if level is not None and curve.smooth and curve.smooth.term.by:
        label = level_name(names, labelled_column(curve.smooth.term.by), level)
        opening = f"For {label}, as {extent}"
    start = _value(first, unit, f"{summary.percent(analysis)} interval ")
    course = f"{opening}, {_subject(analysis, tabulated)} goes from {start} to {_value(last, unit)}"
    turns = [
        f"a {word} of {_value(row, unit)} near {moment(analysis, curve.axis, row['at'], 3)}"
        for word, row in _turns(rows).items()
    ]
    return f"{course}, with {' and '.join(turns)}." if turns else f"{course}."


def _turns(rows: pd.DataFrame) -> dict[str, pd.Series]:
    """An extreme between the ends, if its band is clear of the bands at both."""
    ends = rows.iloc[[0, -1]]
    highest = rows.iloc[rows["estimate"].argmax()]
    lowest = rows.iloc[rows["estimate"].argmin()]
    turns = {}
    if highest["band_low"] > ends["band_high"].max():
        turns["peak"] = highest
    if lowest["band_high"] < ends["band_low"].min():
        turns["low"] = lowest
    return turns


def _value(row: pd.Series, unit: str | None, margin: str = "") -> str:
    error = row["std_error"]
    estimate = with_unit(rough(row["estimate"], error), unit)
    if pd.isna(row["conf_low"]):
        return estimate
    return (
        f"{estimate} ({margin}{rough(row['conf_low'], error)} to {rough(row['conf_high'], error)})"
    )


def _subject(analysis: Analysis, tabulated: TabulatedCurve) -> str:
    curve = tabulated.curve
    response = response_name(analysis)
    meaning = analysis.spec.method.traits.curve_meaning
    if curve.component == "adjusted_mean":
        return f"{summary.mean_of(analysis)} {response}"
    if meaning == "relative_odds":
        return f"the relative log odds of {response}"
    if meaning == "lag_0":
        return f"its part in {response} at lag 0"
    link = analysis.panel.outcome.family.link.name
    scale = response if link == "identity" else f"{response} ({link} scale)"
    smooth = curve.smooth
    if smooth and smooth.multiplier is not None and smooth.term.by:
        return (
            f"the difference in {scale} per unit of {Names.of(analysis).name(smooth.term.by.label)}"
        )
    return f"its part in {scale}"
