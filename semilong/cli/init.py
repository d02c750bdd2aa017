"""`semilong init`: writes a starter spec."""

import os
from pathlib import Path

import click

from semilong.cli import options
from semilong.cli.console import say
from semilong.cli.writing import refuse_to_overwrite, writing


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
