"""Scenarios side by side: how far the estimates move, and what sets each scenario apart."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from semilong.analysis import Analysis
from semilong.common.errors import listing
from semilong.core.arrays import evenly
from semilong.estimate.blocks import Term
from semilong.report.document import (
    Bracketed,
    Caution,
    Cell,
    Column,
    Fact,
    Interval,
    NearOne,
    PValue,
    ReportTable,
    Row,
    Section,
    series_columns,
    with_error,
)
from semilong.report.sections.arms import (
    MOST_DETAILED,
    MOST_ROWS,
    ContrastLine,
    contrast_effects,
    contrast_lines,
)
from semilong.report.sections.coefficients import (
    coefficient_effect,
    ratio_rows,
    terms_that_stand_alone,
)
from semilong.report.sections.facts import fit_facts
from semilong.report.sections.likelihood import obstacle_to_ranking
from semilong.report.sections.methods import shown_spec
from semilong.report.sections.questions import estimate_cells
from semilong.report.sections.sample import sample_table
from semilong.report.series import TabulatedContrast
from semilong.report.vocabulary.names import labelled_contrasts, with_unit
from semilong.report.vocabulary.quantities import (
    StatedEffect,
    contrast_title,
    percent,
    ratio_name,
    ratios_title,
)
from semilong.report.vocabulary.questions import Answer, answers_of
from semilong.report.vocabulary.terms import term_names

MOST_FOLLOWED = 3  # estimates that have a sentence on their range over the scenarios
MOST_TIMES = 4  # at which the scenarios' contrasts are set side by side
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
    "Lag degree",
    "Smoothing",
    "Compared",
    "Error in x",
    "Errors",
    "QIC",
    "BIC",
    "Held out",
)

ByScenario = dict[str, dict[str, Cell]]  # each scenario's cells, by their labels


def section(analyses: Mapping[str, Analysis], of_first: Sequence[Section]) -> Section:
    """The first scenario's findings, with the range over all of them after its leading one."""
    name, first = next(iter(analyses.items()))
    leading, *rest = [f"{sentence} [{name}]" for each in of_first for sentence in each.findings]
    contrasts = _side_by_side("Contrasts", "standard errors", "Contrast", _contrasts(analyses))
    ratios = ratios_title(str(ratio_name(first)))
    sample = sample_table(first)
    tables = [
        _estimands(analyses),
        replace(contrasts, transposed=_contrasts_by_scenario(analyses)),
        _side_by_side(ratios, f"{percent(first)} intervals", "Term", _ratios(analyses)),
        _side_by_side("Coefficients", "standard errors", "Term", _coefficients(analyses)),
        _what_was_fitted(analyses),
        replace(sample, title=f"{sample.title} [{name}]"),
    ]
    findings = [leading, *_across_scenarios(analyses), *rest]
    return Section(findings, [table for table in tables if table.rows])


def _across_scenarios(analyses: Mapping[str, Analysis]) -> list[str]:
    """The estimands if there are any, or else the contrasts, or else the coefficients."""
    kinds = _kinds(analyses)
    by_estimate: dict[tuple[int, str, str], dict[str, StatedEffect]] = defaultdict(dict)
    for scenario, analysis in analyses.items():
        asked = [
            each.effect for each in answers_of(analysis) if each.no_effect == each.effect.no_effect
        ]
        effects = (
            [each for each in asked if not np.isnan(each.estimate)]
            or contrast_effects(analysis)
            or [coefficient_effect(analysis, term) for term in terms_that_stand_alone(analysis)]
        )
        for effect in effects:
            by_estimate[kinds[scenario], effect.subject, effect.measure][scenario] = effect
    shared = [effects for effects in by_estimate.values() if len(effects) > 1]
    return [_range_of(effects, len(analyses)) for effects in shared[:MOST_FOLLOWED]]


def _kinds(analyses: Mapping[str, Analysis]) -> dict[str, int]:
    """A number that scenarios share if they fit one response to the same rows of one file."""
    numbers: dict[Hashable, int] = {}
    kinds = {}
    for scenario, analysis in analyses.items():
        rows = hashlib.sha256(np.sort(analysis.panel.rows).tobytes()).digest()
        data = analysis.spec.data
        key = (_response(analysis).casefold(), analysis.sha256, data.sheet, data.imputation, rows)
        kinds[scenario] = numbers.setdefault(key, len(numbers))
    return kinds


def _response(analysis: Analysis) -> str:
    panel = analysis.panel
    return panel.response_name + (f" = {panel.event}" if panel.event else "")


def unlike_cautions(analyses: Mapping[str, Analysis]) -> list[Caution]:
    """One if the scenarios differ in more than how they are fitted."""
    if not any(_kinds(analyses).values()):
        return []
    responses = list(dict.fromkeys(map(_response, analyses.values())))
    if len(responses) > 1:
        text = f"have different responses ({listing(responses)}), so are not comparable"
    else:
        text = "are fitted to different rows, so their estimates differ by the data as well"
    return [Caution(None, f"The scenarios {text}.")]


def _what_was_fitted(analyses: Mapping[str, Analysis]) -> ReportTable:
    """Empty where the scenarios are alike in this."""
    rows: list[list[Cell]] = [
        [name, _response(each), f"{len(each.panel.rows):,}", f"{len(each.panel.clusters):,}"]
        for name, each in analyses.items()
    ]
    headings = ["Scenario", "Response", "Rows", "Clusters"]
    differ = any(_kinds(analyses).values())
    return ReportTable.of_rows("What each scenario fits", headings, rows if differ else [])


def _range_of(effects: dict[str, StatedEffect], scenarios: int) -> str:
    among = f"{len(effects)} scenarios"
    if len(effects) < scenarios:
        among += f" ({listing(list(effects))})"
    ranked = sorted(effects, key=lambda scenario: effects[scenario].estimate)
    lowest, highest = effects[ranked[0]], effects[ranked[-1]]
    start = with_unit(lowest.rounded(lowest.estimate), lowest.unit)
    subject = lowest.subject[:1].upper() + lowest.subject[1:]
    settled = [scenario for scenario, effect in effects.items() if effect.side]
    settles = f"excludes {lowest.no_effect:g} only in {listing(settled)}"
    if len(settled) == len(effects):
        settles = f"excludes {lowest.no_effect:g} in all of them"
    elif not settled:
        settles = f"includes {lowest.no_effect:g} in all of them"
    return (
        f"{subject}, the {lowest.measure.removeprefix('the ')} runs from {start} "
        f"[{ranked[0]}] to {highest.rounded(highest.estimate)} [{ranked[-1]}] across "
        f"{among}. Its interval {settles}."
    )


def _estimands(analyses: Mapping[str, Analysis]) -> ReportTable:
    """Each of the first few under every scenario that has it."""
    by_label: dict[str, dict[str, Answer]] = defaultdict(dict)
    for scenario, analysis in analyses.items():
        for answer in answers_of(analysis):
            by_label[answer.label][scenario] = answer
    rows = []
    for label, answers in list(by_label.items())[:MOST_ROWS]:
        for place, (scenario, answer) in enumerate(answers.items()):
            p = "" if answer.no_effect is None else PValue(answer.row["p_adjusted"])
            rows.append(Row(["" if place else label, scenario, *estimate_cells(answer), p]))
    level = percent(next(iter(analyses.values())))
    numbers = map(Column, ["Estimate", f"{level} interval", "p"])
    return ReportTable(
        "Estimands", [Column("Estimand"), Column("Scenario", is_text=True), *numbers], rows
    )


def _side_by_side(title: str, note: str, heading: str, cells: ByScenario) -> ReportTable:
    """A column for each scenario."""
    labels = dict.fromkeys(label for column in cells.values() for label in column)
    rows = [Row([label, *(column.get(label, "") for column in cells.values())]) for label in labels]
    return ReportTable(
        title, [Column(heading), *series_columns(list(cells))], rows, [note], "scenarios"
    )


def _contrast_cells(analysis: Analysis) -> Iterator[tuple[TabulatedContrast, ContrastLine, Cell]]:
    """Each contrast's estimate and error at a few times, and over them."""
    contrasts = labelled_contrasts(analysis)
    for contrast in contrasts[:MOST_ROWS]:
        for line in contrast_lines(analysis, contrast, len(contrasts)):
            if line.place is None or line.place.index in evenly(line.place.count, MOST_TIMES):
                yield (
                    contrast,
                    line,
                    with_error(line.numbers["estimate"], line.numbers["std_error"]),
                )


def _contrasts(analyses: Mapping[str, Analysis]) -> ByScenario:
    cells: ByScenario = {}
    for scenario, analysis in analyses.items():
        for contrast, line, cell in _contrast_cells(analysis):
            name = f"{contrast.name} (odds)" if contrast.measure == "odds_ratio" else contrast.name
            cells.setdefault(scenario, {})[f"{name}, {line.when}" if line.when else name] = cell
    return cells


def _contrasts_by_scenario(analyses: Mapping[str, Analysis]) -> list[ReportTable]:
    """A table for each of a few contrasts: a row for each scenario, at a few times and on average.

    Empty where the scenarios have too many contrasts or different times for that.
    """
    by_title: dict[str, ByScenario] = defaultdict(lambda: defaultdict(dict))
    for scenario, analysis in analyses.items():
        for contrast, line, cell in _contrast_cells(analysis):
            if line.numbers["summary"] != "change":
                title = f"{contrast_title(analysis)}, {contrast.name}"
                by_title[title][scenario][line.when or "Estimate"] = cell
    tables = []
    for title, cells in by_title.items():
        times = dict.fromkeys(when for row in cells.values() for when in row)
        if len(times) > MOST_TIMES + 1:
            return []
        rows = [[name, *(row.get(when, "") for when in times)] for name, row in cells.items()]
        tables.append(ReportTable.of_rows(title, ["Scenario", *times], rows, ["standard errors"]))
    return tables if len(tables) <= MOST_DETAILED else []


def _coefficients(analyses: Mapping[str, Analysis]) -> ByScenario:
    cells: ByScenario = {}
    for scenario, analysis in analyses.items():
        rows = analysis.coefficients
        estimates = map(with_error, rows["estimate"], rows["std_error"])
        cells[scenario] = dict(zip(_term_labels(analysis), estimates, strict=True))
    return cells


def _term_labels(analysis: Analysis) -> list[str]:
    """In words, and outside the mean after the component's name."""
    rows = analysis.coefficients
    words = {component: term_names(analysis, component) for component in set(rows["component"])}
    return [
        Term(component, words[component][term]).label
        for component, term in zip(rows["component"], rows["term"], strict=True)
    ]


def _ratios(analyses: Mapping[str, Analysis]) -> ByScenario:
    """Of the scenarios that have the first one's kind of ratio, at its confidence level."""
    first = next(iter(analyses.values()))
    name = ratio_name(first)
    cells: ByScenario = {}
    for scenario, analysis in analyses.items():
        if not name or ratio_name(analysis) != name or percent(analysis) != percent(first):
            continue
        words = term_names(analysis)
        cells[scenario] = {
            words[row.term]: Bracketed(
                NearOne(row.estimate), Interval(NearOne(row.conf_low), NearOne(row.conf_high))
            )
            for row in ratio_rows(analysis).dropna(subset="conf_low").itertuples()
        }
    return cells


def scenario_facts(analyses: Mapping[str, Analysis]) -> list[Fact]:
    """What all the scenarios share, and then a line for what sets each apart."""
    by_scenario = {name: dict(fit_facts(analysis)) for name, analysis in analyses.items()}
    obstacle = obstacle_to_ranking(analyses.values())
    for facts in by_scenario.values() if obstacle else ():
        facts.pop("BIC", None)
        facts.pop("Log likelihood", None)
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
    return [*lines, ("Not ranked", obstacle)] if obstacle else lines


def _in_sentence(label: str) -> str:
    """Lower case, unless it is an abbreviation."""
    return label if label.isupper() else label.lower()


def scenario_specs(analyses: Mapping[str, Analysis]) -> dict[str, dict[str, Any]]:
    """The first scenario's spec in full, and of the others the keys that differ from it."""
    (name, base), *others = [(name, shown_spec(each)) for name, each in analyses.items()]
    specs = {f"The spec of {name}, with its defaults": base}
    if others:
        specs["Where the other scenarios differ"] = {
            scenario: {key: value for key, value in spec.items() if value != base.get(key)}
            for scenario, spec in others
        }
    return specs
