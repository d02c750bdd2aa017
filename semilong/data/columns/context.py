"""What typing any column of a table needs to know."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

from semilong.common.errors import DataError
from semilong.common.log import Log
from semilong.data.columns.cells import MISSING_TEXT
from semilong.data.table import Table, describe_rows
from semilong.spec.data import Reading

# How the spec uses a column: where only numbers will do, as the response, as labels in C(), or as
# a bare term.
Role = Literal["number", "response", "label", "term"]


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
