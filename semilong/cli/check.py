"""`semilong check`, `init` and `schema`: the commands that help to write a spec."""

import json
import os
from pathlib import Path

import click

from semilong.cli import options
from semilong.cli.console import say, show, warn_all
from semilong.common.errors import OutputError


@click.command()
@click.argument("spec", type=options.PATH)
@options.data
@options.assignments
def check(spec: Path, data: Path | None, assignments: tuple[str, ...]) -> None:
    """Check a spec and its data, and describe the panel, without fitting."""
    from semilong.analysis import checked_panel
    from semilong.common.log import Log
    from semilong.jobs.job import Job, blamed, to_predict
    from semilong.report import inspection
    from semilong.report.digest import Digest

    job = Job.load(spec, data, assignments)
    for name, own in job.specs.items():
        found, log = Digest([], {}, []), Log()
        try:
            with blamed(job.document, name):
                table = job.read(own)
                found.facts.extend(inspection.file_facts(table))
                found.tables["Columns"] = inspection.column_table(table, own)
                found.facts.extend(inspection.panel_facts(checked_panel(table, own, log), own))
                to_predict(own, job.home)
        finally:  # what was understood so far helps to explain an error
            found.facts.extend(("Note", note) for note in log.notes)
            show(found, name)
            warn_all(log.warnings)
    say("Checked:", f"{spec} is ready to run.", "green")


@click.command()
@click.argument("data", type=options.PATH)
@click.option(
    "--out",
    type=options.PATH,
    help="The spec to write; - to print it only. [default: <data name>.yaml]",
)
def init(data: Path, out: Path | None) -> None:
    """Write a commented starter spec from a data file's columns."""
    from semilong.data.files import read_table
    from semilong.data.table import Wanted
    from semilong.jobs.starter import starter
    from semilong.spec.data import Reading

    target = out or Path(f"{Path(data.name.removesuffix('.gz')).stem}.yaml")
    printed = str(target) == "-"
    path = data if data.is_absolute() else Path(os.path.relpath(data, target.parent))
    text = starter(
        read_table(data, Reading(), Wanted()), path.as_posix(), "SPEC" if printed else str(target)
    )
    if not printed:
        try:
            if target.exists() and target.stat().st_size and target.read_bytes() != text.encode():
                raise OutputError(f"{target} exists. Move it, or name another file with --out.")
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(text.encode())
        except OSError as error:
            raise OutputError(
                f"Cannot write {target}: {error.strerror}. Name another file with --out."
            ) from None
    click.echo(text, nl=False)
    if not printed:
        say("Wrote:", target, "green")


@click.command()
def schema() -> None:
    """Print the spec's JSON Schema, for completion in an editor."""
    from semilong.spec.model import Spec

    described = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **Spec.model_json_schema(),
    }
    # Scenarios may each supply what the spec itself leaves out.
    described["anyOf"] = [{"required": described.pop("required")}, {"required": ["scenarios"]}]
    click.echo(json.dumps(described, indent=2))
