"""The files of Stata, SPSS and SAS, through pyreadstat."""

import codecs
import tempfile
from pathlib import Path
from types import ModuleType

import pandas as pd

from semilong.data.files.stored_dates import Program, as_times, clock_of
from semilong.data.table import Table, Wanted, written
from semilong.spec.data import Reading

# Python's names that iconv does not have in any spelling.
_ICONV_NAMES = {
    "utf-8-sig": "UTF-8",
    "mac-roman": "MACINTOSH",
    "mac-latin2": "MAC-CENTRALEUROPE",
    "shift_jis": "SHIFT_JIS",
}


def read_statistical(
    program: Program,
    function: str,
    library: ModuleType,
    raw: bytes,
    name: str,
    options: Reading,
    _wanted: Wanted,
) -> Table:
    """The table that this `function` of pyreadstat reads, with its labels.

    Dates are converted here, since pyreadstat knows only some of their display formats.
    """
    read = getattr(library, function)
    takes_encoding = options.encoding and function != "read_por"  # which names its own characters
    encoding = {"encoding": _iconv_name(str(options.encoding))} if takes_encoding else {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        path.write_bytes(raw)
        frame, metadata = read(str(path), disable_datetime_conversion=True, **encoding)

    for column, stored_type in metadata.readstat_variable_types.items():
        if stored_type != "string":
            display_format = metadata.original_variable_types.get(column) or ""
            numbers = _as_stored(frame[column], stored_type)
            frame[column] = _as_shown(numbers, program, display_format, options)
    labels = metadata.column_names_to_labels
    return Table(
        frame,
        name,
        value_labels=dict(metadata.variable_value_labels),
        variable_labels={column: label for column, label in labels.items() if label},
    )


def _iconv_name(encoding: str) -> str:
    """pyreadstat takes iconv's names: ISO-8859-1 for Python's latin-1."""
    name = codecs.lookup(encoding).name
    return _ICONV_NAMES.get(name, name.upper().replace("_", "-").replace("ISO8859", "ISO-8859"))


def _as_stored(values: pd.Series, stored_type: str) -> pd.Series:
    """pyreadstat gives whole numbers as objects if any is missing, and widens single precision.

    Such a column gets its type back, so that 0.2 can be read as it was typed.
    """
    if stored_type == "float":
        return values.astype("float32")
    return values.astype(float) if values.dtype == object else values


def _as_shown(
    numbers: pd.Series, program: Program, display_format: str, options: Reading
) -> pd.Series:
    clock = clock_of(program, display_format)
    if clock is None:
        return numbers
    counts = numbers.astype(float)
    if options.na_values:
        counts = counts.mask(counts.map(written).isin(options.na_values))
    return as_times(counts, clock)
