"""Warnings for a column that a mean holds fixed, though in the data it moves with what is set."""

import ast
from collections.abc import Iterator

import numpy as np
import pandas as pd

from semilong.common.log import Log
from semilong.core.arrays import evenly
from semilong.core.clusters import Clusters
from semilong.core.types import Array
from semilong.data.comparison import Comparison
from semilong.data.design.smooths import SmoothColumn, by_term
from semilong.data.design.ties import is_factor, model_columns, numbers_or_codes
from semilong.data.panel import Panel
from semilong.estimands.axis import NEARLY_EVERY, beside

NESTED_EVIDENCE = 14.0  # −log of the chance that a level's clusters share a value by accident
MISCODED = 0.02  # of a level's clusters, which may lack its value ...
MISCODED_RARE = 0.1  # ... where under this share of the others have it
# The share of a column's variance that the time must explain, for it to be the time in disguise:
NEARLY_ALL = 0.9
MOST = 0.6  # where the levels' difference depends on it
MOST_LEVELS = 12  # of a factor, that are tried in a product
FEWEST_RISING = 3  # rows of a cluster, for a rise to be no accident
TIME_BINS = 25
ROWS_PER_BIN = 5
SCREENED_ROWS = 20_000
ON_A_LINE = 1 - 1e-6  # a correlation that only rounding keeps from 1
FEWEST_IN_LEVEL = 8  # clusters, for such a line to be no accident


def flag_held_fixed(panel: Panel, comparison: Comparison, log: Log) -> None:
    """One warning at most, for the first such column."""
    if "averaged_over_visits" in log.codes.values():
        return
    held = sorted(set(model_columns(panel)) - comparison.columns)
    for check in (
        _only_in_some_levels,
        _products_with_level,
        _products_with_time,
        _following_time,
        _running_in_clusters,
        _time_since_another,
    ):
        for message in check(panel, comparison, held):
            log.warn("held_fixed", message)
            return


def flag_held_beside_curves(panel: Panel, log: Log) -> None:
    """An adjusted mean moves only the terms that are written in its curve's own columns."""
    if {"held_fixed", "averaged_over_visits"} & set(log.codes.values()):
        return
    for curves in by_term(panel.smooths):
        if curves[0].holds_intercept:
            for message in _stand_ins(panel, curves):
                log.warn("held_fixed", message)
                return


def _stand_ins(panel: Panel, curves: list[SmoothColumn]) -> Iterator[str]:
    """A stored product with the curve's variable, or an interaction with a copy of it or `by`."""
    term, formula = curves[0].term, panel.design.formula
    own = {name for part in term.expressions for name in part.columns}
    held = sorted(set(model_columns(panel)) - own)
    yield from _products_with(panel, set(term.variable.columns), held)
    rows = evenly(len(panel.rows), SCREENED_ROWS)
    groupings = {curves[0].axis: _bins(curves[0].values[rows])}
    if term.by and curves[0].member is not None:
        level = np.argmax([curve.height[rows] != 0 for curve in curves], axis=0)
        groupings[term.by.label] = np.unique(level, return_inverse=True)[1]
    crossed = {name for each in panel.design.terms if len(each) > 1 for name in each}
    for name in sorted(
        {name for each in crossed for name in formula.factors[each].columns}.intersection(held)
    ):
        values = numbers_or_codes(panel.column(name).iloc[rows])
        for source, groups in groupings.items():
            if _explained(values, groups) > NEARLY_ALL:
                yield (
                    f"{name} follows {source}, but the adjusted mean of {term.label} holds it "
                    f"fixed. Write its interactions with {source} in its place."
                )


def flag_carry_over(panel: Panel, comparison: Comparison, log: Log) -> None:
    """In a crossover, a function of the treatment and the period is likely the last treatment."""
    if not panel.clusters.varies(comparison.codes).any():
        return
    for tie in comparison.ties:
        if tie.within and not tie.is_continuous:
            log.warn(
                "tied_in_crossover",
                f"{tie.name} is a function of {' and '.join(tie.sources)}, so it moves with them "
                "and the contrasts include its effect. If it is a carry-over, read the "
                f"coefficient of {comparison.factor.label}, which holds it fixed.",
            )


def _only_in_some_levels(panel: Panel, comparison: Comparison, held: list[str]) -> Iterator[str]:
    """A dose or a time on treatment that is 0 under placebo, or a stored product of arm and age.

    A unit is a cluster's rows at one level. A few may be miscoded.
    """
    key = panel.clusters.index * len(comparison.levels) + comparison.codes
    order = np.argsort(key, kind="stable")
    units = Clusters.from_sorted(key[order])
    level = comparison.codes[order][units.starts]
    for name in held:
        column = panel.column(name)
        values = numbers_or_codes(column)[order]
        lowest = np.minimum.reduceat(values, units.starts)
        highest = np.maximum.reduceat(values, units.starts)
        for code, label in enumerate(comparison.levels):
            member = level == code
            value = np.quantile(lowest[member], 0.5, method="lower")
            has_value = (lowest == value) & (highest == value)
            chance = max(np.mean(has_value[~member]), 1 / len(units))
            exceptions = np.sum(member & ~has_value)
            if exceptions > (max(1, MISCODED * member.sum()) if chance < MISCODED_RARE else 0):
                continue
            evidence = -np.sum(member & has_value) * np.log(chance)
            if evidence - exceptions * np.log(member.sum()) > NESTED_EVIDENCE:
                always = "nearly always" if exceptions else "always"
                shown = column.cat.categories[int(value)] if is_factor(column) else f"{value:.6g}"
                yield (
                    f"{name} is {always} {shown} for {label}, but the comparison holds it fixed "
                    f"and so gives {label} values that it cannot have. If it is a product with "
                    f"{comparison.factor.label}, write that product in the formula."
                )


def _products_with_level(panel: Panel, comparison: Comparison, held: list[str]) -> Iterator[str]:
    """A stored product with the factor, in any coding: in each level, a line in another column."""
    names = [name for name in held if not is_factor(panel.columns[name])]
    rows = evenly(len(panel.rows), SCREENED_ROWS)
    level, cluster = comparison.codes[rows], panel.clusters.index[rows]
    if len(names) < 2 or pd.Series(cluster).groupby(level).nunique().min() < FEWEST_IN_LEVEL:
        return
    values = np.array([panel.column(name).iloc[rows].to_numpy(float) for name in names])

    def are_on_a_line(chosen: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.abs(np.corrcoef(values[:, chosen])) > ON_A_LINE

    in_levels = np.all([are_on_a_line(level == code) for code in np.unique(level)], axis=0)
    for first, second in np.argwhere(in_levels & ~are_on_a_line(level >= 0)):
        yield (
            f"In each level of {comparison.factor.label}, {names[second]} is a straight line in "
            f"{names[first]}, but the comparison holds both fixed. If one is a product with "
            f"{comparison.factor.label}, write that product in the formula in its place."
        )


def _products_with_time(panel: Panel, comparison: Comparison, held: list[str]) -> Iterator[str]:
    """A stored product of a covariate with the time, or with a column tied to it."""
    return _products_with(panel, comparison.columns, held)


def _products_with(panel: Panel, set_columns: set[str], held: list[str]) -> Iterator[str]:
    rows = evenly(len(panel.rows), SCREENED_ROWS // 10)
    numbers = {
        name: panel.column(name).iloc[rows].to_numpy(float)
        for name in (*held, *sorted(set_columns - panel.constants))
        if not is_factor(panel.columns[name])
    }
    multipliers = {name: numbers[name] for name in held if name in numbers}
    for name in sorted(set(held) - numbers.keys()):
        labels = panel.column(name).iloc[rows]
        for level in labels.cat.categories[:MOST_LEVELS]:
            multipliers[f"I({name} == '{level}')"] = (labels == level).to_numpy(float)
    for moving in sorted(set_columns & numbers.keys()):
        for other, multiplier in multipliers.items():
            product = numbers[moving] * multiplier
            for name in filter(numbers.__contains__, held):
                if name != other and np.allclose(numbers[name], product, rtol=1e-3, atol=0):
                    yield (
                        f"{name} is {other} times {moving}, but the means hold it fixed while "
                        f"{moving} moves. Write {other}:{moving} in the formula in its place."
                    )


def _following_time(panel: Panel, comparison: Comparison, held: list[str]) -> Iterator[str]:
    """The actual day beside the nominal week, or a `post` with a few rows miscoded."""
    if comparison.axis is None and panel.time_name is None:
        return
    time_name = comparison.axis.label if comparison.axis else panel.time_name
    rows = evenly(len(panel.rows), SCREENED_ROWS)
    bins = _bins((comparison.times if comparison.axis else panel.layout.time)[rows])
    interacting = beside(panel, set(comparison.factor.columns))
    for name in held:
        values = numbers_or_codes(panel.column(name))
        if name not in interacting and comparison.axis is None:
            continue
        least = MOST if name in interacting else NEARLY_ALL
        if _explained(values[rows], bins) > least and panel.clusters.varies(values).any():
            yield (
                f"{name} follows {time_name} closely but is no exact function of it, so the means "
                f"and contrasts hold it fixed. If it is the time, set compare.along: {name} and "
                f"keep one time in the formula. If it should be such a function, correct its rows."
            )


def _running_in_clusters(panel: Panel, comparison: Comparison, held: list[str]) -> Iterator[str]:
    """The study day, where the rows' time is a date or an age."""
    clusters = panel.clusters
    is_long = clusters.sizes >= FEWEST_RISING
    for name in sorted(beside(panel, set(comparison.factor.columns)).intersection(held)):
        values = numbers_or_codes(panel.column(name))
        if is_factor(panel.columns[name]):
            values = pd.Series(clusters.position).groupby(values).transform("mean").to_numpy()
        stalls = np.r_[False, np.diff(values) <= 0] & (clusters.position > 0)
        rises = clusters.sum(stalls.astype(float)) == 0
        if rises[is_long].sum() > NEARLY_EVERY * is_long.sum():
            yield (
                f"The difference between the levels depends on {name}, which rises through each "
                "cluster's rows, but the means and contrasts hold it fixed. If it is the time, "
                f"set compare.along: {name}."
            )


def _time_since_another(panel: Panel, comparison: Comparison, held: list[str]) -> Iterator[str]:
    """As in `arm * I(date / 7 - start / 7)`, where one date comes before some clusters' start."""
    axis, formula = comparison.axis, panel.design.formula
    if axis is None or axis.origin or panel.visits is not None:
        return
    for term in formula.terms:
        parts = [formula.factors[name] for name in term]
        if not any(set(part.columns) & set(comparison.factor.columns) for part in parts):
            continue
        for part in parts:
            subtracts = any(isinstance(node, ast.Sub) for node in ast.walk(part.tree))
            for name in sorted(set(part.columns).intersection(held)):
                if subtracts and axis.column in part.columns:
                    yield (
                        f"The means set {axis.column} and hold {name} fixed in {part.label}. For "
                        f"the time since {name}, write it with {axis.column} - {name}."
                    )


def _bins(times: Array) -> Array:
    """One for each time, or of equal counts where there are many."""
    count = int(np.clip(len(times) // ROWS_PER_BIN, 1, TIME_BINS))
    distinct, bins = np.unique(times, return_inverse=True)
    if len(distinct) > count:
        edges = np.quantile(times, np.arange(1, count) / count)
        bins = np.unique(np.searchsorted(edges, times), return_inverse=True)[1]
    return bins


def _explained(values: Array, bins: Array) -> float:
    """The share of the variance that lies between the bins."""
    means = np.bincount(bins, values) / np.bincount(bins)
    return float(np.var(means[bins]) / (np.var(values) or np.inf))
