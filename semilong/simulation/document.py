"""A study's summary tables, as a document."""

import pandas as pd

from semilong.report.document import (
    Bracketed,
    Cell,
    Decimals,
    Document,
    Fact,
    Percentage,
    ReportTable,
    Section,
    Significant,
)
from semilong.simulation.performance import TABLES

HEADINGS = {
    "mse": "MSE",
    "empirical_se": "SD",
    "estimated_se": "Mean SE",
    "band_coverage": "Band covers",
    "coverage": "Covers",
    "rejection": "Rejects",
    "true_nulls": "True nulls",
    "false_rejection": "Rejects any of them",
    "joint_coverage": "All cover",
    "entropy_loss": "Entropy loss",
}


def study_document(
    facts: list[Fact], tables: dict[str, pd.DataFrame], failed: dict[str, dict[str, int]]
) -> Document:
    """A table of coefficients for each scenario, then the other tables with all scenarios."""
    shown = []
    for name, table in tables.items():
        fitted = table[table["fits"] > 0] if len(table) else table
        if fitted.empty:
            continue
        if name == "coefficients":
            for scenario, rows in fitted.groupby("scenario", sort=False):
                qualified = rows["component"] + ":" + rows["term"]
                terms = rows["term"].where(rows["component"] == "mean", qualified)
                columns = {"Term": terms, **_columns(rows)}
                shown.append(ReportTable.of_columns(f"Coefficients: {scenario}", columns))
        else:
            labels = fitted["scenario"] + ": " + fitted[TABLES[name].labels[0]]
            columns = {"Scenario": labels, **_columns(fitted)}
            shown.append(ReportTable.of_columns(name.capitalize(), columns))
    warnings = [
        f"{scenario}: {sum(causes.values()):,} fits failed and are left out. "
        f"The commonest cause: {next(iter(causes))}"
        for scenario, causes in failed.items()
        if causes
    ]
    facts = [*facts, ("In brackets", "Monte Carlo standard errors")]
    return Document(facts=facts, sections=[Section(tables=shown)], warnings=warnings)


def _columns(rows: pd.DataFrame) -> dict[str, list[Cell]]:
    """Each measure, under its heading."""
    measures = [column.removesuffix("_mcse") for column in rows if column.endswith("_mcse")]
    columns = {}
    for measure in measures:
        heading = HEADINGS.get(measure, measure.capitalize())
        pairs = zip(rows[measure], rows[f"{measure}_mcse"], strict=True)
        columns[heading] = [_cell(measure, value, mcse) for value, mcse in pairs]
    return columns


def _cell(measure: str, value: float, mcse: float) -> Cell:
    if measure.endswith(("coverage", "rejection", "answered")):
        return Bracketed(Percentage(value, 1), Decimals(100 * mcse, 1))
    if measure == "bias":
        return Bracketed(Significant(value, 3), Significant(mcse, 1))
    return Significant(value, 3)
