"""The tables of tests.csv: single contrasts, which have estimates, and the joint tests."""

from collections.abc import Iterator

import pandas as pd

from semilong.analysis import Analysis
from semilong.data.design.matrix import Design
from semilong.estimands.hypotheses import is_averaged
from semilong.estimate.blocks import Term
from semilong.estimate.diagnostics import Overidentification, RatioCalibration
from semilong.report.document import Cell, Distribution, PValue, ReportTable, Section, Significant
from semilong.report.sections.coefficients import estimate_columns
from semilong.report.series import MOST_DRAWN_APART
from semilong.report.vocabulary.names import Names, joined, labelled_column, level_name
from semilong.report.vocabulary.quantities import on_link_scale
from semilong.report.vocabulary.terms import averaged_over, where


def section(analysis: Analysis) -> Section:
    tests = analysis.tables["tests"].query("df > 0")
    contrasts = tests[(tests["kind"] == "contrast") & (tests["df"] == 1)]
    others = tests.drop(contrasts.index)
    # A term of one column is already tested in the coefficient table, unless it is averaged.
    averaged = others["test"].isin(_averaged_terms(analysis))
    joint = others[(others["kind"] != "term") | (others["df"] > 1) | averaged]
    return Section(tables=[*_contrast_table(analysis, contrasts), *_joint_table(analysis, joint)])


def _terms(analysis: Analysis) -> Iterator[tuple[Term, Design, tuple[str, ...]]]:
    """Every formula's terms, each with its name in tests.csv."""
    for block in analysis.estimate.blocks:
        design = block.design
        for term in dict.fromkeys(design.terms) if design else ():
            assert design is not None
            yield Term(block.terms[0].component, design.formula.label(":".join(term))), design, term


def _averaged_terms(analysis: Analysis) -> list[str]:
    return [
        name.label
        for name, design, term in _terms(analysis)
        if is_averaged(design, term, analysis.spec)
    ]


def _type_3_notes(analysis: Analysis) -> Iterator[str]:
    tests = analysis.tables["tests"].query("kind == 'term'")
    averaged = tests[tests["test"].isin(_averaged_terms(analysis))]
    if (averaged["df"] > 0).any():
        yield "Type III, with each level that is averaged over counting equally"
    untested = averaged["test"][averaged["df"] == 0]
    if len(untested) and analysis.panel.design.empty_cells:
        yield f"an empty cell leaves no test of {joined(list(untested))}"


def _contrast_table(analysis: Analysis, tests: pd.DataFrame) -> Iterator[ReportTable]:
    if len(tests):
        columns = {
            "Contrast": tests["test"],
            **estimate_columns(analysis, tests),
            "p": map(PValue, tests["p_value"]),
        }
        yield ReportTable.of_columns("Contrasts", columns)


def _joint_table(analysis: Analysis, tests: pd.DataFrame) -> Iterator[ReportTable]:
    notes = list(_type_3_notes(analysis))
    levels = tuple(f"{each.label} is " for each in analysis.panel.smooths if each.level is not None)
    if levels and (analysis.comparison or len(levels) > MOST_DRAWN_APART):
        tests = tests[~tests["test"].astype(str).str.startswith(levels)]
        notes.append("those of each level's shape are in tests.csv")
    plain = [f"{each.label} is zero" for each in analysis.panel.smooths if each.term.by is None]
    tests = tests[~tests["test"].isin(plain)]  # they repeat the tests of being constant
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
    words = {}
    for name, design, term in _terms(analysis):
        factors = [names.name(labelled_column(design.formula.factors[each])) for each in term]
        if is_averaged(design, term, analysis.spec):
            place = averaged_over(analysis, design, term)
        else:
            place = where(analysis, design, design.names[design.terms.index(term)])
        component = "" if name.component == "mean" else f"{name.component}: "
        words[name.label] = f"{component}{' × '.join(factors)}{place}"
    for smooth in analysis.panel.smooths:
        curve = f"the curve in {names.name(smooth.axis)}"
        by = smooth.term.by
        zero = f"{smooth.term.label} is zero"
        if by and smooth.level is not None:
            words[zero] = f"{curve} is flat at every level of {names.name(labelled_column(by))}"
            curve += f" for {level_name(names, labelled_column(by), smooth.level)}"
        elif by:
            curve = f"the coefficient of {names.name(by.label)} over {names.name(smooth.axis)}"
            words[zero] = f"{curve} {'adds nothing' if smooth.centred else 'is zero throughout'}"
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
    others: dict[str, Cell] = {"bootstrap": "bootstrap", "f": "scaled F"}
    reference = others.get(calibration.name, Distribution(test.df))
    hypothesis = "the moment conditions agree"
    return [[hypothesis, Significant(test.statistic), reference, PValue(test.p_value)]]
