"""The course of each curve, in plain sentences."""

import pandas as pd

from semilong.analysis import Analysis
from semilong.inference.features import clear_turns
from semilong.report.document import Section
from semilong.report.rounding import SMALLEST_P, p_value, rough
from semilong.report.sections.arms import last_means
from semilong.report.series import TabulatedCurve, by_figure, level_of, main_curves, time_label
from semilong.report.vocabulary.exposures import exposure_curves
from semilong.report.vocabulary.names import Names, labelled_column, level_name, moment, with_unit
from semilong.report.vocabulary.quantities import curve_wording, percent

MOST_CURVES = 3  # s() terms with a sentence
MOST_LEVELS = 4  # of one term, with a clause each
MOST_COURSES = 2  # of compared levels; more have only their last means


def section(analysis: Analysis) -> Section:
    findings = []
    for curves in by_figure(main_curves(analysis)):
        estimated = [each for each in curves if len(_known(each)) > 1]
        if MOST_COURSES < len(estimated) <= MOST_LEVELS and _is_compared(analysis, estimated[0]):
            findings += last_means(analysis)
        elif 0 < len(estimated) <= MOST_LEVELS:
            courses = (_course(analysis, each) for each in estimated)
            findings.append(_against_reference(analysis, estimated[0]) or " ".join(courses))
            findings[-1] += _evidence(analysis, estimated[0])
    return Section(findings[:MOST_CURVES])


def _against_reference(analysis: Analysis, tabulated: TabulatedCurve) -> str | None:
    """The ends of a centred curve in an exposure, as contrasts with its reference value."""
    smooth = tabulated.curve.smooth
    if smooth is None or smooth.term.by or not smooth.centred:
        return None
    curves = next(
        (each for each in exposure_curves(analysis) if each.variable == smooth.axis), None
    )
    if curves is None or "" not in curves.levels:
        return None
    names = Names.of(analysis)
    rows = curves.levels[""].dropna(subset="conf_low")
    if rows.empty:
        return None
    ends = [
        f"{_value(row, None, margin)} at "
        + with_unit(moment(analysis, smooth.axis, row["at"], 3), names.unit(smooth.axis))
        for row, margin in ((rows.iloc[0], f"{percent(analysis)} interval "), (rows.iloc[-1], ""))
    ]
    measure = curves.label[:1].lower() + curves.label[1:]
    return (
        f"Against {names.name(smooth.axis)} of {curves.references}, the {measure} goes from "
        f"{ends[0]} to {ends[1]}."
    )


def _evidence(analysis: Analysis, tabulated: TabulatedCurve) -> str:
    """The test that a varying coefficient, or a curve in an exposure, adds nothing."""
    smooth, names = tabulated.curve.smooth, Names.of(analysis)
    if smooth is None:
        return ""
    variable, by = names.name(smooth.axis), smooth.term.by
    if by and smooth.level is None:
        claim = f"{names.name(by.label)} is associated with the response at some {variable}"
        if smooth.centred:
            claim = f"the coefficient of {names.name(by.label)} changes with {variable}"
    elif any(each.axis.label == smooth.axis for each in analysis.agenda.exposures):
        claim = f"{variable} is associated with the response"
    else:
        return ""
    tests = analysis.tables["tests"].dropna(subset="p_value")
    for p in tests["p_value"][tests["test"] == f"{smooth.term.label} is zero"]:
        strength = "evidence" if p < 1 - analysis.spec.inference.level else "no clear evidence"
        relation = f"< {SMALLEST_P}" if p < SMALLEST_P else f"= {p_value(p)}"
        return f" There is {strength} that {claim} (p {relation})."
    return ""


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
    start = _value(first, unit, f"{percent(analysis)} interval ")
    subject = curve_wording(analysis, curve).subject
    course = f"{opening}, {subject} goes from {start} to {_value(last, unit)}"
    turns = [
        f"a {word} of {_value(row, unit)} near {moment(analysis, curve.axis, row['at'], 3)}"
        for word, row in clear_turns(rows).items()
    ]
    return f"{course}, with {' and '.join(turns)}." if turns else f"{course}."


def _value(row: pd.Series, unit: str | None, margin: str = "") -> str:
    error = row["std_error"]
    estimate = with_unit(rough(row["estimate"], error), unit)
    if pd.isna(row["conf_low"]):
        return estimate
    return (
        f"{estimate} ({margin}{rough(row['conf_low'], error)} to {rough(row['conf_high'], error)})"
    )
