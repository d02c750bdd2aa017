"""Fitting on the efficient smoother, for the marginal model and the criteria alike."""

from collections.abc import Callable

import numpy as np

from semilong.core.arrays import Array
from semilong.core.log import Log
from semilong.core.smoothers.base import NoCurve, Smoother
from semilong.core.smoothers.efficient import EfficientSmoother, Update, tie_groups
from semilong.core.smoothers.grid import Grid
from semilong.core.smoothers.kernels import KERNELS
from semilong.data.panel import Panel
from semilong.errors import listing
from semilong.methods.bandwidth import undersmoothing, with_bandwidth
from semilong.methods.bandwidth.pilot import Pilot
from semilong.methods.estimate import Estimate
from semilong.spec.methods import Iterated
from semilong.spec.model import Spec

FitWith = Callable[[Smoother, Array | None], Estimate]  # of a smoother, and backfitting's instruments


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
    if panel.design.t is None:
        return fit_with(NoCurve(), None)
    update = {
        "plain": Update(),
        "corrected": Update(pilot_degree=2),
        "quadratic": Update(degree=2, pilot_degree=2),
        "one_step": Update(pilot_share=undersmoothing(len(panel.clusters))),
    }[options.curve]
    ties = tie_groups(panel.clusters, panel.t) if options.ties == "joint" else None
    backfit = options.algorithm == "backfit"
    instruments = panel.design.values + panel.design.centre if backfit else None

    def fit_at(bandwidth: float, grid: Grid) -> Estimate:
        # A criterion with a window far wider than the data is its parametric model, a line with no bias to correct.
        straight = (
            options.name != "efficient_kernel" and options.curve == "corrected" and bandwidth > 2 * np.ptp(grid.nodes)
        )
        smoother = EfficientSmoother(
            grid, KERNELS[spec.kernel], bandwidth, ties, Update() if straight else update, centred
        )
        return fit_with(smoother, instruments)

    estimate = with_bandwidth(panel, spec, log, fit_at, biased="backfitting" if backfit else None, pilot=pilot)
    if backfit:
        _compare_with_profile(estimate, log)
    return estimate


def _compare_with_profile(estimate: Estimate, log: Log) -> None:
    """The profile scores sum to zero at the profile estimate, so their sum here is the step to it."""
    block = estimate.blocks[0]
    shares = block.contributions.parameters @ block.to_reported.T
    far = np.abs(shares.sum(axis=0)) > 0.5 * np.sqrt((shares**2).sum(axis=0))
    if far.any():
        log.warn(
            f"Backfitting puts {listing([block.terms[place][1] for place in np.flatnonzero(far)])} over half a "
            "standard error from the profile estimate. It depends on the covariates' origin and needs a small "
            "bandwidth: "
            "center() the covariates, or use algorithm: profile."
        )
