"""Array types and the few matrix operations that every method needs."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from semilong.common.errors import FitError

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a scipy.sparse array
SHORT_ROW = 48


class SingularError(FitError):
    """A matrix that the estimator must invert has no inverse."""


def by_column(function: Callable[[Array], Array], values: Array, length: int) -> Array:
    """`function` of a vector, or of each column of a matrix. Whole columns run faster than rows of a few numbers."""
    if values.ndim == 1:
        return function(values)
    result = np.empty((length, values.shape[1]), order="F")
    for place in range(values.shape[1]):
        result[:, place] = function(values[:, place])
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
    """Bᵀ diag(weights) B for a `banded` basis."""
    (count, width), gram = basis.shape, np.zeros((basis.shape[1],) * 2)
    band = basis.nnz // count
    starts = np.arange(width - band + 1)
    for part in (
        slice(start, start + 32_768) for start in range(0, count, 32_768)
    ):  # in slices that stay in cache
        values, first = (
            basis.data.reshape(count, band)[part].T,
            basis.indices[:: band or 1][part].astype(np.intp),
        )
        for row in range(band):
            weighted = weights[part] * values[row]
            for column in range(row, band):
                gram[starts + row, starts + column] += np.bincount(
                    first, weighted * values[column], len(starts)
                )
    return gram + np.triu(gram, 1).T


def scale_rows(matrix: Sparse, factors: Array) -> Sparse:
    """diag(factors) @ matrix, for a CSR matrix, sharing its index arrays."""
    lengths = np.diff(matrix.indptr)
    data = np.repeat(
        factors, lengths[0] if len(lengths) and lengths.min() == lengths.max() else lengths
    )
    data *= matrix.data
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def cross(left: Sparse, right: Sparse) -> Array:
    """leftᵀ right as a dense matrix, in slices that stay in cache. Well-filled CSR matrices go through BLAS."""
    rows, width = left.shape
    filled = left.nnz >= 0.1 * rows * width
    total = np.zeros((width, right.shape[1]))
    step = max(256, 500_000 // max(width, 1)) if filled else 50_000
    for start in range(0, rows, step):
        first, second = left[start : start + step], right[start : start + step]
        total += (
            first.toarray().T @ second.toarray() if filled else (first.T.tocsr() @ second).toarray()
        )
    return total


def weighted_gram(matrix: Sparse, weights: Array, among: Array | None = None) -> Array:
    """Mᵀ diag(weights) M for a CSR matrix, over the rows flagged in `among`.

    Short rows add up their own pairs, several times faster than `cross`.
    """
    (count, width), lengths = matrix.shape, np.diff(matrix.indptr)
    lengths = lengths if among is None else lengths * among
    short = 0 if count < 2000 or matrix.nnz >= 0.1 * count * width else SHORT_ROW
    half = np.zeros(width * width)
    for length in np.flatnonzero(np.bincount(lengths)[1 : short + 1]) + 1:
        chosen = np.flatnonzero(lengths == length)
        for rows in np.array_split(chosen, len(chosen) * length // 30_000 + 1):
            entries = matrix.indptr[rows] + np.arange(length)[:, None]
            values, columns = (
                np.take(matrix.data, entries),
                np.take(matrix.indices, entries).astype(np.intp),
            )
            weighted, starts = values * weights[rows], columns * width
            for place in range(length):
                products = weighted[place] * values[place:]
                products[0] /= 2
                np.add.at(half, (starts[place] + columns[place:]).ravel(), products.ravel())
    gram = half.reshape(width, width) + half.reshape(width, width).T
    if len(long := np.flatnonzero(lengths > short)):
        rest = matrix if len(long) == count else matrix[long]
        gram += cross(rest, scale_rows(rest, weights[long]))
    return gram


def invert(matrix: Array) -> Array:
    """The inverse, equilibrated first so that the units of the columns do not matter."""
    if not matrix.size:
        return matrix
    size = np.sqrt(np.abs(np.diag(matrix)))
    if np.isfinite(matrix).all() and size.min() > 0:
        scaled = matrix / np.outer(size, size)
        if np.linalg.cond(scaled) < 1e13:
            return np.linalg.inv(scaled) / np.outer(size, size)
    raise SingularError(
        "The estimating equations are singular: the data cannot tell some terms apart. "
        "Remove a term, or make the curve smoother."
    )


def independent_columns(gram: Array, tolerance: float) -> Array:
    """Which columns add more than `tolerance` to the kept columns before them. `gram` is scaled by the caller."""
    count = len(gram)
    factor = np.zeros((count, count))
    kept = np.zeros(count, dtype=bool)
    for column in range(count):
        left = gram[column:, column] - factor[column:, :column] @ factor[column, :column]
        if left[0] > tolerance:
            kept[column] = True
            factor[column:, column] = left / np.sqrt(left[0])
    return kept


def inverse_root(covariance: Array) -> Array:
    """Rows that turn a vector with this covariance into independent unit ones: as many as its rank."""
    if not np.isfinite(covariance).all():
        return covariance[:0]
    size = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1))
    values, vectors = np.linalg.eigh(covariance / np.outer(size, size))
    return (vectors[:, values > 1e-12] / np.sqrt(values[values > 1e-12])).T / size
