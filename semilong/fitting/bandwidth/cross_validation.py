"""Leave-one-cluster-out cross-validation, by taking each cluster's share out of the local sums.

The rows are binned on G nodes. A node's mass is Σw and its total is Σwy. A cell is one cluster's
share of one node.
"""

from dataclasses import dataclass, replace

import numpy as np

from semilong.core.arrays import banded_gram
from semilong.core.clusters import Clusters
from semilong.core.types import Array
from semilong.fitting.bandwidth.pilot import Pilot
from semilong.fitting.bandwidth.search import Choice, Search

PAIR_BUDGET = 400_000  # beyond this many pairs of cells, a sample of clusters is scored
SMALLEST_SAMPLE = 50  # of clusters
EMPTIED = 1e-8  # a determinant below this share of the whole window's is rounding error


@dataclass(frozen=True, eq=False)
class _ScoredCells:
    """The cells of the scored clusters, and every pair of cells in one cluster."""

    rows: Array  # of the scored clusters
    node: Array  # of each cell
    to_rows: Array  # the cell of each entry of the rows' interpolation matrix
    pairs: Clusters  # for each cell, its pairs
    pair_index: Array  # of each pair's two nodes, into a flattened G × G matrix
    pair_mass: Array  # of each pair's second cell
    pair_total: Array

    @classmethod
    def of(cls, pilot: Pilot, search: Search, chosen: Array) -> "_ScoredCells":
        clusters, rows = pilot.clusters.select(chosen)
        entries = search.grid.basis[rows].tocoo()
        size = len(search.grid.nodes)
        entry_keys = clusters.index[entries.row].astype(np.int64) * size + entries.col
        keys, to_rows = np.unique(entry_keys, return_inverse=True)
        weighted = entries.data * pilot.weights[rows][entries.row]
        mass = np.bincount(to_rows, weighted)
        total = np.bincount(to_rows, weighted * pilot.response[rows][entries.row])
        node = keys % size
        by_cluster = Clusters.from_sorted(keys // size)
        pairs, second = by_cluster.select(by_cluster.index)
        pair_index = node[pairs.index] * size + node[second]
        return cls(rows, node, to_rows, pairs, pair_index, mass[second], total[second])


@dataclass(frozen=True, eq=False)
class _LocalSums:
    """The normal equations of a local fit, where u is the offset from the window's centre."""

    moments: list[Array]  # Sₚ = Σ K w uᵖ, for p up to twice the degree
    totals: list[Array]  # Tₚ = Σ K w uᵖ y, for p up to the degree

    def intercept(self, whole_moments: list[Array], fallback: Array) -> Array:
        """T₀/S₀ for a local constant, and (S₂T₀ − S₁T₁)/(S₀S₂ − S₁²) for a local line.

        It is `fallback` where little is left of the window whose moments are `whole_moments`.
        """
        moments, totals = self.moments, self.totals
        if len(totals) == 1:
            numerator = totals[0]
            determinant = moments[0]
            size = whole_moments[0]
        else:
            numerator = moments[2] * totals[0] - moments[1] * totals[1]
            determinant = moments[0] * moments[2] - moments[1] ** 2
            size = whole_moments[0] * whole_moments[2]
        solvable = determinant > EMPTIED * size
        return np.divide(numerator, determinant, out=fallback.copy(), where=solvable)


def cross_validate(pilot: Pilot, search: Search) -> Choice:
    """The mean loss of each row against the curve fitted without its cluster.

    The in-sample squared error of all rows is known from the grid, so a sample of clusters has
    only to estimate the optimism, the much steadier difference from it.
    """
    basis = search.grid.basis
    chosen = _scored_clusters(pilot, search)
    cells = _ScoredCells.of(pilot, search, chosen)
    mass = basis.T @ pilot.weights
    total = basis.T @ (pilot.weights * pilot.response)
    sampled = basis[cells.rows]
    loss = pilot.deviance or pilot.squared_error

    # Σ w(y − Bθ)² = yᵀWy − 2θᵀBᵀWy + θᵀBᵀWBθ, over the rows that are scored.
    count = search.scored.sum()
    scored_weights = pilot.weights * search.scored
    squares = scored_weights @ pilot.response**2
    scored_total = basis.T @ (scored_weights * pilot.response)
    gram = banded_gram(basis, scored_weights)

    scores = np.empty(len(search.candidates))
    theta = np.zeros(len(mass))  # at the nodes, from every cluster
    left_out = np.full(len(cells.node), total.sum() / mass.sum())  # at each cell, from the others
    # From the widest down, so that a window emptied by leaving out keeps its last prediction.
    for place, bandwidth in reversed(list(enumerate(search.candidates))):
        whole, others = _local_sums(search, bandwidth, cells, mass, total)
        theta = whole.intercept(whole.moments, theta)
        left_out = others.intercept([moment[cells.node] for moment in whole.moments], left_out)
        predicted = np.add.reduceat(sampled.data * left_out[cells.to_rows], sampled.indptr[:-1])
        optimism = loss(cells.rows, predicted) - pilot.squared_error(cells.rows, sampled @ theta)
        in_sample = (squares - 2 * theta @ scored_total + theta @ gram @ theta) / count
        scores[place] = in_sample + np.mean(optimism[search.scored[cells.rows]])
    return replace(search.choose(scores, "cv"), details={"clusters_scored": len(chosen)})


def _scored_clusters(pilot: Pilot, search: Search) -> Array:
    """Every cluster, or a seeded sample of them."""
    most_cells = np.minimum(2 * pilot.clusters.sizes, len(search.grid.nodes))  # two nodes a row
    pairs = most_cells**2
    count = search.sample or max(SMALLEST_SAMPLE, int(PAIR_BUDGET / pairs.mean()))
    return np.arange(len(pairs)) if count >= len(pairs) else search.shuffled()[:count]


def _local_sums(
    search: Search, bandwidth: float, cells: _ScoredCells, mass: Array, total: Array
) -> tuple[_LocalSums, _LocalSums]:
    """The sums at each node over every cluster, and at each cell over the other clusters."""
    windows = search.local_fit(bandwidth).at_nodes(search.degree)
    whole = _LocalSums([], [])
    others = _LocalSums([], [])
    weights = windows.weights  # K uᵖ, (G, G)
    for power in range(2 * search.degree + 1):
        pair_weights = weights.ravel()[cells.pair_index]
        whole.moments.append(weights @ mass)
        cluster_moment = cells.pairs.sum(pair_weights * cells.pair_mass)
        others.moments.append(whole.moments[power][cells.node] - cluster_moment)
        if power <= search.degree:
            whole.totals.append(weights @ total)
            cluster_total = cells.pairs.sum(pair_weights * cells.pair_total)
            others.totals.append(whole.totals[power][cells.node] - cluster_total)
        weights = weights * windows.offsets
    return whole, others
