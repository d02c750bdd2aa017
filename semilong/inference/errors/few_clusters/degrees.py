"""Degrees of freedom for cr2: Satterthwaite's, and Hotelling's for several contrasts.

A contrast's estimated variance is Σᵢeᵢ², where eᵢ = λᵀZᵢᵀWᵢAᵢrᵢ is cluster i's share of its error.
Under the working model, with Var(r) = Φ − ZCZᵀ,

    Var(eᵢ) = ‖uᵢ‖²    and    Cov(eᵢ, eⱼ) = −zᵢᵀCzⱼ,    where zᵢ = ZᵢᵀAᵢᵀWᵢZᵢλ

and uᵢ is Zᵢλ, whitened, in the directions in which the cluster's residuals vary.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from semilong.common.parallel import thread_map
from semilong.core.arrays import inverse_root
from semilong.core.types import Array, Sparse

COUPLED = 200  # the clusters, those that weigh most, whose dependence on each other is counted
COUPLED_SHARES = 2000  # and the most clusters × contrasts in a joint test
AMPLE = 500  # past so many degrees of freedom, that dependence moves no interval by 1e-4 of itself
BATCH_CELLS = 1_000_000  # contrasts are taken in batches whose arrays stay near the cache
FILLED = 0.1  # above this share of nonzeros, a dense product is the quicker


@dataclass(frozen=True, eq=False)
class Shares:
    """For a stack of k clusters: uᵢ = `rotated`·λ and zᵢ = `adjusted`ᵀuᵢ, at its `places`."""

    clusters: Array  # (k,)
    places: Array  # (k, t) or (1, t)
    rotated: Array  # (k, m, t)
    adjusted: Array  # (k, m, t)

    def whitened(self, contrasts: Array) -> Array:
        """uᵢ, (k, m, q), for the contrasts λ, (w, q)."""
        return self.rotated @ contrasts[self.places]

    def select(self, kept: Array) -> "Shares":
        if kept.all():
            return self
        places = self.places if len(self.places) == 1 else self.places[kept]
        return Shares(self.clusters[kept], places, self.rotated[kept], self.adjusted[kept])


@dataclass(frozen=True, eq=False)
class Satterthwaite:
    """The degrees of freedom of one block. Loadings are (q, p + K), and contrasts λ are (w, q)."""

    stacks: list[Shares]
    absorbed: Array  # C, (w, w)
    to_parameters: Array  # (w, p)
    on_totals: slice
    n_clusters: int

    def separately(self, loadings: Array) -> Array:
        """(ΣᵢVar eᵢ)² / ΣᵢⱼCov(eᵢ, eⱼ)² for each contrast (Bell and McCaffrey 2002), (q,)."""
        contrasts = self._contrasts(loadings)
        coupled = min(COUPLED, self.n_clusters)
        step = max(1, BATCH_CELLS // max(coupled * len(contrasts), self.n_clusters))
        starts = range(0, len(loadings), step)
        batches = [np.ascontiguousarray(contrasts[:, start : start + step]) for start in starts]
        degrees = thread_map(self._single_degrees, batches, self.n_clusters * len(loadings) // 10)
        return np.concatenate([np.zeros(0), *degrees])

    def together(self, loadings: Array) -> float:
        """η = q(q + 1) / ΣₛₜVar(dₛₜ), for D the estimated covariance of the standardised contrasts.

        This is the Hotelling approximation of Pustejovsky and Tipton (2018).
        """
        count = len(loadings)
        contrasts = self._contrasts(loadings)
        standardise = inverse_root(self._covariances(contrasts).sum(axis=0))
        if len(standardise) < count:
            return np.nan
        contrasts = contrasts @ standardise.T
        within = self._covariances(contrasts)
        traces = np.einsum("iss->i", within)
        chosen = _largest(traces, min(COUPLED, COUPLED_SHARES // count))
        totals = self._totals(contrasts, np.tile(chosen, (count, 1)))
        between = self._between(totals, 1)
        between = between.reshape(count, len(chosen), count, len(chosen))
        between *= 1 - np.eye(len(chosen))[:, None, :]
        variance = np.sum(within**2) + traces @ traces
        variance += np.einsum("sitj,tisj->", between, between)
        variance += np.sum(np.einsum("sisj->ij", between) ** 2)
        return float(count * (count + 1) / variance)

    def _contrasts(self, loadings: Array) -> Array:
        count = self.to_parameters.shape[1]
        contrasts = self.to_parameters @ loadings[:, :count].T
        contrasts[self.on_totals] += loadings[:, count:].T
        return contrasts

    def _single_degrees(self, contrasts: Array) -> Array:
        variances = self._variances(contrasts)
        squared_totals = variances.sum(axis=1) ** 2
        squares = np.sum(variances**2, axis=1)
        few = squared_totals < AMPLE * squares
        if few.any():
            chosen = _largest(variances[few], COUPLED)
            between = self._between(self._totals(contrasts[:, few], chosen), len(chosen))
            diagonal = np.arange(chosen.shape[1])
            between[:, diagonal, diagonal] = 0
            squares[few] += np.einsum("qij,qij->q", between, between)
        return squared_totals / np.where(squares > 0, squares, np.nan)

    def _variances(self, contrasts: Array) -> Array:
        """Var(eᵢ), (q, n)."""
        variances = np.empty((contrasts.shape[1], self.n_clusters))
        for stack in self.stacks:
            whitened = stack.whitened(contrasts)
            variances[:, stack.clusters] = np.einsum("kmq,kmq->qk", whitened, whitened)
        return variances

    def _covariances(self, contrasts: Array) -> Array:
        """The covariance of each cluster's shares of the contrasts, (n, q, q)."""
        count = contrasts.shape[1]
        covariances = np.empty((self.n_clusters, count, count))
        for stack in self.stacks:
            whitened = stack.whitened(contrasts)
            covariances[stack.clusters] = whitened.mT @ whitened
        return covariances

    def _totals(self, contrasts: Array, chosen: Array) -> Sparse:
        """zᵢ for each contrast and each of its c `chosen` clusters, (q, c), as qc rows of w."""
        count = len(chosen)
        rows = np.full((self.n_clusters, count), -1)
        rows[chosen, np.arange(count)[:, None]] = np.arange(chosen.size).reshape(chosen.shape)
        most = max(stack.places.shape[1] for stack in self.stacks)
        values = np.zeros((chosen.size, most))
        places = np.zeros((chosen.size, most), dtype=np.int32)
        for whole in self.stacks:
            wanted = rows[whole.clusters].max(axis=1) >= 0
            if not wanted.any():
                continue
            stack = whole.select(wanted)
            totals = stack.whitened(contrasts).mT @ stack.adjusted
            cluster, contrast = np.nonzero(rows[stack.clusters] >= 0)
            row = rows[stack.clusters[cluster], contrast]
            touched = stack.places.shape[1]
            values[row, :touched] = totals[cluster, contrast]
            places[row, :touched] = stack.places[cluster if len(stack.places) > 1 else 0]
        pointers = np.arange(chosen.size + 1, dtype=np.int32) * most
        shape = chosen.size, len(contrasts)
        return sparse.csr_array((values.ravel(), places.ravel(), pointers), shape=shape)

    def _between(self, totals: Sparse, groups: int) -> Array:
        """zᵢᵀCzⱼ within each of `groups` equal runs of c rows, (groups, c, c)."""
        dense = totals.toarray()
        filled = totals.nnz > FILLED * dense.size
        absorbed = (dense if filled else totals) @ self.absorbed
        shape = groups, len(dense) // groups, dense.shape[1]
        return absorbed.reshape(shape) @ dense.reshape(shape).mT


def _largest(values: Array, count: int) -> Array:
    """The places of the `count` largest values along the last axis, in no order."""
    count = min(count, values.shape[-1])
    return np.argpartition(-values, count - 1, axis=-1)[..., :count]
