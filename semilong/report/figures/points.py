"""The rows of the data in a figure: a sample of them, and their means in bins."""

from collections.abc import Callable

import numpy as np

from semilong.core.arrays import Array
from semilong.report.canvas import Axes

MOST_POINTS = 2000  # more would hide the curve and swell the file
MOST_BINS = 20
ROWS_PER_BIN = 15  # so that a bin's mean is steady enough to read
# x is rounded to this many steps of its range, so that rounding error cannot split equal values
# between bins. The number is not round, so that regular values do not fall on a step's edge.
STEPS = 123456.789


def draw_sample(axes: Axes, x: Array, y: Array, label: str) -> None:
    """At most MOST_POINTS of the rows, the same ones each time."""
    count = min(len(x), MOST_POINTS)
    shown = np.random.default_rng(0).choice(len(x), count, replace=False)
    if count < len(x):
        label += f" ({count:,} of {len(x):,})"
    axes.plot(
        x[shown],
        y[shown],
        ".",
        color="0.62",
        markersize=2.5,
        markeredgewidth=0,
        label=label,
        zorder=1,
    )


def draw_binned_means(
    axes: Axes,
    x: Array,
    y: Array,
    weights: Array,
    inverse_link: Callable[[Array], Array] = np.positive,
    marker: str = "o",
    color: str = "k",
    label: str = "Binned means",
) -> None:
    """inverse_link(Σwy / Σw) against Σwx / Σw, summed within each bin of x. All are (N,)."""
    bins = quantile_bins(x)
    mass = np.bincount(bins, weights)
    filled = mass > 0
    mean_x = np.bincount(bins, weights * x)[filled] / mass[filled]
    mean_y = np.bincount(bins, weights * y)[filled] / mass[filled]
    axes.plot(
        mean_x,
        inverse_link(mean_y),
        marker,
        color=color,
        fillstyle="none",
        markersize=4,
        label=label,
        zorder=3,
    )


def quantile_bins(x: Array) -> Array:
    """The bin of each row, (N,). The bins hold about equal numbers, and ties share one."""
    steps = np.round((x - x.min()) / (np.ptp(x) or 1) * STEPS)
    count = min(MOST_BINS, len(x) // ROWS_PER_BIN + 2)
    inner_levels = np.linspace(0, 1, count + 1)[1:-1]
    edges = np.unique(np.quantile(steps, inner_levels))
    return np.searchsorted(edges, steps)
