"""`semilong verify`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from semilong.cli import options
from semilong.cli.console import Failures, progress, say, show
from semilong.common.errors import counted

if TYPE_CHECKING:
    from semilong.jobs.job import Job
    from semilong.report.document import Cell
    from semilong.store.verify import Differences, Move

DIFFERS = 1  # the exit code
MOST_MOVES_SHOWN = 15
DIGITS = 8  # enough to show a move of the default --rtol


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
    from semilong.jobs.workers import workers
    from semilong.store.files import result_files
    from semilong.store.verify import differences, stored_files, stored_version

    failures = Failures(len(specs))
    with workers(jobs, scheduler):
        for path in specs:
            with failures.of(path):
                job = Job.load(path, data, assignments)
                folder = options.folder_for(path, specs, against, job.folder)
                stored = stored_files(folder)
                version = stored_version(stored)
                if version is not None:
                    pinned = Job.load(path, data, assignments, version)
                    _say_how_to_pin(path, job, pinned, version, quiet)
                    job = pinned
                with progress(quiet) as step:
                    fresh = result_files(job.run(step), illustrate=False)
                    found = differences(stored, fresh, rtol)
                if found.moves:
                    failures.exit_with_at_least(DIFFERS)
                    _show_moves(f"{path} differs from {folder}", found)
                elif not quiet:
                    click.echo("\n  ".join([f"{path} matches {folder}.", *found.changes]))
    failures.exit()


def _say_how_to_pin(path: Path, latest: "Job", pinned: "Job", version: int, quiet: bool) -> None:
    """Says so if `run` would fit this spec under another version than it is checked under."""
    changed = any(spec.version != pinned.specs[name].version for name, spec in latest.specs.items())
    if changed and not quiet:
        say(
            "Note:",
            f"{path} has no version, so it was checked as version {version}, "
            f"like its stored results. Add 'version: {version}' to keep these numbers "
            "under `run` too, or run it again to upgrade them.",
            "green",
        )


def _show_moves(title: str, found: "Differences") -> None:
    from semilong.report.document import Document, ReportTable, Section

    click.echo(f"{title}: {counted(len(found.moves), 'value')} moved.")
    unexplained = "The data, the spec and the versions are the same. Were the stored files edited?"
    for change in found.changes or [unexplained]:
        click.echo(f"  {change}")
    # The coefficients lead, since they are what a reader has quoted.
    moves = sorted(found.moves, key=_is_of_a_coefficient, reverse=True)
    rows: list[list[Cell]] = [
        [f"{move.file}: {move.what}", _cell(move.stored), _cell(move.now)]
        for move in moves[:MOST_MOVES_SHOWN]
    ]
    table = ReportTable.of_rows("What moved", ["Value", "Stored", "Now"], rows)
    show(Document(sections=[Section(tables=[table])]))


def _cell(value: object) -> "Cell":
    """A stored value may be a word, a count or nothing, as well as a number."""
    from semilong.report.document import Significant

    if isinstance(value, float):
        return Significant(value, DIGITS)
    return "" if value is None else str(value)


def _is_of_a_coefficient(move: "Move") -> bool:
    return move.file.endswith("coefficients.csv") and move.what.endswith(("estimate", "std_error"))
