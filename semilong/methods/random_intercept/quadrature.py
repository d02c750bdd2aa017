"""The likelihood of a normal random intercept model, by adaptive Gauss-Hermite quadrature.

Shapes use k clusters of m rows, and Q nodes. Arrays are stored in Fortran order, so that NumPy's
inner loops run over the many clusters and not over the few rows or nodes.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from semilong.core.quadrature import normal_rule
from semilong.core.solvers.criterion import Criterion, Rows
from semilong.core.types import Array

GAUSSIAN_NODES = 3  # exact for a Gaussian posterior's fourth moments
FEWEST_NODES = 5
START_SD = 0.7  # a moderate effect on the logit or log scale
LARGEST_ETA = 200  # exp(η) can still be squared
MAX_MODE_STEPS = 100  # ample for Newton's method on a concave function
MODE_TOLERANCE = 1e-6  # posterior sds: the nodes need only be centred roughly
SHARP = 1e5  # a posterior's curvature past which rounding in its log likelihood shows
LEAST_UNIT = 0.01  # of a logit or log: times the tolerance, it stays above rounding error
GAUSS_POINTS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)  # on (0, 1): exact for a cubic
LONGEST_MOVE = 3  # of η in one step, since exp(η) is far from quadratic beyond it


class MarginalLikelihood(Criterion):
    """The intercept is sd·exp(zᵀγ/2)·u, with u standard normal and z the cluster-level `columns`.

    The parameters are sd, γ and, for the Gaussian family, the log of the residual sd. The sign of
    sd means nothing, which makes 0 an ordinary point of the search.
    """

    thread_safe = True

    def __init__(
        self, family: str, nodes: int, columns: tuple[str, ...], probit: bool = False
    ) -> None:
        self.probit = probit
        self.family = family
        self.columns = columns
        self.gaussian = family == "gaussian"
        self.nodes = GAUSSIAN_NODES if self.gaussian else nodes
        self.least_unit = 0.0 if self.gaussian else LEAST_UNIT
        self.parameters = ("sd", *(f"log_variance:{name}" for name in columns))
        if self.gaussian:
            self.parameters += ("residual_sd",)

    def cheaper(self) -> Criterion | None:
        if self.gaussian:
            return None
        nodes = max(FEWEST_NODES, self.nodes // 5)
        return MarginalLikelihood(self.family, nodes, self.columns, self.probit)

    def level(self, rows: Rows) -> float:
        mean = np.average(rows.y, weights=rows.weights)
        if self.gaussian:
            return float(mean)
        if self.probit:
            return float(special.ndtri(mean))
        return float(np.log(mean if self.family == "poisson" else mean / (1 - mean)))

    def start(self, eta: Array, rows: Rows) -> list[float]:
        if not self.gaussian:
            return [START_SD, *[0.0] * len(self.columns)]
        residuals = rows.y - eta
        sizes = np.bincount(rows.cluster)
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
        """Each row's log likelihood given the intercept, with its score and information in η."""
        if self.gaussian:
            precision = np.broadcast_to(weights * np.exp(-2 * log_sd), eta.shape)
            return -precision * (y - eta) ** 2 / 2 - log_sd, precision * (y - eta), precision
        eta = np.minimum(eta, LARGEST_ETA)
        if self.probit:
            terms = _probit(eta, y)
        elif self.family == "poisson":
            mean = np.exp(eta)
            terms = y * eta - mean, y - mean, mean
        else:
            odds = np.exp(eta)
            rest = 1 / (1 + odds)
            chance = odds * rest
            terms = y * eta + np.log(rest), y - chance, chance * rest
        if (weights != 1).any():
            return weights * terms[0], weights * terms[1], weights * terms[2]
        return terms

    def mode(
        self, eta: Array, sd: Array, y: Array, weights: Array, log_sd: float
    ) -> tuple[Array, Array]:
        """The most likely u and the curvature there, (k,), by Newton's method inside a bracket."""
        u = np.zeros(len(eta))
        low, high = np.full(len(eta), -np.inf), np.full(len(eta), np.inf)
        for _ in range(MAX_MODE_STEPS):
            _, score, information = self._given(eta + (sd * u)[:, None], y, weights, log_sd)
            slope = sd * score.sum(axis=1) - u
            curvature = 1 + sd**2 * information.sum(axis=1)
            step = slope / curvature
            if not np.max(np.abs(step) * np.sqrt(curvature)) > MODE_TOLERANCE:
                break
            low, high = np.where(slope > 0, u, low), np.where(slope < 0, u, high)
            if not self.gaussian:
                step = step / np.maximum(1, np.abs(sd * step) / LONGEST_MOVE)
            u = u + step
            outside = (u < low) | (u > high)
            u[outside] = (low[outside] + high[outside]) / 2
        return u, curvature

    def _about(self, eta: Array, moves: Array, rows: Rows) -> tuple[Array, Array]:
        """The log likelihood at η, (k,), and its rise at η + d for the small `moves` d, (k, Q).

        The rise is Σw{yd − μ(eᵈ − 1)} for counts and Σw[yd − log{1 + μ(eᵈ − 1)}] for proportions.
        Under the probit link it is the integral of the score, by two Gauss points.
        Under large weights, a difference of two log likelihoods would lose it to rounding.
        """
        value, _, _ = self._given(eta, rows.y, rows.weights, 0.0)
        if self.probit:
            y, weights = rows.y[:, :, None], rows.weights[:, :, None]
            places = (eta[:, :, None] + share * moves[:, None, :] for share in GAUSS_POINTS)
            score = np.mean([self._given(at, y, weights, 0.0)[1] for at in places], axis=0)
            return value.sum(axis=1), moves * score.sum(axis=1)
        growth = np.expm1(moves)[:, None, :]
        if self.family == "poisson":
            cumulant = np.exp(np.minimum(eta, LARGEST_ETA))[:, :, None] * growth
        else:
            cumulant = np.log1p(special.expit(eta)[:, :, None] * growth)
        rise = rows.weights[:, :, None] * (rows.y[:, :, None] * moves[:, None, :] - cumulant)
        return value.sum(axis=1), rise.sum(axis=1)

    def evaluate(self, eta: Array, parameters: Array, rows: Rows) -> tuple[Array, Array, Array]:
        """log ∫ f(y | η + sd·u) φ(u) du, with nodes centred and scaled to each posterior of u."""
        count = len(eta)
        eta = np.asfortranarray(eta)
        rows = replace(rows, y=np.asfortranarray(rows.y), weights=np.asfortranarray(rows.weights))
        width = len(self.columns)
        log_sd = parameters[-1]  # of the residuals: only the Gaussian family reads it
        covariates = np.array([rows.columns[name][:, 0] for name in self.columns])
        halves = covariates.reshape(width, count).T / 2  # z/2
        factor = np.exp(halves @ parameters[1 : 1 + width])
        sd = parameters[0] * factor
        mode, curvature = self.mode(eta, sd, rows.y, rows.weights, log_sd)
        nodes, weights = normal_rule(self.nodes)
        u = mode[:, None] + np.outer(nodes, curvature**-0.5).T  # (k, Q)
        shifted = np.add(eta[:, :, None], (sd[:, None] * u)[:, None, :], order="F")  # (k, m, Q)
        value, score, information = self._given(
            shifted, rows.y[:, :, None], rows.weights[:, :, None], log_sd
        )
        given = value.sum(axis=1)  # (k, Q)
        at_mode = np.zeros(count)
        sharp = curvature > SHARP
        if sharp.any() and not self.gaussian:
            centre = (eta + (sd * mode)[:, None])[sharp]
            moves = (sd / np.sqrt(curvature))[sharp, None] * nodes
            at_mode[sharp], given[sharp] = self._about(centre, moves, rows.take(sharp))
        joint = given + np.log(weights) + (nodes**2 - u**2) / 2
        top = joint.max(axis=1, keepdims=True)
        posterior = np.exp(joint - top)
        total = posterior.sum(axis=1, keepdims=True)
        posterior /= total
        values = at_mode + (top + np.log(total))[:, 0] - np.log(curvature) / 2
        gradient, hessian = self._louis(posterior, u, value, score, information, log_sd)
        if width:
            gradient, hessian = _through_covariates(
                gradient, hessian, eta.shape[1], sd, factor, halves
            )
        return values, gradient, hessian

    def _louis(
        self,
        posterior: Array,
        u: Array,
        value: Array,
        score: Array,
        information: Array,
        log_sd: float,
    ) -> tuple[Array, Array]:
        """Louis' (1982) identity: gradient E(score), and Hessian Var(score) − E(information).

        Both are in η, the cluster's sd, and any log residual sd. `posterior` and `u` are (k, Q),
        and the three results of `_given` at the nodes are (k, m, Q).
        """
        size = score.shape[1]

        def expected(values: Array, times: Array | float = 1.0) -> Array:
            return np.einsum("kjq,kq->kj", values, posterior * times)

        parts = [score, (u * score.sum(axis=1))[:, None]]
        if self.gaussian:
            squares = -2 * (value + log_sd).sum(axis=1, keepdims=True)  # of standardised residuals
            parts.append(squares - size)
        scores = np.concatenate(parts, axis=1)
        gradient = expected(scores)
        scores -= gradient[:, :, None]
        hessian = np.einsum("kiq,kjq->kij", scores * posterior[:, None, :], scores)
        hessian[:, np.arange(size), np.arange(size)] -= expected(information)
        eta_with_sd = hessian[:, :size, size] - expected(information, u)
        hessian[:, :size, size] = hessian[:, size, :size] = eta_with_sd
        hessian[:, size, size] -= expected(information, u**2).sum(axis=1)
        if self.gaussian:
            hessian[:, :-1, -1] = hessian[:, -1, :-1] = hessian[:, :-1, -1] - 2 * gradient[:, :-1]
            hessian[:, -1, -1] -= 2 * (gradient[:, -1] + size)
        return gradient, hessian


def _probit(eta: Array, y: Array) -> tuple[Array, Array, Array]:
    """y log Φ(η) + (1 − y) log Φ(−η), with its score and information in η."""
    if ((y == 0) | (y == 1)).all():  # one of the two terms then serves
        sign = 2 * y - 1
        value, score, information = _log_normal_probability(sign * eta)
        return value, sign * score, information
    event, other = _log_normal_probability(eta), _log_normal_probability(-eta)
    return (
        y * event[0] + (1 - y) * other[0],
        y * event[1] - (1 - y) * other[1],
        y * event[2] + (1 - y) * other[2],
    )


def _log_normal_probability(z: Array) -> tuple[Array, Array, Array]:
    """log Φ(z), its derivative λ = φ/Φ, and minus its second derivative λ(z + λ)."""
    value = special.log_ndtr(z)
    ratio = np.exp(-(z**2) / 2 - value) / np.sqrt(2 * np.pi)
    return value, ratio, np.clip(ratio * (z + ratio), 0, 1)  # rounding can leave it, far out


def _through_covariates(
    gradient: Array, hessian: Array, place: int, sd: Array, factor: Array, halves: Array
) -> tuple[Array, Array]:
    """The chain rule from a cluster's sd·exp(zᵀγ/2), at `place`, to the parameters (sd, γ).

    `factor` is exp(zᵀγ/2), (k,), and `halves` is z/2, with a column for each covariate.
    """
    count, width = halves.shape
    sd_and_gamma = slice(place, place + 1 + width)
    source = np.insert(np.arange(gradient.shape[1]), place, [place] * width)
    slopes = np.ones((count, len(source)))
    slopes[:, sd_and_gamma] = np.column_stack([factor, sd[:, None] * halves])
    second = np.zeros((count, width + 1, width + 1))
    second[:, 0, 1:] = second[:, 1:, 0] = factor[:, None] * halves
    second[:, 1:, 1:] = sd[:, None, None] * halves[:, :, None] * halves[:, None, :]
    chained = hessian[:, source][:, :, source] * slopes[:, :, None] * slopes[:, None, :]
    chained[:, sd_and_gamma, sd_and_gamma] += gradient[:, place, None, None] * second
    return gradient[:, source] * slopes, chained
