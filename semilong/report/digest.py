"""What a report says, as text and tables of text: the same for the terminal, HTML and Python."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from semilong.analysis import Analysis
from semilong.inference.estimable import all_terms
from semilong.report import summary
from semilong.report.appendix import provenance
from semilong.report.compared import (
    labelled_contrasts,
    level_label,
    means_of,
    quantity_compared,
    singled_out,
    time_label,
)
from semilong.report.compared_tables import contrasts_by_scenario, scenario_contrasts
from semilong.report.curves import by_figure, by_level, level_of, main_curves, quantity
from semilong.report.findings import Findings, findings, report_title, scenario_findings
from semilong.report.interactions import term_names
from semilong.report.names import Names
from semilong.report.numbers import LARGEST_EXPONENT, ratio, with_error
from semilong.report.sample_table import sample_table
from semilong.report.sketch import LEVEL_MARKS, SHARED_MARK
from semilong.report.tables import ratios_title, rounded_tables
from semilong.report.terms import labelled_column, ratio_name
from semilong.report.wording import level_name, response_name

MOST_SKETCHED = 3  # contrasts
SIDE_BY_SIDE = 3  # scenarios in one table, so that it fits 80 columns
# The facts that a scenario's line gives, where the scenarios differ in them.
DISTINGUISHING = (
    "Weights",
    "Imputations",
    "Data",
    "Model",
    "Method",
    "Correlation",
    "Bandwidth",
    "Knots",
    "Smoothing",
    "Compared",
    "Error in x",
    "Errors",
    "QIC",
)


@dataclass(frozen=True, eq=False)
class Sketch:
    """A curve for the terminal to draw."""

    rows: pd.DataFrame | list[pd.DataFrame]  # of one curve, or of each level
    title: str
    subtitle: str
    no_effect: float | None = None  # where a line is drawn across


@dataclass(frozen=True, eq=False)
class Digest:
    facts: list[tuple[str, str]]  # each with its label first
    tables: dict[str, pd.DataFrame]  # by title
    warnings: list[str]
    sketches: list[Sketch] = field(default_factory=list)
    title: str = ""
    subtitle: str = ""
    findings: Findings = field(default_factory=Findings)  # with any, the facts are an appendix
    provenance: list[tuple[str, str]] = field(default_factory=list)

    def __str__(self) -> str:
        facts = [f"{label}: {fact}" for label, fact in self.facts]
        body = [f"\n{name}\n{table.to_string(index=False)}" for name, table in self.tables.items()]
        body += [f"Warning: {warning}" for warning in self.warnings]
        if not self.findings.sentences:
            return "\n".join([*facts, *body])
        opening = [f"- {sentence}" for sentence in self.findings.sentences]
        opening += [f"Caution: {caution.text}" for caution in self.findings.cautions]
        return "\n".join([self.title, "", *opening, self.findings.reading, *body, "", *facts])


def digest(analysis: Analysis) -> Digest:
    """The report of one analysis."""
    notes = [("Note", note) for note in analysis.diagnostics["notes"]]
    return Digest(
        facts=[*summary.facts(analysis), *notes],
        tables=rounded_tables(analysis),
        warnings=analysis.diagnostics["warnings"],
        sketches=[*_sketches(analysis), *_contrast_sketches(analysis)],
        title=report_title(analysis),
        subtitle=summary.data_line(analysis),
        findings=findings(analysis),
        provenance=provenance([analysis]),
    )


def _sketches(analysis: Analysis) -> list[Sketch]:
    """The main curves that have at least the two points that a line needs, or the means."""
    sketches = []
    names = Names.of(analysis)
    means = means_of(analysis)
    comparison = analysis.comparison
    if comparison and not comparison.has_curves and any(len(rows) > 1 for rows in means.values()):
        title = f"Mean {response_name(analysis)} against {names.with_unit(time_label(analysis))}"
        sketches.append(_level_sketch(means, title, partial(level_label, analysis)))
    for curves in by_figure(main_curves(analysis)):
        if all(tabulated.rows["at"].nunique() < 2 for tabulated in curves):
            continue
        curve = curves[0].curve
        title = f"{quantity(analysis, curve)} against {names.with_unit(curve.axis)}"
        if level_of(curve) is not None and curve.smooth and curve.smooth.term.by:
            label = partial(level_name, names, labelled_column(curve.smooth.term.by))
            sketches.append(_level_sketch(by_level(curves), title, label))
            continue
        adjusted = analysis.panel.design.names and curve.component == "adjusted_mean"
        opening = "At the covariate means, with" if adjusted else "With"
        subtitle = f"{opening} its {summary.percent(analysis)} interval"
        sketches.append(Sketch(curves[0].rows, title, subtitle))
    return sketches


def _level_sketch(
    levels: dict[str, pd.DataFrame], title: str, label: Callable[[str], str]
) -> Sketch:
    shown = singled_out(levels, len(LEVEL_MARKS))
    key = [f"{mark} {label(level)}" for mark, level in zip(LEVEL_MARKS, shown, strict=False)]
    subtitle = "   ".join([*key, f"{SHARED_MARK} overlap"])
    if len(shown) < len(levels):
        subtitle += f"   (lowest, median and highest of {len(levels):,})"
    return Sketch([levels[level] for level in shown], title, subtitle)


def _contrast_sketches(analysis: Analysis) -> list[Sketch]:
    """The first few contrasts over time, shaded by the band that the findings rest on."""
    contrasts = [contrast for contrast in labelled_contrasts(analysis) if len(contrast.values) > 1]
    sketches = []
    for contrast in contrasts[:MOST_SKETCHED]:
        values = contrast.values
        rows = values.assign(conf_low=values["band_low"], conf_high=values["band_high"])
        time = Names.of(analysis).with_unit(time_label(analysis))
        title = f"{quantity_compared(analysis)}, {contrast.name}, against {time}"
        subtitle = (
            f"With its {summary.percent(analysis)} band. "
            "The line at no effect is solid where the band excludes it"
        )
        sketches.append(Sketch(rows, title, subtitle, contrast.no_effect))
    return sketches


def warnings_of(analyses: Mapping[str, Analysis]) -> list[str]:
    """Each after its scenario's name, where there are scenarios."""
    return [
        f"{scenario}: {warning}" if scenario else warning
        for scenario, analysis in analyses.items()
        for warning in analysis.diagnostics["warnings"]
    ]


def compared(analyses: Mapping[str, Analysis], width: int = SIDE_BY_SIDE) -> Digest:
    """Scenarios side by side, `width` to a table."""
    warnings = warnings_of(analyses)
    contrasts = _side_by_side(
        scenario_contrasts(analyses), "Contrast", "Contrasts (standard errors)", width
    )
    if len(contrasts) > 1:  # a row for each scenario keeps them all in one table
        contrasts = contrasts_by_scenario(analyses) or contrasts
    name, first = next(iter(analyses.items()))
    tables = {
        **contrasts,
        **_side_by_side(_scenario_ratios(analyses), "Term", _ratios_title(first), width),
        **_side_by_side(
            _scenario_coefficients(analyses), "Term", "Coefficients (standard errors)", width
        ),
        **{f"{title} [{name}]": table for title, table in sample_table(first).items()},
    }
    notes = dict.fromkeys(note for each in analyses.values() for note in each.diagnostics["notes"])
    return Digest(
        facts=[
            *_compared_facts(analyses),
            *(("Note", note) for note in notes if note.startswith("labels:")),
        ],
        tables=tables,
        warnings=warnings,
        title=report_title(first),
        subtitle=f"Scenarios compared: {', '.join(analyses)}",
        findings=scenario_findings(analyses),
        provenance=provenance(list(analyses.values())),
    )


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
    usual_data, count = Counter(facts["Data"] for facts in by_scenario.values()).most_common(1)[0]
    if len(by_scenario) / 2 < count < len(by_scenario):
        shared["Data"] = usual_data
        lines.insert(0, ("Data", f"{usual_data} (unless stated below)"))
    for scenario, facts in by_scenario.items():
        differences = [
            f"{_in_sentence(label)} {facts[label]}"
            for label in DISTINGUISHING
            if label in facts and facts[label] != shared.get(label)
        ]
        lines.append((scenario, "; ".join(differences) or "as above"))
    return lines


def _in_sentence(label: str) -> str:
    """Lower case, unless it is an abbreviation."""
    return label if label.isupper() else label.lower()


def _scenario_coefficients(analyses: Mapping[str, Analysis]) -> dict[str, dict[str, str]]:
    columns = {}
    for scenario, analysis in analyses.items():
        rows = analysis.coefficients
        cells = map(with_error, rows["estimate"], rows["std_error"])
        columns[scenario] = dict(zip(_term_labels(analysis), cells, strict=True))
    return columns


def _term_labels(analysis: Analysis) -> list[str]:
    """In words, and outside the mean after the component's name."""
    terms = all_terms(analysis.fit)
    words = {each: term_names(analysis, each) for each in {term.component for term in terms}}
    return [
        term._replace(name=words[term.component].get(term.name, term.name)).label for term in terms
    ]


def _ratios_title(first: Analysis) -> str:
    return f"{ratios_title(str(ratio_name(first)))} ({summary.percent(first)} intervals)"


def _scenario_ratios(analyses: Mapping[str, Analysis]) -> dict[str, dict[str, str]]:
    """Of the scenarios that have the first one's kind of ratio, at its confidence level."""
    title = _ratios_title(next(iter(analyses.values())))
    columns = {}
    for scenario, analysis in analyses.items():
        if not ratio_name(analysis) or _ratios_title(analysis) != title:
            continue
        rows = analysis.coefficients.assign(words=_term_labels(analysis))
        slopes = rows.query("component == 'mean' and term != 'Intercept'").dropna(subset="conf_low")
        logs = slopes[["estimate", "conf_low", "conf_high"]].clip(
            -LARGEST_EXPONENT, LARGEST_EXPONENT
        )
        cells = [
            "{} ({} to {})".format(*map(ratio, row)) for row in np.exp(logs).to_numpy().tolist()
        ]
        columns[scenario] = dict(zip(slopes["words"], cells, strict=True))
    return columns


def _side_by_side(
    columns: dict[str, dict[str, str]], heading: str, subject: str, width: int
) -> dict[str, pd.DataFrame]:
    """A column for each scenario. A table leaves out the rows that none of its scenarios has."""
    whole = pd.DataFrame(columns, dtype=object).fillna("").rename_axis(heading)
    if not len(whole):
        return {}
    starts = range(0, len(columns), width)
    tables = {}
    for place, start in enumerate(starts, 1):
        title = subject
        if len(starts) > 1:
            title += f", {place} of {len(starts)}"
        part = whole.iloc[:, start : start + width]
        estimated = (part != "").any(axis=1)
        tables[title] = part[estimated].reset_index(allow_duplicates=True)
    return tables
