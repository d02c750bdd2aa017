"""`semilong run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from semilong.cli import options
from semilong.cli.console import Failures, progress, say, show, warn_all
from semilong.common.errors import SpecError

if TYPE_CHECKING:
    from semilong.jobs.job import Job

WARNED = 6  # the exit code of a warning under --strict


@click.command()
@options.specs
@options.data
@options.out
@options.assignments
@options.quiet
@options.as_json
@click.option(
    "--strict", is_flag=True, help="Exit 6 if there is a warning, after writing the results."
)
@options.jobs
@options.scheduler
def run(
    specs: tuple[Path, ...],
    data: Path | None,
    out: Path | None,
    assignments: tuple[str, ...],
    quiet: bool,
    as_json: bool,
    strict: bool,
    jobs: int,
    scheduler: str | None,
) -> None:
    """Fit specs and write their results.

    One that fails does not stop the rest, and the exit code is the highest of theirs.
    """
    from semilong.jobs.batch import Wishes, finish_all
    from semilong.jobs.workers import workers
    from semilong.store.folder import write_folder

    failures = Failures(len(specs))
    is_batch = len(specs) > 1
    json_results: dict[str, Any] = {}
    planned = _plan(specs, data, out, assignments, failures)
    with workers(jobs, scheduler), progress(quiet) as step:
        wishes = Wishes(json=as_json, report=not (quiet or as_json))
        outcomes = finish_all(list(planned.values()), wishes, step)
        for (folder, job), outcome in zip(planned.items(), outcomes, strict=True):
            path = job.document.path
            with step.paused(), failures.of(path):
                if isinstance(outcome, Exception):
                    raise outcome
                write_folder(folder, outcome.files, job.inputs)
                json_results[str(path)] = outcome.json
                if wishes.report:
                    show(outcome.document, str(path) if is_batch else None)
                warn_all(outcome.document.warnings, f"{path}: " if is_batch else "")
                if strict and outcome.document.warnings:
                    failures.exit_with_at_least(WARNED)
                if not quiet:
                    say("Results:", folder, "green")
    if as_json:
        _print_json(specs, json_results, failures)
    failures.exit()


def _print_json(specs: tuple[Path, ...], results: dict[str, Any], failures: Failures) -> None:
    """One spec's result alone; for a batch, each result or error under its spec's path."""
    from semilong.store.files import json_bytes

    if len(specs) > 1:
        click.echo(json_bytes(results | failures.described), nl=False)
    elif results:
        click.echo(json_bytes(results[str(specs[0])]), nl=False)


def _plan(
    specs: tuple[Path, ...],
    data: Path | None,
    out: Path | None,
    assignments: tuple[str, ...],
    failures: Failures,
) -> "dict[Path, Job]":
    """The jobs that load, by their result folders."""
    from semilong.jobs.job import Job

    planned: dict[Path, Job] = {}
    for path in specs:
        with failures.of(path):
            job = Job.load(path, data, assignments)
            folder = options.folder_for(path, specs, out, job.folder)
            _refuse_shared_folder(folder, planned)
            planned[folder] = job
    return planned


def _refuse_shared_folder(folder: Path, planned: "dict[Path, Job]") -> None:
    for taken, job in planned.items():
        if taken.resolve() == folder.resolve():
            raise SpecError(
                f"{job.document.path} also writes to {folder}. Rename one, or set output.dir."
            )
