"""A table as it was read, and finding a spec's columns in it."""

import json
import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from semilong.common.errors import DataError, Key, SpecError, listing, suggestion
from semilong.common.log import Log

# A name with a time in it, as weight_3 or bdi_2m.
_NUMBERED = re.compile(r"(?P<before>(?P<stem>.*?)[\W_]*)(?P<time>\d+(?:\.\d+)?)(?P<after>\D*)")
_TIME_NAMES = ("visit", "time", "occasion")  # for advice; the first that is not yet a column
_ROWS_SHOWN = 5
_CHARACTERS_SHOWN = 40  # of a cell
_LARGEST_WRITTEN_IN_FULL = 1e15  # beyond it, a float's last digits may not be those typed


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
    # By column, the labels that a statistical package gave to its codes.
    value_labels: dict[Any, dict[Any, str]] = field(default_factory=dict)
    keeps_order: bool = False  # whether its categorical columns were made so on purpose
    # By column, the description that a statistical package gave to it.
    variable_labels: dict[str, str] = field(default_factory=dict)
    durations: frozenset[str] = frozenset()  # the columns of text that a workbook showed as times
    last_panel: dict[str, Any] = field(default_factory=dict, init=False)  # see `build_panel`

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, name: str) -> "Table":
        """Named levels of the index become columns."""
        levels = [
            level for level in frame.index.names if level is not None and level not in frame.columns
        ]
        if levels:
            frame = frame.reset_index(levels)
        return cls(frame.reset_index(drop=True), name, keeps_order=True)

    @property
    def headers(self) -> list[str]:
        return [str(header) for header in self.frame.columns]

    def find(self, name: str, key: Key) -> pd.Series:
        """The column that the spec calls `name` at `key`.

        It has just that name, or is the only one that differs from it in case and spaces.
        """
        headers = self.headers
        places = [place for place, header in enumerate(headers) if header == name]
        places = places or [
            place for place, header in enumerate(headers) if folded(header) == folded(name)
        ]
        if len(places) > 1:
            fits = listing([f"'{headers[place]}' (column {place + 1})" for place in places])
            raise DataError(
                f"{self.name}: more than one column fits the name '{name}': {fits}. "
                "Rename all but one."
            )
        if not places:
            advice = self.wide_advice(name) or suggestion(name, filter(None, headers))
            raise SpecError(
                f"{'.'.join(map(str, key))}: {self.name} has no column '{name}'. {advice}", key
            )
        return self.frame.iloc[:, places[0]]

    def wide_advice(self, name: str | None) -> str | None:
        """How to make the table long, if it has `name` as numbered columns: name1, name2.

        With None for `name`, any three columns that share a stem will do.
        """
        if "wide" in self.detected:
            return None
        headers = {folded(header) for header in self.headers}
        time = next((word for word in _TIME_NAMES if word not in headers), "wide_time")
        families = _numbered_families(self.headers)
        for family in families:
            if name is None:
                looks_wide = len(family) >= 3
            else:
                looks_wide = len(family) >= 2 and folded(family[0]["stem"]) == folded(name)
            if looks_wide:
                columns = [match[0] for match in family]
                alike = [other[0] for other in families if _times(other) == _times(family)]
                entries = ", ".join(_wide_entry(match, time) for match in alike)
                return (
                    f"The table looks wide, with {listing(columns, 3)} side by side. To make it "
                    f"long, put these two keys under data: `time: {time}` and "
                    f"`wide: {{{entries}}}`."
                )
        return None


def _numbered_families(headers: list[str]) -> list[list[re.Match[str]]]:
    """The sets of names that differ only in a number."""
    families = defaultdict(list)
    for header in headers:
        match = _NUMBERED.fullmatch(header)
        if match:
            families[folded(match["before"]), folded(match["after"])].append(match)
    return list(families.values())


def _times(family: list[re.Match[str]]) -> set[float]:
    return {float(match["time"]) for match in family}


def _wide_entry(match: re.Match[str], time: str) -> str:
    """The entry of `data.wide` for a numbered column, as YAML."""
    stem = match["stem"] or match["after"].strip("_. ") or "value"
    new = stem if stem.isidentifier() else json.dumps(stem, ensure_ascii=False)
    pattern = f"{match['before']}{{{time}}}{match['after']}"
    return f"{new}: {json.dumps(pattern, ensure_ascii=False)}"


def folded(name: str) -> str:
    """A name without its case, extra spaces and invisible characters, for comparing."""
    normalised = unicodedata.normalize("NFKC", name)
    visible = normalised.replace("\ufeff", "").replace("\u200b", "")
    return " ".join(visible.casefold().split())


def describe_rows(values: pd.Series) -> str:
    """'rows 3 (-1), 9 (-2)' for a series indexed by row."""
    first_rows = values.sort_index().iloc[:_ROWS_SHOWN]
    shown = ", ".join(f"{row + 1} ({show(value)})" for row, value in first_rows.items())
    noun = "rows" if len(values) > 1 else "row"
    n_hidden = len(values) - len(first_rows)
    more = f" and {n_hidden:,} more" if n_hidden else ""
    return f"{noun} {shown}{more}"


def show(value: Any) -> str:
    """A value as a message has it: text in quotes, and a float without its rounding error."""
    if isinstance(value, str):
        return repr(value[:_CHARACTERS_SHOWN])
    if pd.isna(value):
        return "missing"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def written(value: Any) -> str:
    """A value as a file would have it: 7.0 is 7."""
    if isinstance(value, float) and value.is_integer() and abs(value) < _LARGEST_WRITTEN_IN_FULL:
        return str(int(value))
    return str(value)
