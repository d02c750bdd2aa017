"""`semilong check` and `schema`: the commands that help to write a spec."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

import click

from semilong.cli import options
from semilong.cli.console import say, show, warn_all

if TYPE_CHECKING:
    from semilong.jobs.job import Job


@click.command()
@click.argument("spec", type=options.PATH)
@options.data
@options.assignments
def check(spec: Path, data: Path | None, assignments: tuple[str, ...]) -> None:
    """Check a spec and its data, and describe the panel, without fitting."""
    from semilong.jobs.job import Job

    job = Job.load(spec, data, assignments)
    for scenario in job.specs:
        _check_scenario(job, scenario)
    say("Checked:", f"{spec} is ready to run.", "green")


def _check_scenario(job: "Job", scenario: str) -> None:
    """Reads all that a fit would read, and prints what it understood."""
    from semilong.analysis import check as check_data
    from semilong.common.log import Log
    from semilong.data.rows.new_rows import new_rows
    from semilong.jobs.job import blamed, to_predict
    from semilong.report.document import Document, Fact, ReportTable, Section
    from semilong.report.sections import inspection
    from semilong.report.sections.visits import attendance_table
    from semilong.report.vocabulary.names import Names

    spec = job.specs[scenario]
    facts: list[Fact] = []
    tables: list[ReportTable] = []
    log = Log()
    try:
        with blamed(job.document, scenario):
            table = job.read(spec)
            facts.extend(inspection.file_facts(table))
            tables.append(inspection.column_table(table, spec))
            panel, agenda = check_data(table, spec, log)
            facts.extend(inspection.panel_facts(panel, spec, agenda.comparison))
            tables.extend(attendance_table(panel, Names({}, {})))
            asked = to_predict(spec, job.home)
            if asked is not None:
                new_rows(asked, panel, spec, log)  # encoded only for their errors
    finally:  # what was understood so far helps to explain an error
        facts.extend(("Note", note) for note in log.notes)
        show(Document(facts=facts, sections=[Section(tables=tables)]), scenario)
        warn_all(log.warnings)


@click.command()
def schema() -> None:
    """Print the spec's JSON Schema, for completion in an editor."""
    from semilong.spec.model import Spec

    json_schema = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **Spec.model_json_schema(),
    }
    # Scenarios may each supply what the spec itself leaves out.
    required = json_schema.pop("required")
    json_schema["anyOf"] = [{"required": required}, {"required": ["scenarios"]}]
    click.echo(json.dumps(json_schema, indent=2))
