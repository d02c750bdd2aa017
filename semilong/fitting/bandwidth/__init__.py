"""Bandwidth rules, and fitting a kernel method at the bandwidth that they choose."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from semilong.common.errors import FitError
from semilong.common.log import Log
from semilong.core.smoothers.grid import Grid
from semilong.core.smoothers.windows import KERNELS, LocalFit
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.estimate.diagnostics import ChosenBandwidth
from semilong.fitting.bandwidth.by_level import common_choice
from semilong.fitting.bandwidth.cross_validation import cross_validate
from semilong.fitting.bandwidth.empirical_bias import empirical_bias
from semilong.fitting.bandwidth.gaps import describe_gaps
from semilong.fitting.bandwidth.matching import SmootherOn, match_spline
from semilong.fitting.bandwidth.pilot import Pilot, independence_pilot
from semilong.fitting.bandwidth.plug_in import direct_plug_in
from semilong.fitting.bandwidth.search import Choice, Search
from semilong.fitting.bandwidth.second_opinion import flag_far_from_spline
from semilong.fitting.bandwidth.spline_pilot import SplinePilot, marginal_spline
from semilong.spec.model import Spec

RULES: dict[str, Callable[[Pilot, Search], Choice]] = {
    "cv": cross_validate,
    "ebbs": empirical_bias,
    "plugin": direct_plug_in,
}
RETRIES = 4  # of a fit that fails at a bandwidth which a rule chose
WIDENING = 1.5  # of the bandwidth, at each retry


def undersmoothing(clusters: int) -> float:
    """The factor that takes a bandwidth of order n^(−1/5) to order n^(−1/3).

    n counts clusters, as in section 6 of Lin and Carroll (2001). Wang, Carroll and Lin count rows.
    """
    return float(clusters ** (-2 / 15))


@dataclass(frozen=True, eq=False)
class _Rules:
    """A method's pilot fits, each made only if the rule needs it."""

    pilot: Callable[[], Pilot]
    spline: Callable[[], SplinePilot]
    smoother_on: SmootherOn | None
    degree: int

    def choose(self, panel: Panel, spec: Spec, log: Log) -> tuple[str, Choice]:
        """The spec's number or its rule's choice, with the name of the rule that was used."""
        name = spec.bandwidth_rule
        if spec.bandwidth.value is not None:
            return name, Choice(spec.bandwidth.value)
        log.progress(f"Choosing the bandwidth by {name}")
        if name == "reml":
            try:
                spline = self.spline()
            except FitError:
                name = "cv"
                log.note("The spline that the reml rule needs could not be fitted, so cv was used.")
            else:
                return name, match_spline(spline, spec, self.smoother_on, self.degree, log)
        pilot = self.pilot()
        search = Search.of(panel, spec, pilot, self.degree, log)
        members = [smooth.member for smooth in panel.smooths if smooth.member is not None]
        if members:
            return name, common_choice(RULES[name], name, pilot, search, members)
        return name, RULES[name](pilot, search)


def with_bandwidth(
    panel: Panel,
    spec: Spec,
    log: Log,
    fit_at: Callable[[LocalFit], Estimate],
    *,
    biased: str | None = None,
    pilot: Callable[[], Pilot] | None = None,
    spline: Callable[[], SplinePilot] | None = None,
    smoother_on: SmootherOn | None = None,
    degree: int = 1,
) -> Estimate:
    """Fit at the spec's bandwidth. One that a rule chose is widened if the fit fails there.

    `biased` names the estimator if its β̂ is biased at an ordinary bandwidth, so that a rule must
    undersmooth. `spline` and `smoother_on` are for `reml`, and `pilot` is for the other rules.
    """
    pilot = pilot or partial(independence_pilot, panel, spec, log)
    spline = spline or partial(marginal_spline, panel, spec, log)
    rule, choice = _Rules(pilot, spline, smoother_on, degree).choose(panel, spec, log)
    choice = _undersmoothed(choice, spec, len(panel.clusters), biased, log)
    local, estimate = _first_that_fits(panel, spec, choice.value, fit_at)
    as_chosen = local.bandwidth == choice.value
    if not as_chosen:
        log.note(
            f"The fit failed at the bandwidth {choice.value:.4g} that {rule} chose, so it was "
            f"widened to {local.bandwidth:.4g}."
        )
    widened = []
    if log.is_read:
        is_judged = spec.bandwidth_rule in RULES and degree > 0  # a constant needs more freedom
        in_doubt = is_judged and flag_far_from_spline(panel, spec, estimate, choice, log)
        wants_detail = choice.wants_detail and as_chosen and not in_doubt
        widened = describe_gaps(panel, spec, local, wants_detail, log)
    grid_size = len(local.grid.nodes)
    chosen = ChosenBandwidth(rule, local.bandwidth, choice.path, widened, choice.details, grid_size)
    tuning = {**estimate.tuning, "bandwidth": local.bandwidth}
    return replace(estimate, tuning=tuning).describing(chosen)


def _undersmoothed(
    choice: Choice, spec: Spec, clusters: int, biased: str | None, log: Log
) -> Choice:
    """Narrow the choice if the spec asks, or by default if a rule chose for a biased estimator."""
    asked = spec.bandwidth.undersmooth
    fixed = spec.bandwidth_rule == "fixed"
    reason = f"{biased} has a bias in its coefficients at an ordinary bandwidth"
    if asked or (asked is None and biased and not fixed):
        factor = undersmoothing(clusters)
        because = f": {reason}" if biased else ""
        log.note(
            f"The bandwidth {choice.value:.4g} was undersmoothed by n^(-2/15) = "
            f"{factor:.3g}{because}."
        )
        details = {**choice.details, "selected": choice.value, "undersmooth": factor}
        return Choice(factor * choice.value, choice.path, details)
    if biased:
        message = f"The bandwidth is not undersmoothed, though {reason}."
        if fixed:
            log.note(message)
        else:
            log.warn("not_undersmoothed", f"{message} Remove undersmooth: false.")
    return choice


def local_fit(t: Array, bandwidth: float, spec: Spec) -> LocalFit:
    """The spec's kernel at this bandwidth, on a grid over t."""
    grid = Grid.over(t, bandwidth, spec.control.grid_size, spec.defaults.fewest_nodes)
    return LocalFit(grid, KERNELS[spec.kernel], bandwidth, spec.control.stabilize)


def _first_that_fits(
    panel: Panel, spec: Spec, bandwidth: float, fit_at: Callable[[LocalFit], Estimate]
) -> tuple[LocalFit, Estimate]:
    """The fit at the narrowest bandwidth that succeeds. A given bandwidth is tried alone."""
    t = panel.sole_smooth.t
    retries = RETRIES if spec.bandwidth.value is None else 0
    failures = []
    for attempt in range(1 + retries):
        local = local_fit(t, bandwidth * WIDENING**attempt, spec)
        try:
            return local, fit_at(local)
        except FitError as error:
            failures.append(error.with_traceback(None))
    raise failures[0]
