"""`semilong example`."""

import re
from pathlib import Path

import click

from semilong.cli.writing import refuse_to_overwrite, shell_word, writing
from semilong.common.bundle import bundle
from semilong.common.errors import SpecError, suggestion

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
        _list_examples(specs)
        return
    if name not in specs:
        raise SpecError(f"There is no example '{name}'. {suggestion(name, specs)}")
    folder = folder or Path(name)
    _copy_files(_example_files(name, specs[name]), folder)
    click.echo(f"Copied {name}. Next: semilong run {shell_word(folder / f'{name}.yaml')}", err=True)


def _list_examples(specs: dict[str, str]) -> None:
    """Each name, beside the comment that opens its spec."""
    width = max(map(len, specs), default=0)
    for name, spec in specs.items():
        title = spec.splitlines()[0].removeprefix("# ")
        click.echo(f"{name:<{width}}  {title}")


def _example_files(name: str, spec: str) -> dict[str, bytes]:
    """The spec, changed to read its data from its folder, with those data and their sources."""
    sample_data = bundle() / "sample_data"
    files = {
        f"{name}.yaml": _DATA_PATH.sub(r"\1", spec).encode(),
        "DATA_SOURCES.md": (sample_data / "README.md").read_bytes(),
    }
    for file in _DATA_PATH.findall(spec):
        files[file] = (sample_data / file).read_bytes()
    return files


def _copy_files(files: dict[str, bytes], folder: Path) -> None:
    """Writes nothing if any file is in the way."""
    with writing(f"Cannot copy the example to {folder}", "Choose another folder."):
        for file, content in files.items():
            message = (
                f"{folder / file} exists and differs from the example's. "
                "Move it, or choose another folder."
            )
            refuse_to_overwrite(folder / file, content, message)
        folder.mkdir(parents=True, exist_ok=True)
        for file, content in files.items():
            (folder / file).write_bytes(content)
