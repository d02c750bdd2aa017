"""Writes a result folder."""

from collections.abc import Mapping
from pathlib import Path

from semilong.errors import OutputError


def write_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / name).write_bytes(content)
    except OSError as error:
        raise OutputError(
            f"Cannot write the results to {folder}: {error.strerror}. Choose another with --out."
        ) from None
