"""A table as it was read, and finding a spec's columns in it."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from semilong.common.errors import DataError, Key, SpecError, listing, suggestion
from semilong.common.log import Log

_NUMBERED = re.compile(r"(.*?)[\W_]*\d+")


@dataclass(frozen=True)
class Wanted:
    """The columns that a spec names. Those in `spelt` are labels, for which 007 is not 7."""

    names: frozenset[str] = frozenset()
    spelt: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class Table:
    """`frame` is indexed by row from 0. Messages and outputs count rows from 1 under the header."""

    frame: pd.DataFrame
    name: str
    sha256: str | None = None
    detected: dict[str, Any] = field(default_factory=dict)
    log: Log = field(default_factory=Log)  # what reading it had to tell
    value_labels: dict[Any, dict[Any, str]] = field(
        default_factory=dict
    )  # of a statistical package's codes
    keeps_order: bool = False  # whether its categorical columns were made so on purpose

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, name: str) -> "Table":
        """Named levels of the index become columns."""
        levels = [
            level for level in frame.index.names if level is not None and level not in frame.columns
        ]
        return cls(
            (frame.reset_index(levels) if levels else frame).reset_index(drop=True),
            name,
            keeps_order=True,
        )

    @property
    def headers(self) -> list[str]:
        return [str(header) for header in self.frame.columns]

    def find(self, name: str, key: Key) -> pd.Series:
        """The column that the spec calls `name` at `key`: exact, or the only one that differs in case and spaces."""
        headers = self.headers
        places = [place for place, header in enumerate(headers) if header == name]
        places = places or [
            place for place, header in enumerate(headers) if folded(header) == folded(name)
        ]
        if len(places) > 1:
            fits = listing([f"'{headers[place]}' (column {place + 1})" for place in places])
            raise DataError(
                f"{self.name}: more than one column fits the name '{name}': {fits}. Rename all but one."
            )
        if not places:
            advice = self.wide_advice(name) or suggestion(name, filter(None, headers))
            raise SpecError(
                f"{'.'.join(map(str, key))}: {self.name} has no column '{name}'. {advice}", key
            )
        return self.frame.iloc[:, places[0]]

    def wide_advice(self, name: str | None) -> str | None:
        """How to make the table long, if it has `name` as numbered columns, or with None any such columns."""
        families = defaultdict(list)
        for header in self.headers:
            if match := _NUMBERED.fullmatch(header):
                families[folded(match[1])].append(header)
        for stem, columns in families.items():
            if len(columns) > (2 if name is None else 1) and (name is None or stem == folded(name)):
                return (
                    f"The table looks wide, with {listing(columns, 3)} side by side. semilong needs it long, a row for "
                    "each visit: use pandas.wide_to_long, or pivot_longer in R."
                )
        return None


def folded(name: str) -> str:
    return " ".join(
        unicodedata.normalize("NFKC", name)
        .replace("\ufeff", "")
        .replace("\u200b", "")
        .casefold()
        .split()
    )


def describe_rows(values: pd.Series) -> str:
    """'rows 3 (-1), 9 (-2)' for a series indexed by row."""
    values = values.sort_index()
    shown = [f"{row + 1} ({show(value)})" for row, value in values.iloc[:5].items()]
    more = f" and {len(values) - 5:,} more" if len(values) > 5 else ""
    return f"row{'s' if len(values) > 1 else ''} {', '.join(shown)}{more}"


def show(value: Any) -> str:
    if isinstance(value, str):
        return repr(value[:40])
    return (
        "missing" if pd.isna(value) else f"{value:.12g}" if isinstance(value, float) else str(value)
    )


def written(value: Any) -> str:
    """A value as a file would have it: 7.0 is 7."""
    return (
        str(int(value))
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e15
        else str(value)
    )
