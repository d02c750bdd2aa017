"""The precision of an exchangeable correlation: a diagonal and one outer product a cluster.

With Wᵢ = a·diag(uᵢ²) + cᵢuᵢuᵢᵀ, every product has two parts:

    BᵀWC = a·Bᵀdiag(u²)C + Σᵢ cᵢ(uᵢᵀBᵢ)ᵀ(uᵢᵀCᵢ).

Only a and c depend on the correlation. While u stays the same, as in a linear model, the sums are
remembered, and a new correlation needs no pass over the rows.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from semilong.core.arrays import by_column, weighted_gram
from semilong.core.clusters import Clusters
from semilong.core.memo import last_call
from semilong.core.precision import Diagonal, Precision, SparsePlusRankOne
from semilong.core.types import Array, Sparse

CLUSTERS_PER_SIZE = 100  # above this, on average, a Gram matrix for each size saves time ...
TABULATED_CELLS = 8_000_000  # ... if together they have fewer cells than this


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
    """a·diag(u²) + cᵢuᵢuᵢᵀ in each cluster: the inverse of an exchangeable block."""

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
