"""The tables of a report, with every number rounded to text."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.report import summary
from semilong.report.compared import MOST_DRAWN_APART
from semilong.report.compared_tables import comparison_tables
from semilong.report.interactions import term_names
from semilong.report.names import Names
from semilong.report.numbers import (
    LARGEST_EXPONENT,
    interval,
    number,
    p_value,
    to_precision,
    with_error,
)
from semilong.report.sample_table import sample_table
from semilong.report.terms import labelled_column, ratio_name
from semilong.report.visits import attendance_table, covariance_table
from semilong.report.wording import level_name, on_link_scale

Tables = dict[str, pd.DataFrame]  # by title


class JointTest(NamedTuple):
    """A row of the table of tests."""

    hypothesis: str
    statistic: str
    reference: str  # the distribution that the statistic is held against
    p: str


def rounded_tables(analysis: Analysis) -> Tables:
    """Those that apply, in the report's order."""
    return {
        **comparison_tables(analysis),
        **_coefficients(analysis),
        **_measurement_error(analysis),
        **_tests(analysis),
        **sample_table(analysis),
        **attendance_table(analysis.panel, Names.of(analysis), summary.cluster_noun(analysis)),
        **covariance_table(analysis.diagnostics),
    }


def _estimate_columns(rows: pd.DataFrame, level: str) -> dict[str, list[str]]:
    errors = rows["std_error"]
    return {
        "Estimate": list(map(to_precision, rows["estimate"], errors)),
        "Std. error": list(map(to_precision, errors, errors)),
        f"{level} interval": list(map(interval, rows["conf_low"], rows["conf_high"], errors)),
    }


def _coefficients(analysis: Analysis) -> Tables:
    """A table for each component, with the ratios before the mean's."""
    level = summary.percent(analysis)
    tables: Tables = {}
    for component, rows in analysis.coefficients.groupby("component", sort=False):
        words = term_names(analysis, str(component))
        terms = [words.get(term, term) for term in rows["term"]]
        table = pd.DataFrame({"Term": terms, **_estimate_columns(rows, level)})
        if rows["df"].notna().any():
            table["df"] = ["" if np.isnan(df) else f"{df:.1f}" for df in rows["df"]]
        table["p"] = list(map(p_value, rows["p_value"]))
        if "missing_information" in rows:
            shares = rows["missing_information"]
            table["FMI"] = ["" if np.isnan(share) else f"{share:.2f}" for share in shares]
        if component == "mean":
            link = analysis.panel.outcome.family.link.name
            tables |= _ratios(analysis, rows.assign(words=terms))
            tables["Coefficients" if link == "identity" else f"Coefficients ({link} scale)"] = table
        elif component == "dropout":
            tables["Coefficients: dropout (log odds of returning)"] = table
        else:
            tables[f"Coefficients: {component}"] = table
    return tables


def ratios_title(name: str) -> str:
    """The plural of a ratio's name."""
    return name.replace("Ratio of", "Ratios of") if " of " in name else f"{name}s"


def _ratios(analysis: Analysis, rows: pd.DataFrame) -> Tables:
    """exp(β) and its interval, where the link gives them a meaning."""
    name = ratio_name(analysis)
    slopes = rows[rows["term"] != "Intercept"]
    if not name or not len(slopes):
        return {}
    logs = slopes[["estimate", "conf_low", "conf_high"]].clip(-LARGEST_EXPONENT, LARGEST_EXPONENT)
    ratio, low, high = np.exp(logs).to_numpy().T.tolist()
    columns = {
        "Term": slopes["words"],
        name: list(map(number, ratio)),
        f"{summary.percent(analysis)} interval": list(map(interval, low, high)),
        "p": list(map(p_value, slopes["p_value"])),
    }
    return {ratios_title(name): pd.DataFrame(columns)}


def _measurement_error(analysis: Analysis) -> Tables:
    """Each coefficient before and after the correction."""
    correction = analysis.diagnostics.get("measurement_error")
    if not correction:
        return {}
    words = term_names(analysis)
    rows = [
        {
            "Term": words.get(row.term, row.term),
            "Reliability": number(correction["reliability"].get(row.term), 3),
            "Uncorrected (SE)": with_error(*correction["uncorrected"][row.term].values()),
            "Corrected (SE)": with_error(row.estimate, row.std_error),
        }
        for row in analysis.coefficients.dropna(subset="estimate").itertuples()
    ]
    return {"Measurement error": pd.DataFrame(rows)}


def _tests(analysis: Analysis) -> Tables:
    """Single contrasts, which have estimates, and then the other tests."""
    tests = analysis.tables["tests"].query("df > 0")
    contrasts = tests[(tests["kind"] == "contrast") & (tests["df"] == 1)]
    # A term of one column is already tested in the coefficient table.
    joint = tests.drop(contrasts.index).query("kind != 'term' or df > 1")
    title = "Tests"
    levels = tuple(f"{each.label} is " for each in analysis.panel.smooths if each.level is not None)
    if levels and (analysis.comparison or len(levels) > MOST_DRAWN_APART):
        joint = joint[~joint["test"].astype(str).str.startswith(levels)]
        title = "Tests (those of each level's shape are in tests.csv)"
    tables = {}
    if len(contrasts):
        columns = {
            "Contrast": contrasts["test"],
            **_estimate_columns(contrasts, summary.percent(analysis)),
            "p": list(map(p_value, contrasts["p_value"])),
        }
        tables["Contrasts"] = pd.DataFrame(columns)
    rows = [*_joint_tests(joint, _hypotheses_in_words(analysis)), *_overidentification(analysis)]
    if rows:
        tables[title] = pd.DataFrame(rows, columns=["Hypothesis", "Statistic", "Distribution", "p"])
    return tables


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


def _joint_tests(tests: pd.DataFrame, words: dict[str, str]) -> list[JointTest]:
    rows = []
    for row in tests.itertuples():
        if np.isnan(row.df_denominator):
            reference = f"chi2({row.df})"
        else:
            reference = f"F({row.df}, {number(row.df_denominator, 3)})"
        hypothesis = words.get(row.test, row.test)
        rows.append(JointTest(hypothesis, number(row.statistic), reference, p_value(row.p_value)))
    return rows


def _overidentification(analysis: Analysis) -> list[JointTest]:
    """Empirical likelihood's test, where there are more moment conditions than coefficients."""
    test = analysis.diagnostics.get("overidentification")
    if not test or not test["df"]:
        return []
    resampled = analysis.diagnostics["calibration"]["name"] == "bootstrap"
    reference = "bootstrap" if resampled else f"chi2({test['df']})"
    hypothesis = "the moment conditions agree"
    return [JointTest(hypothesis, number(test["statistic"]), reference, p_value(test["p_value"]))]
