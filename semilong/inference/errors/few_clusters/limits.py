"""Which clusters are condensed, and which fits need too much memory even so."""

import numpy as np

from semilong.core.clusters import Clusters
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.inference.errors.few_clusters.hat import Hat
from semilong.inference.errors.few_clusters.stacks import is_uniform

# Up to these two, every cluster has cr2's symmetric adjustment. Moving them changes results.
SYMMETRIC_ROWS = 5000  # in the largest cluster
SYMMETRIC_CELLS = 50_000_000  # the sum of the clusters' squared sizes

QUICK_ROWS = 500  # the most in a cluster for which `covariance: auto` waits for that adjustment
STACKED_ROWS = 100  # smaller clusters are quicker stacked than condensed one by one
MOST_GIGABYTES = 4
CELLS_PER_GIGABYTE = 125_000_000
COPIES = 3  # cr2 holds a cluster's columns as they are, rotated and adjusted


def hats_of(panel: Panel, estimate: Estimate) -> list[Hat]:
    return [Hat(block.regression, panel.clusters) for block in estimate.blocks if block.regression]


def affords_whole_blocks(clusters: Clusters) -> bool:
    """Whether an m × m matrix can be decomposed for every cluster."""
    sizes = clusters.sizes.astype(float)
    return bool(sizes.max() <= SYMMETRIC_ROWS and sizes @ sizes <= SYMMETRIC_CELLS)


def large_clusters(hat: Hat) -> Array:
    """Whether condensing each cluster saves work, (n,)."""
    return hat.clusters.sizes > max(STACKED_ROWS, hat.width)


def to_condense(hat: Hat, slope: Array, is_automatic: bool = False) -> Array:
    """The large clusters whose results condensing keeps, or all of them where it must be, (n,)."""
    condense = large_clusters(hat)
    if affords_whole_blocks(hat.clusters):
        for cluster in np.flatnonzero(condense).tolist():
            slow = is_automatic and hat.clusters.sizes[cluster] > QUICK_ROWS
            condense[cluster] = slow or is_uniform(hat, slope, cluster)
    return condense


def obstacle(panel: Panel, estimate: Estimate) -> str | None:
    """Why cr2 and cr3 cannot run on this fit, as a sentence with no remedy; None if they can."""
    hats = hats_of(panel, estimate)
    if len(hats) + bool(panel.dropout or panel.random_effects) < len(estimate.blocks):
        return "This method has no hat matrix, which cr2 and cr3 need."
    if affords_whole_blocks(panel.clusters):
        return None
    gigabytes = sum(_cells(hat) for hat in hats) / CELLS_PER_GIGABYTE
    if gigabytes <= MOST_GIGABYTES:
        return None
    return (
        f"With {len(panel.clusters):,} clusters of up to {panel.clusters.sizes.max():,} rows, cr2 "
        f"and cr3 would need about {gigabytes:,.1f} GB of memory, and the limit is "
        f"{MOST_GIGABYTES} GB."
    )


def _cells(hat: Hat) -> float:
    """About how many numbers cr2 holds at once."""
    sizes = hat.clusters.sizes.astype(float)
    rows = np.where(large_clusters(hat), hat.width, sizes)
    per_row = hat.columns.nnz / hat.clusters.n_rows - hat.n_parameters
    touched = hat.n_parameters + sizes * max(per_row, 0)
    touched = np.where(2 * touched >= hat.width, hat.width, touched)
    held = rows @ (rows + COPIES * touched)
    spread = sizes.max() * (hat.width - hat.n_explicit)  # one cluster's ΦΩ
    return float(held + COPIES * spread)
