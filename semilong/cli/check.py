"""`semilong check`, `init` and `schema`: the commands that help to write a spec."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING

import click

from semilong.cli import options
from semilong.cli.console import say, show, warn_all
from semilong.cli.writing import refuse_to_overwrite, writing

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
    from semilong.analysis import checked_panel
    from semilong.common.log import Log
    from semilong.jobs.job import blamed, to_predict
    from semilong.report import inspection
    from semilong.report.digest import Digest

    spec = job.specs[scenario]
    digest = Digest([], {}, [])
    log = Log()
    try:
        with blamed(job.document, scenario):
            table = job.read(spec)
            digest.facts.extend(inspection.file_facts(table))
            digest.tables["Columns"] = inspection.column_table(table, spec)
            panel = checked_panel(table, spec, log)
            digest.facts.extend(inspection.panel_facts(panel, spec))
            to_predict(spec, job.home)  # read only for its errors
    finally:  # what was understood so far helps to explain an error
        digest.facts.extend(("Note", note) for note in log.notes)
        show(digest, scenario)
        warn_all(log.warnings)


@click.command()
@click.argument("data", type=options.PATH)
@click.option(
    "--out",
    type=options.PATH,
    help="The spec to write; - to print it only. [default: <data name>.yaml]",
)
def init(data: Path, out: Path | None) -> None:
    """Write a commented starter spec from a data file's columns."""
    from semilong.data.files import PIPE, read_table
    from semilong.data.files.compression import without_compression_suffix
    from semilong.data.table import Wanted
    from semilong.jobs.starter import starter
    from semilong.spec.data import Reading

    is_piped = str(data) == PIPE
    stem = "spec" if is_piped else Path(without_compression_suffix(data.name)).stem
    target = out or Path(f"{stem}.yaml")
    # A spec's paths are relative to its folder.
    stays = is_piped or data.is_absolute()
    data_path = data if stays else Path(os.path.relpath(data, target.parent))
    table = read_table(data, Reading(), Wanted())
    if str(target) == "-":
        click.echo(starter(table, data_path.as_posix(), "SPEC"), nl=False)
        return
    text = starter(table, data_path.as_posix(), str(target))
    _write_spec(target, text.encode())
    click.echo(text, nl=False)
    say("Wrote:", target, "green")


def _write_spec(target: Path, content: bytes) -> None:
    with writing(f"Cannot write {target}", "Name another file with --out."):
        if target.exists() and target.stat().st_size > 0:  # an empty file has nothing to lose
            message = f"{target} exists. Move it, or name another file with --out."
            refuse_to_overwrite(target, content, message)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(content)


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
