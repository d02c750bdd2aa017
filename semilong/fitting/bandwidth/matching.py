"""The `reml` rule: the bandwidth at which the kernel is as flexible as the penalised spline.

It solves tr S(h) = the spline's effective degrees of freedom. Equal freedom is not always equal
detail: a kernel spends much of its own in a long tail, and a local constant bends even a line. So h
is also kept narrow enough that the kernel, applied to the spline's curve, leaves little bias.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from semilong.common.errors import FitError
from semilong.common.log import Log
from semilong.core.arrays import banded_gram, evenly
from semilong.core.precision import Diagonal
from semilong.core.smoothers.efficient import EfficientSmoother, KernelEquations
from semilong.core.smoothers.grid import Grid
from semilong.core.smoothers.levels import LevelFits
from semilong.core.smoothers.windows import KERNELS, LocalFit
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.data.visits.schedule import common_schedule
from semilong.fitting.bandwidth.levels import level_fits
from semilong.fitting.bandwidth.pilot import extent_of
from semilong.fitting.bandwidth.search import Choice, default_candidates
from semilong.fitting.bandwidth.spline_pilot import SplinePilot
from semilong.spec.model import Spec

# The method's smoother on a panel's rows, given each level's local fit.
SmootherOn = Callable[[Panel, LevelFits], EfficientSmoother]

NODES_PER_DF = 10  # on a coarser grid, interpolation would take a share of the trace
FEWEST_NODES = 60
EDGE_DF = 1.5  # on even t, tr S is about this plus K(0)·span/h
TINY = 1e-12  # keeps a logarithm finite
CLOSE = 0.005  # of the degrees of freedom: a match this close ends the search
MOST_STEPS = 12
LONGEST_STEP = np.log(3)  # in log h
NARROWEST_GAPS = 0.25  # of the smallest gap between scheduled visits: each then has its own mean
MOST_BIAS = 0.5  # squared, as a share of the variance. At the best h it is about a quarter
MOST_AT_VISIT = 0.15  # the same at a scheduled visit, of the variance of its rows' own mean
# So few binary rows seldom show REML a bend, and a line's intervals then miss the curve.
FEW_BINARY_ROWS = 1000
THEIR_WIDEST = 1 / 3  # window, as a share of the range of t


def match_spline(
    pilot: SplinePilot, spec: Spec, smoother_on: SmootherOn | None, degree: int, log: Log
) -> Choice:
    """With no `smoother_on`, the kernel is a local polynomial with the rows independent."""
    panel, kernel, stabilize = pilot.panel, KERNELS[spec.kernel], spec.control.stabilize
    t = panel.sole_smooth.t
    each_df = pilot.df / len(panel.smooths)
    peak = float(kernel.density(np.zeros(1))[0])
    start = peak * extent_of(t, stabilize).span / max(each_df - EDGE_DF, peak)
    grid = _search_grid(t, start, max(FEWEST_NODES, int(NODES_PER_DF * each_df)))
    levels = level_fits(panel.smooths, LocalFit(grid, kernel, start, stabilize))
    smoother = smoother_on(panel, levels) if smoother_on else None
    schedule = common_schedule(t, panel.clusters)
    trial = _Trial.of(pilot, levels, smoother, degree, scheduled=schedule is not None)
    if schedule is None:
        narrowest = default_candidates(t, kernel, stabilize)[0] * pilot.share**0.25
    else:
        narrowest = NARROWEST_GAPS * np.diff(schedule).min() / kernel.to_epanechnikov
    is_weak = spec.family.name == "binomial" and len(t) < FEW_BINARY_ROWS
    reach = (THEIR_WIDEST if is_weak else 1) * float(np.ptp(t))
    widest = max(reach / kernel.to_epanechnikov, narrowest)
    value = _root(trial.room, start, narrowest, widest)
    if value == widest and not is_weak:
        log.note("REML finds little or no curvature, so the curve is close to a straight line.")
    return Choice(value, details={"spline_df": pilot.df})


def _search_grid(t: Array, bandwidth: float, size: int) -> Grid:
    """A small grid: half its nodes evenly spaced, and half where the values are."""
    distinct = np.unique(t)
    if len(distinct) <= size:
        return Grid.through(distinct, t)
    even = Grid.over(distinct, bandwidth, size // 2).nodes
    return Grid.through(np.union1d(even, distinct[evenly(len(distinct), size // 2)]), t)


@dataclass(frozen=True, eq=False)
class _Trial:
    """The kernel at any bandwidth, from one set of sums on G nodes."""

    levels: LevelFits
    solve: Callable[[LevelFits], Array]  # T, (G, G), for the levels at some bandwidth
    gram: Array  # A = BᵀWB, (G, G)
    curve: Array  # the spline's θ at the nodes, (G,)
    scale: float  # φ
    df: float  # the spline's
    scheduled: bool  # whether the nodes are the visits of a schedule

    @classmethod
    def of(
        cls,
        pilot: SplinePilot,
        levels: LevelFits,
        smoother: EfficientSmoother | None,
        degree: int,
        scheduled: bool,
    ) -> "_Trial":
        basis = levels.basis
        precision = pilot.precision if smoother else Diagonal(pilot.weights)
        gram = precision.gram(basis)
        solve: Callable[[LevelFits], Array]
        if smoother:
            solve = partial(_efficient, gram, smoother.mass(precision), smoother.centred)
        else:
            solve = partial(LevelFits.operator, degree=degree, mass=basis.T @ pilot.weights)
        plain_gram = banded_gram(basis, np.ones(basis.shape[0]))
        curve = np.linalg.solve(plain_gram, basis.T @ pilot.curve)
        scale = pilot.share * (pilot.scale if smoother else pilot.row_scale)
        return cls(levels, solve, gram, curve, scale, pilot.df, scheduled)

    def room(self, bandwidth: float) -> float:
        """Positive if the window could be wider, and falling about as −log h does.

        With S = TA, the squared bias is bᵀAb for b = Sθ − θ, and the variance is φ·tr(STᵀA).
        """
        try:
            solve = self.solve(self.levels.at(bandwidth))
        except FitError:  # the equations are singular only where the windows are too narrow
            return LONGEST_STEP
        smoother = solve @ self.gram
        bias = smoother @ self.curve - self.curve
        variance = self.scale * np.vdot(smoother, self.gram @ solve)
        overall = bias @ self.gram @ bias / variance / MOST_BIAS
        at_visit = np.max(bias**2 * self.gram.diagonal()) / self.scale / MOST_AT_VISIT
        in_bias = (
            -np.log(max(overall, at_visit if self.scheduled else 0, TINY)) / 5
        )  # they grow about as h⁵
        in_freedom = np.log(max(smoother.trace(), TINY) / self.df)
        return float(min(in_freedom, in_bias))


def _efficient(gram: Array, mass: Array, centred: bool, levels: LevelFits) -> Array:
    return KernelEquations(levels, gram, mass, centred).iterated(degree=1).solve


def _root(room: Callable[[float], float], start: float, narrowest: float, widest: float) -> float:
    """The h at which `room` falls to 0, or the end of the range that comes nearest.

    It takes secant steps in log h. One that leaves the bracket is replaced by bisection.
    """
    too_narrow, too_wide = 0.0, np.inf
    bandwidth = float(np.clip(start, narrowest, widest))
    slope, last = -0.7, None  # of the room on log h
    for _ in range(MOST_STEPS):
        excess = room(bandwidth)
        if abs(excess) < CLOSE or bandwidth == (widest if excess > 0 else narrowest):
            break
        too_narrow, too_wide = (bandwidth, too_wide) if excess > 0 else (too_narrow, bandwidth)
        if last:
            slope = min((excess - last[1]) / np.log(bandwidth / last[0]), -1e-3)
        last = bandwidth, excess
        step = np.clip(-excess / slope, -LONGEST_STEP, LONGEST_STEP)
        bandwidth = float(np.clip(bandwidth * np.exp(step), narrowest, widest))
        if not too_narrow < bandwidth < too_wide:
            bandwidth = float(np.sqrt(too_narrow * too_wide))
    return bandwidth
