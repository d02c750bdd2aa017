"""The maximum empirical likelihood estimate (Liu, Xue and Tian, theorem 2.2)."""

from dataclasses import dataclass

import numpy as np

from semilong.common.errors import FitError
from semilong.common.log import Log
from semilong.core.arrays import invert
from semilong.core.solvers.regression import Regression
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.methods.empirical_likelihood.conditions import moment_conditions, standardise
from semilong.methods.empirical_likelihood.ratio import Moments, Ratio
from semilong.spec.model import Spec

ESTIMATE_TOLERANCE = 1e-14  # near rounding error, since every interval is measured from θ̂
STATIONARY = 1e-6  # a Newton decrement over this means that the search stalled
RUNAWAY = 1e3  # standard errors from the start: the ratio is only levelling off at infinity


@dataclass(frozen=True, eq=False)
class Maximum:
    """The maximum empirical likelihood estimate. It has no moments if there are no terms."""

    shift: Array  # β̂ less the least-squares estimate, (p,)
    influence: Array  # each cluster's share of β̂, (n, p)
    root: Array  # dβ/dθ, (p, p)
    moments: Moments | None = None
    best: Ratio | None = None


def maximise(panel: Panel, spec: Spec, centred: Regression, log: Log) -> Maximum:
    """Search in the standardised θ, and carry the result back to β."""
    if not len(centred.coefficients):
        return Maximum(np.zeros(0), np.zeros((len(panel.clusters), 0)), np.eye(0))
    log.progress("Maximising the empirical likelihood")
    standardised = standardise(moment_conditions(panel, spec, centred), panel, centred, log)
    moments, root = standardised.moments, standardised.root
    # Σ = I and ΓᵀΓ = I, so the two-step GMM estimate is ΓᵀΣᵢZᵢ(0). Working independence is at 0.
    two_step = moments.slopes.sum(axis=2) @ moments.level.sum(axis=1)
    best = lowest_ratio(moments, [two_step, 0 * two_step])
    if best is None:
        raise FitError(
            "The empirical likelihood has no maximum: the clusters' moment conditions cannot all "
            "average zero. Remove terms, merge rare levels, or use correlation: independence."
        )
    shift = standardised.start + root @ best.theta
    influence = _influence(moments, best) @ root.T
    return Maximum(shift, influence, root, moments, best)


def lowest_ratio(moments: Moments, starts: list[Array]) -> Ratio | None:
    """Descend from the first of the `starts` that is inside the hull. None with no minimum."""
    start = next(filter(None, map(moments.ratio, starts)), None)
    if start is None:
        return None
    best = moments.minimise(start, np.eye(len(start.theta)), ESTIMATE_TOLERANCE)
    decrement = best.gradient @ np.linalg.solve(best.hessian, best.gradient)
    return None if decrement > STATIONARY or max(abs(best.theta)) > RUNAWAY else best


def _influence(moments: Moments, best: Ratio) -> Array:
    """Each cluster's share of θ̂, (ΓᵀΣ⁻¹Γ)⁻¹ΓᵀΣ⁻¹Zᵢ, (n, p). Their cross-product is (ΓᵀΣ⁻¹Γ)⁻¹."""
    values = moments.at(best.theta)
    summed_slopes = moments.slopes.sum(axis=2)  # Γᵀ, (p, r)
    weights = summed_slopes @ invert(values @ values.T)  # ΓᵀΣ⁻¹
    covariance = invert(weights @ summed_slopes.T)
    return values.T @ (covariance @ weights).T
