"""Columns that are exact functions of others, and so must move when those are set.

A visit's label, a stored square or logarithm, `post`, and arm × time are all tied to the time.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import pandas as pd

from semilong.core.arrays import evenly
from semilong.core.types import Array
from semilong.data.design.relations import Relation, relation
from semilong.data.panel import Panel

SCREENED_CLUSTERS = 500  # a column that is not tied in these is not tied
MOST_GROUPS = 100  # values of a column, within each of which another may be a function of a third


@dataclass(frozen=True, eq=False)
class Tie:
    """The column `name` is a function of `source`, or of that within each value of `within`."""

    name: str
    source: str
    within: str | None
    relations: dict[float, Relation]  # by the number of that value; one, at 0, where there is none

    @property
    def sources(self) -> list[str]:
        return [self.source] if self.within is None else [self.within, self.source]

    @property
    def is_continuous(self) -> bool:
        """Whether it has a value between those of its source that were seen."""
        return all(each.is_continuous for each in self.relations.values())

    def has_own_level_at_each(self, values: int) -> bool:
        """Whether it is a label for each of so many values of its source."""
        levels = max(len(np.unique(each.y)) for each in self.relations.values())
        return not self.is_continuous and levels >= values

    def at(self, columns: Mapping[str, pd.Series]) -> Array:
        """Its numbers or codes where the sources have these P values; NaN where it has none."""
        x = numbers_or_codes(columns[self.source])
        groups = np.zeros(len(x)) if self.within is None else numbers_or_codes(columns[self.within])
        values = np.full(len(x), np.nan)
        for group, each in self.relations.items():
            values[groups == group] = each.at(x[groups == group])
        return values


def is_factor(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype)


def numbers_or_codes(values: pd.Series) -> Array:
    """The values, or a factor's codes."""
    return (values.cat.codes if is_factor(values) else values).to_numpy(float)


def model_columns(panel: Panel) -> list[str]:
    """Those on which a mean depends: of the formula's terms, and of the method's own formulas."""
    formulas = [design.formula for design in (panel.design, *panel.designs.values())]
    parts = [part for formula in formulas for part in formula.factors.values()]
    parts += [part for smooth in panel.design.formula.smooths for part in smooth.expressions]
    names = dict.fromkeys(name for part in parts for name in part.columns)
    return [name for name in names if name not in panel.constants]


def ties_to(panel: Panel, sources: Iterable[str]) -> list[Tie]:
    """The model's other columns that are functions of one of the `sources`, or of a pair."""
    sources = list(sources)
    whole = _Rows(panel, slice(None))
    screened = whole
    if len(panel.clusters) > SCREENED_CLUSTERS:
        chosen = evenly(len(panel.clusters), SCREENED_CLUSTERS)
        screened = _Rows(panel, panel.clusters.select(chosen)[1])
    choices = [*((source, None) for source in sources), *permutations(sources, 2)]
    ties = []
    for name in model_columns(panel):
        if name in sources:
            continue
        found = (
            whole.tie(name, source, within)
            for source, within in choices
            if screened is whole or screened.may_be_tied(name, source, within)
        )
        if tie := next(filter(None, found), None):
            ties.append(tie)
    return ties


@dataclass(frozen=True, eq=False)
class _Rows:
    panel: Panel
    rows: Array | slice

    def may_be_tied(self, name: str, source: str, within: str | None) -> bool:
        return np.ptp(self._numbers(name)) == 0 or self.tie(name, source, within) is not None

    def tie(self, name: str, source: str, within: str | None) -> Tie | None:
        x, y = self._numbers(source), self._numbers(name)
        cluster = self.panel.clusters.index[self.rows]
        groups = np.zeros(len(x)) if within is None else self._numbers(within)
        # What a cluster keeps, as a cohort that is seen on days of its own, does not follow time.
        if not _varies(y, cluster) and (_varies(x, cluster) or _varies(groups, cluster)):
            return None
        distinct = np.unique(groups)
        if len(distinct) > MOST_GROUPS or (within and len(distinct) > len(np.unique(x))):
            return None
        numeric = not (is_factor(self.panel.columns[name]) or is_factor(self.panel.columns[source]))
        relations, is_sure = {}, False
        for group in distinct.tolist():
            member = groups == group
            found = relation(x[member], y[member], cluster[member], numeric)
            if found is None or not (found[1] or np.ptp(y[member]) == 0):
                return None
            relations[group] = found[0]
            is_sure |= found[1]
        return Tie(name, source, within, relations) if is_sure else None

    def _numbers(self, name: str) -> Array:
        return numbers_or_codes(self.panel.column(name).iloc[self.rows])


def _varies(values: Array, cluster: Array) -> bool:
    return bool(((np.diff(values) != 0) & (np.diff(cluster) == 0)).any())
