"""BᵀWB for a basis B, (N, G), where W is block-diagonal and stored as a CSR matrix or its root.

The rows are taken in slices, so that the temporary arrays stay in the processor's cache.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from semilong.common.parallel import thread_map
from semilong.core.arrays import cross, weighted_gram
from semilong.core.types import Array, Sparse

NARROW = 64  # a basis with no more columns is quicker written out in full
SLICE_ROWS = 8192  # of a basis that is written out
SLICE_ENTRIES = 400_000  # of W, where they are added up one by one
FEW_PER_ROW = 2  # entries in a row of B, up to which adding one by one is the quickest


def gram_of_root(root: Sparse, basis: Sparse) -> Array:
    """(RB)ᵀ(RB)."""
    if basis.shape[1] > NARROW:
        return weighted_gram(root @ basis, np.ones(basis.shape[0]))
    return _summed(partial(_root_slice, root, basis), basis.shape[0], SLICE_ROWS)


def gram_of_blocks(matrix: Sparse, basis: Sparse) -> Array:
    """BᵀWB, for a symmetric W."""
    count = basis.shape[0]
    if not basis.nnz or basis.nnz > FEW_PER_ROW * count or np.ptp(np.diff(basis.indptr)):
        return cross(basis, matrix @ basis)
    step = max(1, SLICE_ENTRIES * count // matrix.nnz)
    half = _summed(partial(_lower_entries, matrix, basis), count, step)
    return half + half.T


def _summed(of_slice: Callable[[slice], Array], count: int, step: int) -> Array:
    slices = [slice(start, min(start + step, count)) for start in range(0, count, step)]
    parts = thread_map(of_slice, slices, count)
    return sum(parts, start=next(parts))


def _rows_of(matrix: Sparse, rows: slice) -> tuple[Array, Array, Array]:
    """The values, columns and row pointers of some rows, without a copy of the first two."""
    pointers = matrix.indptr[rows.start : rows.stop + 1]
    entries = slice(pointers[0], pointers[-1])
    return matrix.data[entries], matrix.indices[entries], pointers - pointers[0]


def _root_slice(root: Sparse, basis: Sparse, rows: slice) -> Array:
    values, columns, pointers = _rows_of(root, rows)
    reached = slice(columns.min(), columns.max() + 1)  # the rows of B in these clusters
    size = reached.stop - reached.start
    part = sparse.csr_array((values, columns - reached.start, pointers), (len(pointers) - 1, size))
    whitened = part @ sparse.csr_array(_rows_of(basis, reached), (size, basis.shape[1])).toarray()
    return whitened.T @ whitened


def _lower_entries(matrix: Sparse, basis: Sparse, rows: slice) -> Array:
    """Σ Wⱼₖ bⱼbₖᵀ over these rows j and k ≤ j, with the diagonal halved. bⱼ is row j of B."""
    count, width = basis.shape
    values, across, pointers = _rows_of(matrix, rows)
    down = np.repeat(np.arange(rows.start, rows.stop), np.diff(pointers))
    lower = np.flatnonzero(across <= down)
    down, across = down[lower], across[lower].astype(np.intp)
    values = np.where(down == across, 0.5, 1) * values[lower]
    per_row = basis.nnz // count
    right = [
        (basis.indices[across * per_row + place], basis.data[across * per_row + place])
        for place in range(per_row)
    ]
    total = np.zeros(width**2)
    for place in range(per_row):
        entries = down * per_row + place
        row_starts = basis.indices[entries].astype(np.intp) * width
        weighted = values * basis.data[entries]
        for columns, weights in right:
            total += np.bincount(row_starts + columns, weighted * weights, width**2)
    return total.reshape(width, width)
