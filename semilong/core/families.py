"""Links and variance functions."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from semilong.core.arrays import Array

Function = Callable[[Array], Array]
TINY = 1e-14  # how near a fitted mean may come to the edge of its range


@dataclass(frozen=True)
class Link:
    """g, g⁻¹ and dμ/dη. On a `unit_free` link a change in η does not depend on the response's unit."""

    name: str
    predictor: Function
    mean: Function
    slope: Function
    unit_free: bool = True
    lowest: float = -np.inf  # η must exceed this


def _exp(eta: Array) -> Array:
    return np.exp(np.clip(eta, -300, 300))


def _logistic_slope(eta: Array) -> Array:
    odds = np.exp(-np.abs(eta))
    return np.maximum(odds / (1 + odds) ** 2, TINY)


def _reciprocal(eta: Array) -> Array:
    with np.errstate(divide="ignore"):
        return 1 / np.maximum(eta, 0)


LINKS = {
    link.name: link
    for link in (
        Link("identity", lambda mu: mu, lambda eta: eta, np.ones_like, unit_free=False),
        Link("log", np.log, _exp, _exp),
        Link("logit", special.logit, special.expit, _logistic_slope),
        Link(
            "probit",
            special.ndtri,
            special.ndtr,
            lambda eta: np.maximum(_exp(-(eta**2) / 2) / np.sqrt(2 * np.pi), TINY),
        ),
        Link(
            "cloglog",
            lambda mu: np.log(-np.log1p(-mu)),
            lambda eta: -np.expm1(-_exp(eta)),
            lambda eta: np.maximum(_exp(eta - _exp(eta)), TINY),
        ),
        Link(
            "inverse", _reciprocal, _reciprocal, lambda eta: -1 / eta**2, unit_free=False, lowest=0
        ),
        Link(
            "sqrt",
            np.sqrt,
            lambda eta: np.maximum(eta, 0) ** 2,
            lambda eta: 2 * eta,
            unit_free=False,
            lowest=0,
        ),
    )
}


@dataclass(frozen=True)
class Family:
    """The Gaussian family; the others override its variance and quasi-likelihood. A given `dispersion` is the scale."""

    link: Link
    dispersion: float | None = None

    lowest = -np.inf
    highest = np.inf
    responses = "finite numbers"

    def variance(self, mu: Array) -> Array:
        return np.ones_like(mu)

    def quasi_likelihood(self, y: Array, mu: Array) -> Array:
        """Per row, at unit scale. Minus twice this is the deviance, up to a term in y alone."""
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
        """A linear predictor to begin from: the response, drawn halfway to its mean where a link needs room."""
        if self.is_linear:
            return y
        centre = max(float(y.mean()), TINY)
        return self.link.predictor(np.maximum((y + centre) / 2, centre / 10))

    def allows(self, eta: Array) -> bool:
        """Whether every linear predictor gives a mean inside the family's range."""
        ends = np.array([eta.min(), eta.max()])
        means = self.link.mean(ends)
        return bool(
            np.isfinite(ends).all() and ends[0] > self.link.lowest and self.accepts(means).all()
        )

    def at_edge(self, mu: Array) -> Array:
        return (mu < self.lowest + 1e-9) | (mu > self.highest - 1e-9)

    def updated(self, y: Array, eta: Array, weights: Array) -> "Family":
        """The family with its own parameter, if it has one, estimated at this linear predictor."""
        return self


class Binomial(Family):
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
        return self.link.predictor(np.clip((y + y.mean()) / 2, 0.01, 0.99))


class Poisson(Family):
    lowest = 0.0
    responses = "counts of 0 or more"

    def mean(self, eta: Array) -> Array:
        return np.maximum(self.link.mean(eta), 1e-130)

    def variance(self, mu: Array) -> Array:
        return mu

    def quasi_likelihood(self, y: Array, mu: Array) -> Array:
        return y * np.log(mu) - mu


class Gamma(Poisson):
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
        if self.dispersion is not None:
            return self
        mu = self.mean(eta)
        squares, alpha = weights * (y - mu) ** 2 / mu, 0.0
        # The Pearson sum falls and is convex in α, so Newton's method climbs to the root from 0.
        for _ in range(100):
            terms = squares / (1 + alpha * mu)
            excess = terms.mean() - 1
            if excess < 1e-12:
                break
            alpha += excess / np.mean(terms * mu / (1 + alpha * mu))
        return replace(self, estimate=float(alpha))


# Each family with the links it takes, its default first.
FAMILIES: dict[str, tuple[type[Family], tuple[str, ...]]] = {
    "gaussian": (Family, ("identity", "log", "inverse", "sqrt")),
    "binomial": (Binomial, ("logit", "probit", "cloglog", "log", "identity")),
    "poisson": (Poisson, ("log", "identity", "sqrt")),
    "gamma": (Gamma, ("inverse", "log", "identity")),
    "negative_binomial": (NegativeBinomial, ("log", "identity", "sqrt")),
}
