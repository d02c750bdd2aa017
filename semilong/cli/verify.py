"""`semilong verify`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from semilong.cli import options
from semilong.cli.console import Failures, progress, say, show
from semilong.common.errors import counted

if TYPE_CHECKING:
    from semilong.jobs.job import Job
    from semilong.jobs.verify import Verdict

DIFFERS = 1
SHOWN = 15


@click.command()
@options.specs
@click.option(
    "--against", type=options.PATH, help="The stored results. [default: where run writes them]"
)
@click.option(
    "--rtol",
    default=1e-5,
    type=click.FloatRange(0, 1),
    show_default=True,
    help="Of a number plus its standard error.",
)
@options.data
@options.assignments
@options.quiet
@options.jobs
@options.scheduler
def verify(
    specs: tuple[Path, ...],
    against: Path | None,
    rtol: float,
    data: Path | None,
    assignments: tuple[str, ...],
    quiet: bool,
    jobs: int,
    scheduler: str | None,
) -> None:
    """Refit specs and compare with their stored results.

    Exits 1 on a difference, and writes nothing.
    """
    from semilong.jobs.job import Job
    from semilong.jobs.verify import compare, stored_files, stored_version
    from semilong.jobs.workers import workers
    from semilong.report.files import result_files

    failures = Failures(len(specs))
    with workers(jobs, scheduler):
        for path in specs:
            with failures.of(path):
                job = Job.load(path, data, assignments)
                stored = stored_files(
                    folder := options.folder_for(path, specs, against, job.folder)
                )
                version = stored_version(stored)
                if version is not None:
                    pinned = Job.load(path, data, assignments, version)
                    _say_how_to_pin(path, job, pinned, version, quiet)
                    job = pinned
                with progress(quiet) as step:
                    verdict = compare(stored, result_files(job.run(step), illustrate=False), rtol)
                if verdict.moves:
                    failures.code = max(failures.code, DIFFERS)
                    _show_moves(f"{path} differs from {folder}", verdict)
                elif not quiet:
                    click.echo("\n  ".join([f"{path} matches {folder}.", *verdict.changes]))
    failures.exit()


def _say_how_to_pin(path: Path, latest: "Job", pinned: "Job", version: int, quiet: bool) -> None:
    changed = any(spec.version != pinned.specs[name].version for name, spec in latest.specs.items())
    if changed and not quiet:
        say(
            "Note:",
            f"{path} has no version, so it was checked as version {version}, like its stored results. Add "
            f"'version: {version}' to keep these numbers under `run` too, or run it again to upgrade them.",
            "green",
        )


def _show_moves(title: str, verdict: "Verdict") -> None:
    import pandas as pd

    from semilong.report.digest import Digest
    from semilong.report.numbers import number

    click.echo(f"{title}: {counted(len(verdict.moves), 'value')} moved.")
    for change in verdict.changes or [
        "The data, the spec and the versions are the same. Were the stored files edited?"
    ]:
        click.echo(f"  {change}")
    # The coefficients lead, since they are what a reader has quoted.
    moves = sorted(
        verdict.moves,
        key=lambda move: (
            not (
                move.file.endswith("coefficients.csv")
                and move.what.endswith(("estimate", "std_error"))
            )
        ),
    )
    rows = [
        (f"{move.file}: {move.what}", number(move.stored, 8), number(move.now, 8))
        for move in moves[:SHOWN]
    ]
    show(Digest([], {"What moved": pd.DataFrame(rows, columns=["Value", "Stored", "Now"])}, []))
