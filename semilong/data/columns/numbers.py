"""Columns of numbers, whether stored as numbers or written as text."""

import numpy as np
import pandas as pd

from semilong.core.types import Array
from semilong.data.columns import cells
from semilong.data.columns.cells import Context, DistinctCells, Role

_MOST_QUANTITIES = 12  # levels such as "10 mg" that still make a factor
_MOST_NUMERIC_LEVELS = 4  # numbers that may outnumber a factor's words, as in 0, 1, 2, "more"


def is_single_precision(values: pd.Series) -> bool:
    return values.dtype.kind == "f" and values.dtype.itemsize == 4


def as_floats(values: pd.Series) -> pd.Series:
    """Stored numbers in double precision: 0.2 as it was typed, not 0.20000000298."""
    if is_single_precision(values):
        floats = values.to_numpy("float32", na_value=np.nan).astype(str).astype(float)
    else:
        floats = values.to_numpy(float, na_value=np.nan)
    return pd.Series(floats, values.index, name=values.name, copy=False)


def without_missing_codes(numbers: pd.Series, context: Context) -> pd.Series:
    """NaN for each number that `data.na_values` lists, as itself or by its value label."""
    declared = context.options.na_values
    labels = context.table.value_labels.get(numbers.name, {})
    codes = [code for code, label in labels.items() if label in declared]
    for text in declared:
        mark = cells.decimal_evidence([text]) or context.options.decimal or "."
        codes.extend(cells.as_numbers(pd.Series([text]), mark))
    return numbers.mask(numbers.isin(codes)) if codes else numbers


def read_numbers(column: DistinctCells) -> Array:
    """The number that each of `column.present` is, or NaN."""
    context = column.context
    given_mark = context.options.decimal
    file_mark = context.table.detected.get("decimal")
    mark = given_mark or cells.decimal_evidence(column.present) or file_mark
    numbers = cells.as_numbers(column.present, mark or ".")
    if given_mark or not np.isfinite(numbers).all():
        return numbers
    _refuse_doubtful_marks(column, mark)
    if column.present.str.contains(",").any():
        meaning = "decimals" if mark == "," else "thousands"
        context.log.note(f"The commas in '{column.values.name}' were read as marking {meaning}.")
    return numbers


def _refuse_doubtful_marks(column: DistinctCells, mark: str | None) -> None:
    """A mark groups thousands only where the column itself or the file's commas settle it."""
    present = column.present
    grouping = "." if mark == "," else ","
    signs = grouping if mark else ".,"
    doubtful = np.array(
        [any(cells.is_ambiguous(cell, sign) for sign in signs) for cell in present], dtype=bool
    )
    if not doubtful.any():
        return
    if present[~doubtful].str.contains(grouping, regex=False).any():
        return  # a cell such as 1,234,567 proves it
    if column.context.table.detected.get("separator", ",") == ",":
        if mark == "." and not present.str.contains(".", regex=False).any():
            return  # whole numbers such as 1,234, in a file with decimal points
        if mark is None and not present.str.contains(",").any():
            return  # 1.234 in plain CSV
    values = column.values
    raise column.context.error(
        values[values.astype(str).str.strip().isin(present[doubtful])].astype(str),
        "has a mark that could be for decimals or for thousands",
        'Correct those rows, or set data.decimal to "," or ".".',
    )


def is_open_ended_scale(column: DistinctCells, is_number: Array) -> bool:
    """Whether it is a few values such as 0, 1, 2 and 3+, which make a factor."""
    is_short = column.present.nunique() <= _MOST_QUANTITIES
    return is_short and cells.are_open_ended(column.present[~is_number])


def refuse_spoilt_numbers(column: DistinctCells, is_number: Array, role: Role) -> None:
    """Keeps numbers with stray text or units from becoming a factor with a level for each."""
    remedy = "Correct those rows, or list a code for missing in data.na_values"
    remedy += ", or write C() round it for a factor." if role == "term" else "."
    if role == "number":
        column.refuse(~is_number, "must be numbers, but holds text", remedy)

    n_distinct = len(column.present)
    row_counts = column.row_counts()
    in_most_rows = row_counts @ is_number > row_counts.sum() / 2
    in_most_cells = is_number.sum() > max(_MOST_NUMERIC_LEVELS, n_distinct / 2)
    if in_most_rows or in_most_cells:
        column.refuse(~is_number, "is mostly numbers, but holds text", remedy)

    n_quantities = sum(map(cells.is_quantity, column.present))
    if n_quantities > max(_MOST_QUANTITIES, n_distinct / 2):
        column.refuse(
            ~is_number,
            "holds numbers with units or signs",
            "Keep the numbers alone, or write C() round it for a factor.",
        )
