"""The record of what is compared. `estimands/comparison.py` settles it from the spec."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semilong.core.types import Array
from semilong.data.design.ties import Tie
from semilong.data.design.transform import Transform
from semilong.spec.expression import Expression

MOST_LISTED_TIMES = 25  # with more distinct times, the points are evenly spaced


@dataclass(frozen=True, eq=False)
class Along:
    """A variable along which means are taken: as a rule, the time."""

    expression: Expression
    column: str  # the one that it is a function of
    values: Array  # at each row, (N,); for labels, the numbers that stand for them
    labels: dict[float, str]  # by those numbers, in order; empty for a number
    is_factor: bool  # whether the formula has a level for each value
    has_steps: bool  # whether any factor is made from it, as C(floor(t)) is
    origin: str | None = None  # the column that it is measured from, as in date - randomised

    @property
    def label(self) -> str:
        return self.expression.label

    def written(self, values: Array) -> Array:
        """As a table has them."""
        if not self.labels:
            return values
        return np.array([self.labels.get(value, np.nan) for value in values], dtype=object)


@dataclass(frozen=True, eq=False)
class Measure:
    """A difference, ratio or odds ratio of two means, of a response that may be transformed."""

    name: str
    transform: Transform | None
    back_transform: bool  # whether means are in the unit that the response had before it

    @property
    def is_geometric(self) -> bool:
        """Whether it is a ratio of geometric means: the exponential of a difference of logs."""
        if self.name != "ratio" or self.transform is None or not self.transform.is_log:
            return False
        return not (self.back_transform and self.transform.shift)


@dataclass(frozen=True, eq=False)
class Comparison:
    """A factor's levels over time."""

    factor: Expression
    levels: list[str]
    codes: Array  # each row's level, (N,)
    pairs: list[tuple[int, int]]  # each level with its reference
    measured_as: Measure
    axis: Along | None
    ties: list[Tie]  # the columns that move with the factor and the time
    at: Array  # the times to report, (P,)
    at_is_given: bool
    headline: float  # the one of them that a report leads with
    has_curves: bool  # whether each level has a curve of its own in time
    average_over: str
    average: str  # `integral` or `trapezoid`
    # In matched sets: a label for each level, shared by those whose curves have one origin.
    origins: Array | None = None

    @property
    def compares_all_heights(self) -> bool:
        return self.origins is None or not np.ptp(self.origins)

    def compares_heights(self, level: int, reference: int) -> bool:
        """False where matching has removed the contrast, and left only its change over time."""
        return self.origins is None or bool(self.origins[level] == self.origins[reference])

    @property
    def measure(self) -> str:
        return self.measured_as.name

    @property
    def time(self) -> Expression | None:
        return self.axis.expression if self.axis else None

    @property
    def times(self) -> Array:
        """At each row, (N,); all 0 where there is no time."""
        return self.axis.values if self.axis else np.zeros(len(self.codes))

    @property
    def columns(self) -> set[str]:
        """Those that a mean sets in every row. It is adjusted for the rest."""
        in_time = self.axis.expression.columns if self.axis else []
        return {*self.factor.columns, *in_time, *(tie.name for tie in self.ties)}

    @property
    def is_discrete(self) -> bool:
        """Whether the model may have no mean between the times that were seen."""
        if self.axis is None or self.axis.has_steps:
            return True
        return any(self.axis.column == tie.source and not tie.is_continuous for tie in self.ties)

    @cached_property
    def is_on_schedule(self) -> bool:
        """Whether the times that were seen are the ones to report."""
        distinct = len(np.unique(self.times))
        if distinct <= MOST_LISTED_TIMES or (self.axis and self.axis.is_factor):
            return True
        return any(tie.has_own_level_at_each(distinct) for tie in self.ties)

    def range_of(self, level: int) -> tuple[float, float]:
        """The first and last time at which a level was seen."""
        seen = self.times[self.codes == level]
        return seen.min(), seen.max()

    def seen_at(self, level: int, times: Array) -> Array:
        """Whether each time is inside the range over which this level's mean is reported."""
        low, high = (
            self.range_of(level) if self.has_curves else (self.times.min(), self.times.max())
        )
        return (times >= low) & (times <= high)
