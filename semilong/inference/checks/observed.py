"""The data as a fit is held against them: plain means over time, and partial residuals."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semilong.core.solvers.scoring import Outcome
from semilong.core.types import Array
from semilong.data.comparison import MOST_LISTED_TIMES, Comparison
from semilong.data.design.smooths import by_term
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.estimate.linear import Curve
from semilong.spec.model import Spec

MOST_BINS = 20
ROWS_PER_BIN = 15  # so that a bin's mean is steady enough to read
# x is rounded to this many steps of its range, so that rounding error cannot split equal values
# between bins. The number is not round, so that regular values do not fall on a step's edge.
STEPS = 123456.789
GRID_POINTS = 400  # between which a curve is interpolated to the rows, closer than a figure shows


@dataclass(frozen=True, eq=False)
class MeansOverTime:
    """Weighted means at each of J times, or bins of times. Both are (J,)."""

    at: Array
    means: Array


def observed_means(outcome: Outcome, comparison: Comparison, level: str) -> MeansOverTime:
    """Of the response in one compared level, with no adjustment."""
    rows = comparison.codes == comparison.levels.index(level)
    observed = means_over_time(outcome, outcome.y, comparison.times, rows)
    measure = comparison.measured_as
    if measure.transform and measure.back_transform:
        return MeansOverTime(observed.at, measure.transform.link.mean(observed.means))
    return observed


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


def binned_means(x: Array, y: Array, weights: Array) -> tuple[Array, Array]:
    """Σwx / Σw and Σwy / Σw within each bin of x that has any weight. All three are (N,)."""
    bins = quantile_bins(x)
    mass = np.bincount(bins, weights)
    filled = mass > 0
    mean_x = np.bincount(bins, weights * x)[filled] / mass[filled]
    mean_y = np.bincount(bins, weights * y)[filled] / mass[filled]
    return mean_x, mean_y


def quantile_bins(x: Array) -> Array:
    """The bin of each row, (N,). The bins hold about equal numbers, and ties share one."""
    steps = np.round((x - x.min()) / (np.ptp(x) or 1) * STEPS)
    count = min(MOST_BINS, len(x) // ROWS_PER_BIN + 2)
    inner_levels = np.linspace(0, 1, count + 1)[1:-1]
    edges = np.unique(np.quantile(steps, inner_levels))
    return np.searchsorted(edges, steps)


class PartialResiduals(NamedTuple):
    """At the M rows that inform a curve."""

    t: Array  # (M,)
    values: Array  # on the scale of the link, (M,)
    weights: Array  # their inverse variances, up to the scale, (M,)


def partial_residuals(
    panel: Panel, spec: Spec, estimate: Estimate, curve: Curve
) -> PartialResiduals:
    """θ̂(t) + (y − μ)/(zμ′), with weights w·(zμ′)²/V(μ), where μ′ is dμ/dη and z is dη/dθ.

    These are the partial residuals of a generalized linear model (McCullagh and Nelder 1989).
    z is a varying coefficient's multiplier, 0 at the rows of another level, and otherwise 1.
    """
    assert curve.smooth is not None
    outcome = panel.outcome
    link = outcome.family.link
    mean = estimate.fitted.mean
    t = curve.smooth.values
    slope = curve.smooth.height * link.slope(link.predictor(mean))
    if len(by_term(panel.smooths)) == 1 and curve.smooth.multiplier is None:
        theta = _smooth_part(panel, spec, estimate)
    else:
        grid = np.unique(np.quantile(curve.smooth.t, np.linspace(0, 1, GRID_POINTS)))
        theta = np.interp(t, grid, curve.evaluate(grid).values)
    with np.errstate(all="ignore"):  # rows with z = 0 are left out below
        values = theta + (outcome.y - mean) / slope
        weights = outcome.weights * slope**2 / outcome.family.variance(mean)
        kept = np.isfinite(values * weights)
    if spec.method.traits.curve_meaning == "lag_0":
        kept &= panel.clusters.position == 0  # later rows add the earlier rows' effects
    return PartialResiduals(t[kept], values[kept], weights[kept])


def _smooth_part(panel: Panel, spec: Spec, estimate: Estimate) -> Array:
    """η less the offset and the centred covariates' part, at the main curve's level, (N,).

    It is the sum of all the smooth terms at each row.
    """
    design = panel.design
    beta = estimate.blocks[0].parameters[: len(design.names)]
    predictor = estimate.fitted.predictor
    theta = predictor - panel.outcome.offset - design.values @ beta
    if spec.method.traits.curve_meaning == "relative_odds":
        return theta - theta.mean()
    if spec.method.traits.curve_meaning == "lag_0":
        return theta - design.centre @ beta
    return theta
