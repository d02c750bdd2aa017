"""What the text of a cell means (nothing, a number or a quantity), and a column's distinct cells.

A `mark` is the decimal mark, "." or ",". The other of the two may group thousands.
"""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from semilong.common.errors import DataError
from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.table import Table, describe_rows, written
from semilong.spec.data import Reading

MISSING_TEXT = frozenset({"", ".", "nan", "n/a", "#n/a", "null", "<na>"})
MISSING_NUMBERS = MISSING_TEXT | {"na", "none"}  # among words, these two may be categories
UNCALCULATED = "#UNCALCULATED!"  # stands for a workbook's formula that has no stored value

_OTHER_GROUPING = " '’\u00a0\u202f"  # spaces and apostrophes group thousands under either mark


# How the spec uses a column: where only numbers will do, as the response, as labels in C(), or as
# a bare term.
Role = Literal["number", "response", "label", "term"]


def _number_pattern(mark: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{grouping}{_OTHER_GROUPING}][0-9]{{3}})+"
    with_whole_part = rf"(?:[0-9]+|{grouped})(?:\{mark}[0-9]*)?"
    fraction_alone = rf"\{mark}[0-9]+"
    exponent = r"(?:[eE][-+]?[0-9]+)?"
    return re.compile(rf"[-+−]?(?:{with_whole_part}|{fraction_alone}){exponent}")


_NUMBERS = {".": _number_pattern(".", grouping=","), ",": _number_pattern(",", grouping=".")}
_QUANTITY = re.compile(
    r"[<>=≤≥~$€£(]*\s*"  # a limit or a currency
    r"[-+−]?[$€£]?[0-9][0-9., ]*\s*"  # the number
    r"(?:[%‰°$€£*)]+\w?|[^\W\d]{1,7}(?:/\w{1,4})?)?"  # a sign, or a unit such as mg/dl
)
_OPEN_ENDED = re.compile(
    r"[<>≤≥]=? ?-?{number}|{number} ?(?:\+|or (?:more|less|fewer|over|under))".format(
        number=r"[0-9]+(?:[.,][0-9]+)?"
    ),
    re.IGNORECASE,
)
_BAND = re.compile(r"[0-9]+ ?(?:-|–|to) ?[0-9]+")


def tidied(cell: str) -> str:
    """The cell with accents composed, single spaces inside, and none at its ends."""
    return " ".join(unicodedata.normalize("NFC", cell).split())


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def is_quantity(cell: str) -> bool:
    """Whether a cell is a number, perhaps with a unit or a limit: 12 kg, <0.5, 40%."""
    return bool(_QUANTITY.fullmatch(cell))


def are_open_ended(cells: Iterable[str]) -> bool:
    """Whether some cells are like 3+ or <5, and any others are bands such as 1-2."""
    others = [cell for cell in cells if not _BAND.fullmatch(cell)]
    return bool(others) and all(_OPEN_ENDED.fullmatch(cell) for cell in others)


def decimal_evidence(cells: Iterable[str]) -> str | None:
    """The mark that more cells need. 1,234 is evidence for neither."""
    lead_of_points = 0
    for cell in cells:
        if _NUMBERS["."].fullmatch(cell):
            lead_of_points += 1
        if _NUMBERS[","].fullmatch(cell):
            lead_of_points -= 1
    if lead_of_points == 0:
        return None
    return "." if lead_of_points > 0 else ","


def is_ambiguous(cell: str, mark: str) -> bool:
    """Whether `mark` could be a decimal or a thousands mark in this cell, as in 1,234."""
    return bool(re.fullmatch(rf"[-+−]?[1-9][0-9]{{0,2}}\{mark}[0-9]{{3}}", cell))


def as_numbers(cells: pd.Series, mark: str) -> Array:
    """NaN where a cell is not a number with this decimal mark."""
    deleted = dict.fromkeys(".," + _OTHER_GROUPING)
    to_plain = str.maketrans({**deleted, mark: ".", "−": "-"})
    matches = _NUMBERS[mark].fullmatch
    plain = [cell.translate(to_plain) if matches(cell) else "" for cell in cells]
    return pd.to_numeric(pd.Series(plain, dtype=object), errors="coerce").to_numpy(float)


@dataclass(frozen=True, eq=False)
class Context:
    """A column's table, the spec's options for reading it, and where to tell what was assumed."""

    table: Table
    options: Reading
    log: Log

    def keeps(self, text: str) -> bool:
        """Whether `data.not_missing` lists this text, in any case."""
        return bool(text) and text.casefold() in map(str.casefold, self.options.not_missing)

    def means_missing(self, text: str) -> bool:
        """Whether this tidied text is missing even among words."""
        if text in self.options.na_values:
            return True
        return text.casefold() in MISSING_TEXT and not self.keeps(text)

    def error(self, cells: pd.Series, problem: str, remedy: str) -> DataError:
        """An error that names the column, and the rows and values of these cells."""
        return DataError(
            f"{self.table.name}: column '{cells.name}' {problem} "
            f"in {describe_rows(cells)}. {remedy}"
        )


@dataclass(frozen=True, eq=False)
class DistinctCells:
    """`texts` and `present` are indexed by code."""

    context: Context
    values: pd.Series  # the column as it was read
    codes: Array  # of each row's cell, or -1 if it is empty
    texts: pd.Series  # the tidied text of each cell that is not missing
    present: pd.Series  # the same without NA and None, which among numbers are missing too
    dropped: pd.Series  # the tidied text of each cell that is missing

    @classmethod
    def of(cls, values: pd.Series, context: Context) -> "DistinctCells":
        try:
            codes, cells = pd.factorize(values, sort=isinstance(values.dtype, pd.CategoricalDtype))
        except TypeError:
            raise context.error(
                values.dropna().map(str), "holds lists or records", "Give one value a cell."
            ) from None
        texts = pd.Series([tidied(written(cell)) for cell in cells], dtype=object)
        if (texts == UNCALCULATED).any():
            raise context.error(
                values[values == UNCALCULATED],
                "has formulas with no stored value",
                "Open the workbook in Excel or LibreOffice, recalculate it, and save it.",
            )
        missing = texts.str.casefold().isin(MISSING_TEXT) | texts.isin(context.options.na_values)
        dropped = texts.loc[
            [code for code in texts.index[missing] if context.means_missing(texts[code])]
        ]
        texts = texts.drop(dropped.index)
        present = texts[~texts.str.casefold().isin(MISSING_NUMBERS)]
        return cls(context, values, codes, texts, present, dropped)

    @property
    def has_kept_word(self) -> bool:
        """Whether it holds a word for missing that `data.not_missing` makes a level."""
        return any(map(self.context.keeps, self.texts.drop(self.present.index)))

    def by_row(self, meanings: pd.Series | Array) -> pd.Series:
        """The whole column, from what each of `present` means. Other rows are missing."""
        by_code = pd.Series(meanings, self.present.index)
        rows = by_code.reindex(self.codes).to_numpy()
        return pd.Series(rows, self.values.index, name=self.values.name)

    def row_counts(self) -> Array:
        """How many rows have each of `present`."""
        counts = np.bincount(self.codes + 1, minlength=self.texts.index.max() + 2)
        return counts[self.present.index + 1]  # empty cells are counted in place 0

    def refuse(self, wrong: Array, problem: str, remedy: str) -> None:
        """Raises, naming the rows, if any of `present` is `wrong`."""
        if wrong.any():
            cells = self.values[np.isin(self.codes, self.present.index[wrong])]
            raise self.context.error(cells.astype(object).map(written), problem, remedy)
