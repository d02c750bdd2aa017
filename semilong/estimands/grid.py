"""Columns set to values, in every row of the data."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, Key, SpecError
from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.comparison import Along
from semilong.data.design.evaluate import Evaluator
from semilong.data.design.ties import Tie, is_factor, numbers_or_codes
from semilong.data.panel import Panel
from semilong.data.table import written
from semilong.spec.expression import quoted

SECANT_STEPS = 60
SAME_VALUE = 1e-10  # of a variable's range: far below what moves a reported digit


@dataclass(frozen=True, eq=False)
class Grid:
    """P settings of some columns. Each is given to every row, whose other columns stay."""

    size: int  # P
    key: Key  # of the spec, to blame for a value that the formula cannot take
    columns: dict[str, pd.Series]  # typed as the panel's are, (P,)
    # The values asked of an expression such as log(t), which its column gives only to rounding.
    asked: dict[str, Array]
    # For a column that is set as a time since another, that other: each row keeps its own.
    origins: dict[str, str] = field(default_factory=dict)
    # For each tied column, the settings at which it has no value, and so holds a stand-in.
    unknown: dict[Tie, Array] = field(default_factory=dict)

    @classmethod
    def empty(cls, size: int, key: Key) -> "Grid":
        return cls(size, key, {}, {})

    def with_row(self, panel: Panel, names: list[str], row: int) -> "Grid":
        """With these columns as they are in one row, as for a level of a factor."""
        places = np.full(self.size, row)
        columns = {name: panel.column(name).iloc[places].reset_index(drop=True) for name in names}
        return replace(self, columns=self.columns | columns)

    def along(self, panel: Panel, axis: Along, values: Array) -> "Grid":
        """With the axis at these values, (P,)."""
        if not axis.labels:
            return self._with_values(panel, axis, values)
        dtype = panel.columns[axis.column].dtype
        codes = {written(level): code for code, level in enumerate(dtype.categories)}
        labels = pd.Categorical.from_codes([codes[axis.labels[at]] for at in values], dtype=dtype)
        return replace(self, columns=self.columns | {axis.column: pd.Series(labels)})

    def with_ties(self, panel: Panel, ties: list[Tie]) -> "Grid":
        """With the columns that are functions of those already set."""
        columns, unknown = dict(self.columns), {}
        for tie in ties:
            seen = panel.columns[tie.name]
            values = tie.at(self.columns)
            unknown[tie] = np.isnan(values)
            values = np.where(
                unknown[tie], numbers_or_codes(panel.column(tie.name).iloc[:1]), values
            )
            if is_factor(seen):
                values = pd.Categorical.from_codes(values.astype(int), dtype=seen.dtype)
            columns[tie.name] = pd.Series(values)
        return replace(self, columns=columns, unknown=unknown)

    @property
    def is_known(self) -> Array:
        """Whether every tied column has a value at each setting, (P,)."""
        return ~np.any([np.zeros(self.size, dtype=bool), *self.unknown.values()], axis=0)

    def refuse_unknown(self) -> None:
        for tie, unknown in self.unknown.items():
            if unknown.any():
                first = int(unknown.argmax())
                values = [
                    f"{name} {written(self.columns[name].iloc[first])}" for name in tie.sources
                ]
                raise SpecError(
                    f"{'.'.join(map(str, self.key))}: {tie.name} is a function of "
                    f"{' and '.join(tie.sources)}, and the data do not give its value at "
                    f"{', '.join(values)}. Ask at values that were seen, or write the function in "
                    f"the formula in its place, as in I({quoted(tie.source)} > 2) or "
                    f"s({quoted(tie.source)}).",
                    self.key,
                )

    def _with_values(self, panel: Panel, axis: Along, values: Array) -> "Grid":
        in_column = values
        if axis.label != axis.column:
            in_column = _Inverse(panel, axis, self.key).of(values)
        return replace(
            self,
            columns=self.columns | {axis.column: pd.Series(in_column)},
            asked=self.asked | {axis.label: values},
            origins=self.origins | ({axis.column: axis.origin} if axis.origin else {}),
        )


def note_ties(ties: list[Tie], log: Log) -> None:
    for tie in ties:
        sources = " and ".join(tie.sources)
        log.note(f"{tie.name} is a function of {sources}, so in means it is set with {sources}.")


@dataclass(frozen=True, eq=False)
class _Inverse:
    """From the values of a function of one column, such as log(t), to that column's."""

    panel: Panel
    axis: Along
    key: Key

    def of(self, wanted: Array) -> Array:
        column = self.panel.column(self.axis.column).to_numpy(float)
        if self.axis.origin:
            column = column - self.panel.column(self.axis.origin).to_numpy(float)
        seen, rows = np.unique(self._at(column), return_index=True)
        column = column[rows]
        if len(seen) == 1:
            return np.full(len(wanted), column[0])
        above = np.clip(np.searchsorted(seen, wanted), 1, len(seen) - 1)
        return self._solve(wanted, column[above - 1], column[above], SAME_VALUE * np.ptp(seen))

    def _solve(self, wanted: Array, first: Array, second: Array, tolerance: float) -> Array:
        """By the secant method, from two observed values for each.

        The search stops where the function is flat, as one that rounds is.
        """
        misses = [np.abs(self._at(values) - wanted) for values in (first, second)]
        previous, best = np.where(misses[0] < misses[1], [second, first], [first, second])
        for _ in range(SECANT_STEPS):
            miss = self._at(best) - wanted
            rise = miss + wanted - self._at(previous)
            moves = (np.abs(miss) > tolerance) & (rise != 0)
            if not moves.any():
                break
            step = np.divide(miss * (previous - best), rise, np.zeros(len(wanted)), where=moves)
            previous, best = best, best + self._inside_domain(best, step)
        return best

    def _inside_domain(self, values: Array, step: Array) -> Array:
        """The step, halved until the function is defined at its end, as log(t) is not below 0."""
        for _ in range(SECANT_STEPS):
            try:
                self._at(values + step)
            except (DataError, SpecError):
                step = step / 2
            else:
                return step
        return np.zeros(len(step))

    def _at(self, values: Array) -> Array:
        columns = {self.axis.column: pd.Series(values)}
        if self.axis.origin:
            columns[self.axis.origin] = pd.Series(np.zeros(len(values)))
        return evaluator_on(self.panel, columns, len(values), self.key).numbers(
            self.axis.expression
        )


def evaluator_on(panel: Panel, columns: dict[str, pd.Series], rows: int, key: Key) -> Evaluator:
    """For rows that a spec's `key` asked for, with the transforms that the fit learnt."""
    return Evaluator(columns, np.arange(rows), ".".join(map(str, key)), key, panel.design.states)
