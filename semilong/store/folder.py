"""Writes a result folder whole or not at all, touching no file that its last run did not write.

The new files are first written beside the folder, and one system call swaps the two. Where that
cannot be done, they are moved in one by one: run.json leaves first and arrives last, and the old
files wait in a backup until it has.
"""

import ctypes
import json
import os
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

from semilong.common.errors import OutputError, listing
from semilong.store.lock import locked

FORMAT_VERSION = 1
MANIFEST = "run.json"
NEW = ".semilong-new"  # where the new files are written
OLD = ".semilong-old"  # where the last run's files wait
LOCK = ".semilong-lock"  # there only while a run writes
MOST_CARRIED = 200  # other people's files that a swap links into the new folder
LONGEST_NAME = 100  # characters of the folder's name in the stage's, as file names are limited
# From Linux's headers.
AT_FDCWD = -100
RENAME_EXCHANGE = 2


def write_folder(folder: Path, files: Mapping[str, bytes], inputs: Collection[Path] = ()) -> None:
    """`inputs` are never replaced or removed, whatever run.json says."""
    try:
        target = folder.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        with locked(_lock_path(target)):
            restore(target)
            old = _replaceable(target, files, inputs)
            if not _swap(target, files, old):
                _move_in(target, files, old)
    except OSError as error:
        raise OutputError(
            f"Cannot write the results to {folder}: {error.strerror}. "
            "Any earlier results there are as they were. "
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
            f"{folder} has results in format {manifest['format_version']}. "
            "Upgrade semilong, or use another folder."
        )
    paths = [PurePosixPath(str(name)) for name in manifest["files"]]
    return {**manifest, "files": [str(path) for path in paths if _is_inside(folder, path)]}


def _is_inside(folder: Path, path: PurePosixPath) -> bool:
    parent = (folder / path).parent.resolve()
    return parent.is_relative_to(folder.resolve()) and ".." not in path.parts


def _listed_files(folder: Path) -> list[str]:
    manifest = read_manifest(folder)
    return manifest["files"] if manifest else []


def _beside(folder: Path, suffix: str) -> Path:
    return folder.with_name(f".{folder.name[:LONGEST_NAME]}{suffix}")


def _lock_path(folder: Path) -> Path:
    """Beside the folder, which may be swapped. Inside it where nothing can be made beside it."""
    if folder != folder.parent and os.access(folder.parent, os.W_OK):
        return _beside(folder, LOCK)
    return folder / LOCK


def _replaceable(folder: Path, files: Collection[str], inputs: Collection[Path]) -> set[str]:
    """The files of the last run. Refuses if the new ones would land on anything else."""
    listed = _listed_files(folder)
    kept = {path.resolve() for path in inputs}
    old = {
        name
        for name in listed
        if (folder / name).is_file() and (folder / name).resolve() not in kept
    }
    taken = sorted(name for name in files if os.path.lexists(folder / name) and name not in old)
    if taken:
        raise OutputError(
            f"{folder} already has {listing(taken)}, "
            "which the analysis reads or no earlier run wrote. "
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
    stage = _beside(folder, NEW)
    exists = folder.exists()
    others = _other_files(folder, old) if exists else []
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
                _copy_folders(folder, stage, [*others, *files])
                _link_files(folder, stage, others)
        except (OSError, NotImplementedError):
            return False
        _stage(stage, files)
        if not exists:
            stage.rename(folder)
            return True
        if not folder.is_dir() or not _exchange(stage, folder):
            return False
        # The stage is now the old folder, which may have gained files during the writing.
        latecomers = set(_contents(stage)) - old - set(others)
        for name in latecomers:
            _move(stage / name, folder / name)
        return True
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _other_files(folder: Path, old: set[str]) -> list[str]:
    """What the last run did not write. The search stops once there are too many to carry."""
    names = islice(_contents(folder), len(old) + MOST_CARRIED + 1)
    return [name for name in names if name not in old]


def _copy_folders(folder: Path, stage: Path, names: list[str]) -> None:
    """Gives the stage the folders that hold these files, each with its present permissions."""
    parents = {parent for name in names for parent in PurePosixPath(name).parents}
    for parent in sorted(parents):
        if (folder / parent).is_dir():
            (stage / parent).mkdir(exist_ok=True)
            _copy_permissions(folder / parent, stage / parent)


def _copy_permissions(source: Path, target: Path) -> None:
    """Owner, group, mode and access lists. Raises OSError unless all of them can be kept."""
    wanted = source.stat()
    present = target.stat()
    if (present.st_uid, present.st_gid) != (wanted.st_uid, wanted.st_gid):
        os.chown(target, wanted.st_uid, wanted.st_gid)
    shutil.copystat(source, target)
    if target.stat().st_mode != wanted.st_mode or _access_lists(target) != _access_lists(source):
        raise PermissionError(f"Cannot copy the permissions of {source}")


def _access_lists(folder: Path) -> dict[str, bytes]:
    """Linux keeps these as extended attributes, which some file systems lack."""
    try:
        names = os.listxattr(folder)
    except (AttributeError, OSError):
        return {}
    return {name: os.getxattr(folder, name) for name in names if name.startswith("system.")}


def _link_files(folder: Path, stage: Path, names: list[str]) -> None:
    for name in names:
        os.link(folder / name, stage / name, follow_symlinks=False)


def _exchange(first: Path, second: Path) -> bool:
    """Swaps two folders at once, by Linux's renameat2. False where that cannot be done."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if os.name == "posix" else None
    if rename is None:
        return False
    status: int = rename(
        AT_FDCWD, os.fsencode(first), AT_FDCWD, os.fsencode(second), RENAME_EXCHANGE
    )
    return status == 0


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    os.replace(source, target)


def _move_in(folder: Path, files: Mapping[str, bytes], old: set[str]) -> None:
    """Replaces the files one by one. There is a run.json only while the results are whole."""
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
            for name in _listed_files(folder / NEW):
                if not (folder / NEW / name).exists():
                    _move(folder / name, folder / NEW / name)
            (folder / NEW / OLD).unlink()
        for name in sorted(_contents(folder / OLD), key=lambda name: name == MANIFEST):
            if not (folder / OLD / name).is_dir():
                _move(folder / OLD / name, folder / name)
    for name in (OLD, NEW):
        shutil.rmtree(folder / name, ignore_errors=True)
