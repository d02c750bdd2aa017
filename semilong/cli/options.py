"""The options that several commands share."""

from collections.abc import Sequence
from pathlib import Path

import click

# Whatever reads a file reports on it, with a remedy, so click does not check it first.
PATH = click.Path(path_type=Path, readable=False)


def _worker_count(context: click.Context, parameter: click.Parameter, value: int) -> int:
    if value == 0 or value < -1:
        raise click.BadParameter("give a count from 1, or -1 for every core.")
    return value


specs = click.argument("specs", metavar="SPEC...", nargs=-1, required=True, type=PATH)
data = click.option("--data", type=PATH, help="Use this data file instead of the spec's.")
out = click.option("--out", type=PATH, help="Write the results here. [default: results/<name>]")
assignments = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a key, as in bandwidth=0.5.",
)
quiet = click.option("--quiet", "-q", is_flag=True, help="Print only warnings and errors.")
as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print the result as JSON instead of the report."
)
jobs = click.option(
    "--jobs", "-j", default=1, callback=_worker_count, help="Worker processes; -1 for every core."
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on the workers of this Dask scheduler."
)


def folder_for(path: Path, every: Sequence[Path], given: Path | None, default: Path) -> Path:
    """Several specs share a given folder, each under its own name."""
    if given is None:
        return default
    if len(every) == 1:
        return given
    return given / path.stem
