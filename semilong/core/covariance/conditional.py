"""The normal distribution of a cluster's signal at new rows, given the rows that were seen."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from semilong.core.clusters import STACK_CELLS, Clusters
from semilong.core.types import Array, Sparse

MOST_TOGETHER = 50  # new rows in one matrix, whose cost grows with their square

# Σ, (k, m, m), at stacked rows (k, m). Noise is on the diagonal alone, even where a row repeats.
Blocks = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Conditional:
    """At R new rows, given N seen ones. c is the covariance of a new row with its cluster's."""

    weights: Sparse  # cᵀΣ⁻¹, (R, N): times the residuals, the conditional mean
    signal: Array  # Var(signal) − cᵀΣ⁻¹c, (R,)
    response: Array  # the same with the noise, (R,)


def conditional(blocks: Blocks, seen: Clusters, owner: Array) -> Conditional:
    """The new rows are numbered from N. `owner` is each one's cluster, or −1 for none: (R,)."""
    count, first = len(owner), seen.n_rows
    twice = blocks(np.repeat(first + np.arange(count), 2).reshape(count, 2))
    explained = np.zeros(count)
    values, down, across = [np.zeros(0)], [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)]
    for old, new in _stacks(seen, owner):
        size = old.shape[1]
        joint = blocks(np.hstack([old, first + new]))
        between = joint[:, :size, size:]
        weights = np.linalg.solve(joint[:, :size, :size], between)  # (k, m, new rows)
        explained[new] = np.sum(weights * between, axis=1)
        values.append(weights.ravel())
        down.append(np.broadcast_to(new[:, None, :], weights.shape).ravel())
        across.append(np.broadcast_to(old[:, :, None], weights.shape).ravel())
    places = np.concatenate(down), np.concatenate(across)
    return Conditional(
        weights=sparse.csr_array((np.concatenate(values), places), shape=(count, first)),
        signal=np.maximum(twice[:, 0, 1] - explained, 0),
        response=np.maximum(twice[:, 0, 0] - explained, 0),
    )


def _stacks(seen: Clusters, owner: Array) -> Iterator[tuple[Array, Array]]:
    """The seen rows (k, m) and the new rows (k, n) of clusters with the same m and n."""
    order = np.argsort(owner, kind="stable")
    order = order[owner[order] >= 0]
    if not len(order):
        return
    position = Clusters.from_sorted(owner[order]).position
    runs = Clusters.from_sorted(np.cumsum(position % MOST_TOGETHER == 0))
    cluster = owner[order[runs.starts]]
    shapes = np.column_stack([seen.sizes[cluster], runs.sizes])
    for shape in np.unique(shapes, axis=0):
        alike = np.flatnonzero((shapes == shape).all(axis=1))
        step = max(1, STACK_CELLS // int(shape.sum()) ** 2)
        for chosen in np.split(alike, np.arange(step, len(alike), step)):
            old = seen.starts[cluster[chosen], None] + np.arange(shape[0])
            yield old, order[runs.starts[chosen, None] + np.arange(shape[1])]
