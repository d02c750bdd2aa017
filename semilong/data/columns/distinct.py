"""A column by its distinct cells, so that each is interpreted once however many rows have it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from semilong.core.types import Array
from semilong.data.columns.cells import MISSING_NUMBERS, MISSING_TEXT, tidied
from semilong.data.columns.context import Context
from semilong.data.table import written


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
