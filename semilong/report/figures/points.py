"""The rows of the data in a figure: a sample of them, and their means in bins."""

from collections.abc import Callable

import numpy as np

from semilong.core.types import Array
from semilong.inference.checks.observed import binned_means
from semilong.report.figures.canvas import Axes

MOST_POINTS = 2000  # more would hide the curve and swell the file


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
    mean_x, mean_y = binned_means(x, y, weights)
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
