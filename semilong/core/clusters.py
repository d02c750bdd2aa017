"""Clusters as runs of consecutive rows: sums, pairs and stacks with no loop over clusters.

There are n clusters and N rows. A stack is k clusters of m rows each, held as row numbers (k, m).
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from semilong.core.arrays import scale_rows
from semilong.core.types import Array, Sparse

MAX_PAIRS = 100_000_000  # bounds the time that huge clusters take; the farthest pairs go unused
STACK_CELLS = 1_000_000  # bounds the memory of a stack's matrices
SELDOM_REPEAT = 4  # entries in a row of a basis
LONG_COLUMN = 10_000  # rows from which a sparse product sums short runs faster than reduceat


@dataclass(frozen=True, eq=False)
class Clusters:
    """n clusters of the given sizes, over N rows sorted by cluster."""

    sizes: Array  # mᵢ, (n,), with Σmᵢ = N

    @classmethod
    def from_sorted(cls, codes: Array) -> "Clusters":
        """From each row's cluster code, (N,), with equal codes together."""
        is_bound = np.r_[True, codes[1:] != codes[:-1], True]
        return cls(np.diff(np.flatnonzero(is_bound)))

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def bounds(self) -> Array:
        """Cluster i has the rows from bounds[i] up to bounds[i + 1]. (n + 1,)."""
        return np.r_[0, np.cumsum(self.sizes)].astype(np.int32)

    @property
    def starts(self) -> Array:
        return self.bounds[:-1]

    @property
    def n_rows(self) -> int:
        return int(self.bounds[-1])

    @cached_property
    def index(self) -> Array:
        """The cluster of each row."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def position(self) -> Array:
        """Each row's place in its cluster, from 0."""
        return self._rows - np.take(self.starts, self.index)

    @cached_property
    def distinct_sizes(self) -> Array:
        return np.flatnonzero(np.bincount(self.sizes))

    @cached_property
    def _rows(self) -> Array:
        return np.arange(self.n_rows, dtype=np.int32)

    @cached_property
    def _adding(self) -> Sparse:
        return self.indicator(np.ones(self.n_rows))

    def indicator(self, weights: Array) -> Sparse:
        """The n × N matrix whose product with a column is each cluster's weighted sum."""
        return sparse.csr_array((weights, self._rows, self.bounds), shape=(len(self), self.n_rows))

    def sum(self, values: Array) -> Array:
        """Each cluster's total: (N, ...) values give (n, ...)."""
        if values.ndim == 1 and self.n_rows > LONG_COLUMN:
            return self._adding @ values
        return np.add.reduceat(values, self.starts, axis=0)

    def sum_before(self, values: Array) -> Array:
        """At each row, the total of its cluster's earlier rows, (N,)."""
        running = np.r_[0, np.cumsum(values)[:-1]]
        return running - np.repeat(running[self.starts], self.sizes)

    def collect(self, basis: Sparse, weights: Array) -> Sparse:
        """Each cluster's weighted sum of the rows of a CSR matrix: (N, G) gives (n, G).

        Dropping the pointers between a cluster's rows joins them into one. A column can then
        repeat in a row, which products read as a sum, so nothing is merged. Long rows repeat so
        often that merging them repays itself.
        """
        if basis.nnz > SELDOM_REPEAT * self.n_rows:
            return self.indicator(weights) @ basis
        rows = scale_rows(basis, weights)
        return sparse.csr_array(
            (rows.data, rows.indices, rows.indptr[self.bounds]), shape=(len(self), basis.shape[1])
        )

    def varies(self, values: Array) -> Array:
        """Whether a column takes more than one value in each cluster."""
        if values.ndim == 1:
            return self.sum(1.0 * (values != np.repeat(values[self.starts], self.sizes))) > 0
        largest = np.maximum.reduceat(values, self.starts, axis=0)
        smallest = np.minimum.reduceat(values, self.starts, axis=0)
        return largest > smallest

    def select(self, chosen: Array) -> tuple["Clusters", Array]:
        """The chosen clusters, repeats allowed, and the rows that make them up."""
        selected = Clusters(self.sizes[chosen])
        return selected, self.starts[chosen][selected.index] + selected.position

    def pairs(self) -> Iterator[tuple[Array, Array]]:
        """Every pair (earlier row, later row) within a cluster, as two arrays of rows.

        Rows 1 apart come first, then rows 2 apart, and so on until MAX_PAIRS is passed.
        """
        remaining = self.sizes[self.index] - self.position
        first = np.arange(self.n_rows)
        total = 0
        for offset in range(1, int(self.sizes.max())):
            first = first[remaining[first] > offset]
            yield first, first + offset
            total += len(first)
            if total > MAX_PAIRS:
                return

    def stacks(self, width: int = 0) -> Iterator[Array]:
        """Every cluster, in stacks (k, m) cut so that k × m × max(m, width) stays small."""
        for size in self.distinct_sizes:
            starts = self.starts[self.sizes == size]
            step = max(1, STACK_CELLS // int(size * max(size, width)))
            for first in range(0, len(starts), step):
                yield starts[first : first + step, None] + np.arange(size)

    @cached_property
    def _block_pattern(self) -> tuple[Array, Array]:
        """The CSR column indices and row pointers of a matrix with a full block per cluster."""
        return self.runs_from_start(self.sizes[self.index])

    def runs_from_start(self, lengths: Array) -> tuple[Array, Array]:
        """CSR columns and pointers, where row j holds the first lengths[j] rows of its cluster."""
        pointers = np.r_[0, np.cumsum(lengths)].astype(np.int32)
        columns = np.repeat(self.starts[self.index] - pointers[:-1], lengths)
        columns += np.arange(len(columns), dtype=np.int32)
        return columns, pointers

    def block_diagonal(self, blocks: Iterable[tuple[Array, Array]]) -> Sparse:
        """The N × N CSR matrix made of (rows (k, m), blocks (k, m, m)) for every cluster."""
        columns, pointers = self._block_pattern
        data = np.empty(len(columns))
        for rows, block in blocks:
            # A cluster's m² entries are stored together, from the pointer of its first row.
            entries = pointers[rows[:, :1]] + np.arange(rows.shape[1] ** 2)
            data[entries] = block.reshape(len(rows), -1)
        return sparse.csr_array((data, columns, pointers), shape=(self.n_rows, self.n_rows))

    def blocks(self, matrix: Sparse, rows: Array) -> Array:
        """The (k, m, m) blocks of a `block_diagonal` matrix, for stacked rows."""
        return matrix.data[matrix.indptr[rows][:, :, None] + np.arange(rows.shape[1])]


def sort_within(codes: Array, values: Array) -> Array:
    """The stable order by integer code, then by value.

    One key, the code plus the value mapped into [0, ½], sorts several times faster than lexsort.
    It can round close values together, so its order is checked.
    """
    span = np.ptp(values)
    divisor = 2 * span if span else 1
    order = np.argsort(codes + (values - values.min()) / divisor, kind="stable")
    value_rises = np.diff(values[order]) >= 0
    code_rises = np.diff(codes[order]) > 0
    if (value_rises | code_rises).all():
        return order
    return np.lexsort((values, codes))
