"""Reads a data file into a table."""

import hashlib
import io
from pathlib import Path

import pandas as pd

from semilong.data.table import Table
from semilong.errors import DataError, SpecError


def read_table(path: Path) -> Table:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise SpecError(f"data.path: cannot read {path}: {error.strerror}. Check the path.", ("data", "path")) from None
    try:
        frame = pd.read_csv(io.BytesIO(raw))
    except ValueError as error:
        raise DataError(f"{path.name} is not a UTF-8 CSV file ({error}). Save it as one.") from None
    return Table(frame, path.name, hashlib.sha256(raw).hexdigest())
