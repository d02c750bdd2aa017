"""The covariance of everything that a fit reports, from the clusters' contributions."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from scipy import special

from semilong.core.arrays import Array, weighted_gram
from semilong.estimate import Contributions, Curve, Estimate


class Freedom(Protocol):
    """The degrees of freedom of q contrasts, from their loadings, (q, p + K)."""

    def __call__(self, loadings: Array) -> float:
        """Of the contrasts tested together."""

    def separately(self, loadings: Array) -> Array:
        """Of each contrast alone, (q,)."""


@dataclass(frozen=True, eq=False)
class BlockError:
    """`meat` is the covariance that the loadings of `curves` apply to. It begins with the block's p parameters."""

    meat: Array
    curves: dict[str, Curve]
    contributions: Contributions
    freedom: Freedom | None = None  # None for a normal reference

    def errors(self, loadings: Array) -> Array:
        return np.sqrt(np.maximum(np.einsum("pk,pk->p", loadings @ self.meat, loadings), 0))

    def padded(self, on_parameters: Array) -> Array:
        """Loadings on the first few parameters alone."""
        return np.pad(on_parameters, ((0, 0), (0, len(self.meat) - on_parameters.shape[1])))

    def degrees(self, loadings: Array) -> Array:
        """Each row's degrees of freedom; NaN for a normal reference."""
        if self.freedom is None:
            return np.full(len(loadings), np.nan)
        return self.freedom.separately(loadings)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    coefficients: Array  # the covariance of all reported coefficients
    blocks: list[BlockError]
    diagnostics: dict[str, Any] = field(default_factory=dict)


def critical(level: float, degrees: Array) -> Array:
    """The two-sided quantile of t, or of the normal where `degrees` is NaN."""
    return np.where(np.isnan(degrees), special.ndtri((1 + level) / 2), special.stdtrit(degrees, (1 + level) / 2))


def two_sided(statistics: Array, degrees: Array) -> Array:
    far = -np.abs(statistics)
    return 2 * np.where(np.isnan(degrees), special.ndtr(far), special.stdtr(degrees, far))


def _meat(contributions: Contributions) -> Array:
    parameters, totals = contributions.parameters, contributions.totals
    mixed = totals.T @ parameters
    return np.block([[parameters.T @ parameters, mixed.T], [mixed, weighted_gram(totals, np.ones(len(parameters)))]])


def sandwich(estimate: Estimate, contributions: list[Contributions] | None = None) -> Uncertainty:
    parts = list(zip(estimate.blocks, contributions or [block.contributions for block in estimate.blocks], strict=True))
    shares = np.hstack([part.parameters @ block.to_reported.T for block, part in parts])
    return Uncertainty(shares.T @ shares, [BlockError(_meat(part), block.curves, part) for block, part in parts])


def model_based(estimate: Estimate, robust: Uncertainty) -> Uncertainty:
    """Model-based coefficients. Curves keep their cluster-robust errors."""
    covariance, start = np.zeros_like(robust.coefficients), 0
    for block in estimate.blocks:
        place = slice(start, start := start + len(block.terms))
        covariance[place, place] = block.to_reported @ block.model_covariance() @ block.to_reported.T
    return replace(robust, coefficients=covariance)
