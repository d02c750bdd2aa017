"""What the coefficients show, in the response's units or as ratios."""

import ast
import math
from collections import Counter
from collections.abc import Iterable, Iterator

import pandas as pd

from semilong.analysis import Analysis
from semilong.data.groups import is_indicator
from semilong.estimate.diagnostics import ErrorCorrection
from semilong.inference.ratios import as_ratios, per_step
from semilong.report.document import (
    Cell,
    Decimals,
    PValue,
    ReportTable,
    Section,
    Significant,
    ToError,
    interval_cell,
    with_error,
)
from semilong.report.vocabulary.names import (
    Names,
    difference_unit,
    response_name,
    singular,
    unit_of,
)
from semilong.report.vocabulary.quantities import (
    StatedEffect,
    mean_of,
    on_link_scale,
    percent,
    ratio_name,
    ratios_title,
)
from semilong.report.vocabulary.terms import (
    RANDOM_EFFECTS,
    TermFactor,
    called,
    in_words,
    is_bare_level,
    partners,
    parts_of,
    readable,
    term_names,
    varied,
    where,
)
from semilong.spec.expression import Expression

MOST_DESCRIBED = 5  # with a sentence each
# The change in a logarithm when its argument doubles.
DOUBLING = {"log": math.log(2), "log2": 1.0, "log10": math.log10(2)}
# What each ratio is a ratio of, with its verb.
RATIO_SUBJECTS = {
    "Odds ratio": "the odds of {} are",
    "Risk ratio": "the risk of {} is",
    "Rate ratio": "the rate of {} is",
    "Hazard ratio": "the hazard of {} is",
    "Ratio of means": "mean {} is",
}
DECREASING_LINKS = ("inverse",)


def section(analysis: Analysis) -> Section:
    """The coefficients are taken in the formula's order, and never chosen by their p-values."""
    terms = terms_that_stand_alone(analysis)[:MOST_DESCRIBED]
    findings = [_sentence(analysis, term, coefficient_effect(analysis, term)) for term in terms]
    return Section(findings, [*_coefficient_tables(analysis), *_measurement_error(analysis)])


def terms_that_stand_alone(analysis: Analysis) -> list[str]:
    """The mean's terms that have an interval, and mean something without the others."""
    rows = analysis.coefficients
    entangled = _entangled_columns(analysis)
    terms = rows["term"][(rows["component"] == "mean") & rows["conf_low"].notna()]
    return [term for term in terms if _stands_alone(analysis, term, entangled)]


def _entangled_columns(analysis: Analysis) -> set[str]:
    """Those that enter the model twice, as x does in x + I(x^2)."""
    formula = analysis.panel.design.formula
    in_curves = {part.label: part for smooth in formula.smooths for part in smooth.expressions}
    expressions = [*formula.factors.values(), *in_curves.values()]
    uses = Counter(column for expression in expressions for column in expression.columns)
    return {column for column, count in uses.items() if count > 1}


def _stands_alone(analysis: Analysis, term: str, entangled: set[str]) -> bool:
    """Not a column of a basis, nor one that the comparison's findings already cover."""
    design = analysis.panel.design
    parts = parts_of(design, term)
    if any(part.code is not None and not part.levels for part in parts):
        return False
    if entangled.intersection(_columns(parts)):
        return False
    comparison = analysis.comparison
    related = _columns([*parts, *partners(design, term)])
    if comparison and related.intersection(comparison.factor.columns):
        return False
    return bool(varied(analysis, term))


def _columns(parts: list[TermFactor]) -> set[str]:
    return {column for part in parts for column in part.factor.columns}


def coefficient_effect(analysis: Analysis, term: str) -> StatedEffect:
    """A coefficient of the mean, for the step and on the scale that a sentence gives it."""
    design = analysis.panel.design
    rows = analysis.coefficients
    rows = rows[(rows["component"] == "mean") & (rows["term"] == term)]
    first, *others = varied(analysis, term)
    subject = f"For the interaction {readable(analysis, 'mean', term)}"
    if not others:
        groups = filter(is_bare_level, parts_of(design, term))
        within = "".join(f", in {in_words(analysis, design, part)}" for part in groups)
        subject = f"For {_step(analysis, first)}{within}"
        rows = per_step(rows, DOUBLING.get(called(first.factor) or "", 1.0))
    subject += where(analysis, design, term)
    name = ratio_name(analysis)
    if name:
        measure = "ratio of ratios" if others else name.lower()
        return StatedEffect.of(subject, measure, as_ratios(rows).iloc[0], no_effect=1.0)
    link = analysis.panel.outcome.family.link.name
    if link != "identity":
        return StatedEffect.of(subject, f"difference on the {link} scale", rows.iloc[0])
    measure = "difference in differences" if others else "difference"
    unit = Names.of(analysis).unit(analysis.panel.response_name)
    return StatedEffect.of(subject, measure, rows.iloc[0], unit=difference_unit(unit))


def _step(analysis: Analysis, part: TermFactor) -> str:
    """The change in a covariate that its coefficient is for."""
    names = Names.of(analysis)
    design = analysis.panel.design
    if part.levels:
        return in_words(analysis, design, part)
    call = called(part.factor)
    column = part.factor.label
    if isinstance(part.factor.tree, ast.Call) and call in (*DOUBLING, "center", "scale", "I"):
        column = Expression(part.factor.tree.args[0]).label
    name = names.name(column)
    if call in DOUBLING:
        return f"each doubling of {name}"
    if call == "scale":
        return f"each standard deviation more of {name}"
    if is_indicator(design, part.factor.label):
        return f"{name}: {names.level(column, '1')} against {names.level(column, '0')}"
    unit = difference_unit(unit_of(analysis, column)) or "unit"
    return f"each {singular(unit).replace('points', 'point')} more of {name}"


def _sentence(analysis: Analysis, term: str, effect: StatedEffect) -> str:
    size = effect.size(percent(analysis))
    response = response_name(analysis)
    measured = f"{effect.measure} {'of' if effect.no_effect else 'in'} {response}"
    if not effect.side:
        return f"{effect.subject}, the {measured} is {size}. The data do not settle the direction."
    if len(varied(analysis, term)) > 1:
        return f"{effect.subject}, the {measured} is {size}."
    side = effect.side
    if analysis.panel.outcome.family.link.name in DECREASING_LINKS:
        side = "lower" if side == "higher" else "higher"
    quantity = RATIO_SUBJECTS.get(ratio_name(analysis) or "", f"{mean_of(analysis)} {{}} is")
    return f"{effect.subject}, {quantity.format(response)} {side}: the {effect.measure} is {size}."


def estimate_columns(analysis: Analysis, rows: pd.DataFrame) -> dict[str, Iterable[Cell]]:
    """The estimate, error and interval of each row, rounded by its error."""
    errors = rows["std_error"]
    return {
        "Estimate": map(ToError, rows["estimate"], errors),
        "Std. error": map(ToError, errors, errors),
        f"{percent(analysis)} interval": map(
            interval_cell, rows["conf_low"], rows["conf_high"], errors
        ),
    }


def _coefficient_tables(analysis: Analysis) -> Iterator[ReportTable]:
    """A table for each component, with the ratios before the mean's."""
    for component, rows in analysis.coefficients.groupby("component", sort=False):
        words = term_names(analysis, str(component))
        terms = [words.get(term, term) for term in rows["term"]]
        columns = {"Term": terms, **estimate_columns(analysis, rows)}
        if rows["df"].notna().any():
            columns["df"] = [Decimals(df, 1) for df in rows["df"]]
        if component != RANDOM_EFFECTS:  # an sd of 0 is on the edge, where Wald's test fails
            columns["p"] = map(PValue, rows["p_value"])
        if "missing_information" in rows:
            columns["FMI"] = [Decimals(share, 2) for share in rows["missing_information"]]
        if component == "mean":
            yield from _ratio_table(analysis, words)
            yield ReportTable.of_columns(f"Coefficients{on_link_scale(analysis)}", columns)
        elif component == RANDOM_EFFECTS:
            yield ReportTable.of_columns("Random effects", columns)
        else:
            notes = ["log odds of returning"] if component == "dropout" else []
            yield ReportTable.of_columns(f"Coefficients: {component}", columns, notes)


def ratio_rows(analysis: Analysis) -> pd.DataFrame:
    """exp(β) for the mean's terms. For an intercept, or a level in place of one, it is no ratio."""
    rows = analysis.coefficients.query("component == 'mean' and term != 'Intercept'")
    design = analysis.panel.design
    levels = [
        term for term in rows["term"] if parts_of(design, term) and not varied(analysis, term)
    ]
    return as_ratios(rows[~rows["term"].isin(levels)])


def _ratio_table(analysis: Analysis, words: dict[str, str]) -> Iterator[ReportTable]:
    """Where the link gives exp(β) a meaning."""
    name = ratio_name(analysis)
    if not name:
        return
    rows = ratio_rows(analysis)
    columns: dict[str, Iterable[Cell]] = {
        "Term": [words.get(term, term) for term in rows["term"]],
        name: map(Significant, rows["estimate"]),
        f"{percent(analysis)} interval": map(interval_cell, rows["conf_low"], rows["conf_high"]),
        "p": map(PValue, rows["p_value"]),
    }
    if len(rows):
        yield ReportTable.of_columns(ratios_title(name), columns)


def _measurement_error(analysis: Analysis) -> Iterator[ReportTable]:
    """Each coefficient before and after the correction."""
    correction = analysis.diagnostics.find(ErrorCorrection)
    if not correction:
        return
    words = term_names(analysis)
    rows: list[list[Cell]] = [
        [
            words.get(row.term, row.term),
            Significant(correction.reliability.get(row.term, math.nan), 3),
            with_error(*correction.uncorrected[row.term].values()),
            with_error(row.estimate, row.std_error),
        ]
        for row in analysis.coefficients.dropna(subset="estimate").itertuples()
    ]
    headings = ["Term", "Reliability", "Uncorrected (SE)", "Corrected (SE)"]
    yield ReportTable.of_rows("Measurement error", headings, rows)
