"""Reads a data file into a table, whatever its form.

`binary` knows the formats that need a library. Any other file is text, and goes to `delimited`.
"""

import gzip
import hashlib
import zlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from semilong.common.errors import DataError, Key, SpecError
from semilong.data.files.binary import read_binary
from semilong.data.files.delimited import read_delimited
from semilong.data.table import Table, Wanted
from semilong.spec.data import Reading

_GZIP_SIGNATURE = b"\x1f\x8b"


def read_table(path: Path, options: Reading, wanted: Wanted, key: Key = ("data", "path")) -> Table:
    """The table in the file that the spec names at `key`, with the file's checksum.

    `wanted` helps to find the header, and says which columns must keep their spelling.
    """
    raw = _read_bytes(path, key)
    with ThreadPoolExecutor(1) as helper:
        checksum = helper.submit(hashlib.sha256, raw)
        content = _decompressed(raw, path.name)
        table = read_binary(content, path.name, options, wanted)
        if table is None:
            table = read_delimited(content, path.name, options, wanted)
        return replace(table, sha256=checksum.result().hexdigest())


def _read_bytes(path: Path, key: Key) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        dotted_key = ".".join(map(str, key))
        raise SpecError(
            f"{dotted_key}: cannot read {path}: {error.strerror}. Check the path.", key
        ) from None


def _decompressed(raw: bytes, name: str) -> bytes:
    if not raw.startswith(_GZIP_SIGNATURE):
        return raw
    try:
        return gzip.decompress(raw)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(
            f"{name} is a damaged gzip file ({error}). Copy or compress it again."
        ) from None
