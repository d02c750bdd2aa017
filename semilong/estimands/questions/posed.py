"""A question put in the terms of a panel. All that can be refused without a fit is refused here."""

from dataclasses import dataclass, field, replace
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from semilong.common.errors import Key, SpecError, listing, suggestion
from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.comparison import Along, Measure
from semilong.data.design.compared import MOST_NUMERIC_LEVELS
from semilong.data.design.ties import Tie, ties_to
from semilong.data.panel import Panel
from semilong.data.table import folded, written
from semilong.estimands.axis import formula_time, named_axis, values_on
from semilong.estimands.grid import Grid, note_ties
from semilong.estimands.measures import measure_of
from semilong.spec.derived import sources_of
from semilong.spec.model import Spec
from semilong.spec.questions import Question


class Side(NamedTuple):
    """One term of a contrast: `sign` times the quantity, with these columns set."""

    sign: int
    values: dict[str, float]  # by the variable's label; a factor's level as its number


@dataclass(frozen=True, eq=False)
class Posed:
    name: str
    question: Question
    key: Key
    variables: dict[str, Along]  # by label: those that are set, `by` and `along` among them
    sides: list[Side]
    along: Along | None  # None where the quantity needs no axis
    span: tuple[float, float] | None  # of `along`; None for a slope at one value
    by: Along | None
    ties: list[Tie]
    measure: Measure

    @property
    def groups(self) -> dict[str, dict[str, float]]:
        """For each row of the table, by its label, the value of `by`."""
        if self.by is None:
            return {"": {}}
        levels = np.unique(self.by.values)
        names = [written(name) for name in self.by.written(levels)]
        return {name: {self.by.label: level} for name, level in zip(names, levels, strict=True)}

    @property
    def homogeneity(self) -> str:
        """The name of the test that its subgroups agree."""
        return f"{self.name} is the same for every {self.question.by}"

    def follows_curve(self, panel: Panel, exposures: set[str]) -> bool:
        """Whether it is a slope, a change or an area along a smooth term.

        Smoothing bias adds up in those. Between groups much of it cancels, as in `compare`.
        A contrast in one of the `exposures` keeps the interval of exposures.csv.
        """
        if self.question.is_feature:
            return False
        if self.question.quantity == "slope" and self.span is None:
            return True
        contrasted = [self.variables[name] for name in self.sides[0].values if self._differs(name)]
        if any(axis.column in exposures for axis in contrasted):
            return False
        varied = contrasted or ([self.along] if self.along else [])
        smoothed = {name for smooth in panel.smooths for name in smooth.term.variable.columns}
        smoothed |= {tie.source for tie in self.ties if tie.name in smoothed}
        return bool(varied) and all(axis.column in smoothed for axis in varied)

    def _differs(self, label: str) -> bool:
        return len({side.values[label] for side in self.sides}) > 1

    @property
    def is_discrete(self) -> bool:
        """Whether the model may have no mean between the values of `along` that were seen."""
        assert self.along is not None
        steps = (tie.source == self.along.column and not tie.is_continuous for tie in self.ties)
        return self.along.has_steps or any(steps)

    def grid(self, panel: Panel, values: dict[str, float], points: Array | None = None) -> Grid:
        """With these variables set, and `along` at the P points."""
        grid = Grid.empty(1 if points is None else len(points), self.key)
        for label, value in values.items():
            grid = grid.along(panel, self.variables[label], np.full(grid.size, value))
        if points is not None and self.along is not None:
            grid = grid.along(panel, self.along, points)
        return grid.with_ties(panel, self.ties)


@dataclass(frozen=True, eq=False)
class Poser:
    """Poses questions of one panel, and remembers what they share."""

    panel: Panel
    spec: Spec
    log: Log
    _axes: dict[str, Along] = field(default_factory=dict)
    _times: dict[frozenset[str], Along | None] = field(default_factory=dict)
    _ties: dict[frozenset[str], list[Tie]] = field(default_factory=dict)

    def pose(self, name: str, question: Question, key: Key) -> Posed:
        """`key` is where the question stands in the spec."""
        if reason := self.spec.method.traits.no_prediction:
            raise SpecError(f"{_dotted(key)}: {reason}", key)
        variables: dict[str, Along] = {}

        def numbers(label: str, asked: list[float | str], part: str) -> list[tuple[str, float]]:
            axis = self._axis(label, (*key, part))
            variables[axis.label] = axis
            return [(axis.label, value) for value in self._values(axis, asked, (*key, part))]

        at = dict(numbers(label, [value], "at")[0] for label, value in question.at.items())
        pairs = [numbers(label, pair, "contrast") for label, pair in question.contrast.items()]
        sides = [
            Side(
                prod((1, -1)[place] for place in places),
                at | dict(map(list.__getitem__, pairs, places)),
            )
            for places in product((0, 1), repeat=len(pairs))
        ]
        by = self._subgroups(question.by, (*key, "by")) if question.by else None
        along = self._along(question, variables, by, key)
        variables |= {axis.label: axis for axis in (by, along) if axis}
        self._refuse_repeats(variables, key)
        posed = Posed(
            name=name,
            question=question,
            key=key,
            variables=variables,
            sides=sides,
            along=along,
            span=self._span(question, along, sides[0], key),
            by=by,
            ties=self._ties_to(variables),
            measure=self._measure(question, key),
        )
        self._refuse_unknown(posed)
        return posed

    def _axis(self, label: str, key: Key) -> Along:
        if label not in self._axes:
            spelt = {folded(name): name for name in self.panel.columns}
            name = label if label in self.panel.columns else spelt.get(folded(label), label)
            self._axes[label] = named_axis(self.panel, self.spec, name, set(), key)
        return self._axes[label]

    def _values(self, axis: Along, asked: list[float | str], key: Key) -> list[float]:
        truths = {"true": 1.0, "false": 0.0}
        if not axis.labels:
            asked = [truths.get(str(value), value) for value in asked]
        values = values_on(axis, asked, self.panel, self.spec, key).tolist()
        if axis.is_factor and not axis.labels:
            levels = np.unique(axis.values)
            for value in set(values).difference(levels):
                names = [written(level) for level in levels]
                raise SpecError(
                    f"{_dotted(key)}: {axis.label} is a factor, and has no level {written(value)} "
                    f"among {listing(names, 10)}. Give one of those, or fit it as a number.",
                    key,
                )
        return values

    def _subgroups(self, label: str, key: Key) -> Along:
        axis = self._axis(label, key)
        count = len(np.unique(axis.values))
        if not axis.is_factor and count > MOST_NUMERIC_LEVELS:
            raise SpecError(
                f"{_dotted(key)}: {axis.label} is a number with {count:,} values. Name a factor, "
                "or ask at chosen values with `at`.",
                key,
            )
        return axis

    def _along(
        self, question: Question, variables: dict[str, Along], by: Along | None, key: Key
    ) -> Along | None:
        if question.quantity == "mean" and question.between is None:
            return None
        if question.along:
            return self._axis(question.along, (*key, "along"))
        compared = [axis for axis in (*variables.values(), by) if axis]
        factors = frozenset(
            axis.column
            for axis in compared
            if axis.column not in (self.spec.data.time, self.spec.data.wave)
            and (axis.is_factor or axis is by)
        )
        if factors not in self._times:
            where = (*key, "along")
            self._times[factors] = formula_time(self.panel, self.spec, set(factors), Log(), where)
        if self._times[factors] is None:
            known = list(self.panel.columns)
            raise SpecError(
                f"{_dotted(key)}: the formula has no time for this {question.quantity}. Name a "
                f"variable in `along`. {suggestion('', known)}",
                key,
            )
        return self._times[factors]

    def _span(
        self, question: Question, along: Along | None, side: Side, key: Key
    ) -> tuple[float, float] | None:
        if along is None:
            return None
        if along.label in side.values:
            if question.quantity == "slope" and question.between is None:
                return None
            raise SpecError(
                f"{_dotted(key)}: this {question.quantity} runs along {along.label}, which is also "
                "set in `at` or `contrast`. Remove it there, and give a range in `between`.",
                key,
            )
        if question.between is None:
            return float(along.values.min()), float(along.values.max())
        low, high = self._values(along, question.between, (*key, "between"))
        if low >= high:
            raise SpecError(f"{_dotted(key)}.between: give the lower end first.", (*key, "between"))
        return low, high

    def _refuse_repeats(self, variables: dict[str, Along], key: Key) -> None:
        columns = [axis.column for axis in variables.values()]
        for name in {name for name in columns if columns.count(name) > 1}:
            raise SpecError(f"{_dotted(key)}: {name} is set in two ways. Keep one.", key)

    def _ties_to(self, variables: dict[str, Along]) -> list[Tie]:
        sources = frozenset(axis.column for axis in variables.values() if not axis.origin)
        if sources not in self._ties:
            self._ties[sources] = ties_to(self.panel, sorted(sources)) if sources else []
            note_ties(self._ties[sources], self.log)
            self._note_held(sources, sources.union(tie.name for tie in self._ties[sources]))
        return self._ties[sources]

    def _note_held(self, sources: frozenset[str], moved: frozenset[str]) -> None:
        """As in x + between(x), where a contrast in x is the effect within a cluster."""
        for label, derived in self.spec.model.derived.items():
            if label not in moved and (own := sorted(sources & sources_of(derived.argument))):
                self.log.note(f"Where an estimand sets {listing(own)}, {label} keeps its values.")

    def _measure(self, question: Question, key: Key) -> Measure:
        if (
            not self.spec.method.has_level
            and not question.is_time
            and question.measure == "difference"
        ):
            raise SpecError(
                f"{_dotted(key)}: this model knows its means only up to a factor, so ask for a "
                "contrast with measure: odds_ratio.",
                key,
            )
        name = "difference" if question.is_time else question.measure
        measure = measure_of(
            self.panel,
            self.spec,
            name,
            question.back_transform,
            Log() if question.is_time else self.log,
            key,
        )
        if (
            question.quantity in ("slope", "area")
            and measure.is_geometric
            and not measure.back_transform
        ):
            raise SpecError(
                f"{_dotted(key)}: the ratio of a {question.quantity} of logarithms depends on the "
                "response's unit. Set back_transform: true, or use difference.",
                (*key, "measure"),
            )
        return replace(measure, name=question.measure) if question.is_time else measure

    def _refuse_unknown(self, posed: Posed) -> None:
        question, along = posed.question, posed.along
        if along and posed.is_discrete and question.quantity not in ("mean", "area"):
            raise SpecError(
                f"{_dotted(posed.key)}: {along.label} enters the formula as a factor, so the mean "
                f"has no {question.quantity} along it. Contrast two of its values, or fit "
                f"s({along.label}).",
                (*posed.key, "quantity"),
            )
        for side, group in product(posed.sides, posed.groups.values()):
            ends = None if posed.span is None else np.array(posed.span)
            posed.grid(self.panel, side.values | group, ends).refuse_unknown()


def _dotted(key: Key) -> str:
    return ".".join(map(str, key))
