"""The block-diagonal precision W, in whichever form keeps its operations linear in the rows.

B is a sparse basis, (N, G), and C a few dense columns, (N, p).

| Form | Wᵢ | Serves |
| `Diagonal` | diag(wᵢ) | Independence |
| `RankOne` | a·diag(uᵢ²) + cᵢuᵢuᵢᵀ | Exchangeable |
| `Factored` | RᵢᵀRᵢ, with Rᵢ sparse | Autoregressions |
| `Blocks` | A full matrix | Any other structure |
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from semilong.common.parallel import thread_map
from semilong.core.arrays import banded_gram, by_column, cross, scale_rows, weighted_gram
from semilong.core.clusters import Clusters
from semilong.core.grams import gram_of_blocks, gram_of_root
from semilong.core.memo import last_call
from semilong.core.types import Array, Sparse

SOLVE_TOLERANCE = 1e-10  # the relative residual at which conjugate gradients stop


CLUSTERS_PER_SIZE = 100  # above this, on average, a Gram matrix for each size saves time ...
TABULATED_CELLS = 8_000_000  # ... if together they have fewer cells than this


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
    """W, the inverse of a working covariance: symmetric, N × N, with a block for each cluster."""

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
    """W = diag(w), for independent rows."""

    values: Array  # w, (N,)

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

    root: Sparse  # R, N × N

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
    """W = diag(W₁, …, Wₙ) in full, for structures with no shorter form."""

    matrix: Sparse  # N × N, with Σmᵢ² entries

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


@dataclass(frozen=True, eq=False)
class BasisSums:
    """What BᵀWB needs of a basis B, (N, G)."""

    gram: Array  # Bᵀdiag(u²)B, (G, G)
    totals: Sparse  # uᵢᵀBᵢ for each cluster, (n, G)
    grams_by_size: dict[int, Array]  # of `totals`, over the clusters of each size; may be empty


@dataclass(frozen=True, eq=False)
class ColumnSums:
    """What BᵀWC and CᵀWC need of dense columns C, (N, p)."""

    with_basis: Array  # Bᵀdiag(u²)C, (G, p)
    with_columns: Array  # Cᵀdiag(u²)C, (p, p)
    totals: Array  # uᵢᵀCᵢ for each cluster, (n, p)


@dataclass(frozen=True, eq=False)
class Loadings:
    """The vector u, (N,), with the sums that do not depend on the correlation."""

    clusters: Clusters
    values: Array

    @cached_property
    def sums(self) -> Sparse:
        """The n × N matrix that takes a vector v to each cluster's uᵢᵀvᵢ."""
        return self.clusters.indicator(self.values)

    @cached_property
    def squares(self) -> Diagonal:
        return Diagonal(self.values**2)

    @last_call
    def scaled(self, factors: Array) -> "Loadings":
        """u ∘ factors. The same factors give the same object, with all that it remembers."""
        return Loadings(self.clusters, self.values * factors)

    @last_call
    def of_basis(self, basis: Sparse) -> BasisSums:
        totals = self.clusters.collect(basis, self.values)
        grams_by_size = self._grams_by_size(totals)
        return BasisSums(self.squares.gram(basis), totals, grams_by_size)

    @last_call
    def of_columns(self, basis: Sparse, columns: Array) -> ColumnSums:
        with_basis, with_columns = self.squares.products(basis, columns)
        totals = by_column(self.sums.dot, columns, len(self.clusters))
        return ColumnSums(with_basis, with_columns, totals)

    def _grams_by_size(self, totals: Sparse) -> dict[int, Array]:
        """Clusters of one size share their c, so their outer products can be added beforehand."""
        sizes = self.clusters.distinct_sizes
        saves_time = len(self.clusters) > CLUSTERS_PER_SIZE * len(sizes)
        fits = len(sizes) * totals.shape[1] ** 2 < TABULATED_CELLS
        if not (saves_time and fits):
            return {}
        ones = np.ones(len(self.clusters))
        return {size: weighted_gram(totals, ones, self.clusters.sizes == size) for size in sizes}


@dataclass(frozen=True, eq=False)
class RankOne(Precision):
    """a·diag(u²) + cᵢuᵢuᵢᵀ in each cluster: the inverse of an exchangeable block.

    Every product has two parts:

        BᵀWC = a·Bᵀdiag(u²)C + Σᵢ cᵢ(uᵢᵀBᵢ)ᵀ(uᵢᵀCᵢ).

    Only a and c depend on the correlation. While u stays the same, as in a linear model, the sums
    are remembered, and a new correlation needs no pass over the rows.
    """

    loadings: Loadings  # u
    within: float  # a
    by_size: Array  # c, for each cluster size from 0

    @cached_property
    def _coefficients(self) -> Array:
        """c for each cluster, (n,)."""
        return self.by_size[self.loadings.clusters.sizes]

    def _at_rows(self, values: Array) -> Array:
        return np.take(values, self.loadings.clusters.index)

    def times(self, vector: Array) -> Array:
        """Wv = a·u ∘ (cᵢuᵢᵀvᵢ/a + u ∘ v), built in place to save copies of N numbers."""
        product = self._at_rows(self._coefficients / self.within * (self.loadings.sums @ vector))
        product += self.loadings.values * vector
        product *= self.loadings.values
        product *= self.within
        return product

    def split(self) -> SparsePlusRankOne:
        loadings = self.loadings.values
        diagonal = sparse.diags_array(self.within * loadings**2, format="csr")
        return SparsePlusRankOne(diagonal, loadings, self._at_rows(self._coefficients))

    def gram(self, basis: Sparse) -> Array:
        sums = self.loadings.of_basis(basis)
        if sums.grams_by_size:
            outer = sum(self.by_size[size] * gram for size, gram in sums.grams_by_size.items())
        else:
            outer = weighted_gram(sums.totals, self._coefficients)
        return self.within * sums.gram + outer

    def products(self, basis: Sparse, columns: Array) -> tuple[Array, Array]:
        sums = self.loadings.of_columns(basis, columns)
        weighted_totals = sums.totals * self._coefficients[:, None]
        basis_totals = self.loadings.of_basis(basis).totals
        with_basis = self.within * sums.with_basis + basis_totals.T @ weighted_totals
        with_columns = self.within * sums.with_columns + weighted_totals.T @ sums.totals
        return with_basis, with_columns

    def scaled(self, factors: Array) -> Precision:
        return RankOne(self.loadings.scaled(factors), self.within, self.by_size)

    def diagonal(self) -> Array:
        return self._at_rows(self.within + self._coefficients) * self.loadings.squares.values

    def group_totals(self, groups: Sparse) -> Array:
        """a·Σu² + c(Σu)², with the sums over each group."""
        values = self.loadings.values
        outer = (groups.T @ (self._at_rows(self._coefficients) * values)) * (groups.T @ values)
        return self.within * self.loadings.squares.group_totals(groups) + outer
