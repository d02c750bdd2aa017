"""Bandwidth rules, and fitting a kernel method at the bandwidth that they choose."""

from collections.abc import Callable
from dataclasses import replace

from semilong.common.errors import FitError
from semilong.common.log import Log
from semilong.core.arrays import Array
from semilong.core.smoothers.grid import Grid
from semilong.core.smoothers.kernels import KERNELS
from semilong.core.smoothers.windows import LocalFit
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.fitting.bandwidth.cross_validation import cross_validate
from semilong.fitting.bandwidth.empirical_bias import empirical_bias
from semilong.fitting.bandwidth.gaps import describe_gaps
from semilong.fitting.bandwidth.pilot import Choice, Pilot, Search, independence_pilot
from semilong.fitting.bandwidth.plug_in import direct_plug_in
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


def choose_bandwidth(
    panel: Panel, spec: Spec, log: Log, pilot: Callable[[], Pilot], degree: int
) -> Choice:
    if spec.bandwidth.value is not None:
        return Choice(spec.bandwidth.value)
    log.progress(f"Choosing the bandwidth by {spec.bandwidth.rule_name}")
    problem = pilot()
    return RULES[spec.bandwidth.rule_name](problem, Search.of(panel, spec, problem, degree, log))


def with_bandwidth(
    panel: Panel,
    spec: Spec,
    log: Log,
    fit_at: Callable[[LocalFit], Estimate],
    *,
    biased: str | None = None,
    pilot: Callable[[], Pilot] | None = None,
    degree: int = 1,
) -> Estimate:
    """Fit at the spec's bandwidth. One that a rule chose is widened if the fit fails there.

    `biased` names the estimator if its β̂ is biased at an ordinary bandwidth, so that a rule must undersmooth.
    """
    rule, asked = spec.bandwidth.rule_name, spec.bandwidth.undersmooth
    choice = choose_bandwidth(
        panel, spec, log, pilot or (lambda: independence_pilot(panel, spec, log)), degree
    )
    reason = f"{biased} has a bias in its coefficients at an ordinary bandwidth"
    if asked or (asked is None and biased and rule != "fixed"):
        factor = undersmoothing(len(panel.clusters))
        log.note(
            f"The bandwidth {choice.value:.4g} was undersmoothed by n^(-2/15) = "
            f"{factor:.3g}{f': {reason}' if biased else ''}."
        )
        choice = Choice(
            factor * choice.value,
            choice.path,
            {**choice.details, "selected": choice.value, "undersmooth": factor},
        )
    elif biased and rule == "fixed":
        log.note(f"The bandwidth is not undersmoothed, though {reason}.")
    elif biased:
        log.warn(
            "not_undersmoothed",
            f"The bandwidth is not undersmoothed, though {reason}. Remove undersmooth: false.",
        )
    local, estimate = _first_that_fits(panel, spec, choice.value, fit_at)
    bandwidth = local.bandwidth
    if bandwidth != choice.value:
        log.note(
            f"The fit failed at the bandwidth {choice.value:.4g} that {rule} chose, so it was widened to "
            f"{bandwidth:.4g}."
        )
    widened = describe_gaps(
        panel, spec, local, choice.wants_detail and bandwidth == choice.value, log
    )
    described = {
        "rule": rule,
        "value": bandwidth,
        "path": choice.path,
        "widened": widened,
        **choice.details,
    }
    diagnostics = {
        **estimate.diagnostics,
        "bandwidth": described,
        "grid_size": len(local.grid.nodes),
    }
    return replace(
        estimate, diagnostics=diagnostics, tuning={**estimate.tuning, "bandwidth": bandwidth}
    )


def local_fit(t: Array, bandwidth: float, spec: Spec) -> LocalFit:
    grid = Grid.over(t, bandwidth, spec.control.grid_size, spec.defaults.fewest_nodes)
    return LocalFit(grid, KERNELS[spec.kernel], bandwidth, spec.control.stabilize)


def _first_that_fits(
    panel: Panel, spec: Spec, bandwidth: float, fit_at: Callable[[LocalFit], Estimate]
) -> tuple[LocalFit, Estimate]:
    failures = []
    for attempt in range(1 if spec.bandwidth.value is not None else 1 + RETRIES):
        local = local_fit(panel.sole_smooth.t, bandwidth * 1.5**attempt, spec)
        try:
            return local, fit_at(local)
        except FitError as error:
            failures.append(error.with_traceback(None))
    raise failures[0]
