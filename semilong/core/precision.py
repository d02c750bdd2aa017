"""The block-diagonal precision W, in whichever form keeps its operations linear in the rows.

B is a sparse basis, (N, G), and C a few dense columns, (N, p). The form for an exchangeable
correlation is in rank_one.py.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from semilong.common.threads import thread_map
from semilong.core.arrays import banded_gram, by_column, cross, scale_rows
from semilong.core.clusters import Clusters
from semilong.core.grams import gram_of_blocks, gram_of_root
from semilong.core.types import Array, Sparse

SOLVE_TOLERANCE = 1e-10  # the relative residual at which conjugate gradients stop


@dataclass(frozen=True, eq=False)
class SparsePlusRankOne:
    """A precision as a sparse matrix S and one outer product a cluster: Wᵢ = Sᵢ + cᵢuᵢuᵢᵀ."""

    matrix: Sparse  # S, N × N
    loadings: Array  # u, (N,)
    coefficients: Array  # c, repeated over each cluster's rows, (N,)

    @classmethod
    def of_sparse(cls, matrix: Sparse) -> "SparsePlusRankOne":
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
        """Wᵢ⁻¹ times one cluster's values, (m, q), by the Sherman-Morrison formula.

        (S + cuuᵀ)⁻¹ = S⁻¹ − c·ddᵀ/(1 + c·uᵀd), where d = S⁻¹u is the `direction`.
        """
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

        def solve_column(column: Array) -> Array:
            return cg(operator, column, rtol=SOLVE_TOLERANCE, M=jacobi)[0]

        return by_column(solve_column, values, len(values))

    def products(self, basis: Sparse, columns: Array) -> tuple[Array, Array]:
        """BᵀWC, (G, p), and CᵀWC, (p, p). WC is made a column at a time, to save memory."""
        count = columns.shape[1]
        with_basis = np.empty((basis.shape[1], count))
        with_columns = np.empty((count, count))

        def fill(place: int) -> None:
            weighted = self.times(columns[:, place])
            with_basis[:, place] = basis.T @ weighted
            from_diagonal = weighted @ columns[:, place:]
            with_columns[place, place:] = from_diagonal
            with_columns[place:, place] = from_diagonal

        list(thread_map(fill, range(count), len(columns)))
        return with_basis, with_columns

    def written_out(self, clusters: Clusters) -> Sparse:
        """W as a `block_diagonal` matrix. One product gives the same column of every block."""
        matrix = clusters.block_diagonal([])
        for place in range(clusters.sizes.max()):
            rows = np.flatnonzero(clusters.sizes[clusters.index] > place)
            unit_vectors = (clusters.position == place).astype(float)
            matrix.data[matrix.indptr[rows] + place] = self.times(unit_vectors)[rows]
        return matrix

    @abstractmethod
    def times(self, vector: Array) -> Array:
        """W times one vector."""

    @abstractmethod
    def split(self) -> SparsePlusRankOne:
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
        """1ᵀW1 over each group of rows.

        `groups` is an N × groups indicator, with each group inside one cluster.
        """


@dataclass(frozen=True, eq=False)
class Diagonal(Precision):
    """Independent rows."""

    values: Array

    def times(self, vector: Array) -> Array:
        return self.values * vector

    def split(self) -> SparsePlusRankOne:
        return SparsePlusRankOne.of_sparse(sparse.diags_array(self.values))

    def gram(self, basis: Sparse) -> Array:
        return banded_gram(basis, self.values)

    def scaled(self, factors: Array) -> Precision:
        return Diagonal(self.values * factors**2)

    def diagonal(self) -> Array:
        return self.values

    def group_totals(self, groups: Sparse) -> Array:
        return groups.T @ self.values


@dataclass(frozen=True, eq=False)
class Factored(Precision):
    """W = RᵀR for a CSR matrix R that turns residuals into standardised innovations."""

    root: Sparse

    def times(self, vector: Array) -> Array:
        return self.root.T @ (self.root @ vector)

    def split(self) -> SparsePlusRankOne:
        return SparsePlusRankOne.of_sparse(self.root.T @ self.root)

    def gram(self, basis: Sparse) -> Array:
        return gram_of_root(self.root, basis)

    def scaled(self, factors: Array) -> Precision:
        if (factors == 1).all():
            return self
        return Factored(_scale_columns(self.root, factors))

    def diagonal(self) -> Array:
        # SciPy's `power` may sort the indices in place, and other matrices share them.
        return np.bincount(self.root.indices, self.root.data**2, self.root.shape[1])

    def group_totals(self, groups: Sparse) -> Array:
        return (self.root @ groups).power(2).sum(axis=0)


@dataclass(frozen=True, eq=False)
class Blocks(Precision):
    """Full blocks, for structures with no shorter form."""

    matrix: Sparse

    def times(self, vector: Array) -> Array:
        return self.matrix @ vector

    def split(self) -> SparsePlusRankOne:
        return SparsePlusRankOne.of_sparse(self.matrix)

    def gram(self, basis: Sparse) -> Array:
        return gram_of_blocks(self.matrix, basis)

    def scaled(self, factors: Array) -> Precision:
        if (factors == 1).all():
            return self
        return Blocks(_scale_columns(scale_rows(self.matrix, factors), factors))

    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    def group_totals(self, groups: Sparse) -> Array:
        return groups.multiply(self.matrix @ groups).sum(axis=0)


def _scale_columns(matrix: Sparse, factors: Array) -> Sparse:
    """matrix @ diag(factors), for a CSR matrix, sharing its index arrays."""
    data = matrix.data * np.take(factors, matrix.indices)
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
