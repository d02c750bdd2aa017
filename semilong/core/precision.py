"""The block-diagonal precision W, held in whichever form keeps its operations linear in the rows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from semilong.core.arrays import Array, Sparse, banded_gram, by_column, cross, scale_rows, weighted_gram
from semilong.core.clusters import Clusters


class Precision(ABC):
    """A symmetric N × N matrix with one block per cluster."""

    def __matmul__(self, values: Array) -> Array:
        """W times (N,) or (N, k) values."""
        return by_column(self.times, values, len(values))

    def solve(self, values: Array) -> Array:
        """W⁻¹ times values, by conjugate gradients."""
        from scipy.sparse.linalg import LinearOperator, cg

        operator = LinearOperator((len(values),) * 2, self.times, dtype=float)
        jacobi = sparse.diags_array(1 / self.diagonal())
        return by_column(lambda column: cg(operator, column, rtol=1e-10, M=jacobi)[0], values, len(values))

    def written_out(self, clusters: Clusters) -> Sparse:
        """W as a `block_diagonal` matrix. One product gives the same column of every block."""
        matrix = clusters.block_diagonal([])
        for place in range(clusters.sizes.max()):
            rows = np.flatnonzero(clusters.sizes[clusters.index] > place)
            matrix.data[matrix.indptr[rows] + place] = self.times(1.0 * (clusters.position == place))[rows]
        return matrix

    @abstractmethod
    def times(self, vector: Array) -> Array:
        """W times one vector."""

    @abstractmethod
    def gram(self, basis: Sparse) -> Array:
        """BᵀWB, dense, for a banded N × G basis."""

    @abstractmethod
    def scaled(self, factors: Array) -> "Precision":
        """diag(factors) W diag(factors)."""

    @abstractmethod
    def diagonal(self) -> Array:
        """Wⱼⱼ for each row."""

    @abstractmethod
    def group_totals(self, groups: Sparse) -> Array:
        """1ᵀW1 over each group of rows. `groups` is an N × groups indicator, each group inside one cluster."""


@dataclass(frozen=True, eq=False)
class Diagonal(Precision):
    """Independent rows."""

    values: Array

    def times(self, vector: Array) -> Array:
        return self.values * vector

    def gram(self, basis: Sparse) -> Array:
        return banded_gram(basis, self.values)

    def scaled(self, factors: Array) -> Precision:
        return Diagonal(self.values * factors**2)

    def diagonal(self) -> Array:
        return self.values

    def group_totals(self, groups: Sparse) -> Array:
        return groups.T @ self.values


@dataclass(frozen=True, eq=False)
class RankOne(Precision):
    """A diagonal plus cᵢuᵢuᵢᵀ in each cluster: the inverse of an exchangeable block."""

    clusters: Clusters
    base: Precision
    loadings: Array  # u, (N,)
    coefficients: Array  # c, (n,)

    @cached_property
    def _sums(self) -> Sparse:
        return self.clusters.indicator(self.loadings)

    def times(self, vector: Array) -> Array:
        product = np.take(self.coefficients * (self._sums @ vector), self.clusters.index)
        product *= self.loadings
        product += self.base.times(vector)
        return product

    def gram(self, basis: Sparse) -> Array:
        sums = self.clusters.collect(basis, self.loadings)
        return self.base.gram(basis) + weighted_gram(sums, self.coefficients)

    def scaled(self, factors: Array) -> Precision:
        return RankOne(self.clusters, self.base.scaled(factors), self.loadings * factors, self.coefficients)

    def diagonal(self) -> Array:
        return self.base.diagonal() + self.coefficients[self.clusters.index] * self.loadings**2

    def group_totals(self, groups: Sparse) -> Array:
        weighted = self.coefficients[self.clusters.index] * self.loadings
        return self.base.group_totals(groups) + (groups.T @ weighted) * (groups.T @ self.loadings)


@dataclass(frozen=True, eq=False)
class Factored(Precision):
    """W = RᵀR for a sparse R that turns residuals into standardised innovations."""

    root: Sparse

    def times(self, vector: Array) -> Array:
        return self.root.T @ (self.root @ vector)

    def gram(self, basis: Sparse) -> Array:
        return weighted_gram(self.root @ basis, np.ones(basis.shape[0]))

    def scaled(self, factors: Array) -> Precision:
        return Factored(_scale_columns(self.root, factors))

    def diagonal(self) -> Array:
        return self.root.power(2).sum(axis=0)

    def group_totals(self, groups: Sparse) -> Array:
        return (self.root @ groups).power(2).sum(axis=0)


@dataclass(frozen=True, eq=False)
class Blocks(Precision):
    """Full blocks, for structures with no shorter form."""

    matrix: Sparse

    def times(self, vector: Array) -> Array:
        return self.matrix @ vector

    def gram(self, basis: Sparse) -> Array:
        return cross(basis, self.matrix @ basis)

    def scaled(self, factors: Array) -> Precision:
        return Blocks(_scale_columns(scale_rows(self.matrix, factors), factors))

    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    def group_totals(self, groups: Sparse) -> Array:
        return groups.multiply(self.matrix @ groups).sum(axis=0)


def _scale_columns(matrix: Sparse, factors: Array) -> Sparse:
    data = matrix.data * np.take(factors, matrix.indices)
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
