"""The sample, described by arm. Nothing is counted until a report asks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from semilong.core.clusters import Clusters
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.data.table import written
from semilong.data.visits.attendance import MOST_ARMS, Arms

CENTRING_ERROR = 1e-9  # what taking a mean from 0 or 1, and adding it again, may leave
MOST_COVARIATES = 30  # that a table can hold and still be read


@dataclass(frozen=True, eq=False)
class Variable:
    """A column on the rows used: numbers, or codes into `levels`."""

    column: str
    values: Array  # (N,)
    levels: list[str] | None = None


@dataclass(frozen=True, eq=False)
class Summary:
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
    arms: Arms
    sizes: Array  # the rows of each cluster, (n,)
    follow_up: Array | None  # from each cluster's first time to its last, (n,)
    response: Summary
    covariates: list[Summary]
    covariates_left_out: int


def describe_sample(panel: Panel) -> Sample:
    clusters = panel.clusters
    columns = [name for name in covariate_names(panel) if name != panel.time_name]
    variables = [variable(panel, name) for name in columns[:MOST_COVARIATES]]
    arms = _arms(panel, variables)
    response = _numeric_or_binary(panel.response_name, panel.outcome.y)
    return Sample(
        arms=arms,
        sizes=clusters.sizes,
        follow_up=_follow_up(panel) if panel.time_name else None,
        response=_summary(response, clusters, arms),
        covariates=[
            _summary(each, clusters, arms) for each in variables if each.column != arms.name
        ],
        covariates_left_out=len(columns) - len(variables),
    )


def covariate_names(panel: Panel) -> list[str]:
    """The columns on the right of the formula, without those that are only in an offset."""
    formula = panel.design.formula
    in_curves = [part for smooth in formula.smooths for part in smooth.expressions]
    names = (name for part in (*formula.factors.values(), *in_curves) for name in part.columns)
    return [name for name in dict.fromkeys(names) if name not in panel.constants]


def variable(panel: Panel, column: str) -> Variable:
    """One of `covariate_names`, from the panel's columns or else from the design."""
    design = panel.design
    if column not in panel.covariates:
        for smooth in design.smooths:
            if smooth.axis == column:
                return _numeric_or_binary(column, smooth.values)
        place = design.names.index(column)
        return _numeric_or_binary(column, design.values[:, place] + design.centre[place])
    values = panel.covariates[column]
    if not np.array_equal(values.index, panel.rows):  # a method has left clusters out
        values = values.loc[panel.rows]
    is_factor = any(column in part.categories for part in design.formula.factors.values())
    if not is_factor and not isinstance(values.dtype, pd.CategoricalDtype):
        return _numeric_or_binary(column, values.to_numpy(float))
    factor = pd.Categorical(values)
    return Variable(column, factor.codes, [written(level) for level in factor.categories])


def _numeric_or_binary(column: str, values: Array) -> Variable:
    """Numbers that are all 0 or 1 are counted, as a factor is."""
    if values.min() < -CENTRING_ERROR or values.max() > 1 + CENTRING_ERROR:
        return Variable(column, values)
    codes = np.rint(values)
    if np.abs(values - codes).max() > CENTRING_ERROR:
        return Variable(column, values)
    return Variable(column, codes.astype(np.int8), ["0", "1"])


def _arms(panel: Panel, variables: list[Variable]) -> Arms:
    """The compared factor, or else the first with a few levels, if each cluster keeps it.

    A plain column of 0 and 1 comes after the factors.
    """
    clusters = panel.clusters
    factors = sorted(variables, key=lambda each: each.column not in panel.covariates)
    comparison = panel.comparison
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


def _summary(variable: Variable, clusters: Clusters, arms: Arms) -> Summary:
    by_cluster = not clusters.varies(variable.values).any()
    values = variable.values[clusters.starts] if by_cluster else variable.values
    arm = arms.codes if by_cluster else arms.codes[clusters.index]
    n_arms = len(arms.levels)
    totals = np.bincount(arm, minlength=n_arms)
    if variable.levels is not None:
        cells = values.astype(np.intp) * n_arms + arm
        counts = np.bincount(cells, minlength=len(variable.levels) * n_arms).reshape(-1, n_arms)
        return Summary(variable.column, by_cluster, totals, variable.levels, counts)
    with np.errstate(invalid="ignore", divide="ignore"):  # an arm of one has no sd
        mean = np.bincount(arm, values, n_arms) / totals
        squares = np.bincount(arm, (values - mean[arm]) ** 2, n_arms)
        sd = np.sqrt(squares / (totals - 1))
    return Summary(variable.column, by_cluster, totals, mean=mean, sd=sd)
