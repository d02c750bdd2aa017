"""Fitting on the efficient smoother, for the marginal model and the criteria alike."""

from collections.abc import Callable

import numpy as np

from semilong.common.errors import listing
from semilong.common.log import Log
from semilong.core.arrays import Array
from semilong.core.smoothers.base import NoCurve, Smoother
from semilong.core.smoothers.efficient import QUADRATIC, EfficientSmoother, Update, tie_groups
from semilong.core.smoothers.windows import LocalFit
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.fitting.bandwidth import undersmoothing, with_bandwidth
from semilong.fitting.bandwidth.pilot import Pilot
from semilong.spec.methods import Iterated
from semilong.spec.model import Spec

FitWith = Callable[
    [Smoother, Array | None], Estimate
]  # of a smoother, and backfitting's instruments


def fit_iterated(
    panel: Panel,
    spec: Spec,
    log: Log,
    fit_with: FitWith,
    *,
    centred: bool = False,
    pilot: Callable[[], Pilot] | None = None,
) -> Estimate:
    options = spec.method
    assert isinstance(options, Iterated)
    if not panel.smooths:
        return fit_with(NoCurve(), None)
    update = {
        "plain": Update(),
        "corrected": Update(pilot_degree=2),
        "quadratic": QUADRATIC,
        "one_step": Update(pilot_share=undersmoothing(len(panel.clusters))),
    }[options.curve]
    ties = tie_groups(panel.clusters, panel.sole_smooth.t) if options.ties == "joint" else None
    backfit = options.algorithm == "backfit"
    instruments = panel.design.values + panel.design.centre if backfit else None

    def fit_at(local: LocalFit) -> Estimate:
        # A criterion with a window far wider than the data is its parametric model, a line with no bias to correct.
        wide = local.bandwidth > 2 * np.ptp(local.grid.nodes)
        straight = options.name != "efficient_kernel" and options.curve == "corrected" and wide
        return fit_with(
            EfficientSmoother(local, ties, Update() if straight else update, centred), instruments
        )

    estimate = with_bandwidth(
        panel, spec, log, fit_at, biased="backfitting" if backfit else None, pilot=pilot
    )
    if backfit:
        _compare_with_profile(estimate, log)
    if not (spec.control.stabilize or centred):
        _flag_loose_level(estimate, log)
    return estimate


def _flag_loose_level(estimate: Estimate, log: Log) -> None:
    """The anchor would move the level by 1ᵀWr/1ᵀW1, so the clusters' shares of 1ᵀWr give its t statistic."""
    shares = estimate.blocks[0].contributions.totals.sum(axis=1)
    move = abs(shares.sum()) / np.linalg.norm(shares - shares.mean())
    if move > 0.5 and "smoothing_bias" not in log.codes.values():
        log.warn(
            "smoothing_bias",
            f"Smoothing bias has moved the curve's level by about {move:.2g} standard errors. "
            "Set control.stabilize: true, which holds it in place.",
        )


def _compare_with_profile(estimate: Estimate, log: Log) -> None:
    """The profile scores sum to zero at the profile estimate, so their sum here is the step to it."""
    block = estimate.blocks[0]
    shares = block.contributions.parameters @ block.to_reported.T
    far = np.abs(shares.sum(axis=0)) > 0.5 * np.sqrt((shares**2).sum(axis=0))
    if far.any():
        log.warn(
            "backfit_bias",
            f"Backfitting puts {listing([block.terms[place].name for place in np.flatnonzero(far)])} over half a "
            "standard error from the profile estimate. It depends on the covariates' origin and needs a small "
            "bandwidth: "
            "center() the covariates, or use algorithm: profile.",
        )
