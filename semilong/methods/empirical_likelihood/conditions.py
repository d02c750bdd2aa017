"""The moment conditions of quadratic inference functions (Liu, Xue and Tian, equation 2.7).

Shapes use N rows, n clusters, p terms, and r conditions: p for each basis matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from semilong.common.errors import DataError, FitError, counted
from semilong.common.log import Log
from semilong.core.arrays import independent_columns, invert
from semilong.core.clusters import Clusters, sort_within
from semilong.core.measurement_error import refuse_indefinite
from semilong.core.solvers.regression import Regression
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.methods.empirical_likelihood.ratio import Moments
from semilong.spec.methods import EmpiricalLikelihood
from semilong.spec.model import Spec

DEPENDENT = 1e-8  # the share of a moment's variance that the moments before it may leave
EXACT_FIT = 1e-11  # residuals under this share of the response's range are rounding error
LEAST_VARIANCE = 0.05  # of the mean: no row outweighs a usual one by more than its inverse
CLUSTERS_PER_CONDITION = 5  # with fewer, estimating the conditions' weights costs what they gain

Basis = Callable[[Array], Array]  # a basis matrix times a vector, (N,)


@dataclass(frozen=True, eq=False)
class Standardised:
    """Independent, whitened moments in the θ of β = least squares + `start` + `root`·θ."""

    moments: Moments
    start: Array  # leads to the working-independence estimate, (p,)
    root: Array  # of the covariance of β̂, so that θ is in standard errors, (p, p)


def working_correlation(panel: Panel, spec: Spec) -> str:
    """The spec's, unless `conditions: auto` finds too few clusters for two conditions a term."""
    assert isinstance(spec.method, EmpiricalLikelihood)
    n_conditions = 2 * panel.design.solver_columns.shape[1]
    too_few = len(panel.clusters) < CLUSTERS_PER_CONDITION * n_conditions
    return "independence" if too_few and spec.method.conditions == "auto" else spec.correlation.name


def moment_conditions(panel: Panel, spec: Spec, centred: Regression) -> Moments:
    """Equation (2.7): XᵢᵀWᵢMWᵢ(yᵢ − Xᵢβ) for each basis matrix M, less measurement error's share.

    X and y have had their smooths taken off, and W is A^(−½) on the rows that the trim keeps. β is
    measured from the least-squares fit `centred`, so the level comes from that fit's residuals.
    """
    clusters, noise = panel.clusters, panel.noise
    n_terms = centred.profiled_design.shape[1]
    weights = _kept_rows(panel, spec, n_terms) / np.sqrt(_variances(panel, spec, centred))
    bases = _bases(panel, working_correlation(panel, spec))
    level = np.empty((len(bases), n_terms, len(clusters)))
    slopes = np.empty((n_terms, len(bases), n_terms, len(clusters)))
    for place, basis in enumerate(bases):
        for term, column in enumerate(centred.profiled_design.T):
            cluster_sums = clusters.indicator(weights * basis(weights * column))  # (n, N)
            level[place, term] = cluster_sums @ centred.residuals
            for other in range(term + 1):  # XᵀWMWX is symmetric
                products = cluster_sums @ centred.profiled_design[:, other]
                slopes[other, place, term] = slopes[term, place, other] = products
        if noise is not None:
            is_identity = place == 0
            diagonal = weights**2 if is_identity else np.zeros_like(weights)
            excess = noise.excess(diagonal, partial(_weighted, basis, weights))  # E(UᵀWMWU)
            if is_identity:
                observed = slopes[:, 0].sum(axis=2)
                refuse_indefinite(noise.corrected(observed, excess), observed)
            slopes[noise.columns[:, None], place, noise.columns] -= excess.T
            level[place, noise.columns] += (excess @ centred.coefficients[noise.columns]).T
    return Moments(level.reshape(-1, len(clusters)), slopes.reshape(n_terms, -1, len(clusters)))


def _weighted(basis: Basis, weights: Array, vector: Array) -> Array:
    """WMW times a vector."""
    return weights * basis(weights * vector)


def _variances(panel: Panel, spec: Spec, centred: Regression) -> Array:
    """The diagonal of A in (2.4), (N,), from the least-squares residuals and relative to its mean.

    A residual holds any measurement error's share, as the moments' own noise does.
    """
    assert isinstance(spec.method, EmpiricalLikelihood)
    squares = centred.residuals**2
    if spec.method.variances == "equal" or not squares.any():
        return np.ones(len(squares))
    if spec.method.variances == "by_wave":
        _, wave, counts = np.unique(panel.layout.wave, return_inverse=True, return_counts=True)
        variances = (np.bincount(wave, squares) / counts)[wave]
    else:
        smoother = centred.operator
        variances = smoother.basis @ (smoother.solve @ smoother.reduction.totals(squares))
    return np.maximum(variances / squares.mean(), LEAST_VARIANCE)


def _kept_rows(panel: Panel, spec: Spec, n_terms: int) -> Array:
    """1 for the rows within `method.trim` and 0 for the rest, (N,)."""
    assert isinstance(spec.method, EmpiricalLikelihood)
    if not spec.method.trim:
        return np.ones(panel.clusters.n_rows)
    low, high = spec.method.trim
    t = panel.sole_smooth.t
    kept = ((t >= low) & (t <= high)).astype(float)
    if kept.sum() <= n_terms:
        raise DataError(
            f"method.trim keeps {counted(int(kept.sum()), 'row')}, too few to fit. Widen it."
        )
    return kept


def _bases(panel: Panel, correlation: str) -> list[Basis]:
    """The matrices that span the inverse of the correlation: I, then any with a zero diagonal."""
    identity = np.positive
    if correlation == "exchangeable":
        return [identity, partial(_sum_of_others, panel.clusters)]
    if correlation == "ar1":
        order = sort_within(panel.layout.members.index, panel.layout.wave)
        one_wave_apart = np.diff(panel.layout.wave[order]) == 1
        same_cluster = panel.layout.members.position[1:] > 0
        return [identity, partial(_sum_of_neighbours, order, one_wave_apart & same_cluster)]
    return [identity]


def _sum_of_others(clusters: Clusters, vector: Array) -> Array:
    """The product with the matrix that has 1 everywhere off each cluster's diagonal."""
    return clusters.sum(vector)[clusters.index] - vector


def _sum_of_neighbours(order: Array, adjacent: Array, vector: Array) -> Array:
    """The product with the matrix that joins neighbouring waves.

    With its rows in `order`, it has `adjacent`, (N − 1,), on both sides of its diagonal.
    """
    by_wave = vector[order]
    following = np.r_[adjacent * by_wave[1:], 0]
    preceding = np.r_[0, adjacent * by_wave[:-1]]
    product = np.empty(len(vector))
    product[order] = following + preceding
    return product


def standardise(raw: Moments, panel: Panel, centred: Regression, log: Log) -> Standardised:
    """Drop the moments that repeat others, whiten the rest, and rescale the parameters.

    None of this changes the ratio. With Γ the summed slopes and Σ = ΣZᵢZᵢᵀ at the start, the
    whitening A has AΣAᵀ = I, and the root is the Cholesky factor of (ΓᵀΣ⁻¹Γ)⁻¹.
    """
    n_terms = len(raw.slopes)
    jacobian = raw.slopes.sum(axis=2).T  # Γ, (r, p)
    start = invert(jacobian[:n_terms]) @ raw.level[:n_terms].sum(axis=1)
    values = raw.at(start)
    gram = values @ values.T  # Σ

    # Against the largest moment of the same term, one that is only rounding error is seen to be so.
    largest = np.sqrt(np.diag(gram)).reshape(-1, n_terms).max(axis=0)
    scale = np.tile(largest, len(gram) // n_terms)
    scaled_gram = gram / np.outer(scale, scale)
    independent = independent_columns(scaled_gram, DEPENDENT)
    _check_conditions(independent, panel, centred, log)

    gram_root = np.linalg.cholesky(scaled_gram[np.ix_(independent, independent)])
    whiten = np.zeros((independent.sum(), len(independent)))  # A
    whiten[:, independent] = np.linalg.inv(gram_root) / scale[independent]
    information = (whiten @ jacobian).T @ (whiten @ jacobian)
    root = np.linalg.cholesky(invert(information))
    slopes = np.tensordot(root.T, whiten @ raw.slopes, 1)
    return Standardised(Moments(whiten @ values, slopes), start, root)


def _check_conditions(independent: Array, panel: Panel, centred: Regression, log: Log) -> None:
    """There must be fewer independent conditions than clusters, and no fewer than terms."""
    n_conditions = len(independent)
    n_independent = int(independent.sum())
    if n_independent >= len(panel.clusters):
        raise DataError(
            f"{counted(len(panel.clusters), 'cluster')} cannot support {n_conditions} moment "
            "conditions: empirical likelihood needs more clusters than conditions. Remove terms, "
            "or use correlation: independence."
        )
    exact_fit = np.abs(centred.residuals).max() <= EXACT_FIT * np.ptp(panel.outcome.y)
    if n_independent < centred.profiled_design.shape[1] or exact_fit:
        raise FitError(
            "Some coefficient is fitted without error, so its empirical likelihood is degenerate. "
            "Remove a term that repeats the response, or merge levels that occur in one cluster."
        )
    if n_independent < n_conditions:
        log.note(
            f"{n_conditions - n_independent} of the {n_conditions} moment conditions repeat the "
            "others, and were dropped."
        )
