"""`semilong example`."""

import re
from pathlib import Path

import click

from semilong.common.bundle import bundle
from semilong.common.errors import OutputError, SpecError, suggestion

_DATA_PATH = re.compile(r"\.\./sample_data/([\w.]+)")


@click.command()
@click.argument("name", required=False)
@click.argument("folder", metavar="[DIR]", required=False, type=click.Path(path_type=Path))
def example(name: str | None, folder: Path | None) -> None:
    """List the bundled examples, or copy one with its data."""
    specs = {
        path.stem: path.read_text(encoding="utf-8")
        for path in sorted((bundle() / "configs").glob("*.yaml"))
    }
    if name is None:
        for stem, spec in specs.items():
            click.echo(f"{stem:<{max(map(len, specs))}}  {spec.splitlines()[0].removeprefix('# ')}")
        return
    if name not in specs:
        raise SpecError(f"There is no example '{name}'. {suggestion(name, specs)}")
    folder, data = folder or Path(name), bundle() / "sample_data"
    files = {
        f"{name}.yaml": _DATA_PATH.sub(r"\1", specs[name]).encode(),
        "DATA_SOURCES.md": (data / "README.md").read_bytes(),
    }
    files |= {file: (data / file).read_bytes() for file in _DATA_PATH.findall(specs[name])}
    try:
        for file, content in files.items():
            if (folder / file).exists() and (folder / file).read_bytes() != content:
                raise OutputError(
                    f"{folder / file} exists and differs from the example's. Move it, or choose another folder."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for file, content in files.items():
            (folder / file).write_bytes(content)
    except OSError as error:
        raise OutputError(
            f"Cannot copy the example to {folder}: {error.strerror}. Choose another folder."
        ) from None
    click.echo(f"Copied {name}. Next: semilong run {folder / f'{name}.yaml'}", err=True)
