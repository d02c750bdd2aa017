"""Unpacks gzip, bzip2, xz and zip files, up to a size that memory can hold."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from semilong.common.errors import DataError, listing

_STREAMS: dict[str, tuple[tuple[bytes, ...], Any]] = {
    "gzip": ((b"\x1f\x8b",), gzip.open),
    "bzip2": (tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)), bz2.open),
    "xz": ((b"\xfd7zXZ\0",), lzma.open),
}
_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")  # the second is an empty archive's
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DOCUMENT_SUFFIXES = (".md", ".pdf", ".doc", ".docx", ".html", ".rtf")
_DOCUMENT_STEMS = ("readme", "license", "licence")
# zipfile raises RuntimeError for a password, and for a method that it lacks.
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)

_MOST_LAYERS = 3  # a zip may hold an .rds, which is itself gzipped
_CHUNK_BYTES = 1 << 24
_COPIES_IN_MEMORY = 4  # reading a table takes about this many times its size
_ASSUMED_MEMORY = 16 << 30  # where the system does not say
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


@dataclass(frozen=True)
class Unpacked:
    """A file's bytes, and the name whose suffix tells their format."""

    content: bytes
    name: str


def unpacked(raw: bytes, name: str) -> Unpacked:
    """What is inside any compression. A workbook is a zip archive too, and is left whole."""
    file = Unpacked(raw, name)
    for _ in range(_MOST_LAYERS):
        inner = _inside(file, name)
        if inner is None:
            break
        file = inner
    return file


def without_compression_suffix(name: str) -> str:
    """visits.csv for visits.csv.gz."""
    stem, suffix = os.path.splitext(name)
    return stem if suffix.lower() in _SUFFIXES else name


def most_expanded_bytes() -> int:
    """A quarter of the machine's memory, or of its container's."""
    memory = _ASSUMED_MEMORY
    with suppress(AttributeError, ValueError, OSError):
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(ValueError, OSError):
        memory = min(memory, int(_CONTAINER_LIMIT.read_text()))
    return memory // _COPIES_IN_MEMORY


def refuse_too_large(n_bytes: int, name: str) -> None:
    """Raises if a file expands to more than `most_expanded_bytes`."""
    limit = most_expanded_bytes()
    if n_bytes > limit:
        raise DataError(
            f"{name} expands to more than {limit / 1e6:,.0f} MB, which is all that this machine's "
            "memory can read. Save only the columns and rows that you need."
        )


def _inside(file: Unpacked, name: str) -> Unpacked | None:
    kind = "zip"
    try:
        if file.content.startswith(_ZIP_SIGNATURES):
            return _inside_archive(file.content, name)
        for kind in _STREAMS:
            signatures, open_stream = _STREAMS[kind]
            if file.content.startswith(signatures):
                content = _expanded(open_stream(io.BytesIO(file.content)), name)
                return Unpacked(content, without_compression_suffix(file.name))
    except _DAMAGE as error:
        if kind == "zip" and file.name.lower().endswith((".xlsx", ".xlsm", ".xlsb", ".ods")):
            return None  # the reader of workbooks has the better message
        raise DataError(
            f"{name} is a damaged {kind} file, or has a password ({error}). "
            "Copy or compress it again."
        ) from None
    return None


def _inside_archive(raw: bytes, name: str) -> Unpacked | None:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    if _WORKBOOK_MEMBERS & set(archive.namelist()):
        refuse_too_large(sum(member.file_size for member in archive.infolist()), name)
        return None
    tables = [member for member in archive.infolist() if _may_be_table(member)]
    if not tables:
        raise DataError(f"{name} is a zip archive with no table in it. Check the file.")
    if len(tables) > 1:
        names = listing([repr(member.filename) for member in tables], 5)
        raise DataError(f"{name} holds several files: {names}. Unzip it, and name the table.")
    refuse_too_large(tables[0].file_size, name)
    return Unpacked(_expanded(archive.open(tables[0]), name), tables[0].filename)


def _may_be_table(member: zipfile.ZipInfo) -> bool:
    """False for folders, the hidden files that macOS adds, and documents."""
    path = PurePosixPath(member.filename.lower())
    is_hidden = path.name.startswith(".") or "__macosx" in path.parts
    is_document = path.suffix in _DOCUMENT_SUFFIXES or path.stem in _DOCUMENT_STEMS
    return not (member.is_dir() or is_hidden or is_document)


def _expanded(stream: Any, name: str) -> bytes:
    """Reads in chunks, since a stream does not state its size."""
    content = io.BytesIO()
    with stream:
        for chunk in iter(lambda: stream.read(_CHUNK_BYTES), b""):
            refuse_too_large(content.tell() + len(chunk), name)
            content.write(chunk)
    return content.getvalue()
