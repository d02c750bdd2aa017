"""What every bandwidth rule starts from: a one-variable smoothing problem, and the bandwidths to try."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from semilong.common.errors import FitError
from semilong.common.log import Log
from semilong.core.arrays import Array
from semilong.core.clusters import Clusters
from semilong.core.correlation import Independence
from semilong.core.smoothers.base import NoCurve, Smoother
from semilong.core.smoothers.efficient import EfficientSmoother
from semilong.core.smoothers.grid import TAIL, Grid, bulk_range
from semilong.core.smoothers.kernels import KERNELS, Kernel
from semilong.core.smoothers.windows import LocalFit
from semilong.core.solvers.regression import Regressor
from semilong.core.solvers.scoring import MarginalFit
from semilong.data.panel import Panel
from semilong.fitting.marginal import control_of, solve_marginal
from semilong.spec.model import Spec

CANDIDATES = 30
Fit = TypeVar("Fit")


@dataclass(frozen=True, eq=False)
class Pilot:
    """What the covariates leave of the working response, to be smoothed against t with the rows independent."""

    t: Array
    clusters: Clusters
    response: Array
    weights: Array
    residuals: Array  # of the pilot fit
    deviance: Callable[[Array, Array], Array] | None = (
        None  # of (rows, θ there); None for squared error
    )

    def squared_error(self, rows: Array, theta: Array) -> Array:
        return self.weights[rows] * (self.response[rows] - theta) ** 2


@dataclass(frozen=True, eq=False)
class Search:
    kernel: Kernel
    candidates: Array  # increasing
    grid: Grid
    sample: int | None  # the number of clusters to score, if the spec gives it
    shuffled: Callable[[], Array]  # the clusters in a seeded order
    log: Log
    degree: int
    stabilize: bool
    scored: Array  # whether each row counts: under the tails rule, only the bulk of t does

    @classmethod
    def of(cls, panel: Panel, spec: Spec, pilot: Pilot, degree: int, log: Log) -> "Search":
        kernel, stabilize = KERNELS[spec.kernel], spec.control.stabilize
        given = spec.bandwidth.grid
        candidates = np.unique(given) if given else _candidates(pilot.t, kernel, stabilize)
        grid = Grid.over(
            pilot.t, 5 * candidates[0], spec.control.grid_size, spec.defaults.fewest_nodes
        )
        rng = np.random.default_rng(spec.seed)
        low, high = bulk_range(pilot.t) if stabilize else (-np.inf, np.inf)
        return cls(
            kernel=kernel,
            candidates=candidates,
            grid=grid,
            sample=spec.bandwidth.clusters,
            shuffled=lambda: rng.permutation(panel.draw_order),
            log=log,
            degree=degree,
            stabilize=stabilize,
            scored=(pilot.t >= low) & (pilot.t <= high),
        )

    def local_fit(self, bandwidth: float) -> LocalFit:
        return LocalFit(self.grid, self.kernel, bandwidth, self.stabilize)

    def choose(self, scores: Array, rule: str, best: int | None = None) -> "Choice":
        """The candidate with the lowest score (the widest, among equals), unless `best` names one."""
        lowest = np.flatnonzero(scores <= scores.min() + 1e-10 * abs(scores.min()))
        best = int(lowest[-1]) if best is None else best
        value = float(self.candidates[best])
        decided = len(lowest) < len(scores)
        if decided and best == len(scores) - 1:
            message = f"The {rule} criterion is lowest at the upper end of its grid, {value:.4g}"
            if value >= 2 * self.grid.bulk_sd:
                self.log.note(f"{message}: the curve is close to a straight line.")
            else:
                self.log.warn("search_at_edge", f"{message}. Set bandwidth.grid to search further.")
        return Choice(value, self.path(scores), wants_detail=decided and best == 0)

    def path(self, scores: Array) -> list[dict[str, float]]:
        return [
            {"bandwidth": h, "score": score}
            for h, score in zip(self.candidates, scores, strict=True)
        ]


@dataclass(frozen=True)
class Choice:
    value: float
    path: list[dict[str, float]] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    wants_detail: bool = False  # whether it is the narrowest that was tried


def _span_and_gap(t: Array, stabilize: bool) -> tuple[float, float]:
    """The range of t without far outliers, and the usual gap between its values.

    Under the tails rule the range is what the bulk would have if t were evenly spread.
    """
    ordered = np.sort(t)
    gaps = np.diff(ordered)
    span, gap = float(ordered[-1] - ordered[0]), float(np.median(gaps[gaps > 0]))
    if stabilize:
        low, high = bulk_range(t)
        bulk_gaps = gaps[(ordered[:-1] >= low) & (ordered[1:] <= high)]
        quartiles = ordered[[len(t) // 4, 3 * len(t) // 4]]
        span = min(span, (high - low) / (1 - 2 * TAIL), 4 * float(np.ptp(quartiles)) or np.inf)
        return span, float(np.median(bulk_gaps[bulk_gaps > 0]))
    trimmed = ordered[len(t) // 100 + 1 : -(len(t) // 100) - 1]
    if len(trimmed) and np.ptp(trimmed):
        span = min(span, 2 * float(np.ptp(trimmed)))
    return span, gap


def _candidates(t: Array, kernel: Kernel, stabilize: bool) -> Array:
    span, gap = _span_and_gap(t, stabilize)
    factor = kernel.canonical / KERNELS["epanechnikov"].canonical
    lowest = max(0.15 * span * len(t) ** -0.25, 1.1 * gap)
    return np.geomspace(lowest, max(span, 2 * lowest), CANDIDATES) * (
        factor if kernel.reach > 1 else 1
    )


def pilot_fit(t: Array, fit_with: Callable[[EfficientSmoother], Fit], stabilize: bool) -> Fit:
    """A fit at a rule-of-thumb bandwidth, which grows until the fit succeeds."""
    span, gap = _span_and_gap(t, stabilize)
    failures = []
    for factor in (1, 3, 30):
        bandwidth = factor * max(0.6 * span * len(t) ** -0.2, 1.5 * gap)
        local = LocalFit(
            Grid.over(t, bandwidth, 201), KERNELS["epanechnikov"], bandwidth, stabilize
        )
        try:
            return fit_with(EfficientSmoother(local))
        except FitError as error:
            failures.append(error.with_traceback(None))
    raise failures[-1]


def independence_pilot(panel: Panel, spec: Spec, log: Log) -> Pilot:
    """β and the working weights come from one working-independence fit, and are held while h varies."""
    control = replace(
        control_of(spec, log), tolerance=np.inf if panel.outcome.family.is_linear else 1e-3
    )

    columns = panel.design.solver_columns

    def fit_with(smoother: Smoother) -> MarginalFit:
        return solve_marginal(
            panel, Regressor(columns, smoother), Independence(panel.layout, {}), control
        )

    fit = (
        pilot_fit(panel.sole_smooth.t, fit_with, spec.control.stabilize)
        if panel.smooths
        else fit_with(NoCurve())
    )
    working, outcome = fit.working, fit.working.outcome
    known = columns @ fit.regression.coefficients + fit.regression.shift

    def deviance(rows: Array, theta: Array) -> Array:
        family, y = outcome.family, outcome.y[rows]
        # A local line can step outside the family's range, where the deviance does not exist.
        mean = np.clip(
            family.mean(theta + known[rows] + outcome.offset[rows]),
            family.lowest + 1e-10,
            min(family.highest - 1e-10, 1e100),
        )
        saturated = np.clip(y, family.lowest + 1e-14, family.highest - 1e-14)
        return (
            2
            * outcome.weights[rows]
            * (family.quasi_likelihood(y, saturated) - family.quasi_likelihood(y, mean))
        )

    return Pilot(
        panel.sole_smooth.t if panel.smooths else panel.layout.time,
        panel.clusters,
        working.response - known,
        working.root**2,
        fit.regression.residuals,
        None if outcome.family.is_linear else deviance,
    )
