"""Array types and the few matrix operations that every method needs."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from semilong.errors import FitError

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a scipy.sparse array


class SingularError(FitError):
    """A matrix that the estimator must invert has no inverse."""


def by_row(factors: Array, values: Array) -> Array:
    """Each row of `values`, (N,) or (N, k), times its factor."""
    return factors * values if values.ndim == 1 else factors[:, None] * values


def scale_rows(matrix: Sparse, factors: Array) -> Sparse:
    """diag(factors) @ matrix, for a CSR matrix, sharing its index arrays."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def cross(left: Sparse, right: Sparse) -> Array:
    """leftᵀ right as a dense matrix. Narrow or well-filled CSR matrices go through BLAS, in slices."""
    rows, width = left.shape
    if left.nnz < 0.1 * rows * width:
        return (left.T.tocsr() @ right).toarray()
    total = np.zeros((width, right.shape[1]))
    step = max(256, 500_000 // max(width, 1))
    for start in range(0, rows, step):
        total += left[start : start + step].toarray().T @ right[start : start + step].toarray()
    return total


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
