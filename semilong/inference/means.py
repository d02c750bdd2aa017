"""A level's standardised mean at a time: Σⱼ ωⱼ g⁻¹(ηⱼ), with the level and time set in every row.

The weights ω count each cluster equally. Errors are by the delta method, with the covariates held
fixed. Shapes use U groups of rows with the same moderators, C cells of rows and P times.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from semilong.core.arrays import banded
from semilong.core.families import LINKS, Link
from semilong.core.types import Array, Sparse
from semilong.data.standard_rows import Part, StandardRows
from semilong.estimate import Linear
from semilong.inference.fit import Fit
from semilong.inference.prediction import Predictor, linear_predictor, predictor_terms

UNBINNED_ROWS = 5000  # more are binned by the fixed part of η, which moves a mean by about 1e-6
BINS = 400
INTERCEPT_NODES = 25  # for an sd up to 2; a wider intercept takes more, with its square
MOST_NODES = 600


@dataclass(frozen=True, eq=False)
class _Cells:
    """Rows that share a group and, to within a bin, the fixed part of η."""

    weights: Array  # ω, (C,)
    group: Array  # (C,)
    fixed: Predictor  # the cells' mean fixed part


def level_means(fit: Fit, at: Array) -> list[Linear]:
    """Each level's mean at the P times."""
    link = fit.estimate.prediction_link or fit.panel.outcome.family.link
    rows = StandardRows.of(fit.panel, len(at))
    has_level = fit.spec.method.has_level
    cells = _cells(fit, rows, is_linear=link.name == "identity")
    return [
        _mean(fit, cells, rows.moving_part(level, at, has_level), link, len(at))
        for level in range(len(rows.comparison.levels))
    ]


def level_predictors(fit: Fit, at: Array) -> list[Linear]:
    """Each level's average moving part of η, from the curves that suit a test."""
    rows = StandardRows.of(fit.panel, len(at))
    shares = np.bincount(rows.group, _row_weights(fit))
    average = _over_groups(np.repeat(shares[:, None], len(at), axis=1))
    predictors = []
    for level in range(len(rows.comparison.levels)):
        part = rows.moving_part(level, at, fit.spec.method.has_level)
        moving = linear_predictor(fit, part.columns, part.smooths, for_tests=True)
        predictors.append(moving.estimates.combined(average @ moving.weights))
    return predictors


def _row_weights(fit: Fit) -> Array:
    clusters = fit.panel.clusters
    return (1 / (len(clusters) * clusters.sizes))[clusters.index]


def _cells(fit: Fit, rows: StandardRows, is_linear: bool) -> _Cells:
    part = rows.fixed_part(fit.spec.method.has_level)
    terms = predictor_terms(fit, part.columns, part.smooths)
    count = len(rows.group)
    if is_linear:
        cell = rows.group
    elif count <= UNBINNED_ROWS:
        cell = np.arange(count)
    else:
        eta = np.sum([term.values for term in terms], axis=0)
        bins = np.round((eta - eta.min()) / (np.ptp(eta) or 1) * (BINS - 1)).astype(np.intp)
        cell = np.unique(rows.group * BINS + bins, return_inverse=True)[1]
    row_weights = _row_weights(fit)
    weights = np.bincount(cell, row_weights)
    group = np.empty(len(weights), dtype=np.intp)
    group[cell] = rows.group
    shares = (row_weights / weights[cell])[:, None]
    averaging = banded(cell, shares, len(weights)).T.tocsr()  # C × N
    averages = [Predictor(averaging @ term.weights, term.estimates) for term in terms]
    return _Cells(weights, group, Predictor.total(averages))


def _mean(fit: Fit, cells: _Cells, part: Part, link: Link, times: int) -> Linear:
    moving = linear_predictor(fit, part.columns, part.smooths)
    eta = cells.fixed.values[:, None] + moving.values.reshape(-1, times)[cells.group]  # (C, P)
    to_groups = sparse.csr_array((cells.weights, (cells.group, np.arange(len(cells.group)))))
    loadings = np.zeros((times, len(fit.mean_errors.meat)))
    if fit.estimate.intercept_sd is None or link is LINKS["identity"]:
        mean, slope = link.mean(eta), link.slope(eta)
    else:
        sd = fit.estimate.intercept_sd(part.others, len(part.columns))
        mean, slope, in_sd = _over_intercept(link, eta, sd.values.reshape(-1, times)[cells.group])
        loadings += fit.mean_errors.padded(_over_groups(to_groups @ in_sd) @ sd.loadings)
    on_fixed = (cells.fixed.weights.T @ (cells.weights[:, None] * slope)).T
    loadings += on_fixed @ cells.fixed.estimates.loadings
    loadings += _over_groups(to_groups @ slope) @ moving.weights @ moving.estimates.loadings
    return Linear(cells.weights @ mean, loadings)


def _over_groups(weights: Array) -> Sparse:
    """The P × (U·P) matrix that sums each time's rows over the groups, with `weights` (U, P)."""
    groups, times = weights.shape
    places = (np.tile(np.arange(times), groups), np.arange(groups * times))
    return sparse.csr_array((weights.ravel(), places))


def _over_intercept(link: Link, eta: Array, sd: Array) -> tuple[Array, Array, Array]:
    """E g⁻¹(η + sd·u) for a standard normal u, with its derivatives in η and in sd."""
    count = INTERCEPT_NODES * max(1, np.max(sd) / 2) ** 2
    nodes, weights = special.roots_hermitenorm(int(min(count, MOST_NODES)))
    mean, slope, in_sd = np.zeros((3, *eta.shape))
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        mean += weight * link.mean(eta + sd * node)
        weighted_slope = weight * link.slope(eta + sd * node)
        slope += weighted_slope
        in_sd += node * weighted_slope
    return mean, slope, in_sd
