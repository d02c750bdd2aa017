"""The tables of tests.csv: single contrasts, which have estimates, and the joint tests."""

from collections.abc import Iterator

import pandas as pd

from semilong.analysis import Analysis
from semilong.estimate.diagnostics import Overidentification, RatioCalibration
from semilong.report.document import Cell, Distribution, PValue, ReportTable, Section, Significant
from semilong.report.sections.coefficients import estimate_columns
from semilong.report.series import MOST_DRAWN_APART
from semilong.report.vocabulary.names import Names, labelled_column, level_name
from semilong.report.vocabulary.quantities import on_link_scale


def section(analysis: Analysis) -> Section:
    tests = analysis.tables["tests"].query("df > 0")
    contrasts = tests[(tests["kind"] == "contrast") & (tests["df"] == 1)]
    # A term of one column is already tested in the coefficient table.
    joint = tests.drop(contrasts.index).query("kind != 'term' or df > 1")
    return Section(tables=[*_contrast_table(analysis, contrasts), *_joint_table(analysis, joint)])


def _contrast_table(analysis: Analysis, tests: pd.DataFrame) -> Iterator[ReportTable]:
    if len(tests):
        columns = {
            "Contrast": tests["test"],
            **estimate_columns(analysis, tests),
            "p": map(PValue, tests["p_value"]),
        }
        yield ReportTable.of_columns("Contrasts", columns)


def _joint_table(analysis: Analysis, tests: pd.DataFrame) -> Iterator[ReportTable]:
    notes = []
    levels = tuple(f"{each.label} is " for each in analysis.panel.smooths if each.level is not None)
    if levels and (analysis.comparison or len(levels) > MOST_DRAWN_APART):
        tests = tests[~tests["test"].astype(str).str.startswith(levels)]
        notes.append("those of each level's shape are in tests.csv")
    words = _hypotheses_in_words(analysis)
    rows: list[list[Cell]] = [
        [
            words.get(row.test, row.test),
            Significant(row.statistic),
            Distribution(row.df, row.df_denominator),
            PValue(row.p_value),
        ]
        for row in tests.itertuples()
    ]
    rows += _overidentification(analysis)
    if rows:
        yield ReportTable.of_rows(
            "Tests", ["Hypothesis", "Statistic", "Distribution", "p"], rows, notes
        )


def _hypotheses_in_words(analysis: Analysis) -> dict[str, str]:
    """The tests of terms and of curves' shapes, by their names in tests.csv."""
    names = Names.of(analysis)
    formula = analysis.panel.design.formula
    words = {}
    for term in formula.terms:
        factors = [names.name(labelled_column(formula.factors[stand_in])) for stand_in in term]
        words[formula.label(":".join(term))] = " × ".join(factors)
    for smooth in analysis.panel.smooths:
        curve = f"the curve in {names.name(smooth.axis)}"
        by = smooth.term.by
        if by and smooth.level is not None:
            curve += f" for {level_name(names, labelled_column(by), smooth.level)}"
        elif by:
            curve = f"the coefficient of {names.name(by.label)} over {names.name(smooth.axis)}"
        for shape in ("constant", "linear"):
            words[f"{smooth.label} is {shape}"] = f"{curve} is {shape}"
    return words | _comparison_in_words(analysis)


def _comparison_in_words(analysis: Analysis) -> dict[str, str]:
    comparison = analysis.comparison
    if comparison is None:
        return {}
    label = comparison.factor.label
    factor = Names.of(analysis).name(labelled_column(comparison.factor))
    when = " at any time" if comparison.time else ""
    return {
        f"the levels of {label} are equal": f"no difference by {factor}{when}",
        f"the levels of {label} are parallel": (
            f"differences by {factor} stay the same over time{on_link_scale(analysis)}"
        ),
    }


def _overidentification(analysis: Analysis) -> list[list[Cell]]:
    """Empirical likelihood's test, where there are more moment conditions than coefficients."""
    test = analysis.diagnostics.find(Overidentification)
    calibration = analysis.diagnostics.find(RatioCalibration)
    if not (test and test.df and calibration) or test.p_value is None:
        return []
    resampled = calibration.name == "bootstrap"
    reference: Cell = "bootstrap" if resampled else Distribution(test.df)
    hypothesis = "the moment conditions agree"
    return [[hypothesis, Significant(test.statistic), reference, PValue(test.p_value)]]
