"""The few matrix operations that every method needs.

Long products run over slices of rows, so that their temporaries stay in the processor's cache.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from semilong.common.errors import FitError
from semilong.common.parallel import thread_map
from semilong.core.types import Array, Sparse

SLICE_ROWS = 32_768  # of a banded basis
SPARSE_SLICE_ROWS = 50_000  # of a sparse product
DENSE_SLICE_CELLS = 500_000  # of a slice written out in full ...
FEWEST_DENSE_ROWS = 256  # ... which needs this many rows to keep BLAS busy
SLICE_ENTRIES = 30_000  # of short rows
WELL_FILLED = 0.1  # the share of stored entries from which a dense product is the faster
SHORT_ROW = 48  # the most entries for which a row's pairs are faster to add one by one ...
MANY_ROWS = 2000  # ... given this many rows to repay the setting up

WORST_CONDITION = 1e13  # beyond this an inverse has fewer than three correct digits
ZERO_EIGENVALUE = 1e-12  # of a correlation matrix: anything smaller is rounding


class SingularError(FitError):
    """A matrix that the estimator must invert has no inverse."""


def by_column(function: Callable[[Array], Array], values: Array, length: int) -> Array:
    """`function` of a vector, or of each column of a matrix. It returns `length` numbers.

    Whole columns run faster than rows of a few numbers.
    """
    if values.ndim == 1:
        return function(values)
    result = np.empty((length, values.shape[1]), order="F")
    for place, column in enumerate(thread_map(function, values.T, len(values))):
        result[:, place] = column
    return result


def evenly(count: int, most: int) -> Array:
    """Up to `most` evenly spaced places among `count`, the first and last included."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def banded(first: Array, weights: Array, width: int) -> Sparse:
    """A basis: the CSR matrix whose row j has weights[j], (k,), in the k columns from first[j]."""
    count, band = weights.shape
    columns = np.empty((count, band), dtype=np.int32)
    for place in range(band):
        columns[:, place] = first + place
    pointers = np.arange(count + 1, dtype=np.int32) * band
    return sparse.csr_array((weights.ravel(), columns.ravel(), pointers), shape=(count, width))


def banded_gram(basis: Sparse, weights: Array) -> Array:
    """Bᵀ diag(w) B, (G, G), for weights w, (N,), and a CSR basis B, (N, G).

    Every row must store equally many entries, as in a `banded` basis or several side by side.
    B is taken as a sum of bands Bₐ, each one run of adjacent columns in every row, so that

        BᵀWB = Σₐ BₐᵀWBₐ + Σₐ<ᵦ (BₐᵀWBᵦ + its transpose).

    A band may be one entry wide, so any pattern of columns is allowed.
    """
    basis = basis.tocsr()
    count, width = basis.shape
    length = _row_length(basis)
    values = basis.data.reshape(count, length)
    columns = basis.indices.reshape(count, length)
    upper = np.zeros((width, width))  # the upper triangle of the first sum
    if not length:
        return upper
    between = None  # Σₐ<ᵦ BₐᵀWBᵦ, which a single band does without
    for start in range(0, count, SLICE_ROWS):
        rows = slice(start, start + SLICE_ROWS)
        bands = _bands(values[rows], columns[rows])
        for band in bands:
            _add_within_band(upper, band, weights[rows])
        for left, right in combinations(bands, 2):
            if between is None:
                between = np.zeros((width, width))
            _add_between_bands(between, left, right, weights[rows])
    gram = upper + np.triu(upper, 1).T
    return gram if between is None else gram + (between + between.T)


class _Band(NamedTuple):
    """k adjacent columns in each of n rows."""

    first: Array  # each row's first column, (n,)
    values: Array  # (k, n)


def _row_length(basis: Sparse) -> int:
    """The number of entries that every row stores."""
    lengths = basis.indptr[1:] - basis.indptr[:-1]
    if not len(lengths):
        return 0
    if lengths.min() != lengths.max():
        raise ValueError(
            "banded_gram needs the same number of entries in every row, but these rows have "
            f"{lengths.min()} to {lengths.max()}. Use weighted_gram."
        )
    return int(lengths[0])


def _bands(values: Array, columns: Array) -> list[_Band]:
    """The entries of n rows, both (n, k), cut at each place where some row skips a column."""
    length = columns.shape[1]
    stored = columns.ravel()
    skips = stored[1:] - stored[:-1] != 1
    skips[length - 1 :: length] = False  # from one row to the next
    by_place = values.T
    cuts = []
    if skips.any():
        cuts = [place for place in range(1, length) if skips[place - 1 :: length].any()]
    if length > 2:  # each entry is then read often enough to repay a copy
        by_place = np.ascontiguousarray(by_place)
    return [
        _Band(columns[:, start].astype(np.intp), by_place[start:stop])
        for start, stop in pairwise([0, *cuts, length])
    ]


def _add_within_band(upper: Array, band: _Band, weights: Array) -> None:
    """Adds the upper triangle of BₐᵀWBₐ. Rows with the same first column meet the same cells."""
    length = len(band.values)
    width = len(upper)
    n_firsts = width - length + 1
    cells = upper.ravel()  # a view, in which a step of width + 1 runs down a diagonal
    products = np.empty(len(weights))  # reused, so that it stays in cache
    for row in range(length):
        weighted = weights * band.values[row]
        for column in range(row, length):
            np.multiply(weighted, band.values[column], out=products)
            sums = np.zeros(n_firsts)
            np.add.at(sums, band.first, products)
            diagonal = cells[row * width + column :: width + 1]
            diagonal[:n_firsts] += sums


def _add_between_bands(total: Array, left: _Band, right: _Band, weights: Array) -> None:
    """Adds BₐᵀWBᵦ. Each row gives a small block, whose corner is at its two first columns."""
    width = len(total)
    cells = total.ravel()  # a view
    corners = left.first * width + right.first
    for row, left_values in enumerate(left.values):
        weighted = weights * left_values
        for column, right_values in enumerate(right.values):
            np.add.at(cells[row * width + column :], corners, weighted * right_values)


def scale_rows(matrix: Sparse, factors: Array) -> Sparse:
    """diag(factors) @ matrix, for a CSR matrix, sharing its index arrays."""
    lengths = np.diff(matrix.indptr)
    equal_lengths = len(lengths) > 0 and lengths.min() == lengths.max()
    data = np.repeat(factors, lengths[0] if equal_lengths else lengths)  # one count is faster
    data *= matrix.data  # in place, to hold one copy of the entries
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _well_filled(matrix: Sparse) -> bool:
    count, width = matrix.shape
    return bool(matrix.nnz >= WELL_FILLED * count * width)


def cross(left: Sparse, right: Sparse) -> Array:
    """LᵀR as a dense (p, q) matrix, for CSR matrices L, (N, p), and R, (N, q)."""
    count, width = left.shape
    dense = _well_filled(left)
    dense_rows = max(FEWEST_DENSE_ROWS, DENSE_SLICE_CELLS // max(width, 1))
    step = dense_rows if dense else SPARSE_SLICE_ROWS

    def of_slice(start: int) -> Array:
        rows = slice(start, start + step)
        if dense:
            return left[rows].toarray().T @ right[rows].toarray()
        return (left[rows].T.tocsr() @ right[rows]).toarray()

    parts = thread_map(of_slice, range(0, count, step), count)
    return sum(parts, start=np.zeros((width, right.shape[1])))


def weighted_gram(matrix: Sparse, weights: Array, among: Array | None = None) -> Array:
    """Mᵀ diag(weights) M, (G, G), for any CSR matrix M, (N, G), over the rows flagged in `among`.

    Short rows add up their pairs of entries, which is several times faster than `cross`.
    """
    count, width = matrix.shape
    lengths = np.diff(matrix.indptr)
    if among is not None:
        lengths = lengths * among  # a row left out counts as empty
    if _well_filled(matrix):
        return _dense_gram(matrix, weights, among)
    longest_short = 0 if count < MANY_ROWS else SHORT_ROW

    half = np.zeros((width, width))
    short_lengths = np.flatnonzero(np.bincount(lengths)[1 : longest_short + 1]) + 1
    for length in short_lengths:
        chosen = np.flatnonzero(lengths == length)
        for rows in np.array_split(chosen, len(chosen) * length // SLICE_ENTRIES + 1):
            entries = matrix.indptr[rows] + np.arange(length)[:, None]
            _add_pairs(half, matrix, entries, weights[rows])
    gram = half + half.T

    long_rows = np.flatnonzero(lengths > longest_short)
    if len(long_rows):
        rest = matrix if len(long_rows) == count else matrix[long_rows]
        gram += cross(rest, scale_rows(rest, weights[long_rows]))
    return gram


def _dense_gram(matrix: Sparse, weights: Array, among: Array | None) -> Array:
    """`weighted_gram`, with a slice of the rows written out at a time."""
    width = matrix.shape[1]
    chosen = np.arange(matrix.shape[0]) if among is None else np.flatnonzero(among)
    step = max(FEWEST_DENSE_ROWS, DENSE_SLICE_CELLS // max(width, 1))

    def of_slice(start: int) -> Array:
        rows = chosen[start : start + step]
        dense = (matrix if len(rows) == matrix.shape[0] else matrix[rows]).toarray()
        is_unweighted = (weights[rows] == 1).all()  # BLAS then does half the work
        return dense.T @ (dense if is_unweighted else dense * weights[rows, None])

    parts = thread_map(of_slice, range(0, len(chosen), step), len(chosen))
    return sum(parts, start=np.zeros((width, width)))


def _add_pairs(half: Array, matrix: Sparse, entries: Array, weights: Array) -> None:
    """Adds each pair of a row's entries once, so that half + halfᵀ gains the rows' Gram matrix.

    `entries`, (k, n), says where the matrix stores the k entries of each of n rows.
    """
    values = np.take(matrix.data, entries)
    columns = np.take(matrix.indices, entries).astype(np.intp)
    weighted = values * weights
    row_starts = columns * len(half)
    for place in range(len(entries)):
        products = weighted[place] * values[place:]
        products[0] /= 2  # an entry times itself, which the transpose adds again
        cells = row_starts[place] + columns[place:]
        np.add.at(half.ravel(), cells.ravel(), products.ravel())


def invert(matrix: Array) -> Array:
    """A⁻¹ = D⁻¹(D⁻¹AD⁻¹)⁻¹D⁻¹, with D² = |diag A|, so that the columns' units do not matter."""
    if not matrix.size:
        return matrix
    units = np.sqrt(np.abs(np.diag(matrix)))
    if np.isfinite(matrix).all() and units.min() > 0:
        scaled = matrix / np.outer(units, units)
        with suppress(np.linalg.LinAlgError):
            inverse = np.linalg.inv(scaled)
            # This bounds the condition number, which itself takes a far slower decomposition.
            bound = np.linalg.norm(scaled) * np.linalg.norm(inverse)
            if bound < WORST_CONDITION or np.linalg.cond(scaled) < WORST_CONDITION:
                return inverse / np.outer(units, units)
    raise SingularError(
        "The estimating equations are singular: the data cannot tell some terms apart. "
        "Remove a term, or make the curve smoother."
    )


def independent_columns(gram: Array, tolerance: float) -> Array:
    """Which columns add more than `tolerance` to the kept columns before them, (p,).

    This is a Cholesky factorisation that skips small pivots: a pivot is a column's residual sum
    of squares on the kept ones. The caller scales `gram`, (p, p), to suit the tolerance.
    """
    count = len(gram)
    factor = np.zeros((count, count))
    kept = np.zeros(count, dtype=bool)
    for column in range(count):
        explained = factor[column:, :column] @ factor[column, :column]
        residual = gram[column:, column] - explained
        pivot = residual[0]
        if pivot > tolerance:
            kept[column] = True
            factor[column:, column] = residual / np.sqrt(pivot)
    return kept


def inverse_root(covariance: Array) -> Array:
    """The R, (rank, p), with RΣRᵀ = I for a covariance Σ, (p, p). No rows if Σ is not finite.

    R = Λ^(−1/2)QᵀD⁻¹, where D holds the standard deviations and QΛQᵀ is the correlation matrix.
    """
    if not np.isfinite(covariance).all():
        return covariance[:0]
    variances = np.diag(covariance)
    deviations = np.sqrt(np.where(variances > 0, variances, 1))
    eigenvalues, eigenvectors = np.linalg.eigh(covariance / np.outer(deviations, deviations))
    kept = eigenvalues > ZERO_EIGENVALUE
    return (eigenvectors[:, kept] / np.sqrt(eigenvalues[kept])).T / deviations
