"""The columns Z and the groups of a formula's random terms, and the levels of `correlation.by`."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, listing
from semilong.core.clusters import Clusters
from semilong.core.types import Array
from semilong.data.design.evaluate import Evaluator
from semilong.data.design.matrix import Design, build_design
from semilong.data.table import written
from semilong.spec.formula import RandomTerm

MOST_EFFECTS = 20  # in one term
MOST_LEVELS = 20  # with a covariance of their own
DEPENDENT = 1e-10  # the least eigenvalue of the columns' cosines


@dataclass(frozen=True, eq=False)
class RandomEffects:
    """One term's q effects on N rows. Z is standardised, so units and origins do not matter."""

    term: RandomTerm
    design: Design  # of the effects, for new rows
    names: list[str]  # of the effects
    values: Array  # Z·T, (N, q)
    to_reported: Array  # T, (q, q): the effects as written are T times those of `values`
    group: Array  # of each row, (N,)
    levels: Array  # the groups' labels
    is_outermost: bool  # whether its groups are the clusters

    def take(self, rows: Array) -> "RandomEffects":
        return replace(self, values=self.values[rows], group=self.group[rows])


@dataclass(frozen=True, eq=False)
class CovarianceLevels:
    names: list[str]
    codes: Array  # of each cluster, (n,)

    def take(self, clusters: Array) -> "CovarianceLevels":
        return replace(self, codes=self.codes[clusters])


def build_random_effects(
    term: RandomTerm, evaluator: Evaluator, clusters: Clusters, labels: Array, of_cluster: list[str]
) -> RandomEffects:
    group, levels = _groups(term, evaluator, clusters, labels, of_cluster)
    design = build_design(term.effects, evaluator)
    names = ["Intercept"] * design.has_intercept + design.names
    _refuse_constant_slopes(term, design, group, evaluator.source)
    if len(names) > MOST_EFFECTS:
        raise DataError(
            f"{term.label} has {len(names)} effects, and the limit is {MOST_EFFECTS}. Give each "
            "visit its variance by correlation: unstructured, or remove effects."
        )
    columns, uncentring = design.solver_columns, np.eye(len(names))
    if design.has_intercept and term.is_correlated:
        uncentring[0, 1:] = -design.centre
    elif design.has_intercept:  # centring would change which effects are uncorrelated
        columns = columns + np.r_[0, design.centre]
    standardising = _standardising(columns, term, evaluator.source)
    return RandomEffects(
        term=term,
        design=design,
        names=names,
        values=columns @ standardising,
        to_reported=uncentring @ standardising,
        group=group,
        levels=levels,
        is_outermost=len(levels) == len(clusters),
    )


def _standardising(columns: Array, term: RandomTerm, source: str) -> Array:
    """It gives the columns a mean square of 1, and if they are correlated makes them orthogonal."""
    squares = columns.T @ columns / len(columns)
    norms = np.sqrt(np.maximum(np.diag(squares), 1e-300))
    cosines = squares / np.outer(norms, norms)
    if np.linalg.eigvalsh(cosines)[0] < DEPENDENT:
        raise DataError(
            f"{source}: the effects of {term.label} cannot be told apart, since one column is, or "
            "is nearly, a sum of the others. Remove it, or center() a time that is far from 0."
        )
    if not term.is_correlated:
        return np.diag(1 / norms)
    return np.linalg.inv(np.linalg.cholesky(cosines)).T / norms[:, None]


def _groups(
    term: RandomTerm, evaluator: Evaluator, clusters: Clusters, labels: Array, of_cluster: list[str]
) -> tuple[Array, Array]:
    inner = term.inner_columns(of_cluster)
    if not inner:
        return clusters.index, labels
    parts = {name: np.asarray(evaluator.columns[name]) for name in inner}
    if len(inner) < len(term.group):
        parts = {"": labels[clusters.index]} | parts
    frame = pd.DataFrame(parts)
    group = frame.groupby(list(frame), sort=False).ngroup().to_numpy()
    first = np.unique(group, return_index=True)[1]
    levels = np.array([":".join(map(written, row)) for row in frame.iloc[first].to_numpy(object)])
    strays = np.flatnonzero(clusters.index != clusters.index[first][group])
    if len(strays):
        cluster = ":".join(of_cluster)
        raise DataError(
            f"{evaluator.source}: {term.label} is not nested in the clusters: {term.group_name} "
            f"{levels[group[strays[0]]]} occurs under several values of {cluster}. Crossed groups "
            "leave no independent clusters, so they are not fitted. If each cluster has its own, "
            f"write {cluster}:{term.group_name}. Otherwise make it a fixed effect, or data.cluster."
        )
    return group, levels


def _refuse_constant_slopes(term: RandomTerm, design: Design, group: Array, source: str) -> None:
    if not (design.has_intercept and design.names):
        return
    first = np.unique(group, return_index=True)[1]
    is_constant = (design.values == design.values[first][group]).all(axis=0)
    if is_constant.any():
        constant = listing(np.array(design.names)[is_constant].tolist())
        raise DataError(
            f"{source}: {constant} never changes within one {term.group_name}, so it has no slope "
            f"there. Remove it from {term.label}. The simplest model is (1 | {term.group_name})."
        )


def covariance_levels(
    name: str, values: pd.Series, clusters: Clusters, labels: Array, source: str
) -> CovarianceLevels:
    codes, levels = pd.factorize(values, sort=True)
    varies = clusters.varies(codes)
    if varies.any():
        raise DataError(
            f"{source}: correlation.by needs one value of '{name}' in each cluster, but cluster "
            f"{labels[varies.argmax()]} has several. For the visits, use variances: by_wave."
        )
    names, codes = list(map(written, levels)), codes[clusters.starts]
    sizes = np.bincount(codes)
    if len(names) > MOST_LEVELS or sizes.min() < 2:
        raise DataError(
            f"{source}: correlation.by takes up to {MOST_LEVELS} levels of at least 2 clusters. "
            f"'{name}' has {len(names):,}, and {names[sizes.argmin()]} has {sizes.min()}. Merge "
            "levels, or remove the key."
        )
    return CovarianceLevels(names, codes)
