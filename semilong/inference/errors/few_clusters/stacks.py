"""Clusters in whitened coordinates, where the working covariance is the identity.

The corrections move a cluster's residuals only within the span of its columns Zᵢ. A cluster of
m rows can therefore be condensed to at most w + 2 rows with the same inner products, in time linear
in m, and then be treated like any other.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from semilong.core.types import Array, Sparse
from semilong.inference.errors.few_clusters.hat import Hat

DEPENDENT = 1e-13  # a column with less than this share of its square left is rounding error


@dataclass(frozen=True, eq=False)
class Stack:
    """k clusters of m rows, each of which touches t of the w columns of Z. Φᵢ = LᵢLᵢᵀ."""

    clusters: Array  # (k,)
    places: Array  # the columns touched, (k, t), or (1, t) if the clusters share them
    columns: Array  # L⁻¹Z at those places, (k, m, t)
    residuals: Array  # L⁻¹r, (k, m, 1)
    root: Array  # L, (k, m, m)
    slope: Array  # dμ/dη, (k, m, 1)

    def touched(self, core: Array) -> Array:
        """The rows and columns of a (w, w) matrix at `places`, (k, t, t) or (1, t, t)."""
        return core[self.places[:, :, None], self.places[:, None, :]]


def total_gram(stacks: list[Stack], width: int) -> Array:
    """ZᵀWZ, (w, w)."""
    gram = np.zeros(width * width)
    for stack in stacks:
        groups, touched = stack.places.shape
        columns = stack.columns.reshape(groups, stack.residuals.size // groups, touched)
        cells = stack.places[:, :, None] * width + stack.places[:, None, :]
        np.add.at(gram, cells.ravel(), (columns.mT @ columns).ravel())
    return gram.reshape(width, width)


def cluster_scores(stacks: list[Stack], residuals: list[Array], width: int) -> Sparse:
    """ZᵢᵀWᵢrᵢ for each cluster, n × w, from each stack's whitened residuals, (k, m, 1)."""
    scores, rows, places = [], [], []
    for stack, whitened in zip(stacks, residuals, strict=True):
        score = (stack.columns.mT @ whitened)[:, :, 0]
        scores.append(score.ravel())
        rows.append(np.repeat(stack.clusters, score.shape[1]))
        places.append(np.broadcast_to(stack.places, score.shape).ravel())
    count = sum(len(stack.clusters) for stack in stacks)
    cells = np.concatenate(rows), np.concatenate(places)
    return sparse.csr_array((np.concatenate(scores), cells), shape=(count, width))


def whitened_stacks(hat: Hat, slope: Array, condense: Array) -> list[Stack]:
    """Every cluster, with those flagged in `condense`, (n,), condensed one by one."""
    stacks = [_condensed(hat, slope, cluster) for cluster in np.flatnonzero(condense).tolist()]
    if not condense.all():
        whole, rows = hat.clusters.select(np.flatnonzero(~condense))
        stacks += [_whole(hat, slope, rows[stacked]) for stacked in whole.stacks(hat.width)]
    return stacks


def is_uniform(hat: Hat, slope: Array, cluster: int) -> bool:
    """Whether Wᵢ = aI + b11ᵀ and dμ/dη is constant, as in an unweighted linear model."""
    rows = _rows_of(hat, cluster)
    matrix = hat.precision.matrix[rows, rows]
    if matrix.count_nonzero() > matrix.shape[0]:
        return False
    constants = matrix.diagonal(), hat.precision.loadings[rows], slope[rows]
    return all(np.ptp(values) == 0 for values in constants)


def _rows_of(hat: Hat, cluster: int) -> slice:
    return slice(hat.clusters.bounds[cluster], hat.clusters.bounds[cluster + 1])


def _whole(hat: Hat, slope: Array, rows: Array) -> Stack:
    """The clusters with these rows, (k, m)."""
    whitening = np.linalg.cholesky(hat.precision.blocks(rows)).mT
    root = _triangular_inverse(whitening)
    places, values = _touched(hat.columns[rows.ravel()], rows.shape[1])
    columns = whitening @ values
    if hat.has_own_weights:  # L⁻¹ΦΩ = LᵀΩ
        columns = np.where(places[:, None, :] < hat.n_explicit, columns, root.mT @ values)
    return Stack(
        clusters=hat.clusters.index[rows[:, 0]],
        places=places,
        columns=columns,
        residuals=whitening @ hat.regression.residuals[rows, None],
        root=root,
        slope=slope[rows, None],
    )


def _triangular_inverse(upper: Array) -> Array:
    """The inverses of upper triangular matrices, (k, m, m). LAPACK's own routine takes only one."""
    from scipy.linalg.lapack import dtrtri

    if len(upper) > 1:
        return np.linalg.inv(upper)
    inverse, _ = dtrtri(upper[0])
    return inverse[None]


def _touched(matrix: Sparse, size: int) -> tuple[Array, Array]:
    """The columns that each run of `size` rows touches, (k, t), and its values there, (k, m, t).

    A run that touches fewer than t is padded with zeros. If one touches half, all take all w.
    """
    count = matrix.shape[0] // size
    width = matrix.shape[1]
    entries = matrix.tocoo()
    cluster, position = np.divmod(entries.row, size)
    touches = np.zeros((count, width), dtype=bool)
    touches[cluster, entries.col] = True
    most = touches.sum(axis=1).max()
    if 2 * most >= width:
        return np.arange(width)[None], matrix.toarray().reshape(count, size, width)
    slot = np.cumsum(touches, axis=1, dtype=np.int32)[cluster, entries.col] - 1
    places = np.zeros((count, most), dtype=np.intp)
    places[cluster, slot] = entries.col
    values = np.zeros((count, size, most))
    values[cluster, position, slot] = entries.data
    return places, values


def _condensed(hat: Hat, slope: Array, cluster: int) -> Stack:
    """One cluster, in a W-orthonormal basis of the span of [Zᵢ, rᵢ, 1].

    A uniform cluster's Φᵢ maps that span to itself, so it keeps its L. Any other takes L = I.
    """
    rows = _rows_of(hat, cluster)
    coordinates = _gram_root(_augmented_gram(hat, rows))
    rank = len(coordinates)
    places = np.flatnonzero(coordinates[:, : hat.width].any(axis=0))
    root = np.eye(rank)
    if is_uniform(hat, slope, cluster):
        root = _uniform_root(hat, rows, coordinates[:, -1])
    return Stack(
        clusters=np.array([cluster]),
        places=places[None],
        columns=coordinates[None, :, places],
        residuals=coordinates[None, :, [hat.width]],
        root=root[None],
        slope=np.ones((1, rank, 1)),
    )


def _augmented_gram(hat: Hat, rows: slice) -> Array:
    """CᵀWᵢC for C = [Zᵢ, rᵢ, 1], (w + 2, w + 2)."""
    residuals = hat.regression.residuals[rows]
    extra = sparse.csr_array(np.column_stack([residuals, np.ones(len(residuals))]))
    columns = sparse.hstack([hat.columns[rows], extra], format="csr")
    if not hat.has_own_weights:
        return hat.precision.cluster_gram(rows, columns)

    implicit = np.zeros(hat.width + 2, dtype=bool)
    implicit[hat.on_totals] = True
    explicit = columns[:, ~implicit]
    weights = columns[:, implicit]  # Ω, where WΦΩ = Ω
    mixed = (explicit.T @ weights).toarray()
    spread = hat.precision.cluster_solve(rows, weights.toarray(order="F"))
    gram = np.empty((len(implicit), len(implicit)))
    gram[np.ix_(~implicit, ~implicit)] = hat.precision.cluster_gram(rows, explicit)
    gram[np.ix_(~implicit, implicit)] = mixed
    gram[np.ix_(implicit, ~implicit)] = mixed.T
    gram[np.ix_(implicit, implicit)] = weights.T @ spread
    return gram


def _gram_root(gram: Array) -> Array:
    """The Y, (rank, q), with YᵀY = `gram`, by Cholesky's method with pivoting."""
    from scipy.linalg.lapack import dpstrf

    squares = np.diag(gram)
    norms = np.sqrt(np.where(squares > 0, squares, 1))
    factor, pivots, rank, _ = dpstrf(gram / np.outer(norms, norms), tol=DEPENDENT)
    return np.triu(factor[:rank])[:, np.argsort(pivots)] * norms


def _uniform_root(hat: Hat, rows: slice, ones: Array) -> Array:
    """Φᵢ^½ for Wᵢ = aI + cuuᵀ, in a basis where the constant has the coordinates `ones`."""
    loadings = hat.precision.loadings[rows]
    within = hat.precision.matrix[rows.start, rows.start]
    between = within + hat.precision.coefficients[rows.start] * (loadings @ loadings)
    on_constant = np.outer(ones, ones) / (ones @ ones)
    return (np.eye(len(ones)) - on_constant) / np.sqrt(within) + on_constant / np.sqrt(between)
