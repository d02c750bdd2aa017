"""Links η = g(μ) and variance functions V(μ) (McCullagh and Nelder 1989).

Every function works row by row, and has a name so that links and families pickle.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy  # which loads `special` when it is first used

from semilong.core.types import Array

Function = Callable[[Array], Array]
TINY = 1e-14  # how near a fitted mean may come to the edge of its range
AT_EDGE = 1e-9  # a mean this near the edge counts as having reached it
LARGEST_EXPONENT = 300  # keeps exp(η), and its square, finite and above zero
SMALLEST_MEAN = 1e-130  # about exp(−300): the same floor for the other links
START_PROPORTIONS = (0.01, 0.99)  # every binomial link is moderate between these
NEWTON_STEPS = 100  # for the negative binomial's α ...
PEARSON_TOLERANCE = 1e-12  # ... until the Pearson scale is this near 1


@dataclass(frozen=True)
class Link:
    """A link: `predictor` is g, `mean` is g⁻¹, and `slope` is dμ/dη as a function of η.

    On a `unit_free` link a change in η does not depend on the response's unit.
    """

    name: str
    predictor: Function
    mean: Function
    slope: Function
    unit_free: bool = True
    lowest: float = -np.inf  # η must exceed this


def _exp(eta: Array) -> Array:
    return np.exp(np.clip(eta, -LARGEST_EXPONENT, LARGEST_EXPONENT))


def _logit(mu: Array) -> Array:
    return scipy.special.logit(mu)


def _expit(eta: Array) -> Array:
    return scipy.special.expit(eta)


def _logistic_slope(eta: Array) -> Array:
    """μ(1 − μ). It is even in η, so −|η| serves and cannot overflow."""
    odds = np.exp(-np.abs(eta))
    return np.maximum(odds / (1 + odds) ** 2, TINY)


def _reciprocal(eta: Array) -> Array:
    """1/η, and infinity where η is not positive."""
    with np.errstate(divide="ignore"):
        return 1 / np.maximum(eta, 0)


def _reciprocal_slope(eta: Array) -> Array:
    return -1 / eta**2


def _identity(values: Array) -> Array:
    return values


def _probit(mu: Array) -> Array:
    return scipy.special.ndtri(mu)


def _normal_probability(eta: Array) -> Array:
    return scipy.special.ndtr(eta)


def _normal_density(eta: Array) -> Array:
    return np.maximum(_exp(-(eta**2) / 2) / np.sqrt(2 * np.pi), TINY)


def _cloglog(mu: Array) -> Array:
    """η = log(−log(1 − μ))."""
    return np.log(-np.log1p(-mu))


def _cloglog_mean(eta: Array) -> Array:
    """μ = 1 − exp(−exp η)."""
    return -np.expm1(-_exp(eta))


def _cloglog_slope(eta: Array) -> Array:
    """dμ/dη = exp(η − exp η)."""
    return np.maximum(_exp(eta - _exp(eta)), TINY)


def _square(eta: Array) -> Array:
    return np.maximum(eta, 0) ** 2


def _square_slope(eta: Array) -> Array:
    return 2 * eta


LINKS = {
    link.name: link
    for link in (
        Link("identity", _identity, _identity, np.ones_like, unit_free=False),
        Link("log", np.log, _exp, _exp),
        Link("logit", _logit, _expit, _logistic_slope),
        Link("probit", _probit, _normal_probability, _normal_density),
        Link("cloglog", _cloglog, _cloglog_mean, _cloglog_slope),
        Link("inverse", _reciprocal, _reciprocal, _reciprocal_slope, unit_free=False, lowest=0),
        Link("sqrt", np.sqrt, _square, _square_slope, unit_free=False, lowest=0),
    )
}


@dataclass(frozen=True)
class Family:
    """The Gaussian family, V(μ) = 1. The others override its variance and quasi-likelihood.

    A given `dispersion` is the scale φ in Var(y) = φV(μ). Responses lie from `lowest` to
    `highest`, and `responses` says so in an error message.
    """

    link: Link
    dispersion: float | None = None

    lowest = -np.inf
    highest = np.inf
    responses = "finite numbers"

    def variance(self, mu: Array) -> Array:
        return np.ones_like(mu)

    def quasi_likelihood(self, y: Array, mu: Array) -> Array:
        """∫(y − μ)/V(μ) dμ for each row (Wedderburn 1974).

        Minus twice this is the deviance, up to a term in y alone.
        """
        return -((y - mu) ** 2) / 2

    def accepts(self, y: Array) -> Array:
        return (y >= self.lowest) & (y <= self.highest)

    @property
    def is_linear(self) -> bool:
        """Whether the working response is y itself, with constant weights."""
        return type(self) is Family and self.link.name == "identity"

    @property
    def fixed_scale(self) -> float | None:
        return self.dispersion

    def mean(self, eta: Array) -> Array:
        return self.link.mean(eta)

    def start(self, y: Array) -> Array:
        """A linear predictor to begin from.

        Unless the model is linear, y is drawn halfway to its mean, and kept above a tenth of that
        mean, so that the link is defined.
        """
        if self.is_linear:
            return y
        centre = max(float(y.mean()), TINY)
        return self.link.predictor(np.maximum((y + centre) / 2, centre / 10))

    def allows(self, eta: Array) -> bool:
        """Whether every linear predictor gives a mean inside the family's range."""
        # Links are monotone, so the two ends decide.
        ends = np.array([eta.min(), eta.max()])
        means = self.link.mean(ends)
        return bool(
            np.isfinite(ends).all() and ends[0] > self.link.lowest and self.accepts(means).all()
        )

    def at_edge(self, mu: Array) -> Array:
        return (mu < self.lowest + AT_EDGE) | (mu > self.highest - AT_EDGE)

    def updated(self, y: Array, eta: Array, weights: Array) -> "Family":
        """The family with its own parameter, if it has one, estimated at this linear predictor."""
        return self


class Binomial(Family):
    """Proportions, with V(μ) = μ(1 − μ)."""

    lowest = 0.0
    highest = 1.0
    responses = "0 or 1, two distinct words, or proportions with `weights` as the numbers of trials"

    def mean(self, eta: Array) -> Array:
        return np.clip(self.link.mean(eta), TINY, 1 - TINY)

    def variance(self, mu: Array) -> Array:
        return mu * (1 - mu)

    def quasi_likelihood(self, y: Array, mu: Array) -> Array:
        return y * np.log(mu) + (1 - y) * np.log1p(-mu)

    def start(self, y: Array) -> Array:
        return self.link.predictor(np.clip((y + y.mean()) / 2, *START_PROPORTIONS))


class Poisson(Family):
    """Counts, with V(μ) = μ."""

    lowest = 0.0
    responses = "counts of 0 or more"

    def mean(self, eta: Array) -> Array:
        return np.maximum(self.link.mean(eta), SMALLEST_MEAN)

    def variance(self, mu: Array) -> Array:
        return mu

    def quasi_likelihood(self, y: Array, mu: Array) -> Array:
        return y * np.log(mu) - mu


class Gamma(Poisson):
    """Positive responses, with V(μ) = μ²."""

    responses = "positive numbers"

    def accepts(self, y: Array) -> Array:
        return y > 0

    def variance(self, mu: Array) -> Array:
        return mu**2

    def quasi_likelihood(self, y: Array, mu: Array) -> Array:
        return -y / mu - np.log(mu)

    def at_edge(self, mu: Array) -> Array:
        return np.zeros(mu.shape, dtype=bool)


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """Variance μ + αμ². A given `dispersion` is α; otherwise α makes the Pearson scale 1."""

    estimate: float = 0.0

    @property
    def alpha(self) -> float:
        return self.estimate if self.dispersion is None else self.dispersion

    @property
    def fixed_scale(self) -> float | None:
        return None

    def variance(self, mu: Array) -> Array:
        return mu + self.alpha * mu**2

    def quasi_likelihood(self, y: Array, mu: Array) -> Array:
        if self.alpha == 0:
            return super().quasi_likelihood(y, mu)
        return y * np.log(mu) - (y + 1 / self.alpha) * np.log1p(self.alpha * mu)

    def updated(self, y: Array, eta: Array, weights: Array) -> Family:
        """The family at the α ≥ 0 that solves mean{w(y − μ)²/(μ + αμ²)} = 1 (Breslow 1984).

        The left side falls and is convex in α, so Newton's method climbs to the root from 0.
        """
        if self.dispersion is not None:
            return self
        mu = self.mean(eta)
        poisson_squares = weights * (y - mu) ** 2 / mu
        alpha = 0.0
        for _ in range(NEWTON_STEPS):
            pearson_squares = poisson_squares / (1 + alpha * mu)
            excess = pearson_squares.mean() - 1
            if excess < PEARSON_TOLERANCE:
                break
            rate_of_fall = np.mean(pearson_squares * mu / (1 + alpha * mu))
            alpha += excess / rate_of_fall
        return replace(self, estimate=float(alpha))


# Each family with the links it takes, its default first.
FAMILIES: dict[str, tuple[type[Family], tuple[str, ...]]] = {
    "gaussian": (Family, ("identity", "log", "inverse", "sqrt")),
    "binomial": (Binomial, ("logit", "probit", "cloglog", "log", "identity")),
    "poisson": (Poisson, ("log", "identity", "sqrt")),
    "gamma": (Gamma, ("inverse", "log", "identity")),
    "negative_binomial": (NegativeBinomial, ("log", "identity", "sqrt")),
}
