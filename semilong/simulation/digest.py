"""A study's summary tables, as the terminal shows them."""

import pandas as pd

from semilong.report.digest import Digest
from semilong.report.numbers import number
from semilong.simulation.performance import TABLES

HEADINGS = {
    "mse": "MSE",
    "empirical_se": "SD",
    "estimated_se": "Mean SE",
    "band_coverage": "Band covers",
    "coverage": "Covers",
    "rejection": "Rejects",
}


def study_digest(
    facts: list[tuple[str, str]], tables: dict[str, pd.DataFrame], failed: dict[str, dict[str, int]]
) -> Digest:
    """A table of coefficients for each scenario, then the other tables with all scenarios."""
    shown = {}
    for name, table in tables.items():
        fitted = table[table["fits"] > 0] if len(table) else table
        if fitted.empty:
            continue
        if name == "coefficients":
            for scenario, rows in fitted.groupby("scenario", sort=False):
                qualified = rows["component"] + ":" + rows["term"]
                terms = rows["term"].where(rows["component"] == "mean", qualified)
                shown[f"Coefficients: {scenario}"] = pd.DataFrame({"Term": terms, **_columns(rows)})
        else:
            labels = fitted["scenario"] + ": " + fitted[TABLES[name].labels[0]]
            shown[name.capitalize()] = pd.DataFrame({"Scenario": labels, **_columns(fitted)})
    warnings = [
        f"{scenario}: {sum(causes.values()):,} fits failed and are left out. "
        f"The commonest cause: {next(iter(causes))}"
        for scenario, causes in failed.items()
        if causes
    ]
    return Digest([*facts, ("In brackets", "Monte Carlo standard errors")], shown, warnings)


def _columns(rows: pd.DataFrame) -> dict[str, list[str]]:
    """Each measure as text, under its heading."""
    measures = [column.removesuffix("_mcse") for column in rows if column.endswith("_mcse")]
    columns = {}
    for measure in measures:
        heading = HEADINGS.get(measure, measure.capitalize())
        pairs = zip(rows[measure], rows[f"{measure}_mcse"], strict=True)
        columns[heading] = [_cell(measure, value, mcse) for value, mcse in pairs]
    return columns


def _cell(measure: str, value: float, mcse: float) -> str:
    if measure.endswith(("coverage", "rejection")):
        return f"{100 * value:.1f}% ({100 * mcse:.1f})"
    if measure == "bias":
        return f"{number(value, 3)} ({mcse:.1g})"
    return number(value, 3)
