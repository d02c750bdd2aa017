"""The data with a factor and the time set in every row, in as few rows as that takes.

A row's linear predictor has a fixed part, from the terms that hold neither the factor nor the time,
and a moving part. The moving part depends on the row only through its moderators, the other columns
of those terms. So it is evaluated once for each group of rows that share their moderators.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, SpecError
from semilong.core.types import Array
from semilong.data.comparison import KEY, Comparison
from semilong.data.design.evaluate import Evaluator
from semilong.data.design.matrix import Design, encode_like
from semilong.data.design.smooths import SmoothColumn, smooths_like
from semilong.data.panel import Panel

MOST_CELLS = 300_000  # groups × times; past this a continuous moderator is binned
MODERATOR_BINS = 100
SECANT_STEPS = 60
SAME_TIME = 1e-10  # of the times' range: far below what moves a reported digit


@dataclass(frozen=True, eq=False)
class Part:
    """Some of a linear predictor's terms, at R rows. The other terms' columns are 0."""

    columns: Array  # as the solver saw them, (R, p)
    smooths: dict[int, SmoothColumn]  # by their place among the panel's
    others: dict[str, Array]  # the centred columns of the method's own formulas, (R, q)


@dataclass(frozen=True, eq=False)
class StandardRows:
    panel: Panel
    comparison: Comparison
    moving_columns: Array  # whether each design column moves, (p,)
    moving_smooths: list[bool]
    group: Array  # of each row, (N,)
    moderators: dict[str, pd.Series]  # their values in each of the U groups

    @classmethod
    def of(cls, panel: Panel, times: int) -> "StandardRows":
        design, comparison = panel.design, panel.comparison
        assert comparison is not None
        of_terms = [_columns_of(design, term) for term in design.terms]
        of_smooths = [
            {name for part in smooth.term.expressions for name in part.columns}
            for smooth in design.smooths
        ]
        is_set = comparison.set_columns
        moving = [names for names in (*of_terms, *of_smooths) if names & is_set]
        moving += [_columns_of(own, term) for own in panel.designs.values() for term in own.terms]
        names = sorted(set().union(*moving) - is_set - panel.constants)
        group, moderators = _groups({name: comparison.columns[name] for name in names}, times)
        return cls(
            panel=panel,
            comparison=comparison,
            moving_columns=np.array([bool(names & is_set) for names in of_terms], dtype=bool),
            moving_smooths=[bool(names & is_set) for names in of_smooths],
            group=np.zeros(len(panel.rows), dtype=np.intp) if group is None else group,
            moderators=moderators,
        )

    @property
    def n_groups(self) -> int:
        return int(self.group.max()) + 1

    def fixed_part(self, has_level: bool) -> Part:
        """At the panel's N rows."""
        design = self.panel.design
        values = design.values if has_level else design.values + design.centre
        columns = values * ~self.moving_columns
        if design.has_intercept and has_level:
            columns = np.column_stack([np.ones(len(columns)), columns])
        return Part(columns, self._smooths(design.smooths, moving=False), {})

    def moving_part(self, level: int, at: Array, has_level: bool) -> Part:
        """At U × P rows: each group at each of the times."""
        design = self.panel.design
        columns = self._set_columns(level, at)
        rows = np.arange(self.n_groups * len(at))
        evaluator = Evaluator(columns, rows, "compare.at", KEY, design.states)
        values = encode_like(design, evaluator) - (design.centre if has_level else 0)
        values *= self.moving_columns
        if design.has_intercept and has_level:
            values = np.column_stack([np.zeros(len(values)), values])
        time = self.comparison.time
        smooths = [
            replace(smooth, values=np.tile(at, self.n_groups))
            if time and smooth.axis == time.label
            else smooth
            for smooth in smooths_like(design.smooths, evaluator)
        ]
        others = {
            key: encode_like(own, replace(evaluator, states=own.states)) - own.centre
            for key, own in self.panel.designs.items()
        }
        return Part(values, self._smooths(smooths, moving=True), others)

    def _smooths(self, smooths: list[SmoothColumn], moving: bool) -> dict[int, SmoothColumn]:
        return {
            place: smooth
            for place, smooth in enumerate(smooths)
            if self.moving_smooths[place] == moving
        }

    def _set_columns(self, level: int, at: Array) -> dict[str, pd.Series]:
        """Every column on the U × P rows. One that is not in the moving part has any value."""
        comparison = self.comparison
        count = self.n_groups * len(at)
        example = np.full(count, np.argmax(comparison.codes == level))  # a row with the level
        columns = {name: values.iloc[example] for name, values in comparison.columns.items()}
        each_group = np.repeat(np.arange(self.n_groups), len(at))
        columns |= {name: values.iloc[each_group] for name, values in self.moderators.items()}
        if comparison.time is not None:
            (name,) = set(comparison.time.columns) - self.panel.constants
            columns[name] = pd.Series(np.tile(self._in_column_units(name, at), self.n_groups))
        return {name: values.reset_index(drop=True) for name, values in columns.items()}

    def _in_column_units(self, name: str, at: Array) -> Array:
        """The times as values of their column, where they are a function of it such as log(t)."""
        comparison = self.comparison
        if comparison.time is None or comparison.time.label == name:
            return at
        times, rows = np.unique(comparison.times, return_index=True)
        values = comparison.columns[name].to_numpy(float)[rows]
        if len(times) == 1:
            return np.full(len(at), values[0])
        above = np.clip(np.searchsorted(times, at), 1, len(times) - 1)
        return self._solve_for_column(name, at, values[above - 1], values[above])

    def _solve_for_column(self, name: str, at: Array, first: Array, second: Array) -> Array:
        """Solve time(column) = `at` by the secant method, from two observed values for each.

        The search stops where the time is flat in its column, as one that is rounded is.
        """
        misses = [np.abs(self._time_at(name, values) - at) for values in (first, second)]
        previous, best = np.where(misses[0] < misses[1], [second, first], [first, second])
        tolerance = SAME_TIME * np.ptp(self.comparison.times)
        for _ in range(SECANT_STEPS):
            miss = self._time_at(name, best) - at
            rise = miss + at - self._time_at(name, previous)
            moves = (np.abs(miss) > tolerance) & (rise != 0)
            if not moves.any():
                break
            step = np.divide(miss * (previous - best), rise, np.zeros(len(at)), where=moves)
            previous, best = best, best + self._inside_domain(name, best, step)
        return best

    def _inside_domain(self, name: str, values: Array, step: Array) -> Array:
        """The step, halved until the time is defined at its end, as log(t) is not below 0."""
        for _ in range(SECANT_STEPS):
            try:
                self._time_at(name, values + step)
            except (DataError, SpecError):
                step = step / 2
            else:
                return step
        return np.zeros(len(step))

    def _time_at(self, name: str, values: Array) -> Array:
        assert self.comparison.time is not None
        columns = {name: pd.Series(values)}
        rows = np.arange(len(values))
        evaluator = Evaluator(columns, rows, "compare.at", KEY, self.panel.design.states)
        return evaluator.numbers(self.comparison.time)


def _columns_of(design: Design, term: tuple[str, ...]) -> set[str]:
    return {name for factor in term for name in design.formula.factors[factor].columns}


def _groups(
    moderators: dict[str, pd.Series], times: int
) -> tuple[Array | None, dict[str, pd.Series]]:
    """Each row's group, and the moderators' values in each: bin means, where there are too many."""
    if not moderators:
        return None, {}
    frame = pd.DataFrame(moderators)
    group = frame.groupby(list(frame), observed=True).ngroup().to_numpy()
    binned = []
    if (group.max() + 1) * times > MOST_CELLS:
        binned = [
            name
            for name in frame
            if frame[name].dtype.kind == "f" and frame[name].nunique() > MODERATOR_BINS
        ]
        bins = {name: _bins(frame[name].to_numpy()) for name in binned}
        group = frame.assign(**bins).groupby(list(frame), observed=True).ngroup().to_numpy()
    first = np.unique(group, return_index=True)[1]
    values = {name: frame[name].iloc[first] for name in frame}
    for name in binned:
        values[name] = pd.Series(np.bincount(group, frame[name]) / np.bincount(group))
    return group, values


def _bins(values: Array) -> Array:
    edges = np.quantile(values, np.arange(1, MODERATOR_BINS) / MODERATOR_BINS)
    return np.searchsorted(edges, values)
