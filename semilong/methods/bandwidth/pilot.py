"""What every bandwidth rule starts from: a one-variable smoothing problem, and the bandwidths to try."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from semilong.core import memo
from semilong.core.arrays import Array
from semilong.core.clusters import Clusters
from semilong.core.correlation import Independence
from semilong.core.log import Log
from semilong.core.regression import Regressor
from semilong.core.scoring import MarginalFit
from semilong.core.smoothers.base import NoCurve, Smoother
from semilong.core.smoothers.efficient import EfficientSmoother
from semilong.core.smoothers.grid import Grid
from semilong.core.smoothers.kernels import KERNELS, Kernel
from semilong.data.panel import Panel
from semilong.errors import FitError
from semilong.methods.estimate import solver_columns
from semilong.methods.marginal import control_of, solve_marginal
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
    deviance: Callable[[Array, Array], Array] | None = None  # of (rows, θ there); None for squared error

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

    @classmethod
    def of(cls, panel: Panel, spec: Spec, pilot: Pilot, degree: int, log: Log) -> "Search":
        kernel = KERNELS[spec.kernel]
        candidates = np.unique(spec.bandwidth.grid) if spec.bandwidth.grid else _candidates(pilot.t, kernel)
        grid = Grid.over(pilot.t, 5 * candidates[0], spec.control.grid_size)
        rng = np.random.default_rng(spec.seed)
        return cls(
            kernel, candidates, grid, spec.bandwidth.clusters, lambda: rng.permutation(panel.draw_order), log, degree
        )

    def choose(self, scores: Array, rule: str, best: int | None = None) -> "Choice":
        """The candidate with the lowest score (the widest, among equals), unless `best` names one."""
        lowest = np.flatnonzero(scores <= scores.min() + 1e-10 * abs(scores.min()))
        best = int(lowest[-1]) if best is None else best
        value = float(self.candidates[best])
        if len(lowest) < len(scores) and best in (0, len(scores) - 1):
            meaning = "the curve may be close to a straight line" if best else "the curve may need more detail"
            self.log.warn(
                f"The {rule} criterion is lowest at the {'upper' if best else 'lower'} end of its grid, {value:.4g}: "
                f"{meaning}. Set bandwidth.grid to search further."
            )
        return Choice(value, self.path(scores))

    def path(self, scores: Array) -> list[dict[str, float]]:
        return [{"bandwidth": h, "score": score} for h, score in zip(self.candidates, scores, strict=True)]


@dataclass(frozen=True)
class Choice:
    value: float
    path: list[dict[str, float]] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)


def _span_and_gap(t: Array) -> tuple[float, float]:
    """The range of t without far outliers, and the usual gap between its values."""
    ordered = memo.ordered(t)
    trimmed = ordered[len(t) // 100 + 1 : -(len(t) // 100) - 1]
    span = float(ordered[-1] - ordered[0])
    gaps = np.diff(ordered)
    return min(span, 2 * float(np.ptp(trimmed)) if len(trimmed) and np.ptp(trimmed) else span), float(
        np.median(gaps[gaps > 0])
    )


def _candidates(t: Array, kernel: Kernel) -> Array:
    span, gap = _span_and_gap(t)
    factor = kernel.canonical / KERNELS["epanechnikov"].canonical
    lowest = max(0.15 * span * len(t) ** -0.25, 1.1 * gap)
    return np.geomspace(lowest, max(span, 2 * lowest), CANDIDATES) * (factor if kernel.reach > 1 else 1)


def pilot_fit(t: Array, fit_with: Callable[[EfficientSmoother], Fit]) -> Fit:
    """A fit at a rule-of-thumb bandwidth, which grows until the fit succeeds."""
    span, gap = _span_and_gap(t)
    failures = []
    for factor in (1, 3, 30):
        bandwidth = factor * max(0.6 * span * len(t) ** -0.2, 1.5 * gap)
        try:
            return fit_with(EfficientSmoother(Grid.over(t, bandwidth, 201), KERNELS["epanechnikov"], bandwidth))
        except FitError as error:
            failures.append(error.with_traceback(None))
    raise failures[-1]


def independence_pilot(panel: Panel, spec: Spec, log: Log) -> Pilot:
    """β and the working weights come from one working-independence fit, and are held while h varies."""
    control = replace(control_of(spec, log), tolerance=np.inf if panel.outcome.family.is_linear else 1e-3)

    columns = solver_columns(panel.design)

    def fit_with(smoother: Smoother) -> MarginalFit:
        return solve_marginal(panel, Regressor(columns, smoother), Independence(panel.layout, {}), control)

    fit = pilot_fit(panel.t, fit_with) if panel.smooth_name else fit_with(NoCurve())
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
        return 2 * outcome.weights[rows] * (family.quasi_likelihood(y, saturated) - family.quasi_likelihood(y, mean))

    return Pilot(
        panel.t if panel.smooth_name else panel.layout.time,
        panel.clusters,
        working.response - known,
        working.root**2,
        fit.regression.residuals,
        None if outcome.family.is_linear else deviance,
    )
