"""Fitting on the efficient smoother, for the marginal model and the criteria alike."""

from collections.abc import Callable

import numpy as np

from semilong.common.errors import listing
from semilong.common.log import Log
from semilong.core.smoothers.base import NoCurve, Smoother
from semilong.core.smoothers.efficient import QUADRATIC, EfficientSmoother, Update, tie_groups
from semilong.core.smoothers.levels import LevelFits
from semilong.core.smoothers.windows import LocalFit
from semilong.core.types import Array, Sparse
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.fitting.bandwidth import undersmoothing, with_bandwidth
from semilong.fitting.bandwidth.levels import level_fits
from semilong.fitting.bandwidth.pilot import Pilot
from semilong.fitting.bandwidth.spline_pilot import SplinePilot
from semilong.spec.methods import Iterated
from semilong.spec.model import Spec

# Fits with a smoother, and with backfitting's instruments where there are any.
FitWith = Callable[[Smoother, Array | None], Estimate]

NOTABLE_BIAS = 0.5  # in standard errors: a smaller one costs an interval little of its coverage
WIDE_WINDOW = 2  # in ranges of t: the local line is then in effect one straight line


def fit_iterated(
    panel: Panel,
    spec: Spec,
    log: Log,
    fit_with: FitWith,
    *,
    centred: bool = False,
    pilot: Callable[[], Pilot] | None = None,
    spline: Callable[[], SplinePilot] | None = None,
) -> Estimate:
    """Call `fit_with` on the smoother that the spec asks for, and warn of bias in the result."""
    options = spec.method
    assert isinstance(options, Iterated)
    if not panel.smooths:
        return fit_with(NoCurve(), None)
    ties = _ties(panel, options)
    backfit = options.algorithm == "backfit"
    instruments = panel.design.values + panel.design.centre if backfit else None

    def fit_at(local: LocalFit) -> Estimate:
        levels = level_fits(panel.smooths, local)
        update = _update(options, local, len(panel.clusters))
        return fit_with(EfficientSmoother(levels, ties, update, centred), instruments)

    def smoother_on(rows: Panel, levels: LevelFits) -> EfficientSmoother:
        own_ties = ties if rows is panel else _ties(rows, options)
        return EfficientSmoother(levels, own_ties, centred=centred)

    biased = "backfitting" if backfit else None
    estimate = with_bandwidth(
        panel, spec, log, fit_at, biased=biased, pilot=pilot, spline=spline, smoother_on=smoother_on
    )
    if backfit:
        _compare_with_profile(estimate, log)
    if not (spec.control.stabilize or centred):
        _flag_loose_level(estimate, log)
    return estimate


def _ties(panel: Panel, options: Iterated) -> Sparse | None:
    return tie_groups(panel.clusters, _evaluations(panel)) if options.ties == "joint" else None


def _evaluations(panel: Panel) -> Array:
    """A number for each row, shared by those that evaluate one curve at one value of t."""
    t = panel.sole_smooth.t
    if len(panel.smooths) == 1:
        return t
    ranks = np.unique(t, return_inverse=True)[1] * len(panel.smooths)
    return ranks + sum(place * smooth.height for place, smooth in enumerate(panel.smooths))


def _update(options: Iterated, local: LocalFit, clusters: int) -> Update:
    """The update of the curve that `method.curve` names."""
    wide = local.bandwidth > WIDE_WINDOW * np.ptp(local.grid.nodes)
    if wide and options.name != "efficient_kernel" and options.curve == "corrected":
        # The criterion is then its parametric model, a line with no bias to correct.
        return Update()
    return {
        "plain": Update(),
        "corrected": Update(pilot_degree=2),
        "quadratic": QUADRATIC,
        "one_step": Update(pilot_share=undersmoothing(clusters)),
    }[options.curve]


def _flag_loose_level(estimate: Estimate, log: Log) -> None:
    """Warn if smoothing bias has moved the curve's level.

    Anchoring would move it by 1ᵀWr/1ᵀW1, so the clusters' shares of 1ᵀWr give its t statistic.
    """
    shares = estimate.blocks[0].contributions.totals.sum(axis=1)
    move = abs(shares.sum()) / np.linalg.norm(shares - shares.mean())
    if move > NOTABLE_BIAS and "smoothing_bias" not in log.codes.values():
        log.warn(
            "smoothing_bias",
            f"Smoothing bias has moved the curve's level by about {move:.2g} standard errors. "
            "Set control.stabilize: true, which holds it in place.",
        )


def _compare_with_profile(estimate: Estimate, log: Log) -> None:
    """Warn if backfitting's coefficients are far from the profile estimate.

    The profile scores sum to zero at that estimate, so their sum here is the step to it.
    """
    block = estimate.blocks[0]
    shares = block.contributions.parameters @ block.to_reported.T
    step = shares.sum(axis=0)
    standard_errors = np.sqrt((shares**2).sum(axis=0))
    far = np.abs(step) > NOTABLE_BIAS * standard_errors
    if far.any():
        names = listing([block.terms[place].name for place in np.flatnonzero(far)])
        log.warn(
            "backfit_bias",
            f"Backfitting puts {names} over half a standard error from the profile estimate. "
            "It depends on the covariates' origin and needs a small bandwidth: "
            "center() the covariates, or use algorithm: profile.",
        )
