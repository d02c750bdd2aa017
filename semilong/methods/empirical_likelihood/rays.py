"""The profile ratio along straight lines from the estimate, which gives intervals and regions."""

from dataclasses import dataclass

import numpy as np

from semilong.core.types import Array
from semilong.methods.empirical_likelihood.dual import MAX_STEPS
from semilong.methods.empirical_likelihood.ratio import Moments, Ratio

FARTHEST = 1e7  # standard errors: an interval that is still open here has no end
OVERSHOOT = 1.1  # so that one stride passes the ceiling if the ratio is nearly quadratic
SHORTEST_STRIDE = 1e-6  # relative: a walk that is held to less has met the edge of the hull
ROOT_TOLERANCE = 1e-4  # the error after the last Newton step is of the order of its square
NARROWEST_BRACKET = 1e-9  # relative: the ratio jumps over its threshold here
MAX_GROWTH = 4  # of the distance in one step, so that the last λ is still a fair start


def complement(contrasts: Array) -> Array:
    """Columns, (p, p − q), that span the directions which leave the contrasts, (q, p), alone."""
    normalised = contrasts / np.linalg.norm(contrasts, axis=1, keepdims=True)
    right_vectors = np.linalg.svd(normalised).Vh
    return right_vectors[len(contrasts) :].T


@dataclass(frozen=True, eq=False)
class Ray:
    """The profile ratio as q contrasts of θ leave their estimates in a straight line.

    A place on it is a *multiple* of the contrasts' direction, or a *distance* in standard errors.
    The *excess* there is l − l(θ̂), which is about the square of the distance.
    """

    moments: Moments
    best: Ratio  # at θ̂
    move: Array  # the change in θ over a distance of 1, (p,)
    free: Array  # the directions that are profiled out, (p, p − q)
    unit: float  # the multiple at a distance of 1

    @classmethod
    def towards(cls, moments: Moments, best: Ratio, contrasts: Array, direction: Array) -> "Ray":
        """The ray on which Cθ moves by multiples of d, for `contrasts` C and `direction` d, (q,).

        With the Hessian H, the move that raises the ratio least is H⁻¹Cᵀ(CH⁻¹Cᵀ)⁻¹d.
        """
        lengths = np.linalg.norm(contrasts, axis=1)
        contrasts = contrasts / lengths[:, None]
        direction = direction / lengths
        covariances = np.linalg.solve(best.hessian, contrasts.T)  # H⁻¹Cᵀ, (p, q)
        move = covariances @ np.linalg.solve(contrasts @ covariances, direction)
        unit = float(move @ best.hessian @ move / 2) ** -0.5
        return cls(moments, best, unit * move, complement(contrasts), unit)

    def excess(self, multiple: float, ceiling: float = np.inf) -> float:
        """l − l(θ̂) at this multiple. It counts as infinite if it passes `ceiling` on the way.

        A stride doubles after a success, and halves after one that leaves the hull.
        """
        target = multiple / self.unit
        near = self.best
        reached = 0.0
        stride = min(target, OVERSHOOT * np.sqrt(ceiling))
        for _ in range(MAX_STEPS):
            excess = near.value - self.best.value
            if reached >= target:
                return max(excess, 0)
            if excess > ceiling or stride < SHORTEST_STRIDE * (1 + reached):
                break
            attempted = min(stride, target - reached)
            point = self._advance(near, attempted)
            if point is None:
                stride = attempted / 2
            else:
                near = point
                reached = min(reached + stride, target)
                stride = 2 * stride
        return np.inf

    def reach(self, threshold: float) -> float:
        """The multiple at which l − l(θ̂) first meets `threshold`.

        The root of the excess is nearly linear in the distance, so Newton's method works on that.
        Bisection takes over where a step would leave the bracket from `low` to `high`.
        """
        if not np.isfinite(threshold):
            return np.inf
        goal = np.sqrt(threshold)
        low, high = 0.0, np.inf
        near, near_distance = self.best, 0.0  # the last point that is fit to start from
        distance = goal
        for _ in range(MAX_STEPS):
            point = self._advance(near, distance - near_distance)
            root = np.inf  # outside the hull
            newton = np.nan  # the next distance, where the ratio is rising
            if point is not None:
                root = np.sqrt(max(point.value - self.best.value, 0))
                slope = point.gradient @ self.move
                rising = slope > 0 and root > 0
                if rising:
                    newton = distance + (goal - root) * 2 * root / slope
                    if abs(goal - root) < ROOT_TOLERANCE:
                        return float(newton * self.unit)
                if rising or root < goal:
                    near, near_distance = point, distance
            if root < goal:
                low = distance
            else:
                high = distance
            if low > FARTHEST:
                return np.inf
            if high - low < NARROWEST_BRACKET * distance:
                break
            proposal = newton if low < newton < high else (low + high) / 2
            distance = min(proposal, MAX_GROWTH * distance)
        return float(distance * self.unit)

    def excess_continued(self, multiple: float, trusted: float) -> float:
        """The excess, which from where it meets `trusted` grows as the square of the multiple."""
        is_far = multiple / self.unit > np.sqrt(trusted)
        if not is_far and (excess := self.excess(multiple, trusted)) <= trusted:
            return excess
        edge = self.reach(trusted)
        return trusted * (multiple / edge) ** 2 if multiple > edge else self.excess(multiple)

    def reach_continued(self, threshold: float, trusted: float) -> float:
        """The multiple at which `excess_continued` meets `threshold`."""
        if threshold > trusted:
            return float(self.reach(trusted) * np.sqrt(threshold / trusted))
        return self.reach(threshold)

    def _advance(self, near: Ratio, distance: float) -> Ratio | None:
        """The profile ratio at this distance beyond `near`, or None outside the hull."""
        point = self.moments.ratio(near.theta + distance * self.move, near)
        if point is None:
            return None
        return self.moments.minimise(point, self.free)
