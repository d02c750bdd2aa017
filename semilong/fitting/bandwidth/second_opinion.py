"""Warns where another rule's curve is far rougher, or far smoother, than REML's would be."""

import numpy as np

from semilong.common.errors import FitError
from semilong.common.log import Log
from semilong.core.smoothers.on_nodes import SplineOnNodes
from semilong.data.panel import Panel
from semilong.data.visits.schedule import common_schedule
from semilong.estimate import Estimate
from semilong.fitting.bandwidth.gaps import is_skewed
from semilong.fitting.bandwidth.search import Choice
from semilong.spec.model import Spec

FAR = 2  # the ratio of degrees of freedom beyond which a rule is in doubt


def flag_far_from_spline(
    panel: Panel, spec: Spec, estimate: Estimate, choice: Choice, log: Log
) -> bool:
    """Whether it warned. The spline is fitted to the sums that the kernel has already made."""
    block = estimate.blocks[0]
    smoothed = block.smoothed
    spline = SplineOnNodes.of(smoothed.operator) if smoothed else None
    if smoothed is None or spline is None or "search_at_edge" in log.codes.values():
        return False
    rows = len(panel.rows)
    if regression := block.regression:
        residuals = regression.residuals
        squares = residuals @ (spline.precision @ residuals)
    else:  # a criterion's scores have the covariance φW
        scores = block.contributions.totals.data
        squares = rows * (scores @ scores) / spline.gram.trace()
    curve = smoothed.operator.solve @ smoothed.totals
    try:
        spline_df = spline.reml_df(smoothed.totals, curve, float(squares), rows)
    except FitError:
        return False
    # Undersmoothing is deliberate, so the rule is judged before it: df − 1 goes nearly as 1/h.
    curves = len(panel.smooths)
    df = curves + (smoothed.operator.trace - curves) * choice.details.get("undersmooth", 1)
    if abs(df - spline_df) < spec.defaults.notable_df_gap:
        return False
    if df > FAR * spline_df:
        t = panel.sole_smooth.t
        if common_schedule(t, panel.clusters) is None:
            if is_skewed(np.sort(t)):
                return False  # the tail takes the freedom, and has its own warning
        elif choice.wants_detail:
            return False  # the visits' own means are not in doubt
        harm = "Its wiggles, and its slope, may be noise"
    elif df < spline_df / FAR:
        harm = "It may miss real features, and its intervals the truth"
    else:
        return False
    log.warn(
        "bandwidth_in_doubt",
        f"The {spec.bandwidth_rule} bandwidth gives the curve {df:.1f} degrees of freedom, where "
        f"REML gives about {spline_df:.1f}. {harm}. Use bandwidth: reml.",
    )
    return True
