"""A table as it was read, and finding a spec's columns in it."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from semilong.errors import DataError, Key, SpecError, listing, suggestion


@dataclass(frozen=True, eq=False)
class Table:
    """`frame` is indexed from 0, and row numbers in messages and outputs count from 1 under the header."""

    frame: pd.DataFrame
    name: str
    sha256: str | None = None
    detected: dict[str, Any] = field(default_factory=dict)

    def find(self, name: str, key: Key) -> pd.Series:
        """The column that the spec calls `name` at `key`: exact, or the only one that differs in case and spaces."""
        headers = [str(header) for header in self.frame.columns]
        places = [place for place, header in enumerate(headers) if header == name]
        places = places or [place for place, header in enumerate(headers) if _folded(header) == _folded(name)]
        if len(places) > 1:
            fits = listing([f"'{headers[place]}' (column {place + 1})" for place in places])
            raise DataError(f"{self.name}: more than one column fits the name '{name}': {fits}. Rename all but one.")
        if not places:
            path = ".".join(map(str, key))
            raise SpecError(f"{path}: {self.name} has no column '{name}'. {suggestion(name, headers)}", key)
        return self.frame.iloc[:, places[0]]


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())


def describe_rows(values: pd.Series) -> str:
    """'rows 3 (-1), 9 (-2)' for a series indexed by row."""
    values = values.sort_index()
    shown = [f"{row + 1} ({show(value)})" for row, value in values.iloc[:5].items()]
    more = f" and {len(values) - 5:,} more" if len(values) > 5 else ""
    return f"row{'s' if len(values) > 1 else ''} {', '.join(shown)}{more}"


def show(value: Any) -> str:
    if isinstance(value, str):
        return repr(value[:40])
    return "missing" if pd.isna(value) else f"{value:.12g}" if isinstance(value, float) else str(value)


def written(value: Any) -> str:
    """A value as a file would have it: 7.0 is 7."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else str(value)
