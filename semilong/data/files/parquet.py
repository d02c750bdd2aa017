"""Parquet and Feather files, through pyarrow."""

import io
from types import ModuleType
from typing import Any

from semilong.data.files.compression import refuse_too_large
from semilong.data.table import Table, Wanted
from semilong.spec.data import Reading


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
    """Either version of Feather. The second is Arrow's own file format."""
    return _table(library.read_table(io.BytesIO(raw)), name)


def _table(arrow_table: Any, name: str) -> Table:
    """Whole numbers stay whole where some are missing, since floats would round identifiers."""
    return Table.of_frame(arrow_table.to_pandas(integer_object_nulls=True), name)
