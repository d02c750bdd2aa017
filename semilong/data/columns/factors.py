"""Columns of categories: factors, and the identifiers of clusters and members.

A factor comes from text, from labelled codes, or by declaration. In an identifier, different
values must never merge.
"""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from semilong.common.errors import listing
from semilong.data.columns.cells import Context, DistinctCells, Role
from semilong.data.columns.numbers import is_single_precision
from semilong.data.table import written

_SPELLINGS_SHOWN = 4
_MAY_BE_LEVELS = ("n/a", "null")  # the words for missing that people also use as categories


# From these on, a float cannot hold every whole number.
DOUBLE_PRECISION_LIMIT = 2**53
_SINGLE_PRECISION_LIMIT = 2**24

_SHORTENED = re.compile(r"\d[.,]\d+[eE]\+?(1[1-9]|[2-9]\d)")  # by a spreadsheet: 1.23457E+18
_NUMERAL = r"[0-9]+(?:\.0*)?"
_PADDING = r"^0+(?=[0-9])|\.0*$"
_WHOLE_NUMBER = r"-?(0|[1-9][0-9]{0,17})(\.0*)?"  # no leading zero, and within 64 bits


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
    _report_equal_numbers(spellings, name, context)
    alike = spellings[spellings.str.casefold().duplicated(keep=False)]
    if len(alike):
        quoted = [repr(level) for level in sorted(alike, key=str.casefold)]
        log.warn(
            "labels_differ_in_case",
            f"'{name}' has values that differ only in case, and they are kept apart: "
            f"{listing(quoted, _SPELLINGS_SHOWN)}.",
        )


def _report_equal_numbers(spellings: pd.Series, name: str, context: Context) -> None:
    """1 and 1.0 are nearly always one level. 007 and 7 can be two subjects."""
    numerals = spellings[spellings.str.fullmatch(_NUMERAL)]
    alike = numerals[numerals.str.replace(_PADDING, "", regex=True).duplicated(keep=False)]
    if len(alike):
        quoted = [repr(level) for level in sorted(alike, key=float)]
        message = (
            f"'{name}' spells one number in several ways, and they are kept apart: "
            f"{listing(quoted, _SPELLINGS_SHOWN)}. If they are the same, write them alike."
        )
        if alike.str.contains(".", regex=False).any():
            context.log.warn("numbers_differ_in_spelling", message)
        else:
            context.log.note(message)


def as_identifiers(values: pd.Series, context: Context) -> pd.Series:
    """Whole numbers where that keeps every spelling apart, and otherwise a factor."""
    if values.dtype.kind in "iu" and not context.options.na_values:
        return values
    column = DistinctCells.of(values, context)
    _refuse_rounded(column)
    if column.has_kept_word or not column.present.str.fullmatch(_WHOLE_NUMBER).all():
        return text_factor(column)
    numbers = pd.array([int(text.partition(".")[0]) for text in column.present], dtype="Int64")
    _report_lost_identifiers(column)
    by_code = pd.Series(numbers, column.present.index)
    return pd.Series(by_code.reindex(column.codes).array, values.index)


def _report_lost_identifiers(column: DistinctCells) -> None:
    """`data.na_values: [99]`, meant for a measurement, takes subject 99 too."""
    for text in column.dropped[column.dropped.str.fullmatch("[0-9]+")]:
        if column.present.isin([str(int(text) - 1), str(int(text) + 1)]).any():
            column.context.log.warn(
                "identifier_dropped",
                f"data.na_values makes {text} missing in '{column.values.name}' too, where it "
                "seems to be a real identifier, so its rows are dropped. Leave the code out with "
                "data.where instead, or empty those cells in the file.",
            )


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
