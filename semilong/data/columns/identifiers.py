"""The columns that name clusters and members, in which different values must never merge."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from semilong.data.columns.context import Context
from semilong.data.columns.distinct import DistinctCells
from semilong.data.columns.factors import text_factor
from semilong.data.columns.numbers import is_single_precision

# From these on, a float cannot hold every whole number.
DOUBLE_PRECISION_LIMIT = 2**53
_SINGLE_PRECISION_LIMIT = 2**24

_SHORTENED = re.compile(r"\d[.,]\d+[eE]\+?(1[1-9]|[2-9]\d)")  # by a spreadsheet: 1.23457E+18
_WHOLE_NUMBER = r"-?(0|[1-9][0-9]{0,17})(\.0*)?"  # no leading zero, and within 64 bits


def as_identifiers(values: pd.Series, context: Context) -> pd.Series:
    """Whole numbers where that keeps every spelling apart, and otherwise a factor."""
    if values.dtype.kind in "iu" and not context.options.na_values:
        return values
    column = DistinctCells.of(values, context)
    _refuse_rounded(column)
    if column.has_kept_word or not column.present.str.fullmatch(_WHOLE_NUMBER).all():
        return text_factor(column)
    numbers = pd.array([int(text.partition(".")[0]) for text in column.present], dtype="Int64")
    by_code = pd.Series(numbers, column.present.index)
    return pd.Series(by_code.reindex(column.codes).array, values.index)


def joined_identifiers(parts: list[pd.Series]) -> pd.Series:
    """One label for each combination, sorted by the first part first. Missing if any part is."""
    if len(parts) == 1:
        return parts[0]
    codes = np.column_stack([pd.factorize(part, sort=True)[0] for part in parts])
    complete = np.flatnonzero((codes >= 0).all(axis=1))
    _, first, inverse = np.unique(codes[complete], axis=0, return_index=True, return_inverse=True)
    combination = np.full(len(codes), -1)
    combination[complete] = inverse.ravel()
    examples = zip(*(part.iloc[complete[first]] for part in parts), strict=True)
    labels = pd.Categorical.from_codes(combination, list(map(joined_label, examples)))
    return pd.Series(labels, parts[0].index)


def joined_label(values: Iterable[object]) -> str:
    """site/subject. A slash inside a value is escaped, so that no two combinations merge."""
    return "/".join(str(value).replace("\\", "\\\\").replace("/", "\\/") for value in values)


def _refuse_rounded(column: DistinctCells) -> None:
    values = column.values
    shortened = [code for code, text in column.present.items() if _SHORTENED.fullmatch(text)]
    rounded = np.isin(column.codes, shortened)
    if values.dtype.kind == "f":
        limit = _SINGLE_PRECISION_LIMIT if is_single_precision(values) else DOUBLE_PRECISION_LIMIT
        rounded |= np.abs(values.to_numpy(float, na_value=np.nan)) >= limit
    if rounded.any():
        raise column.context.error(
            values[rounded],
            "holds identifiers that were rounded, so that different ones may have merged,",
            "Export the column as text.",
        )
