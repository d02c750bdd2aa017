"""The sample, described by arm and by column. Nothing is counted until a report asks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from semilong.common.log import Log
from semilong.core.clusters import Clusters, sort_within
from semilong.core.types import Array
from semilong.data.columns.typist import Typist
from semilong.data.comparison import Comparison
from semilong.data.panel import Panel
from semilong.data.rows.fill import filled
from semilong.data.rows.selection import select
from semilong.data.table import Table, folded, written
from semilong.data.visits.attendance import MOST_ARMS, Arms
from semilong.spec.model import Spec

MOST_COVARIATES = 30  # that a table can hold and still be read


@dataclass(frozen=True, eq=False)
class Variable:
    """A column on the rows used: numbers, or codes into `levels`."""

    column: str
    values: Array  # (N,)
    levels: list[str] | None = None


@dataclass(frozen=True, eq=False)
class ArmSummary:
    """A variable in each of A arms: its mean and sd, or the count at each of L levels."""

    column: str
    by_cluster: bool  # whether it is constant in clusters, so that each counts once
    totals: Array  # the clusters or rows counted, (A,)
    levels: list[str] | None = None
    counts: Array | None = None  # (L, A)
    mean: Array | None = None  # (A,)
    sd: Array | None = None  # (A,)


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that were fitted, in each of A arms."""

    arms: Arms
    clusters: Array  # their number, (A,)
    rows: Array  # (A,)
    sizes: Array  # the median, least and most rows of a cluster, (A, 3)
    follow_up: Array | None  # likewise, of the span from a cluster's first time to its last
    response: ArmSummary
    covariates: list[ArmSummary]
    covariates_left_out: int


@dataclass(frozen=True)
class ColumnContents:
    """A column of the file, as it was typed. One that labels units has no levels or extent."""

    name: str
    kind: str  # `text`, `number`, `date`, or the unit that it labels
    missing: int
    distinct: int
    levels: list[str] | None = None
    extent: tuple[float, float] | None = None


def describe_sample(panel: Panel, comparison: Comparison | None) -> Sample:
    clusters = panel.clusters
    columns = [name for name in covariate_names(panel) if name != panel.time_name]
    variables = [variable(panel, name) for name in columns[:MOST_COVARIATES]]
    arms = _arms(panel, comparison, variables)
    response = _numeric_or_binary(panel.response_name, panel.outcome.y)
    return Sample(
        arms=arms,
        clusters=np.bincount(arms.codes, minlength=len(arms.levels)),
        rows=np.bincount(arms.codes[clusters.index], minlength=len(arms.levels)),
        sizes=_median_and_range(clusters.sizes, arms),
        follow_up=_median_and_range(_follow_up(panel), arms) if panel.time_name else None,
        response=_summary(response, clusters, arms),
        covariates=[
            _summary(each, clusters, arms) for each in variables if each.column != arms.name
        ],
        covariates_left_out=len(columns) - len(variables),
    )


def describe_columns(table: Table, spec: Spec) -> list[ColumnContents]:
    """The columns that the spec uses, on the rows that pass data.where."""
    typist = Typist(filled(table, spec.data, Log()), spec.data, Log())
    selection = select(typist, spec)
    described = [
        ColumnContents(getattr(spec.data, role), role, values.isna().sum(), values.nunique())
        for role, values in selection.units.items()
    ]
    for name, values in selection.columns.items():
        counts = values.isna().sum(), values.nunique()
        if isinstance(values.dtype, pd.CategoricalDtype):
            levels = list(values.cat.remove_unused_categories().cat.categories)
            described.append(ColumnContents(name, "text", *counts, levels=levels))
        else:
            kind = "date" if folded(name) in typist.dates else "number"
            extent = float(values.min()), float(values.max())
            described.append(ColumnContents(name, kind, *counts, extent=extent))
    return described


def tied_times(panel: Panel) -> tuple[int, int]:
    """How many rows repeat the time of the row before them, and in how many clusters."""
    members = panel.layout.members
    time = panel.layout.time
    gaps = np.diff(time[sort_within(members.index, time)])
    tied = (gaps == 0) & (members.position[1:] > 0)
    return int(tied.sum()), len(np.unique(panel.clusters.index[1:][tied]))


def arm_sizes(clusters: Clusters, comparison: Comparison) -> dict[str, int]:
    """The clusters at each compared level that has any; empty if a cluster changes its level."""
    if clusters.varies(comparison.codes).any():
        return {}
    codes, sizes = np.unique(comparison.codes[clusters.starts], return_counts=True)
    return {comparison.levels[code]: int(size) for code, size in zip(codes, sizes, strict=True)}


def covariate_names(panel: Panel) -> list[str]:
    """The columns on the right of the formula, without those that are only in an offset."""
    formula = panel.design.formula
    in_curves = [part for smooth in formula.smooths for part in smooth.expressions]
    names = (name for part in (*formula.factors.values(), *in_curves) for name in part.columns)
    return [name for name in dict.fromkeys(names) if name not in panel.constants]


def variable(panel: Panel, column: str) -> Variable:
    """One of `covariate_names`."""
    design = panel.design
    values = panel.column(column)
    is_factor = any(column in part.categories for part in design.formula.factors.values())
    if not is_factor and not isinstance(values.dtype, pd.CategoricalDtype):
        return _numeric_or_binary(column, values.to_numpy(float))
    factor = pd.Categorical(values)
    return Variable(column, factor.codes, [written(level) for level in factor.categories])


def _numeric_or_binary(column: str, values: Array) -> Variable:
    """Numbers that are all 0 or 1 are counted, as a factor is."""
    if not ((values == 0) | (values == 1)).all():
        return Variable(column, values)
    return Variable(column, values.astype(np.int8), ["0", "1"])


def _arms(panel: Panel, comparison: Comparison | None, variables: list[Variable]) -> Arms:
    """The compared factor, or else the first with a few levels, if each cluster keeps it.

    A plain column of 0 and 1 comes after the factors.
    """
    clusters = panel.clusters
    numbers = {*panel.design.names, *(smooth.axis for smooth in panel.smooths)}
    factors = sorted(variables, key=lambda each: each.column in numbers)
    if comparison:
        (column, *_) = comparison.factor.columns
        is_recoded = column not in {comparison.factor.label, *comparison.factor.categories}
        name = comparison.factor.label if is_recoded else column
        factors.insert(0, Variable(name, comparison.codes, comparison.levels))
    for factor in factors:
        if factor.levels is None or len(factor.levels) > MOST_ARMS:
            continue
        if not clusters.varies(factor.values).any():
            codes = factor.values[clusters.starts].astype(np.intp)
            return Arms(factor.column, factor.levels, codes)
    return Arms(None, ["All"], np.zeros(len(clusters), dtype=np.intp))


def _follow_up(panel: Panel) -> Array:
    time = panel.layout.time
    starts = panel.clusters.starts
    return np.maximum.reduceat(time, starts) - np.minimum.reduceat(time, starts)


def _median_and_range(values: Array, arms: Arms) -> Array:
    """Of a value for each cluster: its median, least and greatest in each arm, (A, 3)."""
    quantiles = np.full((len(arms.levels), 3), np.nan)
    for code in np.unique(arms.codes):
        quantiles[code] = np.quantile(values[arms.codes == code], [0.5, 0, 1])
    return quantiles


def _summary(variable: Variable, clusters: Clusters, arms: Arms) -> ArmSummary:
    by_cluster = not clusters.varies(variable.values).any()
    values = variable.values[clusters.starts] if by_cluster else variable.values
    arm = arms.codes if by_cluster else arms.codes[clusters.index]
    n_arms = len(arms.levels)
    totals = np.bincount(arm, minlength=n_arms)
    if variable.levels is not None:
        cells = values.astype(np.intp) * n_arms + arm
        counts = np.bincount(cells, minlength=len(variable.levels) * n_arms).reshape(-1, n_arms)
        return ArmSummary(variable.column, by_cluster, totals, variable.levels, counts)
    with np.errstate(invalid="ignore", divide="ignore"):  # an arm of one has no sd
        mean = np.bincount(arm, values, n_arms) / totals
        squares = np.bincount(arm, (values - mean[arm]) ** 2, n_arms)
        sd = np.sqrt(squares / (totals - 1))
    return ArmSummary(variable.column, by_cluster, totals, mean=mean, sd=sd)
