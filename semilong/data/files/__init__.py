"""Reads a data file into a table, whatever its form.

`compression` unpacks it, and `binary` knows the formats that need a library. Any other file is
text, and goes to `delimited`.
"""

import hashlib
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO

from semilong.common.errors import DataError, Key, SpecError
from semilong.data.files.binary import read_binary
from semilong.data.files.compression import unpacked
from semilong.data.files.delimited import read_delimited
from semilong.data.table import Table, Wanted
from semilong.spec.data import Reading

PIPE = "-"  # as a path, it means standard input
PIPE_NAME = "standard input"


def read_table(path: Path, options: Reading, wanted: Wanted, key: Key = ("data", "path")) -> Table:
    """The table in the file that the spec names at `key`, with the file's checksum.

    `wanted` helps to find the header, and says which columns must keep their spelling.
    """
    if str(path) == PIPE:
        return table_in(standard_input(), PIPE_NAME, options, wanted)
    return table_in(_read_bytes(path, key), path.name, options, wanted)


def table_in(raw: bytes, name: str, options: Reading, wanted: Wanted) -> Table:
    """The table in a file's bytes."""
    with ThreadPoolExecutor(1) as helper:
        checksum = helper.submit(hashlib.sha256, raw)
        file = unpacked(raw, name)
        table = read_binary(file, name, options, wanted)
        if table is None:
            table = read_delimited(file.content, name, options, wanted)
        return replace(table, sha256=checksum.result().hexdigest())


def standard_input() -> bytes:
    """All that was piped in. Every call gives the same bytes."""
    has_pipe = hasattr(sys.stdin, "buffer") and not sys.stdin.isatty()
    raw = _drained(sys.stdin.buffer) if has_pipe else b""
    if not raw:
        raise DataError(
            "The data path '-' means standard input, but nothing was piped in. "
            "End the command with < visits.csv, or name a file with --data."
        )
    return raw


@lru_cache(maxsize=1)
def _drained(stream: BinaryIO) -> bytes:
    """A pipe can be read only once, and several specs may need it."""
    return stream.read()


def _read_bytes(path: Path, key: Key) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        dotted_key = ".".join(map(str, key))
        raise SpecError(
            f"{dotted_key}: cannot read {path}: {error.strerror}. Check the path.", key
        ) from None
