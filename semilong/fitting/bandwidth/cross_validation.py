"""Leave-one-cluster-out cross-validation, by taking each cluster's share out of the local sums."""

from dataclasses import dataclass, replace

import numpy as np

from semilong.core.arrays import Array, banded_gram
from semilong.core.clusters import Clusters
from semilong.fitting.bandwidth.pilot import Choice, Pilot, Search

PAIR_BUDGET = 400_000  # beyond this many pairs of cells, a sample of clusters is scored
SMALLEST_SAMPLE = 50


@dataclass(frozen=True, eq=False)
class _Cells:
    """The scored clusters' sums at each node that they touch, and every pair of such cells in one cluster."""

    rows: Array
    node: Array
    to_rows: Array  # the cell of each entry of the rows' interpolation matrix
    pairs: Clusters  # for each cell, its pairs
    pair_index: Array  # of each pair's two nodes, into a flattened G × G matrix
    pair_mass: Array
    pair_total: Array

    @classmethod
    def of(cls, pilot: Pilot, search: Search, chosen: Array) -> "_Cells":
        clusters, rows = pilot.clusters.select(chosen)
        entries, size = search.grid.basis[rows].tocoo(), len(search.grid.nodes)
        keys, to_rows = np.unique(
            clusters.index[entries.row].astype(np.int64) * size + entries.col, return_inverse=True
        )
        weighted = entries.data * pilot.weights[rows][entries.row]
        mass, total = (
            np.bincount(to_rows, weighted),
            np.bincount(to_rows, weighted * pilot.response[rows][entries.row]),
        )
        node, cells = keys % size, Clusters.from_sorted(keys // size)
        pairs, other = cells.select(cells.index)
        return cls(
            rows,
            node,
            to_rows,
            pairs,
            node[pairs.index] * size + node[other],
            mass[other],
            total[other],
        )


def cross_validate(pilot: Pilot, search: Search) -> Choice:
    """The mean loss of each row against the curve fitted without its cluster.

    The in-sample squared error of all rows is known from the grid, so a sample of clusters has only to estimate
    the much steadier difference from it.
    """
    grid, count = search.grid, search.scored.sum()
    chosen = _scored_clusters(pilot, search)
    cells = _Cells.of(pilot, search, chosen)
    mass, total = grid.basis.T @ pilot.weights, grid.basis.T @ (pilot.weights * pilot.response)
    scored_weights = pilot.weights * search.scored
    scored_total = grid.basis.T @ (scored_weights * pilot.response)
    gram, squares = banded_gram(grid.basis, scored_weights), scored_weights @ pilot.response**2
    sampled = grid.basis[cells.rows]
    loss = pilot.deviance or pilot.squared_error

    scores = np.empty(len(search.candidates))
    left_out, inside = np.full(len(cells.node), total.sum() / mass.sum()), np.zeros(len(mass))
    # From the widest down, so that a window emptied by leaving its cluster out keeps the last prediction it had.
    for place, bandwidth in reversed(list(enumerate(search.candidates))):
        windows = search.local_fit(bandwidth).at_nodes(search.degree)
        moments, sums, own_moments, own_sums = [], [], [], []
        weights = windows.weights
        for power in range(2 * search.degree + 1):
            own = weights.ravel()[cells.pair_index]
            moments.append(weights @ mass)
            own_moments.append(moments[-1][cells.node] - cells.pairs.sum(own * cells.pair_mass))
            if power <= search.degree:
                sums.append(weights @ total)
                own_sums.append(sums[-1][cells.node] - cells.pairs.sum(own * cells.pair_total))
            weights = weights * windows.offsets
        inside = _intercept(moments, sums, moments, inside)
        left_out = _intercept(
            own_moments, own_sums, [moment[cells.node] for moment in moments], left_out
        )
        predicted = np.add.reduceat(sampled.data * left_out[cells.to_rows], sampled.indptr[:-1])
        optimism = loss(cells.rows, predicted) - pilot.squared_error(cells.rows, sampled @ inside)
        optimism = np.mean(optimism[search.scored[cells.rows]])
        scores[place] = (
            squares - 2 * inside @ scored_total + inside @ gram @ inside
        ) / count + optimism
    return replace(search.choose(scores, "cv"), details={"clusters_scored": len(chosen)})


def _scored_clusters(pilot: Pilot, search: Search) -> Array:
    pairs = np.minimum(2 * pilot.clusters.sizes, len(search.grid.nodes)) ** 2
    count = search.sample or max(SMALLEST_SAMPLE, int(PAIR_BUDGET / pairs.mean()))
    return np.arange(len(pairs)) if count >= len(pairs) else search.shuffled()[:count]


def _intercept(
    moments: list[Array], sums: list[Array], full: list[Array], fallback: Array
) -> Array:
    """The local constant or local linear fit from its sums; `fallback` where little of the `full` window is left."""
    if len(sums) == 1:
        top, bottom, size = sums[0], moments[0], full[0]
    else:
        top, bottom = (
            moments[2] * sums[0] - moments[1] * sums[1],
            moments[0] * moments[2] - moments[1] ** 2,
        )
        size = full[0] * full[2]
    return np.divide(top, bottom, out=fallback.copy(), where=bottom > 1e-8 * size)
