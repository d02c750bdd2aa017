"""The files of Stata, SPSS and SAS, through pyreadstat."""

import tempfile
from pathlib import Path
from types import ModuleType

from semilong.data.table import Table, Wanted
from semilong.spec.data import Reading


def read_statistical(
    function: str, library: ModuleType, raw: bytes, name: str, options: Reading, _wanted: Wanted
) -> Table:
    """The table that this `function` of pyreadstat reads, with the labels of its codes.

    Columns stored in single precision get that type back, so that 0.2 can be read as it was typed.
    """
    read = getattr(library, function)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        path.write_bytes(raw)
        frame, metadata = read(str(path), encoding=options.encoding)
    stored_types = metadata.readstat_variable_types
    single_precision = [column for column, kind in stored_types.items() if kind == "float"]
    frame = frame.astype(dict.fromkeys(single_precision, "float32"))
    return Table(frame, name, value_labels=dict(metadata.variable_value_labels))
