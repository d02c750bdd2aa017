"""Columns of categories: from text, from labelled codes, or declared as such."""

import numpy as np
import pandas as pd

from semilong.common.errors import listing
from semilong.common.log import Log
from semilong.data.columns.cells import MISSING_TEXT
from semilong.data.columns.context import Context, Role
from semilong.data.columns.distinct import DistinctCells
from semilong.data.table import written

_SPELLINGS_SHOWN = 4


def text_factor(column: DistinctCells, *, na_is_missing: bool = False) -> pd.Series:
    """A factor with the column's texts as levels, in sorted order."""
    texts = column.texts[column.texts != "NA"] if na_is_missing else column.texts
    factor = pd.Categorical(texts)
    _report_doubtful_levels(factor.categories, str(column.values.name), column.context.log)
    level_by_code = pd.Series(factor.codes, texts.index)
    level_by_row = level_by_code.reindex(column.codes, fill_value=-1).to_numpy()
    rows = pd.Categorical.from_codes(level_by_row, factor.categories)
    return pd.Series(rows, column.values.index)


def declared_factor(values: pd.Series, context: Context) -> pd.Series:
    """A categorical column in its given order, without the levels that mean missing."""
    missing = [
        level
        for level in values.cat.categories
        if written(level) in context.options.na_values
        or written(level).strip().casefold() in MISSING_TEXT
    ]
    return values.cat.remove_categories(missing)


def labelled_factor(numbers: pd.Series, role: Role, context: Context) -> pd.Series | None:
    """A statistical package's codes as a factor, in their order, or None if they stay numbers.

    Each code needs a label, and no two the same. A response must have just two.
    """
    name = numbers.name
    labels = context.table.value_labels.get(name, {})
    if not labels or role == "number":
        return None
    codes = np.unique(numbers.dropna())
    if not set(codes) <= set(labels):
        return None
    levels = [str(labels[code]) for code in codes]
    if len(set(levels)) < len(levels) or (role == "response" and len(levels) != 2):
        return None
    context.log.note(f"'{name}' is a factor, by its value labels. For its codes, write I({name}).")
    return pd.Series(pd.Categorical(numbers, codes).rename_categories(levels), numbers.index)


def _report_doubtful_levels(levels: pd.Index, name: str, log: Log) -> None:
    if "NA" in levels:
        log.warn(
            "missing_word_kept",
            f"'NA' in '{name}' is kept as a category. "
            "If it means missing, set data.na_values: [NA].",
        )
    if "None" in levels:
        log.note(f"'None' in '{name}' is kept as a category. data.na_values can make it missing.")
    spellings = pd.Series(levels, dtype=object)
    alike = spellings[spellings.str.casefold().duplicated(keep=False)]
    if len(alike):
        quoted = [repr(level) for level in sorted(alike, key=str.casefold)]
        log.warn(
            "labels_differ_in_case",
            f"'{name}' has values that differ only in case, and they are kept apart: "
            f"{listing(quoted, _SPELLINGS_SHOWN)}.",
        )
