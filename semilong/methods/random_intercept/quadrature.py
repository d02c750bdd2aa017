"""The likelihood of a model with a normal random intercept, by adaptive Gauss-Hermite quadrature."""

from functools import cache

import numpy as np
from scipy import special

from semilong.core.arrays import Array
from semilong.core.solvers.criterion import Criterion, Rows


@cache
def normal_rule(count: int) -> tuple[Array, Array]:
    """Nodes and weights for an expectation over N(0, 1)."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


class MarginalLikelihood(Criterion):
    """The intercept is sd·exp(zᵀγ/2)·u, with u standard normal and z the cluster-level `columns`.

    The parameters are sd, γ and, for the Gaussian family, the log of the residual sd. The sign of sd means nothing,
    which makes 0 an ordinary point of the search. Derivatives come from Louis' (1982) identity.
    """

    def __init__(self, family: str, nodes: int, columns: tuple[str, ...]) -> None:
        self.family, self.columns = family, columns
        self.gaussian = family == "gaussian"
        self.nodes = (
            3 if self.gaussian else nodes
        )  # three are exact for a Gaussian posterior's fourth moments
        self.parameters = (
            "sd",
            *(f"log_variance:{name}" for name in columns),
            *["residual_sd"] * self.gaussian,
        )

    def level(self, rows: Rows) -> float:
        mean = np.average(rows.y, weights=rows.weights)
        return float(
            mean
            if self.gaussian
            else np.log(mean if self.family == "poisson" else mean / (1 - mean))
        )

    def start(self, eta: Array, rows: Rows) -> list[float]:
        if not self.gaussian:
            return [0.7, *[0.0] * len(self.columns)]
        residuals, sizes = rows.y - eta, np.bincount(rows.cluster)
        means = np.bincount(rows.cluster, residuals) / sizes
        within = rows.weights @ (residuals - means[rows.cluster]) ** 2 / (len(eta) - len(sizes))
        return [float(np.std(means)), *[0.0] * len(self.columns), float(np.log(within) / 2)]

    def constant(self, y: Array, weights: Array) -> float:
        """The part of the log likelihood that no parameter touches."""
        if self.gaussian:
            return float(np.log(weights / (2 * np.pi)).sum() / 2)
        if self.family == "poisson":
            return float(-weights @ special.gammaln(y + 1))
        return float(
            -(np.log1p(weights) + special.betaln(weights * y + 1, weights * (1 - y) + 1)).sum()
        )

    def _given(
        self, eta: Array, y: Array, weights: Array, log_sd: float
    ) -> tuple[Array, Array, Array]:
        """Each row's log likelihood given the intercept, its derivative in η, and minus its second derivative."""
        if self.gaussian:
            precision = np.broadcast_to(weights * np.exp(-2 * log_sd), eta.shape)
            return -precision * (y - eta) ** 2 / 2 - log_sd, precision * (y - eta), precision
        odds = np.exp(np.minimum(eta, 200))
        if self.family == "poisson":
            return weights * (y * eta - odds), weights * (y - odds), weights * odds
        rest = 1 / (1 + odds)
        chance = odds * rest
        return (
            weights * (y * np.minimum(eta, 200) + np.log(rest)),
            weights * (y - chance),
            weights * chance * rest,
        )

    def _mode(self, eta: Array, sd: Array, rows: Rows, log_sd: float) -> tuple[Array, Array]:
        """The most likely u and the curvature there, by Newton's method inside a shrinking bracket."""
        u, low, high = np.zeros(len(eta)), np.full(len(eta), -np.inf), np.full(len(eta), np.inf)
        for _ in range(100):
            _, score, information = self._given(
                eta + (sd * u)[:, None], rows.y, rows.weights, log_sd
            )
            slope, curvature = sd * score.sum(axis=1) - u, 1 + sd**2 * information.sum(axis=1)
            step = slope / curvature
            if not np.max(np.abs(step) * np.sqrt(curvature)) > 1e-6:
                break
            low, high = np.where(slope > 0, u, low), np.where(slope < 0, u, high)
            u = u + (step if self.gaussian else step / np.maximum(1, np.abs(sd * step) / 3))
            outside = (u < low) | (u > high)
            u[outside] = (low[outside] + high[outside]) / 2
        return u, curvature

    def evaluate(self, eta: Array, parameters: Array, rows: Rows) -> tuple[Array, Array, Array]:
        (count, size), width, log_sd = eta.shape, len(self.columns), parameters[-1]
        halves = (
            np.array([rows.columns[name][:, 0] for name in self.columns]).reshape(width, count).T
            / 2
        )
        factor = np.exp(halves @ parameters[1 : 1 + width])
        sd = parameters[0] * factor
        mode, curvature = self._mode(eta, sd, rows, log_sd)
        nodes, weights = normal_rule(self.nodes)
        u = mode[:, None] + nodes / np.sqrt(curvature)[:, None]  # (k, Q)
        shifted = eta[:, :, None] + (sd[:, None] * u)[:, None, :]  # (k, m, Q)
        value, score, information = self._given(
            shifted, rows.y[:, :, None], rows.weights[:, :, None], log_sd
        )
        joint = value.sum(axis=1) + np.log(weights) + (nodes**2 - u**2) / 2
        top = joint.max(axis=1, keepdims=True)
        posterior = np.exp(joint - top)
        total = posterior.sum(axis=1, keepdims=True)
        posterior /= total

        def expected(values: Array, times: Array | float = 1.0) -> Array:
            return (values @ (posterior * times)[:, :, None])[:, :, 0]

        # First in (η, this cluster's sd, the log residual sd).
        squares = [-2 * (value + log_sd).sum(axis=1, keepdims=True)] if self.gaussian else []
        scores = np.concatenate(
            [score, (u * score.sum(axis=1))[:, None], *(part - size for part in squares)], axis=1
        )
        gradient = expected(scores)
        scores -= gradient[:, :, None]
        hessian = (scores * posterior[:, None, :]) @ scores.transpose(0, 2, 1)
        hessian[:, np.arange(size), np.arange(size)] -= expected(information)
        hessian[:, :size, size] = hessian[:, size, :size] = hessian[:, :size, size] - expected(
            information, u
        )
        hessian[:, size, size] -= expected(information, u**2).sum(axis=1)
        if self.gaussian:
            hessian[:, :-1, -1] = hessian[:, -1, :-1] = hessian[:, :-1, -1] - 2 * gradient[:, :-1]
            hessian[:, -1, -1] -= 2 * (gradient[:, -1] + size)
        values = (top + np.log(total))[:, 0] - np.log(curvature) / 2
        return (
            (values, *_through_covariates(gradient, hessian, size, sd, factor, halves))
            if width
            else (values, gradient, hessian)
        )


def _through_covariates(
    gradient: Array, hessian: Array, place: int, sd: Array, factor: Array, halves: Array
) -> tuple[Array, Array]:
    """The chain rule from a cluster's own sd, at `place`, to the parameters (sd, γ)."""
    (count, width), own = halves.shape, slice(place, place + 1 + halves.shape[1])
    source = np.insert(np.arange(gradient.shape[1]), place, [place] * width)
    slopes = np.ones((count, len(source)))
    slopes[:, own] = np.column_stack([factor, sd[:, None] * halves])
    second = np.zeros((count, width + 1, width + 1))
    second[:, 0, 1:] = second[:, 1:, 0] = factor[:, None] * halves
    second[:, 1:, 1:] = sd[:, None, None] * halves[:, :, None] * halves[:, None, :]
    chained = hessian[:, source][:, :, source] * slopes[:, :, None] * slopes[:, None, :]
    chained[:, own, own] += gradient[:, place, None, None] * second
    return gradient[:, source] * slopes, chained
