"""Parquet files, through pyarrow."""

import io
from types import ModuleType

from semilong.data.table import Table, Wanted
from semilong.spec.data import Reading


def read_parquet(
    library: ModuleType, raw: bytes, name: str, _options: Reading, _wanted: Wanted
) -> Table:
    """Whole numbers stay whole where some are missing, since floats would round identifiers."""
    arrow_table = library.read_table(io.BytesIO(raw))
    return Table.of_frame(arrow_table.to_pandas(integer_object_nulls=True), name)
