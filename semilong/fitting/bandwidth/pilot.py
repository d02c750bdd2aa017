"""What every bandwidth rule starts from: a smoothing problem in one variable."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from semilong.common.errors import FitError
from semilong.common.log import Log
from semilong.core.clusters import Clusters
from semilong.core.correlation import Independence
from semilong.core.smoothers.base import NoCurve, Smoother
from semilong.core.smoothers.efficient import EfficientSmoother
from semilong.core.smoothers.grid import TAIL, Grid, bulk_range
from semilong.core.smoothers.windows import KERNELS, LocalFit
from semilong.core.solvers.regression import Regressor
from semilong.core.solvers.scoring import MarginalFit, Working
from semilong.core.types import Array
from semilong.data.design.smooths import SmoothColumn
from semilong.data.panel import Panel
from semilong.fitting.bandwidth.levels import level_fits
from semilong.fitting.marginal import control_of, solve_marginal
from semilong.spec.model import Spec

PILOT_SPANS = 0.6  # the rule-of-thumb bandwidth is this times span·N^(−1/5) ...
PILOT_GAPS = 1.5  # ... or this many usual gaps, whichever is more
PILOT_WIDENINGS = (1, 3, 30)  # multiples of it, tried in turn
PILOT_NODES = 201  # the fit is rough, so a small grid serves ...
PILOT_TOLERANCE = 1e-3  # ... and so does a loose tolerance
MEAN_MARGIN = 1e-10  # keeps a mean off the ends of its range, where the deviance is infinite
RESPONSE_MARGIN = 1e-14  # the same for a response, in the saturated model
LARGEST_MEAN = 1e100  # so that its square does not overflow

Fit = TypeVar("Fit")


@dataclass(frozen=True, eq=False)
class Pilot:
    """What the covariates leave of the working response, to smooth with the rows independent."""

    t: Array
    clusters: Clusters
    response: Array
    weights: Array
    residuals: Array  # of the pilot fit
    # The loss at (rows, θ there); None for squared error.
    deviance: Callable[[Array, Array], Array] | None = None

    def squared_error(self, rows: Array, theta: Array) -> Array:
        return self.weights[rows] * (self.response[rows] - theta) ** 2


class Extent(NamedTuple):
    span: float  # the range of t without far outliers
    gap: float  # the median one between its distinct values


def extent_of(t: Array, stabilize: bool) -> Extent:
    """Under the tails rule the span is what the bulk would have if t were evenly spread."""
    sorted_t = np.sort(t)
    gaps = np.diff(sorted_t)
    span = float(sorted_t[-1] - sorted_t[0])
    if stabilize:
        low, high = bulk_range(sorted_t)
        gaps = gaps[(sorted_t[:-1] >= low) & (sorted_t[1:] <= high)]
        quartiles = sorted_t[[len(t) // 4, 3 * len(t) // 4]]
        from_bulk = (high - low) / (1 - 2 * TAIL)
        from_quartiles = 4 * float(np.ptp(quartiles)) or np.inf
        span = min(span, from_bulk, from_quartiles)
    else:
        cut = len(t) // 100 + 1  # just over 1% of the rows, at each end
        trimmed = sorted_t[cut:-cut]
        if len(trimmed) and np.ptp(trimmed):
            span = min(span, 2 * float(np.ptp(trimmed)))
    return Extent(span, float(np.median(gaps[gaps > 0])))


def pilot_fit(
    smooths: list[SmoothColumn], fit_with: Callable[[EfficientSmoother], Fit], stabilize: bool
) -> Fit:
    """A fit at a rule-of-thumb bandwidth, which grows until the fit succeeds."""
    t = smooths[0].values
    span, gap = extent_of(t, stabilize)
    rule_of_thumb = max(PILOT_SPANS * span * len(t) ** -0.2, PILOT_GAPS * gap)
    failures = []
    for widening in PILOT_WIDENINGS:
        bandwidth = widening * rule_of_thumb
        grid = Grid.over(t, bandwidth, PILOT_NODES)
        local = LocalFit(grid, KERNELS["epanechnikov"], bandwidth, stabilize)
        try:
            return fit_with(EfficientSmoother(level_fits(smooths, local)))
        except FitError as error:
            failures.append(error.with_traceback(None))
    raise failures[-1]


def independence_pilot(
    panel: Panel, spec: Spec, log: Log, smoother: Smoother | None = None
) -> Pilot:
    """β and the weights come from one working-independence fit, and are held while h varies.

    That fit is by a kernel, unless a `smoother` is given.
    """
    linear = panel.outcome.family.is_linear
    control = replace(control_of(spec, log), tolerance=np.inf if linear else PILOT_TOLERANCE)
    columns = panel.design.solver_columns

    def fit_with(smoother: Smoother) -> MarginalFit:
        independence = Independence(panel.layout, {})
        regressor = Regressor(columns, smoother, has_intercept=panel.design.has_intercept)
        return solve_marginal(panel, regressor, independence, control)

    t = panel.smooths[0].values if panel.smooths else panel.layout.time
    if panel.smooths and smoother is None:
        fit = pilot_fit(panel.smooths, fit_with, spec.control.stabilize)
    else:
        fit = fit_with(smoother or NoCurve())
    working = fit.working
    parametric = columns @ fit.regression.coefficients + fit.regression.shift
    return Pilot(
        t=t,
        clusters=panel.clusters,
        response=working.response - parametric,
        weights=working.root**2,
        residuals=fit.regression.residuals,
        deviance=None if linear else partial(_deviance, working, parametric),
    )


def _deviance(working: Working, parametric: Array, rows: Array, theta: Array) -> Array:
    """2w{Q(y; y) − Q(y; μ)} at the `rows`, where μ has the predictor θ + `parametric` + offset."""
    outcome = working.outcome
    family = outcome.family
    y = outcome.y[rows]
    mean = family.mean(theta + parametric[rows] + outcome.offset[rows])
    # A local line can step outside the family's range, where the deviance does not exist.
    highest_mean = min(family.highest - MEAN_MARGIN, LARGEST_MEAN)
    mean = np.clip(mean, family.lowest + MEAN_MARGIN, highest_mean)
    saturated = np.clip(y, family.lowest + RESPONSE_MARGIN, family.highest - RESPONSE_MARGIN)
    shortfall = family.quasi_likelihood(y, saturated) - family.quasi_likelihood(y, mean)
    return 2 * outcome.weights[rows] * shortfall
