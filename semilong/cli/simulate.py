"""`semilong simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from semilong.cli import options
from semilong.cli.console import progress, say, show, warn_all
from semilong.cli.writing import refuse_to_overwrite, writing
from semilong.common.errors import FitError

if TYPE_CHECKING:
    from semilong.simulation.study import StudyOptions


@click.command()
@click.argument("path", metavar="STUDY", type=options.PATH)
@click.option(
    "--write-data",
    type=options.PATH,
    help="Write one generated data set to this CSV file, and fit nothing.",
)
@click.option(
    "--keep-progress",
    is_flag=True,
    help="Keep each replicate's scores, so that a run with more replicates goes on from them.",
)
@options.out
@options.assignments
@options.quiet
@options.as_json
@options.jobs
@options.scheduler
def simulate(
    path: Path,
    write_data: Path | None,
    keep_progress: bool,
    out: Path | None,
    assignments: tuple[str, ...],
    quiet: bool,
    as_json: bool,
    jobs: int,
    scheduler: str | None,
) -> None:
    """Run a Monte Carlo study. A killed one resumes."""
    from semilong.common.log import Log
    from semilong.jobs.workers import workers
    from semilong.simulation import performance
    from semilong.simulation.document import study_document
    from semilong.simulation.study import PROGRESS, Study
    from semilong.store import files
    from semilong.store.folder import write_folder

    study = Study.load(path, assignments)
    if write_data:
        _write_data(write_data, files.csv_bytes(study.data()))
        return

    folder = out or study.folder
    with workers(jobs, scheduler), progress(quiet) as step:
        log = Log(step)
        replicates = study.run(folder, log)
    tables = performance.summarise(replicates)
    failed = performance.failures(replicates)
    if all(sum(causes.values()) == len(replicates) for causes in failed.values()):
        (folder / PROGRESS).unlink()
        first_scenario = next(iter(failed.values()))
        commonest = next(iter(first_scenario))
        raise FitError(f"Every fit of the study failed. The commonest cause: {commonest}")

    diagnostics = {"replicates": len(replicates), "failures": failed}
    written = {**files.csv_files(tables), "diagnostics.json": files.json_bytes(diagnostics)}
    write_folder(folder, files.with_manifest(written, study=study.described()), [path])
    if not keep_progress:
        (folder / PROGRESS).unlink(missing_ok=True)

    document = study_document(_plan_facts(study.plan), tables, failed)
    if as_json:
        record = {**files.records(tables), "diagnostics": diagnostics}
        click.echo(files.json_bytes(record), nl=False)
    elif not quiet:
        show(document)
    warn_all(document.warnings)
    if not quiet:
        for note in log.notes:
            say("Note:", note, "green")
        say("Results:", folder, "green")


def _plan_facts(plan: "StudyOptions") -> list[tuple[str, str]]:
    """The lines that head a study's report."""
    parameters = [f"{key} {value}" for key, value in plan.design if key != "name"]
    return [
        ("Design", ", ".join([plan.design.name, *parameters])),
        ("Replicates", f"{plan.replicates:,}, seed {plan.seed}"),
    ]


def _write_data(path: Path, content: bytes) -> None:
    """Writes under another name first, so that a killed command leaves no half of a data set."""
    with writing(f"Cannot write {path}", "Name another file."):
        refuse_to_overwrite(path, content, f"{path} exists. Move it, or name another file.")
        unfinished = path.with_name(f".{path.name}.part")
        unfinished.write_bytes(content)
        unfinished.replace(path)
