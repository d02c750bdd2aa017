"""Reads a data file into a table, whatever its form."""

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


def read_table(path: Path, options: Reading, wanted: Wanted, key: Key = ("data", "path")) -> Table:
    """`wanted` helps to find the header, and says which columns must keep their spelling."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise SpecError(
            f"{'.'.join(map(str, key))}: cannot read {path}: {error.strerror}. Check the path.", key
        ) from None
    with ThreadPoolExecutor(1) as helper:
        digest = helper.submit(hashlib.sha256, raw)
        content = _unpacked(raw, path.name)
        table = read_binary(content, path.name, options, wanted) or read_delimited(
            content, path.name, options, wanted
        )
        return replace(table, sha256=digest.result().hexdigest())


def _unpacked(raw: bytes, name: str) -> bytes:
    try:
        return gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(
            f"{name} is a damaged gzip file ({error}). Copy or compress it again."
        ) from None
