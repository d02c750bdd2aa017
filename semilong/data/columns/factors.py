"""Columns of categories: from text, from labelled codes, or declared as such."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from semilong.common.errors import listing
from semilong.data.columns.context import Context, Role
from semilong.data.columns.distinct import DistinctCells
from semilong.data.table import written

_SPELLINGS_SHOWN = 4
_MAY_BE_LEVELS = ("n/a", "null")  # the words for missing that people also use as categories


def text_factor(column: DistinctCells, *, na_is_missing: bool = False) -> pd.Series:
    """A factor with the column's texts as levels, in sorted order."""
    context = column.context
    texts = column.texts
    if na_is_missing and not context.keeps("NA"):
        texts = texts[texts != "NA"]
    _report_dropped_words(
        column.dropped[column.dropped.index.isin(column.codes)], str(column.values.name), context
    )
    factor = pd.Categorical(texts)
    _report_doubtful_levels(factor.categories, str(column.values.name), context)
    level_by_code = pd.Series(factor.codes, texts.index)
    level_by_row = level_by_code.reindex(column.codes, fill_value=-1).to_numpy()
    rows = pd.Categorical.from_codes(level_by_row, factor.categories)
    return pd.Series(rows, column.values.index)


def response_factor(column: DistinctCells) -> pd.Series:
    """As `text_factor`, but yes and no are each one level, in whatever letter cases they come."""
    words = column.texts.str.casefold()
    if column.present.str.casefold().isin(["yes", "no"]).all():
        column = replace(column, texts=column.texts.groupby(words).transform("min"))
    return text_factor(column, na_is_missing=True)


def declared_factor(values: pd.Series, context: Context) -> pd.Series:
    """A categorical column in its given order, without the levels that mean missing."""
    missing = [
        level
        for level in values.cat.categories
        if written(level) in context.options.na_values
        or context.means_missing(written(level).strip())
    ]
    in_use = values[values.isin(missing)].unique()
    _report_dropped_words(map(written, in_use), str(values.name), context)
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


def _report_dropped_words(texts: Iterable[str], name: str, context: Context) -> None:
    for text in sorted(set(texts).difference(context.options.na_values)):
        if text.casefold() in _MAY_BE_LEVELS:
            context.log.warn(
                "missing_word_dropped",
                f"'{text}' among the words of '{name}' is read as missing. If it is a level, set "
                f"data.not_missing: ['{text}']. If it is missing, list it in data.na_values.",
            )


def _report_doubtful_levels(levels: pd.Index, name: str, context: Context) -> None:
    log = context.log
    if "NA" in levels and not context.keeps("NA"):
        log.warn(
            "missing_word_kept",
            f"'NA' in '{name}' is kept as a category. "
            "If it means missing, set data.na_values: [NA].",
        )
    if "None" in levels and not context.keeps("None"):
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
