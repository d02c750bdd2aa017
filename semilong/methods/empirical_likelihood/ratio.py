"""The empirical likelihood ratio of linear moment conditions (Owen 2001; Qin and Lawless 1994).

Shapes use r conditions, p parameters and n clusters. The parameters should be scaled so that one
unit is about one standard error.
"""

from dataclasses import dataclass

import numpy as np

from semilong.core.types import Array
from semilong.methods.empirical_likelihood.dual import MAX_STEPS, solve_dual

MAX_HALVINGS = 20  # a millionth of Newton's step is no progress
PROFILE_TOLERANCE = 1e-8  # a relative fall in the ratio that moves no reported digit
SAFELY_DEFINITE = 1e-3  # the share of its first term's least eigenvalue that a Hessian must keep

# The search for the ends of an interval for a ratio of means, in standard errors.
SMALLEST_UNIT = 1e-150  # stands in for a standard error of 0, and can still be squared
SMALL_TERM = 0.1  # if no cluster's term is larger, the normal end is inside the hull
SMALLEST_PEAK = 1e-6  # keeps the bound on τ finite where no term is positive
INSIDE_BOUND = 0.9  # the share of its bound to which a τ that has passed it returns
SMALLEST_POSITIVE = 1e-12  # stands in for a divisor that rounding has taken to 0 or below
NEAR_THRESHOLD = 0.02  # g moves only once τ has brought the ratio's root this close
END_TOLERANCE = 2e-4  # the error after a Newton step is of the order of the step's square


@dataclass(frozen=True, eq=False)
class Ratio:
    """l(θ), minus twice the log ratio, with its derivatives."""

    theta: Array  # (p,)
    value: float
    multiplier: Array  # λ, (r,)
    gradient: Array  # (p,)
    hessian: Array  # made positive definite, (p, p)
    drift: Array  # dλ/dθ, (r, p)


@dataclass(frozen=True, eq=False)
class Moments:
    """Zᵢ(θ) = `level`ᵢ − `slopes`ᵢθ: r conditions on p parameters from each of n clusters."""

    level: Array  # (r, n)
    slopes: Array  # (p, r, n)

    def at(self, theta: Array) -> Array:
        """Z(θ), (r, n)."""
        change = theta @ self.slopes.reshape(len(theta), -1)
        return self.level - change.reshape(self.level.shape)

    def ratio(self, theta: Array, near: Ratio | None = None) -> Ratio | None:
        """l(θ) = 2 max Σ log(1 + λᵀZᵢ(θ)), with λ first extrapolated from the ratio `near`.

        Write Sᵢ for the slopes, wᵢ = 1/(1 + λᵀZᵢ), aᵢ = wᵢSᵢᵀλ, B = Σwᵢ(Zᵢaᵢᵀ − Sᵢ) and
        C = Σwᵢ²ZᵢZᵢᵀ. Then dλ/dθ = C⁻¹B, the gradient is −2Σaᵢ, and the Hessian is
        2(BᵀC⁻¹B − Σaᵢaᵢᵀ). Where that is not safely positive definite, its first term serves.

        None where 0 is outside the convex hull of the moments, and the ratio is infinite.
        """
        values = self.at(theta)
        if near is None:
            start = np.zeros(len(values))
        else:
            start = near.multiplier + near.drift @ (theta - near.theta)
        dual = solve_dual(values, start)
        if dual is None:
            return None
        pulls = dual.multiplier @ self.slopes * dual.weights  # a, (p, n)
        mixed = dual.weighted @ pulls.T - (self.slopes @ dual.weights).T  # B, (r, p)
        drift = np.linalg.solve(dual.curvature, mixed)
        first_term = mixed.T @ drift
        exact = first_term - pulls @ pulls.T
        least_allowed = SAFELY_DEFINITE * np.linalg.eigvalsh(first_term)[0]
        half_hessian = exact if np.linalg.eigvalsh(exact)[0] > least_allowed else first_term
        gradient = -2 * pulls.sum(axis=1)
        return Ratio(theta, 2 * dual.value, dual.multiplier, gradient, 2 * half_hessian, drift)

    def minimise(self, point: Ratio, free: Array, tolerance: float = PROFILE_TOLERANCE) -> Ratio:
        """The lowest ratio over θ + `free`·φ, by Newton's method. `free` is (p, directions)."""
        if not free.size:
            return point
        for _ in range(MAX_STEPS):
            hessian = free.T @ point.hessian @ free
            gradient = free.T @ point.gradient
            step = -free @ np.linalg.lstsq(hessian, gradient)[0]
            if -point.gradient @ step <= tolerance * (1 + point.value):
                break
            lower = self._descend(point, step)
            if lower is None:
                break
            point = lower
        return point

    def _descend(self, point: Ratio, step: Array) -> Ratio | None:
        """The first of the steps 1, ½, ¼, … that lowers the ratio."""
        for halvings in range(MAX_HALVINGS):
            trial = self.ratio(point.theta + step / 2**halvings, point)
            if trial is not None and trial.value < point.value:
                return trial
        return None


def ratio_of_means(tops: Array, bottoms: Array, threshold: float) -> Array:
    """The ends, (2, P), of the intervals for g in P separate conditions E(top − g·bottom) = 0.

    `tops` and `bottoms` are (P, n). An end is the extreme of Σpᵢtopᵢ/Σpᵢbottomᵢ over the weights p
    with −2Σ log(npᵢ) ≤ `threshold`. Each condition is centred at its estimate and scaled to a
    standard error of 1, and its lower end is the upper end of its mirror image.
    """
    total = bottoms.sum(axis=1, keepdims=True)
    estimate = tops.sum(axis=1, keepdims=True) / total
    centred = tops - estimate * bottoms
    unit = np.maximum(np.sqrt(np.vecdot(centred, centred))[:, None], SMALLEST_UNIT)
    masses = np.ascontiguousarray(bottoms / total)
    goal = np.sqrt(threshold)
    ends = []
    for side in (-1, 1):
        distance = _upper_end(centred * (side / unit), masses, goal)
        ends.append(estimate + side * distance * unit / total)
    return np.hstack(ends).T


def _upper_end(terms: Array, masses: Array, goal: float) -> Array:
    """The largest g, (P, 1), at which the ratio for E(term − g·mass) = 0 is `goal`².

    Each row of `terms`, (P, n), has sum 0 and length 1, and each row of `masses` has sum 1. With
    zᵢ = termᵢ − g·massᵢ, the extreme weights are proportional to wᵢ = 1/(1 − τzᵢ). So τ and g solve

        R = `goal`, where R² = 2(n log w̄ − Σ log wᵢ),    and    Σwᵢzᵢ = 0.

    Each round is a Newton step in τ on the first, then one in g on the second. τ stays below
    1/max zᵢ, so the weights are positive and the search never leaves the hull.
    """
    n_clusters = terms.shape[1]
    tilt = np.full((len(terms), 1), goal)  # τ, as normal theory has it
    nearly_normal = np.abs(terms).max(axis=1, keepdims=True) < SMALL_TERM
    end = np.where(nearly_normal, goal, 0)  # g
    for _ in range(3 * MAX_STEPS):  # the two searches take turns, so they need longer
        values = terms - end * masses  # z
        bound = 1 / np.maximum(values.max(axis=1, keepdims=True), SMALLEST_PEAK)
        tilt = np.where(tilt < bound, tilt, INSIDE_BOUND * bound)

        # R at this τ and g.
        weights = 1 / (1 - tilt * values)
        mean_weight = weights.mean(axis=1, keepdims=True)
        ratio = 2 * (n_clusters * np.log(mean_weight) - np.log(weights).sum(axis=1, keepdims=True))
        root = np.sqrt(np.maximum(ratio, SMALLEST_POSITIVE))
        shortfall = goal - root

        # The step in τ, from R·dR/dτ = Σw²z/w̄ − Σwz and Σw²z = Σwz + τΣw²z².
        weighted = weights * values
        imbalance = weighted.sum(axis=1, keepdims=True)  # Σwz
        imbalance_slope = np.vecdot(weighted, weighted)[:, None]  # its derivative in τ, Σw²z²
        half_ratio_slope = (imbalance + tilt * imbalance_slope) / mean_weight - imbalance
        root_slope = np.maximum(half_ratio_slope, SMALLEST_POSITIVE) / root
        longest = np.minimum((bound - tilt) / 2, 3 * tilt)  # halfway to the bound, or fourfold
        tilt_step = np.clip(shortfall / root_slope, -tilt / 2, longest)

        # The step in g that takes Σwz to 0, with the weights as they will be after that step.
        miss = np.abs(shortfall)
        foreseen = np.where(miss < NEAR_THRESHOLD, imbalance + imbalance_slope * tilt_step, 0)
        end_step = foreseen / np.vecdot(weights, masses)[:, None]

        tilt = tilt + tilt_step
        end = end + end_step
        if max(np.abs(end_step).max(), miss.max()) < END_TOLERANCE:
            break
    return end
