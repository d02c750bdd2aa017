"""What a report says, as text and tables of text: the same for the terminal, HTML and Python."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from semilong.analysis import Analysis
from semilong.report import summary
from semilong.report.curves import main_curves, quantity
from semilong.report.numbers import with_error
from semilong.report.tables import rounded_tables

SIDE_BY_SIDE = 3  # scenarios in one table, so that it fits 80 columns
# The facts that a scenario's line gives, where the scenarios differ in them.
DISTINGUISHING = (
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


@dataclass(frozen=True, eq=False)
class Sketch:
    """A curve for the terminal to draw."""

    rows: pd.DataFrame  # of curve.csv
    title: str
    subtitle: str


@dataclass(frozen=True, eq=False)
class Digest:
    facts: list[tuple[str, str]]  # each with its label first
    tables: dict[str, pd.DataFrame]  # by title
    warnings: list[str]
    sketches: list[Sketch] = field(default_factory=list)

    def __str__(self) -> str:
        lines = [f"{label}: {fact}" for label, fact in self.facts]
        for title, table in self.tables.items():
            lines.append(f"\n{title}\n{table.to_string(index=False)}")
        lines += [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join(lines)


def digest(analysis: Analysis) -> Digest:
    """The report of one analysis."""
    notes = [("Note", note) for note in analysis.diagnostics["notes"]]
    return Digest(
        facts=[*summary.facts(analysis), *notes],
        tables=rounded_tables(analysis),
        warnings=analysis.diagnostics["warnings"],
        sketches=_sketches(analysis),
    )


def _sketches(analysis: Analysis) -> list[Sketch]:
    """The main curves that have at least the two points that a line needs."""
    sketches = []
    for tabulated in main_curves(analysis):
        if tabulated.rows["at"].nunique() < 2:
            continue
        curve = tabulated.curve
        adjusted = analysis.panel.design.names and curve.component == "adjusted_mean"
        opening = "At the covariate means, with" if adjusted else "With"
        title = f"{quantity(analysis, curve)} against {curve.axis}"
        subtitle = f"{opening} its {summary.percent(analysis)} interval"
        sketches.append(Sketch(tabulated.rows, title, subtitle))
    return sketches


def compared(analyses: Mapping[str, Analysis], width: int = SIDE_BY_SIDE) -> Digest:
    """Scenarios side by side, `width` to a table."""
    warnings = [
        f"{scenario}: {warning}"
        for scenario, analysis in analyses.items()
        for warning in analysis.diagnostics["warnings"]
    ]
    return Digest(_compared_facts(analyses), _compared_coefficients(analyses, width), warnings)


def _compared_facts(analyses: Mapping[str, Analysis]) -> list[tuple[str, str]]:
    """What all the scenarios share, and then a line for what sets each apart."""
    by_scenario = {name: dict(summary.facts(analysis)) for name, analysis in analyses.items()}
    first, *others = by_scenario.values()
    shared = {
        label: fact
        for label, fact in first.items()
        if all(other.get(label) == fact for other in others)
    }
    lines = list(shared.items())
    for scenario, facts in by_scenario.items():
        differences = [
            f"{_in_sentence(label)} {facts[label]}"
            for label in DISTINGUISHING
            if label in facts and label not in shared
        ]
        lines.append((scenario, "; ".join(differences) or "as above"))
    return lines


def _in_sentence(label: str) -> str:
    """Lower case, unless it is an abbreviation."""
    return label if label.isupper() else label.lower()


def _compared_coefficients(analyses: Mapping[str, Analysis], width: int) -> dict[str, pd.DataFrame]:
    """A column for each scenario. A table leaves out the terms that none of its scenarios has."""
    columns = {}
    for scenario, analysis in analyses.items():
        rows = analysis.coefficients
        cells = map(with_error, rows["estimate"], rows["std_error"])
        columns[scenario] = dict(zip(analysis.estimate.labels, cells, strict=True))
    whole = pd.DataFrame(columns).fillna("").rename_axis("Term")
    if not len(whole):
        return {}
    starts = range(0, len(columns), width)
    tables = {}
    for place, start in enumerate(starts, 1):
        title = "Coefficients (standard errors)"
        if len(starts) > 1:
            title += f", {place} of {len(starts)}"
        part = whole.iloc[:, start : start + width]
        estimated = (part != "").any(axis=1)
        tables[title] = part[estimated].reset_index(allow_duplicates=True)
    return tables
