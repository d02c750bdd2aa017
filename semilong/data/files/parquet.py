"""Parquet, Feather and Arrow streams, through pyarrow."""

import io
import json
from importlib import import_module
from types import ModuleType
from typing import Any

import pandas as pd

from semilong.data.files.arrow_size import FILE_SIGNATURE, expanded_bytes
from semilong.data.files.compression import refuse_too_large
from semilong.data.table import Table, Wanted
from semilong.spec.data import Reading

# As a schema names it. With pandas' own type for it, pyarrow cannot open what pd.cut made.
_INTERVAL_TYPE = b"\x0f\0\0\0pandas.interval\0"


def read_parquet(
    library: ModuleType, raw: bytes, name: str, _options: Reading, _wanted: Wanted
) -> Table:
    """The file states its expanded size, so one that is too large is refused unread."""
    metadata = library.read_metadata(io.BytesIO(raw))
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    refuse_too_large(sum(group.total_byte_size for group in groups), name)
    return _table(library.read_table(io.BytesIO(raw)), name)


def read_feather(
    library: ModuleType, raw: bytes, name: str, _options: Reading, _wanted: Wanted
) -> Table:
    """Either version of Feather, or an Arrow stream. The first version is never compressed."""
    if raw.startswith(b"FEA1"):
        return _table(library.read_table(io.BytesIO(raw)), name)
    raw = raw.replace(_INTERVAL_TYPE, _INTERVAL_TYPE.upper())  # a name that pandas does not claim
    ipc = import_module("pyarrow.ipc")
    reader = ipc.open_file(raw) if raw.startswith(FILE_SIGNATURE) else ipc.open_stream(raw)
    refuse_too_large(expanded_bytes(ipc, raw), name)
    return _table(reader.read_all(), name)


def _table(arrow_table: Any, name: str) -> Table:
    """Whole numbers stay whole where some are missing, since floats would round identifiers."""
    try:
        frame = arrow_table.to_pandas(integer_object_nulls=True)
    except MemoryError:
        raise
    except Exception:  # pandas has no type for some column, which must not stop the others
        columns = dict(enumerate(map(_column, arrow_table.columns, arrow_table.schema)))
        frame = pd.DataFrame(columns).set_axis(arrow_table.column_names, axis=1)
    return Table.of_frame(frame, name)


def _column(column: Any, field: Any) -> pd.Series:
    """A column of bands is a factor in their order. One that cannot be read holds its type."""
    try:
        if not hasattr(column.type, "value_type") or not _are_bands(column.type.value_type):
            return column.to_pandas(integer_object_nulls=True)
        factor = column.combine_chunks()
        levels = [_band(band, _closed_side(field)) for band in factor.dictionary.to_pylist()]
        codes = factor.indices.cast("int64").fill_null(-1).to_numpy()
        return pd.Series(pd.Categorical.from_codes(codes, levels))
    except MemoryError:
        raise
    except Exception:
        return pd.Series([[str(column.type)]] * len(column))  # refused as a record, if it is used


def _are_bands(value_type: Any) -> bool:
    """Whether these are the intervals that pd.cut makes."""
    names = [value_type.field(place).name for place in range(value_type.num_fields)]
    return names == ["left", "right"]


def _closed_side(field: Any) -> str:
    described = json.loads((field.metadata or {}).get(b"ARROW:extension:metadata", "{}"))
    return described.get("closed", "right")


def _band(limits: dict[str, Any], closed: str) -> str:
    return str(pd.Interval(limits["left"], limits["right"], closed))
