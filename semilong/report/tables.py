"""The tables of a report, with every number rounded to text."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.report import summary
from semilong.report.compared import MOST_DRAWN_APART
from semilong.report.compared_tables import comparison_tables
from semilong.report.numbers import interval, number, p_value, to_precision, with_error
from semilong.report.visits import attendance_table, covariance_table

LARGEST_EXPONENT = 700  # exp() overflows a little beyond it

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
        **covariance_table(analysis.diagnostics),
        **attendance_table(analysis.panel),
    }


def _estimate_columns(rows: pd.DataFrame, level: str) -> dict[str, list[str]]:
    errors = rows["std_error"]
    return {
        "Estimate": list(map(to_precision, rows["estimate"], errors)),
        "Std. error": list(map(to_precision, errors, errors)),
        f"{level} interval": list(map(interval, rows["conf_low"], rows["conf_high"], errors)),
    }


def _coefficients(analysis: Analysis) -> Tables:
    """A table for each component, with the ratios after the mean's."""
    level = summary.percent(analysis)
    tables = {}
    for component, rows in analysis.coefficients.groupby("component", sort=False):
        table = pd.DataFrame({"Term": rows["term"], **_estimate_columns(rows, level)})
        if rows["df"].notna().any():
            table["df"] = ["" if np.isnan(df) else f"{df:.1f}" for df in rows["df"]]
        table["p"] = list(map(p_value, rows["p_value"]))
        if "missing_information" in rows:
            shares = rows["missing_information"]
            table["FMI"] = ["" if np.isnan(share) else f"{share:.2f}" for share in shares]
        if component == "mean":
            tables["Coefficients"] = table
            tables |= _ratios(analysis, rows)
        elif component == "dropout":
            tables["Coefficients: dropout (log odds of returning)"] = table
        else:
            tables[f"Coefficients: {component}"] = table
    return tables


def _ratios(analysis: Analysis, rows: pd.DataFrame) -> Tables:
    """exp(β) and its interval, where the link gives them a meaning."""
    name = summary.ratio_name(analysis)
    slopes = rows[rows["term"] != "Intercept"]
    if not name or not len(slopes):
        return {}
    logs = slopes[["estimate", "conf_low", "conf_high"]].clip(-LARGEST_EXPONENT, LARGEST_EXPONENT)
    ratio, low, high = np.exp(logs).to_numpy().T.tolist()
    columns = {
        "Term": slopes["term"],
        name: list(map(number, ratio)),
        f"{summary.percent(analysis)} interval": list(map(interval, low, high)),
    }
    return {f"{name}s": pd.DataFrame(columns)}


def _measurement_error(analysis: Analysis) -> Tables:
    """Each coefficient before and after the correction."""
    correction = analysis.diagnostics.get("measurement_error")
    if not correction:
        return {}
    rows = [
        {
            "Term": row.term,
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
    if len(levels) > MOST_DRAWN_APART:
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
    rows = [*_joint_tests(joint), *_overidentification(analysis)]
    if rows:
        tables[title] = pd.DataFrame(rows, columns=["Hypothesis", "Statistic", "Against", "p"])
    return tables


def _joint_tests(tests: pd.DataFrame) -> list[JointTest]:
    rows = []
    for row in tests.itertuples():
        if np.isnan(row.df_denominator):
            reference = f"chi2({row.df})"
        else:
            reference = f"F({row.df}, {number(row.df_denominator, 3)})"
        rows.append(JointTest(row.test, number(row.statistic), reference, p_value(row.p_value)))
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
