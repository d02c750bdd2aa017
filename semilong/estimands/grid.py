"""Columns set to values, in every row of the data."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, Key, SpecError
from semilong.core.types import Array
from semilong.data.design.evaluate import Evaluator
from semilong.data.panel import Panel
from semilong.spec.expression import Expression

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

    @classmethod
    def empty(cls, size: int, key: Key) -> "Grid":
        return cls(size, key, {}, {})

    def with_row(self, panel: Panel, names: list[str], row: int) -> "Grid":
        """With these columns as they are in one row, as for a level of a factor."""
        places = np.full(self.size, row)
        columns = {name: panel.column(name).iloc[places].reset_index(drop=True) for name in names}
        return replace(self, columns=self.columns | columns)

    def with_values(self, panel: Panel, variable: Expression, values: Array) -> "Grid":
        """With a numeric function of one column at these values, (P,)."""
        (name,) = set(variable.columns) - panel.constants
        in_column = values
        if variable.label != name:
            in_column = _Inverse(panel, variable, name, self.key).of(values)
        columns = self.columns | {name: pd.Series(in_column)}
        return replace(self, columns=columns, asked=self.asked | {variable.label: values})


@dataclass(frozen=True, eq=False)
class _Inverse:
    """From the values of a function of one column, such as log(t), to that column's."""

    panel: Panel
    variable: Expression
    name: str
    key: Key

    def of(self, wanted: Array) -> Array:
        column = self.panel.column(self.name).to_numpy(float)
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
        columns = {self.name: pd.Series(values)}
        return evaluator_on(self.panel, columns, len(values), self.key).numbers(self.variable)


def evaluator_on(panel: Panel, columns: dict[str, pd.Series], rows: int, key: Key) -> Evaluator:
    """For rows that a spec's `key` asked for, with the transforms that the fit learnt."""
    return Evaluator(columns, np.arange(rows), ".".join(map(str, key)), key, panel.design.states)
