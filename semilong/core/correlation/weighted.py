"""A working correlation under weights for dropout: W = Lᵀdiag(w)L.

L is the inverse of the lower Cholesky factor of a cluster's correlation. Its row j makes the
innovation at visit j from visits 1 to j alone, so weighing that row by the inverse chance of
reaching visit j leaves the equations unbiased under any working correlation.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from semilong.core.arrays import scale_rows
from semilong.core.clusters import Clusters
from semilong.core.correlation.base import Correlation, Estimator, Layout, Residuals
from semilong.core.correlation.exchangeable import Independence
from semilong.core.precision import Diagonal, Factored, Precision
from semilong.core.types import Array, Sparse


@dataclass(frozen=True, eq=False)
class WeightedCorrelation(Correlation):
    """A fitted correlation whose precision is W = Lᵀdiag(w)L, in place of R⁻¹ = LᵀL."""

    owner: "Weighted" = field(kw_only=True)

    @cached_property
    def precision(self) -> Precision:
        weights = self.owner.weights
        if isinstance(self.structure, Independence):
            return Diagonal(weights)
        return Factored(scale_rows(self.owner.inverse_root(self), np.sqrt(weights)))


@dataclass(frozen=True, eq=False)
class Weighted:
    """A structure under the weights w for dropout.

    Every cluster starts at the first visit, and misses none before its last.
    """

    structure: Estimator
    weights: Array  # w, (N,)
    fixed_scale: float | None

    @property
    def layout(self) -> Layout:
        return self.structure.layout

    def estimate(self, residuals: Residuals, previous: Correlation | None = None) -> Correlation:
        """Moments weigh a pair by its later row. A likelihood needs no weights, and uses none."""
        scale = self.fixed_scale or float(np.average(residuals.values**2, weights=self.weights))
        weighted = replace(residuals, scale=scale, weights=self.weights)
        fitted = self.structure.estimate(weighted, previous)
        variance = fitted.variance or scale
        return WeightedCorrelation(
            fitted.structure, fitted.parameters, variance, fitted.repaired, owner=self
        )

    def inverse_root(self, correlation: Correlation) -> Sparse:
        """L, N × N. Where clusters share their times, each has the top left of the longest's."""
        clusters = self.layout.clusters
        entries = self._entries
        if self._longest is not None:
            (root,) = _inverse_cholesky(correlation.blocks(self._longest[None]))
            values = np.take(root, self._cells)
        else:
            values = np.empty(entries.n_rows)
            for rows in clusters.stacks():
                down, across = np.tril_indices(rows.shape[1])
                places = entries.starts[rows[:, :1]] + np.arange(len(down))
                values[places] = _inverse_cholesky(correlation.blocks(rows))[:, down, across]
        return sparse.csr_array((values, self._columns, entries.bounds), (clusters.n_rows,) * 2)

    @cached_property
    def _entries(self) -> Clusters:
        """The entries of each row of L, as a run."""
        return Clusters(self.layout.clusters.position + 1)

    @cached_property
    def _columns(self) -> Array:
        clusters, entries = self.layout.clusters, self._entries
        return np.repeat(clusters.starts[clusters.index], entries.sizes) + entries.position

    @cached_property
    def _cells(self) -> Array:
        """Where each entry lies in the longest cluster's flattened L."""
        clusters, entries = self.layout.clusters, self._entries
        return np.repeat(clusters.position * clusters.sizes.max(), entries.sizes) + entries.position

    @cached_property
    def _longest(self) -> Array | None:
        """The rows of the longest cluster, if every cluster has its times."""
        clusters, time = self.layout.clusters, self.layout.time
        rows = clusters.select(np.array([clusters.sizes.argmax()]))[1]
        return rows if (time == time[rows][clusters.position]).all() else None


def _inverse_cholesky(blocks: Array) -> Array:
    return np.linalg.inv(np.linalg.cholesky(blocks))
