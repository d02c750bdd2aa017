"""Puts the sections of a report in order: of one analysis, or of several scenarios."""

from collections.abc import Mapping, Sequence

from semilong.analysis import Analysis
from semilong.report.document import Document, Fact, Section
from semilong.report.figures.sketches import sketches
from semilong.report.sections import (
    arms,
    coefficients,
    curves,
    facts,
    hypotheses,
    methods,
    overview,
    questions,
    sample,
    scenarios,
    visits,
)
from semilong.spec.scenarios import ONLY


def document_of(analyses: Mapping[str, Analysis], provenance: Sequence[Fact] = ()) -> Document:
    """The report of a spec: of its only analysis, or of its scenarios side by side."""
    if ONLY in analyses:
        return analysis_document(analyses[ONLY], provenance)
    return scenario_document(analyses, provenance)


def analysis_document(analysis: Analysis, provenance: Sequence[Fact] = ()) -> Document:
    notes = [("Note", note) for note in analysis.log.notes]
    return Document(
        title=overview.report_title(analysis),
        subtitle=facts.data_line(analysis),
        sections=_sections(analysis),
        cautions=overview.cautions({ONLY: analysis}),
        reading=" ".join(overview.reading(analysis)),
        sketches=sketches(analysis),
        warnings=analysis.log.warnings,
        facts=[*facts.fit_facts(analysis), *notes],
        methods=[methods.statement(analysis)],
        specs={"The spec, with its defaults": methods.shown_spec(analysis)},
        provenance=provenance,
    )


def _sections(analysis: Analysis) -> list[Section]:
    estimates = [
        questions.section(analysis),
        arms.section(analysis),
        coefficients.section(analysis),
        curves.section(analysis),
    ]
    return [
        *estimates,
        overview.left_to_the_tables(analysis, estimates),
        hypotheses.section(analysis),
        sample.section(analysis),
        visits.section(analysis),
    ]


def scenario_document(
    analyses: Mapping[str, Analysis], provenance: Sequence[Fact] = ()
) -> Document:
    """The first scenario leads, and the others are set against it."""
    name, first = next(iter(analyses.items()))
    source = f"The findings marked [{name}] are those of that scenario, the first."
    notes = dict.fromkeys(note for each in analyses.values() for note in each.log.notes)
    return Document(
        title=overview.report_title(first),
        subtitle=f"Scenarios compared: {', '.join(analyses)}",
        sections=[scenarios.section(analyses, _sections(first))],
        cautions=[*scenarios.unlike_cautions(analyses), *overview.cautions(analyses)],
        reading=" ".join([source, *overview.reading(first)]),
        warnings=overview.warnings_of(analyses),
        facts=[
            *scenarios.scenario_facts(analyses),
            *(("Note", note) for note in notes if note.startswith("labels:")),
        ],
        methods=[f"{scenario}: {methods.statement(each)}" for scenario, each in analyses.items()],
        specs=scenarios.scenario_specs(analyses),
        provenance=provenance,
    )
