"""Corrections for few clusters: cr2 (Bell and McCaffrey 2002) and cr3 (Mancl and DeRouen 2001).

The fitted values are Hz with H = FΓᵀ, where F = [X̃·bread, BT] and Γ = [(I − S)ᵀWX̃, Ω], so leverages count the smoother.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from semilong.core.arrays import Array, Sparse, cross, inverse_root
from semilong.core.clusters import Clusters
from semilong.core.leverage import left_out
from semilong.core.log import Log
from semilong.core.regression import Regression
from semilong.data.panel import Panel
from semilong.errors import listing
from semilong.inference.covariance import Freedom, Uncertainty, sandwich
from semilong.methods.estimate import Estimate
from semilong.methods.marginal import contributions_of

COUPLED = 200  # the clusters, those that weigh most, whose dependence on each other enters the degrees of freedom


@dataclass(frozen=True, eq=False)
class _Hat:
    regression: Regression
    clusters: Clusters

    @cached_property
    def weights(self) -> Sparse:
        """Γ."""
        totals = self.regression.operator.reduction.written_out(self.clusters)
        return sparse.hstack([sparse.csr_array(self.regression.exact_weights), totals], format="csr")

    def fits(self, sums: Sparse) -> Array:
        """`sums` times F."""
        fit = self.regression
        return np.hstack([sums @ fit.design @ fit.bread, sums @ fit.operator.basis @ fit.operator.solve])

    def stacks(self) -> Iterator[tuple[Array, Array, Array]]:
        """Stacked clusters' rows, with their parts of F and Γ."""
        every = sparse.eye_array(self.clusters.n_rows, format="csr")
        for rows in self.clusters.stacks(self.weights.shape[1]):
            shape = *rows.shape, self.weights.shape[1]
            yield (
                rows,
                self.fits(every[rows.ravel()]).reshape(shape),
                self.weights[rows.ravel()].toarray().reshape(shape),
            )


def _hats(panel: Panel, estimate: Estimate) -> list[_Hat]:
    return [_Hat(block.regression, panel.clusters) for block in estimate.blocks if block.regression]


def cr3(panel: Panel, estimate: Estimate, log: Log) -> Uncertainty:
    parts, determining = [], []
    for hat in _hats(panel, estimate):
        residuals = hat.regression.residuals.copy()
        for rows, fits, weights in hat.stacks():
            alone = _determining(fits, weights)
            residuals[rows[~alone]] = left_out(fits[~alone], weights[~alone], residuals[rows[~alone]])
            if alone.any():
                inverses = np.linalg.pinv(np.eye(rows.shape[1]) - fits[alone] @ weights[alone].mT, 1e-6)
                residuals[rows[alone]] = (inverses @ residuals[rows[alone], None])[:, :, 0]
                determining += panel.labels[panel.clusters.index[rows[alone, 0]]].tolist()
        parts.append(contributions_of(hat.regression, panel.clusters, residuals))
    if determining:
        log.warn(
            f"Cluster {listing(list(dict.fromkeys(determining)))} alone determines a coefficient or a stretch of the "
            "curve. No "
            "standard error can show its error there. Merge its level with another, or make the curve smoother."
        )
    return sandwich(estimate, parts)


def _determining(fits: Array, weights: Array) -> Array:
    """Whether each stacked cluster has a leverage of 1."""
    weights = weights.transpose(0, 2, 1)
    own = fits @ weights if fits.shape[1] <= fits.shape[2] else weights @ fits
    suspect = np.flatnonzero(np.einsum("kmm->k", own) > 0.5)
    found = np.zeros(len(own), dtype=bool)
    found[suspect] = np.abs(np.linalg.eigvals(own[suspect]) - 1).min(axis=1, initial=1) < 1e-7
    return found


def cr2(panel: Panel, estimate: Estimate) -> Uncertainty:
    slope = panel.outcome.family.link.slope(estimate.fitted.predictor)
    parts, freedoms = [], []
    for place, hat in enumerate(_hats(panel, estimate)):
        adjustment, freedom = _unbiased(hat, np.ones(len(slope)) if place else slope)
        parts.append(contributions_of(hat.regression, panel.clusters, adjustment @ hat.regression.residuals))
        freedoms.append(freedom)
    robust = sandwich(estimate, parts)
    return replace(robust, blocks=[replace(own, freedom=df) for own, df in zip(robust.blocks, freedoms, strict=True)])


def _unbiased(hat: _Hat, slope: Array) -> tuple[Sparse, Freedom]:
    """The block-diagonal A that gives Ar the working covariance Φ, taken on the response's scale."""
    clusters, regression = hat.clusters, hat.regression
    precision = regression.precision.written_out(clusters)
    covariance = clusters.block_diagonal(
        (rows, np.linalg.inv(clusters.blocks(precision, rows))) for rows in clusters.stacks()
    )
    spread = covariance @ hat.weights
    middle, adjustments, remainders = cross(hat.weights, spread), [], []
    for rows, fits, weights in hat.stacks():
        working, scale = clusters.blocks(covariance, rows), slope[rows][:, :, None]
        half = fits @ (working @ weights - fits @ middle / 2).mT
        remainder = working - half - half.mT  # the covariance of the cluster's residuals
        root = np.linalg.cholesky(working)
        inverse = np.linalg.inv(root)
        lost = (np.linalg.eigvalsh(inverse @ remainder @ inverse.mT) < 1e-9).sum(axis=1, keepdims=True)
        values, vectors = np.linalg.eigh((scale**2 * root).mT @ remainder @ (scale**2 * root))
        powers = np.where((np.arange(rows.shape[1]) < lost) | (values <= 0), 0, np.abs(values) ** -0.5)
        adjustments.append((rows, root @ (vectors * powers[:, None, :]) @ vectors.mT @ (scale**2 * root).mT))
        remainders.append((rows, remainder))
    adjustment, residual = clusters.block_diagonal(adjustments), clusters.block_diagonal(remainders)
    count = len(regression.bread)
    on_response = sparse.hstack([regression.score_weights @ regression.bread, hat.weights[:, count:]], format="csr")

    def freedom(loadings: Array) -> float:
        """Satterthwaite's, and for several contrasts the Hotelling form of Pustejovsky and Tipton (2018)."""
        columns, size = adjustment.T @ (on_response @ loadings.T), len(loadings)
        columns = columns @ inverse_root(columns.T @ (residual @ columns)).T
        if columns.shape[1] < size:
            return np.nan
        moved = residual @ columns
        own = np.array([clusters.indicator(column) @ moved for column in columns.T])
        traces = np.einsum("ssi->i", own.mT)
        chosen = np.argsort(-traces)[: min(COUPLED, 10 * COUPLED // size)]
        sums = sparse.vstack([clusters.indicator(column)[chosen] for column in columns.T], format="csr")
        fits = hat.fits(sums)
        half = fits @ (fits @ middle / 2 - sums @ spread).T
        pairs = (half + half.T).reshape(size, len(chosen), size, len(chosen)) * (1 - np.eye(len(chosen)))[:, None, :]
        variance = np.sum(own**2) + traces @ traces
        variance += np.einsum("sitj,tisj->", pairs, pairs) + np.sum(np.einsum("sisj->ij", pairs) ** 2)
        return float(size * (size + 1) / variance)

    return adjustment, freedom
