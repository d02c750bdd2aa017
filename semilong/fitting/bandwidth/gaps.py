"""Tells the user where the values of t are too sparse for the bandwidth: at most one warning."""

import numpy as np

from semilong.common.errors import listing
from semilong.common.log import Log
from semilong.core.smoothers.grid import bulk_range
from semilong.core.smoothers.windows import CHORD_GAP, LocalFit
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.data.visits.schedule import common_schedule
from semilong.spec.model import Spec

SKEWED = 10  # a range this many times the part that holds most rows is too much for one bandwidth
COARSE = 1 / 5  # of the bandwidth: nodes further apart than this lose detail
SLIVER = 0.01  # of the bandwidth: a shorter widened stretch is not worth a note
HOLE_ROWS = 0.05  # a gap matters where at least this share of the rows lies on each side
BESIDE = np.array([[0.001], [0.999]])  # shares of the way from a node to the next: just past each


def describe_gaps(
    panel: Panel, spec: Spec, local: LocalFit, wants_detail: bool, log: Log
) -> list[list[float]]:
    """The stretches of t where windows had to grow. Logs the gravest thing that applies.

    `wants_detail` says that the rule chose its narrowest candidate.
    """
    smooth = panel.sole_smooth
    name, t = smooth.axis, smooth.t
    bandwidth = f"the bandwidth {local.bandwidth:.4g}"
    stretches = _widened_stretches(local, spec.points_for(name, t))
    scheduled = common_schedule(t, panel.clusters) is not None
    holes = [] if scheduled else _holes(local)
    if not scheduled and is_skewed(np.sort(t)):
        low, high = bulk_range(t)
        log.warn(
            "skewed_variable",
            f"{name} is too skewed for one bandwidth: 90% of the rows lie from {low:.4g} to "
            f"{high:.4g}, and the rest reach from {t.min():.4g} to {t.max():.4g}, with gaps wider "
            f"than {bandwidth}. Use s(log({name})) or method: penalized_spline, and check the "
            "far values.",
        )
    elif holes:
        log.warn(
            "gap_in_variable",
            f"{name} has gaps wider than {bandwidth} at {_shown(holes)}. No data support the "
            "curve there: keep output.at out of them.",
        )
    elif wants_detail and not _holds_single_visits(local, len(t)):
        log.warn(
            "search_at_edge",
            f"The criterion is lowest at the lower end of its grid, {local.bandwidth:.4g}: the "
            "curve may need more detail. Set bandwidth.grid to search further.",
        )
    elif _is_coarse(local, len(t)):
        log.warn(
            "coarse_grid",
            f"The grid of {len(local.grid.nodes)} nodes is coarse for {bandwidth}. "
            "Raise control.grid_size.",
        )
    elif wants_detail:
        log.note(
            f"At {bandwidth} the curve is as detailed as the usual gap between visits allows. "
            f"Closer visits are still smoothed together: C({name}) gives each a mean of its own."
        )
    elif wide := [ends for ends in stretches if ends[1] - ends[0] > SLIVER * local.bandwidth]:
        log.note(
            f"{name} is too sparse or too bunched for {bandwidth} at {_shown(wide)}, "
            "so windows were widened there."
        )
    return stretches


def _shown(stretches: list[list[float]]) -> str:
    return listing(
        [f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}" for low, high in stretches], 3
    )


def _is_coarse(local: LocalFit, rows: int) -> bool:
    """Whether rows are interpolated between nodes that are far apart for the bandwidth."""
    interpolated = local.grid.basis.nnz > rows
    return bool(interpolated and np.median(np.diff(local.grid.nodes)) > COARSE * local.bandwidth)


def is_skewed(sorted_t: Array) -> bool:
    """Whether the bulk of t is a sliver of the whole range, or is lopsided about its median."""
    low, high = bulk_range(sorted_t)
    if sorted_t[-1] - sorted_t[0] > SKEWED * (high - low):
        return True
    # The ends are left out: a heap of zeros is not skewness that a log would mend.
    inner = sorted_t[(sorted_t > low) & (sorted_t < high)]
    if not len(inner):
        return False
    median = inner[len(inner) // 2]
    return bool(high - low > SKEWED * min(median - low, high - median))


def _clumps(local: LocalFit) -> tuple[Array, Array]:
    """The first and last node of each run of values with no gap over h/2."""
    breaks = np.flatnonzero(np.diff(local.grid.nodes) > CHORD_GAP * local.half_width)
    return np.r_[0, breaks + 1], np.r_[breaks, len(local.grid.nodes) - 1]


def _holds_single_visits(local: LocalFit, rows: int) -> bool:
    """Whether the windows are down to single visits, so no smaller bandwidth shows more."""
    first, last = _clumps(local)
    nodes = local.grid.nodes
    clump_rows = np.add.reduceat(local.grid.counts, first)
    is_visit = nodes[last] - nodes[first] <= local.half_width
    return bool(clump_rows[is_visit].sum() > rows / 2)


def _holes(local: LocalFit) -> list[list[float]]:
    """Gaps wider than a whole window, between two stretches of continuous data."""
    first, last = _clumps(local)
    nodes = local.grid.nodes
    continuous = nodes[last] - nodes[first] > local.half_width
    share_below = np.cumsum(local.grid.counts)[last[:-1]] / local.grid.counts.sum()
    starts, ends = nodes[last[:-1]], nodes[first[1:]]
    wide = ends - starts > 2 * local.half_width
    central = (share_below > HOLE_ROWS) & (share_below < 1 - HOLE_ROWS)
    holes = wide & central & continuous[:-1] & continuous[1:]
    return np.column_stack([starts, ends])[holes].tolist()


def _widened_stretches(local: LocalFit, reported: Array) -> list[list[float]]:
    """The ends of each run of points whose window is wider than the bandwidth."""
    nodes = local.grid.nodes
    beside_nodes = nodes[:-1] + np.diff(nodes) * BESIDE
    points = np.unique(np.r_[nodes, beside_nodes.ravel(), np.clip(reported, nodes[0], nodes[-1])])
    places = np.flatnonzero(local.widths(points, 1) > local.bandwidth)
    if not len(places):
        return []
    breaks = np.flatnonzero(np.diff(places) > 2) + 1  # a run goes on across any single point
    runs = np.split(places, breaks)
    return [[float(points[run[0]]), float(points[run[-1]])] for run in runs]
