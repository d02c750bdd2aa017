"""The rows of the data in a figure: a sample of them, and their means in bins."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from semilong.analysis import Analysis
from semilong.core.solvers.scoring import Outcome
from semilong.core.types import Array
from semilong.data.comparison import MOST_LISTED_TIMES
from semilong.report.canvas import Axes

MOST_POINTS = 2000  # more would hide the curve and swell the file
MOST_BINS = 20
ROWS_PER_BIN = 15  # so that a bin's mean is steady enough to read
# x is rounded to this many steps of its range, so that rounding error cannot split equal values
# between bins. The number is not round, so that regular values do not fall on a step's edge.
STEPS = 123456.789


@dataclass(frozen=True, eq=False)
class MeansOverTime:
    at: Array
    means: Array


def symbol_name(analysis: Analysis) -> str:
    """What the data's plain means are called: those of imputed data were not observed."""
    return "first imputation" if "imputations" in analysis.diagnostics else "observed"


def means_over_time(outcome: Outcome, y: Array, times: Array, rows: Array) -> MeansOverTime:
    """Σwy / Σw at each time or bin of times, with any offset taken out as in the fitted means.

    Under the log link that is the rate Σwy / Σw·exp(offset). Under links other than the log and
    the identity an offset cannot be taken out, and the means are missing. `rows` says which rows
    count. It is (N,), as are `y` and `times`.
    """
    times = times[rows]
    weights = outcome.weights[rows]
    offset = np.broadcast_to(outcome.offset, rows.shape)[rows]
    distinct, bins = np.unique(times, return_inverse=True)
    if len(distinct) > MOST_LISTED_TIMES:
        bins = np.unique(quantile_bins(times), return_inverse=True)[1]
    mass = np.bincount(bins, weights)
    means = np.bincount(bins, weights * y[rows]) / mass
    if outcome.family.link.name == "log":
        means /= np.bincount(bins, weights * np.exp(offset)) / mass
    elif outcome.family.link.name == "identity":
        means -= np.bincount(bins, weights * offset) / mass
    elif offset.any():
        means[:] = np.nan
    return MeansOverTime(np.bincount(bins, weights * times) / mass, means)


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
