"""`semilong init`: writes a starter spec."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import click

from semilong.cli import options
from semilong.cli.console import say
from semilong.cli.writing import refuse_to_overwrite, shell_word, writing

if TYPE_CHECKING:
    from semilong.jobs.starter import Starter


@click.command()
@click.argument("data", type=options.PATH)
@click.option(
    "--out",
    type=options.PATH,
    help="The spec to write; - to print it only. [default: <data name>.yaml]",
)
@click.option("--response", metavar="COLUMN", help="The outcome to model.")
@click.option(
    "--cluster",
    metavar="COLUMN",
    multiple=True,
    help="What says which rows belong together. Repeat it for a site and a subject.",
)
@click.option("--time", metavar="COLUMN", help="The time of each row.")
@click.option("--by", metavar="COLUMN", help="The arm, or other group to compare.")
@click.option("--sheet", metavar="SHEET", help="A workbook's sheet, by name or by number from 1.")
def init(
    data: Path,
    out: Path | None,
    response: str | None,
    cluster: tuple[str, ...],
    time: str | None,
    by: str | None,
    sheet: str | None,
) -> None:
    """Write a commented starter spec from a data file's columns.

    Columns that you do not name are guessed from their values and their names.
    """
    from semilong.data.files import PIPE
    from semilong.data.files.compression import without_compression_suffix
    from semilong.jobs.starter import Given, read_data, starter

    is_piped = str(data) == PIPE
    stem = "spec" if is_piped else Path(without_compression_suffix(data.name)).stem
    target = out or Path(f"{stem}.yaml")
    stays = is_piped or data.is_absolute()
    data_path = data if stays else _seen_from(target.parent, data)
    given = Given(response, cluster, time, by, sheet)
    table = read_data(data, given)
    only_prints = str(target) == "-"
    spec = starter(
        table, data_path.as_posix(), "SPEC" if only_prints else shell_word(target), given
    )
    if not only_prints:
        _write_spec(target, spec.text.encode())
    click.echo(spec.text, nl=False)
    _explain(spec)
    if not only_prints:
        say("Wrote:", target, "green")
        say("Next:", f"semilong run {shell_word(target)}", "green")


def _seen_from(folder: Path, data: Path) -> Path:
    """A spec's paths are relative to its folder. On Windows, none such leads to another drive."""
    try:
        return Path(os.path.relpath(data, folder))
    except ValueError:
        return data.absolute()


def _explain(spec: "Starter") -> None:
    for label, guess in spec.choices.items():
        say(f"{label}:", f"{guess.value} ({guess.reason})", "cyan")
    for doubt in spec.doubts:
        say("Cannot tell:", doubt, "yellow")


def _write_spec(target: Path, content: bytes) -> None:
    with writing(f"Cannot write {target}", "Name another file with --out."):
        if target.exists() and target.stat().st_size > 0:  # an empty file has nothing to lose
            message = f"{target} exists. Move it, or name another file with --out."
            refuse_to_overwrite(target, content, message)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(content)
