"""Bandwidth rules, and fitting a kernel method at the bandwidth that they choose."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from semilong.core.arrays import Array
from semilong.core.log import Log
from semilong.core.smoothers.grid import Grid
from semilong.core.smoothers.kernels import KERNELS, half_widths
from semilong.data.panel import Panel
from semilong.errors import FitError, listing
from semilong.methods.bandwidth.cross_validation import cross_validate
from semilong.methods.bandwidth.empirical_bias import empirical_bias
from semilong.methods.bandwidth.pilot import Choice, Pilot, Search, independence_pilot
from semilong.methods.bandwidth.plug_in import direct_plug_in
from semilong.methods.estimate import Estimate, curve_points
from semilong.spec.model import Spec

RULES: dict[str, Callable[[Pilot, Search], Choice]] = {
    "cv": cross_validate,
    "ebbs": empirical_bias,
    "plugin": direct_plug_in,
}
RETRIES = 4


def undersmoothing(clusters: int) -> float:
    """The factor that takes a bandwidth of order n^(−1/5) to order n^(−1/3) (Lin and Carroll 2001, section 6)."""
    return float(clusters ** (-2 / 15))


def choose_bandwidth(panel: Panel, spec: Spec, log: Log, pilot: Callable[[], Pilot], degree: int) -> Choice:
    if spec.bandwidth.value is not None:
        return Choice(spec.bandwidth.value)
    log.progress(f"Choosing the bandwidth by {spec.bandwidth.rule_name}")
    problem = pilot()
    return RULES[spec.bandwidth.rule_name](problem, Search.of(panel, spec, problem, degree, log))


def with_bandwidth(
    panel: Panel,
    spec: Spec,
    log: Log,
    fit_at: Callable[[float, Grid], Estimate],
    *,
    biased: str | None = None,
    pilot: Callable[[], Pilot] | None = None,
    degree: int = 1,
) -> Estimate:
    """Fit at the spec's bandwidth. One that a rule chose is widened if the fit fails there.

    `biased` names the estimator if its β̂ is biased at an ordinary bandwidth, so that a rule must undersmooth.
    """
    rule, asked = spec.bandwidth.rule_name, spec.bandwidth.undersmooth
    choice = choose_bandwidth(panel, spec, log, pilot or (lambda: independence_pilot(panel, spec, log)), degree)
    reason = f"{biased} has a bias in its coefficients at an ordinary bandwidth"
    if asked or (asked is None and biased and rule != "fixed"):
        factor = undersmoothing(len(panel.clusters))
        log.note(
            f"The bandwidth {choice.value:.4g} was undersmoothed by n^(-2/15) = "
            f"{factor:.3g}{f': {reason}' if biased else ''}."
        )
        choice = Choice(
            factor * choice.value, choice.path, {**choice.details, "selected": choice.value, "undersmooth": factor}
        )
    elif biased:
        (log.note if rule == "fixed" else log.warn)(f"The bandwidth is not undersmoothed, though {reason}.")
    bandwidth, grid, estimate = _first_that_fits(panel, spec, choice.value, fit_at)
    if bandwidth != choice.value:
        log.warn(
            f"The fit failed at the bandwidth {choice.value:.4g} that {rule} chose, so it was widened to "
            f"{bandwidth:.4g}."
        )
    widened = _widened(panel, spec, grid, bandwidth, log)
    described = {"rule": rule, "value": bandwidth, "path": choice.path, "widened": widened, **choice.details}
    diagnostics = {**estimate.diagnostics, "bandwidth": described, "grid_size": len(grid.nodes)}
    return replace(estimate, diagnostics=diagnostics, tuning={**estimate.tuning, "bandwidth": bandwidth})


def _first_that_fits(
    panel: Panel, spec: Spec, bandwidth: float, fit_at: Callable[[float, Grid], Estimate]
) -> tuple[float, Grid, Estimate]:
    failures = []
    for attempt in range(1 if spec.bandwidth.value is not None else 1 + RETRIES):
        wider = bandwidth * 1.5**attempt
        grid = Grid.over(panel.t, wider, spec.control.grid_size)
        try:
            return wider, grid, fit_at(wider, grid)
        except FitError as error:
            failures.append(error.with_traceback(None))
    raise failures[0]


def _widened(panel: Panel, spec: Spec, grid: Grid, bandwidth: float, log: Log) -> list[list[float]]:
    """The stretches of t where windows had to grow, reported to the user."""
    nodes = grid.nodes
    gaps = nodes[:-1] + np.diff(nodes) * np.array([[0.001], [0.999]])
    points = np.unique(np.r_[nodes, gaps.ravel(), np.clip(curve_points(spec, panel.t), nodes[0], nodes[-1])])
    thin = half_widths(nodes, points, KERNELS[spec.kernel], bandwidth, 1) > bandwidth
    stretches = _runs(points, thin)
    if stretches:
        where = listing([f"{low:.6g}" if low == high else f"{low:.6g} to {high:.6g}" for low, high in stretches], 3)
        log.warn(
            f"{panel.smooth_name} has gaps wider than the bandwidth {bandwidth:.4g} at {where}. The window was "
            "widened there, and the curve rests on few values. A larger bandwidth avoids this."
        )
    elif grid.basis.nnz > len(panel.t) and np.median(np.diff(nodes)) > bandwidth / 5:
        log.warn(
            f"The grid of {len(nodes)} nodes is coarse for the bandwidth {bandwidth:.4g}. Raise control.grid_size."
        )
    return stretches


def _runs(points: Array, flagged: Array) -> list[list[float]]:
    """The runs of flagged points, joined across any single point that is not."""
    places = np.flatnonzero(flagged)
    runs = np.split(places, np.flatnonzero(np.diff(places) > 2) + 1) if len(places) else []
    return [[float(points[run[0]]), float(points[run[-1]])] for run in runs]
