"""The block-diagonal precision W, held in whichever form keeps its operations linear in the rows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from semilong.core.arrays import (
    Array,
    Sparse,
    banded_gram,
    by_column,
    cross,
    scale_rows,
    weighted_gram,
)
from semilong.core.clusters import Clusters
from semilong.core.memo import last_call

TABULATED_CELLS = 8_000_000


@dataclass(frozen=True, eq=False)
class Split:
    """A precision as a sparse matrix S and one outer product a cluster: Wᵢ = Sᵢ + cᵢuᵢuᵢᵀ."""

    matrix: Sparse  # S, N × N
    loadings: Array  # u, (N,)
    coefficients: Array  # c, repeated over each cluster's rows, (N,)

    @classmethod
    def of_sparse(cls, matrix: Sparse) -> "Split":
        count = matrix.shape[0]
        return cls(sparse.csr_array(matrix), np.ones(count), np.zeros(count))

    def blocks(self, rows: Array) -> Array:
        """Wᵢ, (k, m, m), for the rows of stacked clusters, (k, m)."""
        loadings = self.loadings[rows]
        blocks = (self.coefficients[rows] * loadings)[:, :, None] * loadings[:, None, :]
        entries = self.matrix[rows.ravel()].tocoo()
        cluster, position = np.divmod(entries.row, rows.shape[1])
        blocks[cluster, position, entries.col - rows[cluster, 0]] += entries.data
        return blocks

    def cluster_gram(self, rows: slice, columns: Sparse) -> Array:
        """CᵀWᵢC for one cluster's rows and sparse columns C, (m, q)."""
        totals = columns.T @ self.loadings[rows]
        outer = self.coefficients[rows.start] * np.outer(totals, totals)
        return cross(columns, self.matrix[rows, rows] @ columns) + outer

    def cluster_solve(self, rows: slice, values: Array) -> Array:
        """Wᵢ⁻¹ times one cluster's values, (m, q), by the Sherman-Morrison formula."""
        from scipy.sparse.linalg import splu

        factor = splu(self.matrix[rows, rows].tocsc())
        loadings = self.loadings[rows]
        coefficient = self.coefficients[rows.start]
        direction = factor.solve(loadings)
        shrinkage = coefficient / (1 + coefficient * (loadings @ direction))
        return factor.solve(values) - np.outer(shrinkage * direction, direction @ values)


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
        return by_column(
            lambda column: cg(operator, column, rtol=1e-10, M=jacobi)[0], values, len(values)
        )

    def products(self, basis: Sparse, columns: Array) -> tuple[Array, Array]:
        """BᵀWC and CᵀWC."""
        mixed, own = np.empty((basis.shape[1], columns.shape[1])), np.empty((columns.shape[1],) * 2)
        for place, column in enumerate(columns.T):
            weighted = self.times(column)
            mixed[:, place] = basis.T @ weighted
            own[place, place:] = own[place:, place] = weighted @ columns[:, place:]
        return mixed, own

    def written_out(self, clusters: Clusters) -> Sparse:
        """W as a `block_diagonal` matrix. One product gives the same column of every block."""
        matrix = clusters.block_diagonal([])
        for place in range(clusters.sizes.max()):
            rows = np.flatnonzero(clusters.sizes[clusters.index] > place)
            matrix.data[matrix.indptr[rows] + place] = self.times(
                1.0 * (clusters.position == place)
            )[rows]
        return matrix

    @abstractmethod
    def times(self, vector: Array) -> Array:
        """W times one vector."""

    @abstractmethod
    def split(self) -> Split:
        """W in the form from which single clusters can be taken."""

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

    def split(self) -> Split:
        return Split.of_sparse(sparse.diags_array(self.values))

    def gram(self, basis: Sparse) -> Array:
        return banded_gram(basis, self.values)

    def scaled(self, factors: Array) -> Precision:
        return Diagonal(self.values * factors**2)

    def diagonal(self) -> Array:
        return self.values

    def group_totals(self, groups: Sparse) -> Array:
        return groups.T @ self.values


@dataclass(frozen=True, eq=False)
class Loadings:
    """A vector u over the rows, with the sums of an exchangeable precision that do not depend on its correlation.

    While the working weights stay the same, as in a linear model, a new correlation needs no pass over the rows.
    """

    clusters: Clusters
    values: Array

    @cached_property
    def sums(self) -> Sparse:
        return self.clusters.indicator(self.values)

    @cached_property
    def squares(self) -> Diagonal:
        return Diagonal(self.values**2)

    @last_call
    def scaled(self, factors: Array) -> "Loadings":
        return Loadings(self.clusters, self.values * factors)

    @last_call
    def of_basis(self, basis: Sparse) -> tuple[Array, Sparse, dict[int, Array]]:
        """Bᵀdiag(u²)B, the clusters' sums of uB, and their Gram matrix for each cluster size if those fit."""
        sums, sizes = self.clusters.collect(basis, self.values), self.clusters.distinct_sizes
        tabulated = (
            len(self.clusters) > 100 * len(sizes)
            and len(sizes) * basis.shape[1] ** 2 < TABULATED_CELLS
        )
        ones = np.ones(len(self.clusters))
        grams = {
            size: weighted_gram(sums, ones, self.clusters.sizes == size)
            for size in sizes
            if tabulated
        }
        return self.squares.gram(basis), sums, grams

    @last_call
    def of_columns(self, basis: Sparse, columns: Array) -> tuple[Array, Array, Array]:
        return *self.squares.products(basis, columns), by_column(
            self.sums.dot, columns, len(self.clusters)
        )


@dataclass(frozen=True, eq=False)
class RankOne(Precision):
    """`within`·diag(u²) + cᵢuᵢuᵢᵀ in each cluster: the inverse of an exchangeable block."""

    loadings: Loadings
    within: float
    by_size: Array  # c, for each cluster size from 0

    @cached_property
    def _coefficients(self) -> Array:
        return self.by_size[self.loadings.clusters.sizes]

    def _at_rows(self, values: Array) -> Array:
        return np.take(values, self.loadings.clusters.index)

    def times(self, vector: Array) -> Array:
        product = self._at_rows(self._coefficients / self.within * (self.loadings.sums @ vector))
        product += self.loadings.values * vector
        product *= self.loadings.values
        product *= self.within
        return product

    def split(self) -> Split:
        loadings = self.loadings.values
        diagonal = sparse.diags_array(self.within * loadings**2, format="csr")
        return Split(diagonal, loadings, self._at_rows(self._coefficients))

    def gram(self, basis: Sparse) -> Array:
        plain, sums, grams = self.loadings.of_basis(basis)
        parts = (self.by_size[size] * gram for size, gram in grams.items())
        return self.within * plain + (
            sum(parts) if grams else weighted_gram(sums, self._coefficients)
        )

    def products(self, basis: Sparse, columns: Array) -> tuple[Array, Array]:
        mixed, own, sums = self.loadings.of_columns(basis, columns)
        weighted = sums * self._coefficients[:, None]
        return self.within * mixed + self.loadings.of_basis(basis)[
            1
        ].T @ weighted, self.within * own + weighted.T @ sums

    def scaled(self, factors: Array) -> Precision:
        return RankOne(self.loadings.scaled(factors), self.within, self.by_size)

    def diagonal(self) -> Array:
        return self._at_rows(self.within + self._coefficients) * self.loadings.squares.values

    def group_totals(self, groups: Sparse) -> Array:
        values = self.loadings.values
        between = (groups.T @ (self._at_rows(self._coefficients) * values)) * (groups.T @ values)
        return self.within * self.loadings.squares.group_totals(groups) + between


@dataclass(frozen=True, eq=False)
class Factored(Precision):
    """W = RᵀR for a sparse R that turns residuals into standardised innovations."""

    root: Sparse

    def times(self, vector: Array) -> Array:
        return self.root.T @ (self.root @ vector)

    def split(self) -> Split:
        return Split.of_sparse(self.root.T @ self.root)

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

    def split(self) -> Split:
        return Split.of_sparse(self.matrix)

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
