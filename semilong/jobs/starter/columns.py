"""A table's usable columns, and how they behave inside groups of rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from semilong.common.errors import SemilongError
from semilong.common.log import Log
from semilong.data.columns.typist import Typist
from semilong.data.table import Table
from semilong.jobs.starter import names
from semilong.spec.data import Reading

SAMPLED_ROWS = 10_000  # enough to see a structure, and few enough to fit in a moment
FEWEST_SAMPLED_GROUPS = 50
NEARLY_ALL = 0.95  # of rows or clusters; the rest may be slips in the data


@dataclass(frozen=True, eq=False)
class Columns:
    """The columns that a formula can name, that have a clear type, and that vary."""

    frame: pd.DataFrame
    dates: frozenset[str]

    @classmethod
    def of(cls, table: Table) -> "Columns":
        typed = {}
        dates = set()
        for name in table.headers:
            if not name or not name.isprintable() or "`" in name:
                continue
            typist = Typist(table, Reading(), Log())
            try:
                values = _typed(typist, table.find(name, ()))
            except SemilongError:
                continue
            if values.nunique() > 1:
                typed[name] = values
            if typist.dates:
                dates.add(name)
        return cls(pd.DataFrame(typed, index=table.frame.index), frozenset(dates))


def _typed(typist: Typist, values: pd.Series) -> pd.Series:
    if names.SUBJECT(str(values.name)):
        return typist.identifiers(values)
    try:
        return typist.typed(values, "term")
    except SemilongError:  # labels such as 101, 102 and 102b
        return typist.typed(values, "label")


def is_numeric(values: pd.Series) -> bool:
    return values.dtype.kind in "fiu"


def is_whole(values: pd.Series) -> bool:
    return is_numeric(values) and bool((values.dropna() % 1 == 0).all())


def is_row_number(values: pd.Series) -> bool:
    """Whole numbers that never repeat, and that rise down the file or leave no gap."""
    if not is_whole(values) or not values.is_unique:
        return False
    return values.is_monotonic_increasing or values.max() - values.min() == len(values) - 1


@dataclass(frozen=True, eq=False)
class RowGroups:
    """Rows grouped by the values of some columns. `codes` numbers each row's group from 0."""

    frame: pd.DataFrame
    codes: np.ndarray

    @classmethod
    def by(cls, frame: pd.DataFrame, *keys: str) -> "RowGroups":
        codes = np.zeros(len(frame), dtype=np.int64)
        for key in keys:
            level, levels = pd.factorize(frame[key], use_na_sentinel=False)
            codes = pd.factorize(codes * len(levels) + level)[0]
        return cls(frame, codes)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.codes)

    @property
    def count(self) -> int:
        return len(self.sizes)

    @cached_property
    def runs(self) -> int:
        """The number of unbroken stretches of rows from one group."""
        return 1 + int(np.count_nonzero(np.diff(self.codes)))

    @property
    def are_contiguous(self) -> bool:
        return self.count >= NEARLY_ALL * self.runs

    def sampled(self) -> "RowGroups":
        """Random groups with about SAMPLED_ROWS in all. Very long ones keep their first rows."""
        if len(self.codes) <= 2 * SAMPLED_ROWS:
            return self
        wanted = max(FEWEST_SAMPLED_GROUPS, SAMPLED_ROWS * self.count // len(self.codes))
        is_chosen = np.random.default_rng(0).permutation(self.count) < wanted
        rows = np.flatnonzero(is_chosen[self.codes])
        position = pd.Series(rows).groupby(self.codes[rows]).cumcount().to_numpy()
        rows = rows[position < SAMPLED_ROWS // min(self.count, FEWEST_SAMPLED_GROUPS)]
        return RowGroups(self.frame.iloc[rows], pd.factorize(self.codes[rows])[0])

    def varies(self, name: str) -> bool:
        """Whether the column changes inside more than a few of the groups with several rows."""
        distinct = self.frame[name].groupby(self.codes).nunique()
        return bool((distinct > 1).sum() > (1 - NEARLY_ALL) * (self.sizes > 1).sum())

    def tied_share(self, name: str) -> float:
        """The share of rows that repeat a value of the column inside their group."""
        level = pd.factorize(self.frame[name])[0]
        pairs = pd.Series(self.codes * (level.max() + 1) + level)[level >= 0]
        return float(pairs.duplicated().mean())

    def steps(self, name: str) -> pd.Series:
        """The changes in a numeric column from one row of a group to its next."""
        return self.frame[name].groupby(self.codes).diff().dropna()

    def rises(self, name: str) -> bool:
        """Whether the column goes up down each group's rows, but for a few ties."""
        if not is_numeric(self.frame[name]):
            return False
        steps = self.steps(name)
        return bool((steps >= 0).mean() > 0.99 and (steps > 0).mean() > 0.8)

    def is_schedule(self, name: str) -> bool:
        """Whether the groups share a few values of the column, and have each at most once."""
        distinct = self.frame[name].nunique()
        is_shared = distinct <= min(1.5 * self.sizes.max(), len(self.codes) / 3)
        return bool(is_shared and self.tied_share(name) < 0.01)
