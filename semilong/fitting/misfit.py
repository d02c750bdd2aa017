"""Warns where a curve plainly misses the responses at a scheduled visit.

A working covariance that weighs some visits, or their differences, far above others can turn a
little smoothing bias there into a large error elsewhere.
"""

import numpy as np
import pandas as pd

from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.design.smooths import by_factor
from semilong.data.panel import Panel
from semilong.data.visits.schedule import common_schedule

# A visit's mean residual must pass all three.
WITHIN_VISIT = 1.0  # of the residuals' sd at that visit: dropout seldom moves it so far
WITHIN_FULL_VISIT = 0.5  # in its place, at a visit that nobody missed
STANDARD_ERRORS = 4.0
OVERALL = 0.1  # of the sd of all residuals
FEWEST_ROWS = 4  # at a visit
PULLED = 2.0  # standard errors of a plain mean, which a sound fit all but never strays from


def flag_missed_visits(panel: Panel, fitted: Array, log: Log) -> None:
    """For a Gaussian response. Each level of a curve by a factor is judged alone."""
    curves = by_factor(panel.smooths) or panel.smooths[:1]
    schedule = common_schedule(curves[0].values, panel.clusters)
    if schedule is None:
        return
    residuals = panel.outcome.y - fitted
    noticeable = OVERALL * residuals.std()
    for curve in curves:
        visit = np.searchsorted(schedule, curve.t)
        own = residuals[curve.rows]
        counts = np.bincount(visit)
        means = np.bincount(visit, own) / np.maximum(counts, 1)
        sd = np.sqrt(np.bincount(visit, (own - means[visit]) ** 2) / np.maximum(counts - 1, 1))
        # A change from baseline has no spread at baseline, so it is judged by the others'.
        y = pd.Series(panel.outcome.y[curve.rows]).groupby(visit)
        is_constant = (y.max() == y.min()).reindex(range(len(counts)), fill_value=False)
        sd = np.where(is_constant, residuals.std(), sd)
        is_full = counts >= np.count_nonzero(np.bincount(panel.clusters.index[curve.rows]))
        share = np.where(is_full, WITHIN_FULL_VISIT, WITHIN_VISIT)
        allowed = sd * np.maximum(share, STANDARD_ERRORS / np.sqrt(np.maximum(counts, 1)))
        missed = (counts >= FEWEST_ROWS) & (np.abs(means) > np.maximum(allowed, noticeable))
        if missed.any():
            worst = int(np.argmax(np.abs(means) * missed))
            observed = panel.outcome.y[curve.rows][visit == worst].mean()
            log.warn(
                "curve_misfit",
                f"{curve.label} misses the data at {curve.axis} {schedule[worst]:.6g}: the mean "
                f"there is {observed:.4g}, and the fit's is {observed - means[worst]:.4g}. Smooth "
                f"less, try correlation: serial, or give each visit a mean with C({curve.axis}).",
            )
            return


def flag_pulled_mean(panel: Panel, fitted: Array, log: Log) -> None:
    """Variances by wave, with a strong correlation, can move a mean that is not free at each visit.

    It is judged at the waves that every cluster has, where dropout cannot explain a gap.
    """
    clusters, wave = panel.clusters, panel.layout.wave - panel.layout.wave.min()
    weights = panel.outcome.weights * (np.bincount(wave) >= len(clusters))[wave]
    if not (panel.design.formula.intercept and weights.any()):
        return
    totals, sizes = clusters.sum(weights * (panel.outcome.y - fitted)), clusters.sum(weights)
    gap = totals.sum() / sizes.sum()
    error = np.linalg.norm(totals - gap * sizes) / sizes.sum()
    if abs(gap) > PULLED * error:
        log.warn(
            "mean_pulled",
            f"At the visits that nobody missed, the fitted mean is {abs(gap):.3g} "
            f"{'below' if gap > 0 else 'above'} the observed one, or {abs(gap) / error:.1f} "
            "standard errors. The variances by wave have moved it. Give each visit a mean with "
            "C(), or use variances: equal.",
        )
