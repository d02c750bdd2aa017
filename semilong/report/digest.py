"""What a report says, as text and tables of text: the same for the terminal, the HTML file and Python."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.report import summary
from semilong.report.numbers import interval, number, p_value, to_precision

SIDE_BY_SIDE = 3  # scenarios in one table, so that it fits 80 columns


@dataclass(frozen=True, eq=False)
class Digest:
    facts: list[tuple[str, str]]
    tables: dict[str, pd.DataFrame]  # by title
    warnings: list[str]
    curve: pd.DataFrame | None = None  # to sketch
    captions: tuple[str, str] = ("", "")

    def __str__(self) -> str:
        lines = [f"{label}: {fact}" for label, fact in self.facts]
        lines += [
            f"\n{title}\n{table.to_string(index=False)}" for title, table in self.tables.items()
        ]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


def digest(analysis: Analysis) -> Digest:
    diagnostics, panel, (curve, shows) = (
        analysis.diagnostics,
        analysis.panel,
        summary.main_curve(analysis),
    )
    facts = [*summary.facts(analysis), *(("Note", note) for note in diagnostics["notes"])]
    tables = {**_coefficients(analysis), **_measurement_error(analysis), **_tests(analysis)}
    if curve["at"].nunique() < 2:
        return Digest(facts, tables, diagnostics["warnings"])
    adjusted = panel.design.names and curve["component"].iloc[0] == "adjusted_mean"
    below = f"{'At the covariate means, with' if adjusted else 'With'} its {summary.percent(analysis)} interval"
    return Digest(
        facts,
        tables,
        diagnostics["warnings"],
        curve,
        (f"{shows} against {panel.smooths[0].axis}", below),
    )


def _estimates(rows: pd.DataFrame, level: str) -> dict[str, list[str]]:
    errors = rows["std_error"]
    return {
        "Estimate": list(map(to_precision, rows["estimate"], errors)),
        "Std. error": list(map(to_precision, errors, errors)),
        f"{level} interval": list(map(interval, rows["conf_low"], rows["conf_high"], errors)),
    }


def _coefficients(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """A table for each component, and the ratios."""
    level, found = summary.percent(analysis), {}
    for component, rows in analysis.coefficients.groupby("component", sort=False):
        table = pd.DataFrame({"Term": rows["term"], **_estimates(rows, level)})
        if rows["df"].notna().any():
            table["df"] = [f"{df:.1f}" for df in rows["df"]]
        table["p"] = list(map(p_value, rows["p_value"]))
        found["Coefficients" if component == "mean" else f"Coefficients: {component}"] = table
        slopes = rows[rows["term"] != "Intercept"]
        if component == "mean" and (ratio := summary.ratio_name(analysis)) and len(slopes):
            value, low, high = (
                np.exp(slopes[["estimate", "conf_low", "conf_high"]].clip(-700, 700))
                .to_numpy()
                .T.tolist()
            )
            columns = {
                ratio: list(map(number, value)),
                f"{level} interval": list(map(interval, low, high)),
            }
            found[f"{ratio}s"] = pd.DataFrame({"Term": slopes["term"], **columns})
    return found


def _with_error(value: float, error: float) -> str:
    return f"{to_precision(value, error)} ({to_precision(error, error)})"


def _measurement_error(analysis: Analysis) -> dict[str, pd.DataFrame]:
    if not (described := analysis.diagnostics.get("measurement_error")):
        return {}
    rows = [
        {
            "Term": row.term,
            "Reliability": number(described["reliability"].get(row.term), 3),
            "Uncorrected (SE)": _with_error(*described["uncorrected"][row.term].values()),
            "Corrected (SE)": _with_error(row.estimate, row.std_error),
        }
        for row in analysis.coefficients.itertuples()
    ]
    return {"Measurement error": pd.DataFrame(rows)}


def _tests(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """A factor of two levels is already in the coefficient table."""
    tests, found = analysis.tables["tests"], {}
    single = tests[(tests["kind"] == "contrast") & (tests["df"] == 1)]
    joint = tests.drop(single.index).query("kind != 'term' or df > 1")
    if len(single):
        columns = {"Contrast": single["test"], **_estimates(single, summary.percent(analysis))}
        found["Contrasts"] = pd.DataFrame({**columns, "p": list(map(p_value, single["p_value"]))})
    rows = [
        (
            row.test,
            number(row.statistic),
            f"chi2({row.df})"
            if np.isnan(row.df_denominator)
            else f"F({row.df}, {number(row.df_denominator, 3)})",
            p_value(row.p_value),
        )
        for row in joint.itertuples()
    ]
    if (test := analysis.diagnostics.get("overidentification")) and test["df"]:
        resampled = analysis.diagnostics["calibration"]["name"] == "bootstrap"
        reference = "bootstrap" if resampled else f"chi2({test['df']})"
        rows.append(
            (
                "the moment conditions agree",
                number(test["statistic"]),
                reference,
                p_value(test["p_value"]),
            )
        )
    if rows:
        found["Tests"] = pd.DataFrame(rows, columns=["Hypothesis", "Statistic", "Against", "p"])
    return found


def compared(analyses: Mapping[str, Analysis], width: int = SIDE_BY_SIDE) -> Digest:
    """Scenarios side by side, `width` to a table."""
    facts, columns, warnings = [], {}, list[str]()
    for name, analysis in analyses.items():
        own, rows = dict(summary.facts(analysis)), analysis.coefficients
        facts.append((name, own))
        cells = list(map(_with_error, rows["estimate"], rows["std_error"]))
        columns[name] = dict(zip(analysis.estimate.labels, cells, strict=True))
        warnings += [f"{name}: {warning}" for warning in analysis.diagnostics["warnings"]]
    common = {
        label: fact
        for label, fact in facts[0][1].items()
        if all(own.get(label) == fact for _, own in facts)
    }
    told = (
        "Data",
        "Model",
        "Method",
        "Correlation",
        "Bandwidth",
        "Knots",
        "Error in x",
        "Errors",
        "QIC",
    )
    lines = list(common.items())
    for name, own in facts:
        differing = [
            f"{label if label.isupper() else label.lower()} {own[label]}"
            for label in told
            if label in own and label not in common
        ]
        lines.append((name, "; ".join(differing) or "as above"))
    table = pd.DataFrame(columns).fillna("").rename_axis("Term")
    parts = (
        [table.iloc[:, start : start + width] for start in range(0, len(columns), width)]
        if len(table)
        else []
    )
    tables = {
        "Coefficients (standard errors)" + f", {place} of {len(parts)}" * (len(parts) > 1): part[
            (part != "").any(axis=1)
        ].reset_index(allow_duplicates=True)
        for place, part in enumerate(parts, 1)
    }
    return Digest(lines, tables, warnings)
