"""Writes a result folder whole or not at all, and touches no file that its last run did not write.

The new files are first written beside the folder, and one system call swaps the two. Where that cannot be done, they
are moved in one by one: run.json leaves first and arrives last, and the old files wait in a backup until it has.
"""

import ctypes
import json
import os
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from semilong.common.errors import OutputError, listing

FORMAT_VERSION = 1
MANIFEST = "run.json"
NEW, OLD = ".semilong-new", ".semilong-old"
MOST_CARRIED = 200  # other people's files that a swap links into the new folder


def write_folder(folder: Path, files: Mapping[str, bytes], inputs: Collection[Path] = ()) -> None:
    """`inputs` are never replaced or removed, whatever run.json says."""
    try:
        target = folder.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        with _locked(target.parent):
            restore(target)
            old = _replaceable(target, files, inputs)
            if not _swap(target, files, old):
                _move_in(target, files, old)
    except OSError as error:
        raise OutputError(
            f"Cannot write the results to {folder}: {error.strerror}. Any earlier results there are as they were. "
            "Make room, or choose another folder with --out."
        ) from None


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """None where there is none that semilong wrote."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
        return None
    if not (
        isinstance(manifest, dict)
        and isinstance(manifest.get("files"), list)
        and "format_version" in manifest
    ):
        return None
    if manifest["format_version"] != FORMAT_VERSION:
        raise OutputError(
            f"{folder} has results in format {manifest['format_version']}. Upgrade semilong, or use another folder."
        )
    paths = [PurePosixPath(str(name)) for name in manifest["files"]]
    inside = [
        str(path)
        for path in paths
        if (folder / path).parent.resolve().is_relative_to(folder.resolve())
        and ".." not in path.parts
    ]
    return {**manifest, "files": inside}


@contextmanager
def _locked(parent: Path) -> Iterator[None]:
    """Holds other runs back, where the file system can. The lock goes with the process."""
    handle = None
    try:
        with suppress(ImportError, OSError):
            import fcntl

            fcntl.flock(handle := os.open(parent, os.O_RDONLY), fcntl.LOCK_EX)
        yield
    finally:
        if handle is not None:
            os.close(handle)


def _replaceable(folder: Path, files: Collection[str], inputs: Collection[Path]) -> set[str]:
    """The files of the last run. Refuses if the new ones would land on anything else."""
    listed = (read_manifest(folder) or {"files": []})["files"]
    kept = {path.resolve() for path in inputs}
    old = {
        name
        for name in listed
        if (folder / name).is_file() and (folder / name).resolve() not in kept
    }
    if taken := sorted(
        name for name in files if os.path.lexists(folder / name) and name not in old
    ):
        raise OutputError(
            f"{folder} already has {listing(taken)}, which the analysis reads or no earlier run wrote. "
            "Move it, or choose another folder with --out."
        )
    return old


def _stage(stage: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        (stage / name).parent.mkdir(parents=True, exist_ok=True)
        with (stage / name).open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())


def _contents(folder: Path) -> Iterator[str]:
    """Every file, link and empty folder."""
    for path in folder.rglob("*"):
        if path.is_symlink() or not path.is_dir() or not any(path.iterdir()):
            yield path.relative_to(folder).as_posix()


def _swap(folder: Path, files: Mapping[str, bytes], old: set[str]) -> bool:
    """False, with nothing changed, where the folder has to stay the same directory."""
    stage, exists = folder.with_name(f".{folder.name[:100]}{NEW}"), folder.exists()
    others = (
        []
        if not exists
        else [
            name
            for name, _ in zip(_contents(folder), range(len(old) + MOST_CARRIED + 1), strict=False)
            if name not in old
        ]
    )
    if (
        len(others) > MOST_CARRIED
        or Path.cwd().is_relative_to(folder)
        or not os.access(folder if exists else folder.parent, os.W_OK)
    ):
        return False
    shutil.rmtree(stage, ignore_errors=True)
    try:
        try:
            stage.mkdir()
            if exists:
                shutil.copymode(folder, stage)
            for name in others:
                (stage / name).parent.mkdir(parents=True, exist_ok=True)
                os.link(folder / name, stage / name, follow_symlinks=False)
        except (OSError, NotImplementedError):
            return False
        _stage(stage, files)
        if not exists:
            stage.rename(folder)
            return True
        if not folder.is_dir() or not _exchange(stage, folder):
            return False
        for name in (
            set(_contents(stage)) - old - set(others)
        ):  # it arrived while the results were being written
            _move(stage / name, folder / name)
        return True
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _exchange(first: Path, second: Path) -> bool:
    """Linux's renameat2 with RENAME_EXCHANGE."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if os.name == "posix" else None
    return (
        rename is not None and rename(-100, os.fsencode(first), -100, os.fsencode(second), 2) == 0
    )


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    os.replace(source, target)


def _move_in(folder: Path, files: Mapping[str, bytes], old: set[str]) -> None:
    try:
        _stage(folder / NEW, files)
        (folder / OLD).mkdir()
        for name in sorted(old, key=lambda name: name != MANIFEST):
            _move(folder / name, folder / OLD / name)
        (folder / NEW / OLD).touch()  # marks that the new files have begun to arrive
        for name in sorted(files, key=lambda name: name == MANIFEST):
            _move(folder / NEW / name, folder / name)
    finally:
        restore(folder)
    for name in old - set(files):
        for parent in PurePosixPath(name).parents[:-1]:
            with suppress(OSError):
                (folder / parent).rmdir()


def restore(folder: Path) -> None:
    """Undoes a move that did not finish, and clears up after one that did."""
    if (folder / OLD).is_dir() and (folder / NEW / MANIFEST).exists():
        if (folder / NEW / OLD).exists():
            for name in (read_manifest(folder / NEW) or {"files": []})["files"]:
                if not (folder / NEW / name).exists():
                    _move(folder / name, folder / NEW / name)
            (folder / NEW / OLD).unlink()
        for name in sorted(_contents(folder / OLD), key=lambda name: name == MANIFEST):
            if not (folder / OLD / name).is_dir():
                _move(folder / OLD / name, folder / name)
    for name in (OLD, NEW):
        shutil.rmtree(folder / name, ignore_errors=True)
