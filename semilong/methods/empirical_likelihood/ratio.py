"""Empirical likelihood for moment conditions that are linear in the parameters (Owen 2001; Qin and Lawless 1994).

The parameters should be scaled so that one unit is about one standard error.
"""

from dataclasses import dataclass

import numpy as np

from semilong.core.arrays import Array

MAX_STEPS = 100
FARTHEST = 1e7  # standard errors: an interval that is still open here has no end


@dataclass(frozen=True, eq=False)
class Ratio:
    """l(θ), minus twice the log ratio, with its derivatives."""

    theta: Array
    value: float
    multiplier: Array  # λ, (r,)
    gradient: Array
    hessian: Array  # made positive definite
    drift: Array  # dλ/dθ, (r, p)


@dataclass(frozen=True, eq=False)
class Moments:
    """Zᵢ(θ) = `level`ᵢ − `slopes`ᵢθ: r conditions on p parameters from each of n clusters."""

    level: Array  # (r, n)
    slopes: Array  # (p, r, n)

    def at(self, theta: Array) -> Array:
        return self.level - (theta @ self.slopes.reshape(len(theta), -1)).reshape(self.level.shape)

    def ratio(self, theta: Array, near: Ratio | None = None) -> Ratio | None:
        """None where 0 is outside the convex hull of the moments, and the ratio is infinite."""
        values = self.at(theta)
        start = (
            np.zeros(len(values))
            if near is None
            else near.multiplier + near.drift @ (theta - near.theta)
        )
        if (solved := _dual(values, start)) is None:
            return None
        multiplier, value, weights, weighted, curvature = solved
        pulls = multiplier @ self.slopes * weights
        mixed = weighted @ pulls.T - (self.slopes @ weights).T
        drift = np.linalg.solve(curvature, mixed)
        hessian = mixed.T @ drift
        if (
            np.linalg.eigvalsh(exact := hessian - pulls @ pulls.T)[0]
            > 1e-3 * np.linalg.eigvalsh(hessian)[0]
        ):
            hessian = exact
        return Ratio(theta, 2 * value, multiplier, -2 * pulls.sum(axis=1), 2 * hessian, drift)

    def minimise(self, point: Ratio, free: Array, enough: float = 1e-8) -> Ratio:
        """The lowest ratio over θ + `free`·φ, by Newton's method with step halving."""
        for _ in range(MAX_STEPS if free.size else 0):
            step = (
                -free @ np.linalg.lstsq(free.T @ point.hessian @ free, free.T @ point.gradient)[0]
            )
            if -point.gradient @ step <= enough * (1 + point.value):
                break
            trials = (self.ratio(point.theta + step / 2**halvings, point) for halvings in range(20))
            if (
                lower := next(
                    (trial for trial in trials if trial and trial.value < point.value), None
                )
            ) is None:
                break
            point = lower
        return point


def _dual(values: Array, multiplier: Array) -> tuple[Array, float, Array, Array, Array] | None:
    """Maximise Σ log(1 + λᵀZᵢ) by damped Newton: λ, the maximum, wᵢ = 1/(1 + λᵀZᵢ), wᵢZᵢ and Σwᵢ²ZᵢZᵢᵀ."""
    tilt = multiplier @ values
    if not tilt.min() > -1:
        multiplier, tilt = 0 * multiplier, np.zeros(len(tilt))
    value = float(np.log1p(tilt).sum())
    for _ in range(MAX_STEPS):
        if tilt.min() >= 0 and tilt.max() > 0:  # λ separates the moments from 0
            return None
        weights = 1 / (1 + tilt)
        weighted = values * weights
        gradient, curvature = weighted.sum(axis=1), weighted @ weighted.T
        try:
            step = np.linalg.solve(curvature, gradient)
        except np.linalg.LinAlgError:
            return None
        gain = float(gradient @ step)
        if gain <= 1e-10 * (1 + abs(value)):
            return multiplier + step, value + gain / 2, weights, weighted, curvature
        move, share = step @ values, 1.0
        while (
            not (trial := tilt + share * move).min() > -1
            or (raised := float(np.log1p(trial).sum())) < value
        ):
            if (share := share / 2) < 1e-12:
                return None
        multiplier, tilt, value = multiplier + share * step, trial, raised
    return None


def complement(contrasts: Array) -> Array:
    """Columns that span the directions which leave the contrasts alone."""
    return np.linalg.svd(contrasts / np.linalg.norm(contrasts, axis=1, keepdims=True))[2][
        len(contrasts) :
    ].T


@dataclass(frozen=True, eq=False)
class Ray:
    """The profile ratio as some contrasts of θ leave their estimates in a straight line.

    A distance of s along it is s standard errors.
    """

    moments: Moments
    best: Ratio
    move: Array
    free: Array
    unit: float  # the multiples of the contrasts' direction in a distance of 1

    @classmethod
    def towards(cls, moments: Moments, best: Ratio, contrasts: Array, direction: Array) -> "Ray":
        size = np.linalg.norm(contrasts, axis=1)
        contrasts, direction = contrasts / size[:, None], direction / size
        spread = np.linalg.solve(best.hessian, contrasts.T)
        move = spread @ np.linalg.solve(contrasts @ spread, direction)
        unit = float(move @ best.hessian @ move / 2) ** -0.5
        return cls(moments, best, unit * move, complement(contrasts), unit)

    def _advance(self, near: Ratio, distance: float) -> Ratio | None:
        point = self.moments.ratio(near.theta + distance * self.move, near)
        return point and self.moments.minimise(point, self.free)

    def excess(self, multiple: float, ceiling: float = np.inf) -> float:
        """l − l(θ̂) at this multiple of the direction. It counts as infinite once it has passed `ceiling`."""
        target, near, reached = multiple / self.unit, self.best, 0.0
        stride = min(target, 1.1 * np.sqrt(ceiling))
        for _ in range(MAX_STEPS):
            if reached >= target:
                return max(near.value - self.best.value, 0)
            if near.value - self.best.value > ceiling or stride < 1e-6 * (1 + reached):
                break
            if (point := self._advance(near, min(stride, target - reached))) is None:
                stride = min(stride, target - reached) / 2
            else:
                near, reached, stride = point, min(reached + stride, target), 2 * stride
        return np.inf

    def reach(self, threshold: float) -> float:
        """The multiple of the direction at which l − l(θ̂) first meets `threshold`, by Newton on its square root."""
        if not np.isfinite(threshold):
            return np.inf
        goal, near, low, high, origin = np.sqrt(threshold), self.best, 0.0, np.inf, 0.0
        distance = goal
        for _ in range(MAX_STEPS):
            point, guess = self._advance(near, distance - origin), np.nan
            root = np.inf if point is None else np.sqrt(max(point.value - self.best.value, 0))
            if point is not None and (slope := point.gradient @ self.move) > 0 and root > 0:
                guess, near, origin = distance + (goal - root) * 2 * root / slope, point, distance
                if (
                    abs(goal - root) < 1e-4
                ):  # the error after this last step is of the order of its square
                    return float(guess * self.unit)
            elif point is not None and root < goal:
                near, origin = point, distance
            low, high = (distance, high) if root < goal else (low, distance)
            if low > FARTHEST:
                return np.inf
            if high - low < 1e-9 * distance:
                break
            distance = (
                min(guess, 4 * distance)
                if low < guess < high
                else min((low + high) / 2, 4 * distance)
            )
        return float(distance * self.unit)


def ratio_of_means(tops: Array, bottoms: Array, threshold: float) -> Array:
    """The ends, (2, P), of the intervals for g in P conditions E(top − g·bottom) = 0, each with n terms.

    An end is the extreme of Σpᵢtopᵢ/Σpᵢbottomᵢ over the weights within the threshold. Those that reach it are
    proportional to 1/(1 − τzᵢ), with z = top − g·bottom, so τ and g are found together and never leave the hull.
    """
    count, total = tops.shape[1], bottoms.sum(axis=1, keepdims=True)
    centre = tops.sum(axis=1, keepdims=True) / total
    centred = tops - centre * bottoms
    unit = np.maximum(np.sqrt(np.vecdot(centred, centred))[:, None], 1e-150)
    goal, masses, ends = np.sqrt(threshold), np.ascontiguousarray(bottoms / total), []
    for side in (-1, 1):
        scaled, tilt = centred * (side / unit), np.full(unit.shape, goal)
        end = np.where(
            np.abs(scaled).max(axis=1, keepdims=True) < 0.1, goal, 0
        )  # from the normal end, if it is safe
        for _ in range(3 * MAX_STEPS):
            values = scaled - end * masses
            limit = 1 / np.maximum(values.max(axis=1, keepdims=True), 1e-6)
            tilt = np.where(tilt < limit, tilt, 0.9 * limit)
            weights = 1 / (1 - tilt * values)
            weighted, mean = weights * values, weights.mean(axis=1, keepdims=True)
            root = np.sqrt(
                np.maximum(
                    2 * (count * np.log(mean) - np.log(weights).sum(axis=1, keepdims=True)), 1e-12
                )
            )
            first, second = (
                weighted.sum(axis=1, keepdims=True),
                np.vecdot(weighted, weighted)[:, None],
            )
            slope = np.maximum((first + tilt * second) / mean - first, 1e-12) / root
            step = np.clip(
                (goal - root) / slope, -tilt / 2, np.minimum((limit - tilt) / 2, 3 * tilt)
            )
            move = (
                np.where(np.abs(goal - root) < 0.02, first + second * step, 0)
                / np.vecdot(weights, masses)[:, None]
            )
            tilt, end = tilt + step, end + move
            if max(np.abs(move).max(), np.abs(goal - root).max()) < 2e-4:
                break
        ends.append(centre + side * end * unit / total)
    return np.hstack(ends).T
