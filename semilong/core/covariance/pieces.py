"""The sums over clusters that a Gaussian likelihood and its derivatives are made of.

C = [X, B, y] has the mean's columns and then the response, w in all. For cluster i, Uᵢ = Σᵢ⁻¹Cᵢ
and Dₐ = ∂Σᵢ/∂θₐ. A *piece* is a set of clusters that are worked on as one array.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semilong.core.arrays import banded_gram
from semilong.core.clusters import Clusters
from semilong.core.covariance.models import CovarianceModel, Rows
from semilong.core.types import Array, Sparse

PIECE_CELLS = 1_000_000  # bounds a piece's arrays
NO_SPREAD = 1e-10  # of a cluster's largest: the eigenvalues of ZᵀZ that count as 0


@dataclass(frozen=True, eq=False)
class Columns:
    """C, on N rows that have been multiplied by the roots of their weights."""

    covariates: Array  # X, (N, p)
    basis: Sparse  # B, N × G
    response: Array  # y, (N,)

    @property
    def width(self) -> int:
        return self.covariates.shape[1] + self.basis.shape[1] + 1

    def at(self, rows: Array) -> Array:
        """Of rows in any shape, with a last axis of w."""
        flat = rows.ravel()
        parts = [self.covariates[flat], self.basis[flat].toarray(), self.response[flat, None]]
        return np.hstack(parts).reshape(*rows.shape, self.width)

    def totals(self, adding: Sparse) -> Array:
        """`adding` times C, for an n × N matrix."""
        of_basis = (adding @ self.basis).toarray()
        return np.column_stack([adding @ self.covariates, of_basis, adding @ self.response])

    def products(self, weights: Array) -> Array:
        """Cᵀdiag(weights)C."""
        dense = np.column_stack([self.covariates, self.response])
        weighted = weights[:, None] * dense
        mixed = self.basis.T @ weighted
        of_basis = banded_gram(self.basis, weights) if len(mixed) else np.zeros((0, 0))
        products = np.block([[dense.T @ weighted, mixed.T], [mixed, of_basis]])
        count = self.covariates.shape[1]
        order = np.r_[:count, count + 1 : self.width, count]
        return products[np.ix_(order, order)]


class Sums(NamedTuple):
    log_determinant: float  # Σᵢlog|Σᵢ|
    products: Array  # CᵀΣ⁻¹C, (w, w)


class Derivatives(NamedTuple):
    """For a given w × w matrix A, with Gᵢ = Σᵢ⁻¹ − UᵢAUᵢᵀ. Each is summed over the clusters."""

    gradient: Array  # ½tr(DₐG), (r,)
    expected: Array  # ½tr(DₐΣ⁻¹DᵦΣ⁻¹), (r, r)
    second: Array  # tr(DₐΣ⁻¹DᵦUAUᵀ) + ½tr(DₐᵦG), (r, r)
    products: Array  # Pₐ = UᵀDₐU, (r, w, w)


@dataclass(frozen=True, eq=False)
class Piece(ABC):
    model: CovarianceModel
    places: Array  # of the model's r parameters in the whole θ
    rows: Rows
    columns: Array  # C, (k, m, w)

    @abstractmethod
    def sums(self, theta: Array) -> Sums:
        """It raises LinAlgError where a Σᵢ is not positive definite."""

    @abstractmethod
    def derivatives(self, theta: Array, inner: Array) -> Derivatives:
        """`inner` is A."""

    @abstractmethod
    def spread(self, theta: Array, weights: Array) -> Array:
        """ΣₐᵦWₐᵦQₐᵦ, (w, w), for Qₐᵦ = UᵀDₐΣ⁻¹DᵦU and the `weights` W, (r, r)."""


def _log_determinants(covariance: Array) -> Array:
    root = np.linalg.cholesky(covariance)
    return 2 * np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)


def _over_rows(left: Array, right: Array) -> Array:
    """ΣᵢLᵢᵀRᵢ, for stacks (k, m, w)."""
    return left.reshape(-1, left.shape[2]).T @ right.reshape(-1, right.shape[2])


def _flat(arrays: Array) -> Array:
    return arrays.reshape(len(arrays), -1)


@dataclass(frozen=True, eq=False)
class Stacked(Piece):
    """k clusters of m rows, each with a Σ of its own."""

    clusters: Array  # which they are, (k,)
    counts: Array  # how many times each one's log|Σ| counts, (k,)

    def _solved(self, theta: Array) -> tuple[Array, Array]:
        """Σ⁻¹ and U."""
        inverse = np.linalg.inv(self.model.covariance(theta, self.rows))
        return inverse, inverse @ self.columns

    def sums(self, theta: Array) -> Sums:
        covariance = self.model.covariance(theta, self.rows)
        log_determinant = self.counts @ _log_determinants(covariance)
        solved = np.linalg.inv(covariance) @ self.columns
        return Sums(float(log_determinant), _over_rows(self.columns, solved))

    def derivatives(self, theta: Array, inner: Array) -> Derivatives:
        inverse, solved = self._solved(theta)
        slopes = self.model.derivatives(theta, self.rows)
        counted = self.counts[:, None, None] * inverse
        outer = np.tensordot(solved, inner, 1) @ solved.mT
        left = _flat(inverse @ slopes)
        curvature = self.model.curvature(theta, self.rows, counted - outer)
        return Derivatives(
            gradient=_flat(slopes) @ (counted - outer).ravel() / 2,
            expected=left @ _flat(slopes @ counted).T / 2,
            second=left @ _flat(slopes @ outer).T + curvature / 2,
            products=np.array([_over_rows(solved, slope @ solved) for slope in slopes]),
        )

    def spread(self, theta: Array, weights: Array) -> Array:
        inverse, solved = self._solved(theta)
        slopes = self.model.derivatives(theta, self.rows)
        middle = np.sum(slopes @ inverse @ np.tensordot(weights, slopes, 1), axis=0)
        return _over_rows(solved, middle @ solved)

    def scores(self, theta: Array) -> Array:
        """Each cluster's ∂log L/∂θ, (k, r), where the last column holds the residuals."""
        inverse, solved = self._solved(theta)
        outer = solved[:, :, -1:] * solved[:, None, :, -1]
        excess = outer - self.counts[:, None, None] * inverse
        return np.einsum("akij,kij->ka", self.model.derivatives(theta, self.rows), excess) / 2


@dataclass(frozen=True, eq=False)
class Scheduled(Piece):
    """k clusters whose Σ is part of one J × J matrix. They are padded to J waves with rows of 0.

    Clusters with one pattern of visits share an inverse. Every derivative is first summed in the
    J² entries of that matrix, so that its cost does not grow with the number of parameters.
    """

    seen: Array  # whether each of d patterns has each pair of waves, (d, J, J)
    patterns: Clusters  # the clusters are sorted by pattern

    def _padded(self, theta: Array) -> Array:
        """Each pattern's Σ, with the identity at the waves that it lacks."""
        (covariance,) = self.model.covariance(theta, self.rows)
        return np.where(self.seen, covariance, np.eye(len(covariance)))

    def _solved(self, theta: Array) -> tuple[Array, Array]:
        """Each pattern's Σ⁻¹, and each cluster's U."""
        inverses = np.linalg.inv(self._padded(theta)) * self.seen
        return inverses, inverses[self.patterns.index] @ self.columns

    def sums(self, theta: Array) -> Sums:
        log_determinant = self.patterns.sizes @ _log_determinants(self._padded(theta))
        return Sums(float(log_determinant), _over_rows(self.columns, self._solved(theta)[1]))

    def derivatives(self, theta: Array, inner: Array) -> Derivatives:
        inverses, solved = self._solved(theta)
        slopes = _flat(self.model.derivatives(theta, self.rows))  # (r, J²)
        counted = self.patterns.sizes[:, None, None] * inverses
        outer = self.patterns.sum(np.tensordot(solved, inner, 1) @ solved.mT)
        excess = np.sum(counted - outer, axis=0)
        width = solved.shape[2]
        return Derivatives(
            gradient=slopes @ excess.ravel() / 2,
            expected=slopes @ _kronecker(inverses, counted) @ slopes.T / 2,
            second=slopes @ _kronecker(inverses, outer) @ slopes.T
            + self.model.curvature(theta, self.rows, excess[None]) / 2,
            products=(slopes @ _kronecker(solved, solved)).reshape(-1, width, width),
        )

    def spread(self, theta: Array, weights: Array) -> Array:
        inverses, solved = self._solved(theta)
        slopes = self.model.derivatives(theta, self.rows)[:, 0]
        both = np.tensordot(slopes, np.tensordot(weights, slopes, 1), (0, 0))  # (J, J, J, J)
        middle = np.tensordot(inverses, both, ((1, 2), (1, 2)))
        return _over_rows(solved, middle[self.patterns.index] @ solved)


def _kronecker(left: Array, right: Array) -> Array:
    """ΣᵢLᵢ ⊗ Rᵢ, (J², w²), for stacks (k, J, w)."""
    _, down, across = left.shape
    products = (_flat(left).T @ _flat(right)).reshape(down, across, down, across)
    return products.transpose(0, 2, 1, 3).reshape(down**2, across**2)


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that a likelihood is of. Each cluster has one of L levels of the parameters."""

    model: CovarianceModel
    places: Array  # of each level's r parameters in the whole θ, (L, r)
    clusters: Clusters
    level: Array  # of each cluster, (n,)
    rows: Rows  # (N,)

    def stacked(self, columns: Columns) -> Iterator[Piece]:
        """For any model. A cluster costs m³."""
        for stack in self.clusters.stacks(columns.width):
            cluster = self.clusters.index[stack[:, 0]]
            for level in np.unique(self.level[cluster]):
                own = self.level[cluster] == level
                rows, counts = stack[own], np.ones(own.sum())
                yield self._piece(
                    level, self.rows.take(rows), columns.at(rows), cluster[own], counts
                )

    def _piece(
        self, level: int, rows: Rows, columns: Array, clusters: Array, counts: Array
    ) -> Piece:
        return Stacked(self.model, self.places[level], rows, columns, clusters, counts)

    def scheduled(self, columns: Columns, waves: Array) -> Iterator[Piece]:
        """For a Σ that depends on the J `waves` alone, of which a cluster has each at most once."""
        size, slot = len(waves), self.rows.slot
        every_wave = Rows(np.zeros((1, size)), waves[None], np.arange(size)[None])
        row_at = np.full((len(self.clusters), size), -1)
        row_at[self.clusters.index, slot] = np.arange(len(slot))
        pattern = self.clusters.sum(np.left_shift(1, slot).astype(float))
        order = np.argsort(pattern, kind="stable")
        step = max(size * columns.width, PIECE_CELLS // (size * max(size, columns.width)))
        for level, places in enumerate(self.places):
            own = order[self.level[order] == level]
            for start in range(0, len(own), step):
                chosen = own[start : start + step]
                has_wave = row_at[chosen] >= 0
                padded = columns.at(np.maximum(row_at[chosen], 0)) * has_wave[:, :, None]
                patterns = Clusters.from_sorted(pattern[chosen])
                first = has_wave[patterns.starts]
                seen = first[:, :, None] & first[:, None, :]
                yield Scheduled(self.model, places, every_wave, padded, seen, patterns)

    def condensed(self, columns: Columns) -> Iterator[Piece]:
        """For Σ = ZGZᵀ + σ²I, with q effects that all belong to the cluster.

        A rotation takes a cluster's Z to a q × q matrix over rows of 0. Those q rows keep the same
        model, and the other m − q are independent noise. So a cluster costs mq² once, and then q³.
        """
        clusters, widths = self.clusters, [each.shape[1] for each in self.rows.effects]
        effects = np.hstack([np.zeros((clusters.n_rows, 0)), *self.rows.effects])
        loadings, rotated = _rotated(clusters, effects, columns)
        size = effects.shape[1]

        def rows_with(loadings: Array) -> Rows:
            zeros = np.zeros(loadings.shape[:2], dtype=int)
            by_term = np.split(loadings, np.cumsum(widths), axis=2)[:-1]
            return Rows(zeros, zeros, zeros, tuple(by_term), (zeros,) * len(widths))

        step = PIECE_CELLS // (max(size, 1) * columns.width) + 1
        for level in range(len(self.places)):
            own = np.flatnonzero(self.level == level)
            for start in range(0, len(own) if size else 0, step):
                chosen = own[start : start + step]
                rows = rows_with(loadings[chosen])
                yield self._piece(level, rows, rotated[chosen], chosen, np.ones(len(chosen)))
            rest, counts = _rest(clusters, own, columns, rotated[own])
            yield self._piece(level, rows_with(np.zeros((len(rest), 1, size))), rest, own, counts)


def _rotated(clusters: Clusters, effects: Array, columns: Columns) -> tuple[Array, Array]:
    """QᵢᵀZᵢ, (n, q, q), and QᵢᵀCᵢ, (n, q, w), for an orthonormal basis Qᵢ of Zᵢ's columns."""
    count, size = len(clusters), effects.shape[1]
    with_effects, with_columns = (
        np.empty((count, size, size)),
        np.empty((count, size, columns.width)),
    )
    for place, effect in enumerate(effects.T):
        adding = clusters.indicator(np.ascontiguousarray(effect))
        with_effects[:, place], with_columns[:, place] = adding @ effects, columns.totals(adding)
    values, vectors = np.linalg.eigh(with_effects)
    roots = np.sqrt(np.where(values > NO_SPREAD * values[:, -1:], values, np.inf))
    rotation = vectors.mT / roots[:, :, None]
    return rotation @ with_effects, rotation @ with_columns


def _rest(clusters: Clusters, own: Array, columns: Columns, rotated: Array) -> tuple[Array, Array]:
    """Single rows with the cross-products of the `own` clusters' noise, and what each counts for.

    A lone column keeps a row for each cluster, for its scores. Several are pooled into w rows.
    """
    counts = clusters.sizes[own] - rotated.shape[1]
    if columns.width == 1:
        squares = clusters.sum(columns.response**2)[own] - np.sum(rotated**2, axis=(1, 2))
        return np.sqrt(np.maximum(squares, 0))[:, None, None], counts
    whole = columns.products(1.0 * np.isin(clusters.index, own))
    norms = np.sqrt(np.maximum(np.diag(whole), 1e-300))
    rest = (whole - _over_rows(rotated, rotated)) / np.outer(norms, norms)
    values, vectors = np.linalg.eigh(rest)
    rows = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * norms
    return rows[:, None, :], np.full(len(rows), counts.sum() / len(rows))
