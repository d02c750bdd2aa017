"""The covariance of everything that a fit reports, from the clusters' contributions."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from scipy import special

from semilong.core.arrays import weighted_gram
from semilong.core.types import Array
from semilong.estimate import Block, Contributions, Curve, Estimate, Linear
from semilong.inference.wald import Verdict, wald_test


class Freedom(Protocol):
    """The degrees of freedom of q contrasts, from their loadings, (q, p + K)."""

    def __call__(self, loadings: Array) -> float:
        """Of the contrasts tested together."""

    def separately(self, loadings: Array) -> Array:
        """Of each contrast alone, (q,)."""


@dataclass(frozen=True, eq=False)
class BlockError:
    """The errors of one block. A `Linear` with loadings L has the covariance L·meat·Lᵀ."""

    meat: Array  # it begins with the block's p parameters
    curves: list[Curve]  # the block's, with loadings that apply to `meat`
    contributions: Contributions
    freedom: Freedom | None = None  # None for a normal reference
    bias_root: Array | None = None  # R, which adds L·RRᵀ·Lᵀ for smoothing bias

    @property
    def sampling(self) -> "BlockError":
        """Without the allowance for bias. Tests use this: their null has no bias."""
        return replace(self, bias_root=None)

    @property
    def sizes(self) -> Array:
        """The standard error of what each loading applies to."""
        return np.sqrt(np.abs(np.diag(self.meat)))

    def on_terms(self, block: Block) -> Array:
        """The loadings of the block's coefficients."""
        return self.padded(block.to_reported)

    def joint_freedom(self, loadings: Array) -> float | None:
        return self.freedom(loadings) if self.freedom else None

    def covariance(self, loadings: Array) -> Array:
        covariance = loadings @ self.meat @ loadings.T
        if self.bias_root is not None:
            biases = loadings @ self.bias_root
            covariance += biases @ biases.T
        return covariance

    def errors(self, loadings: Array) -> Array:
        """Each row's standard error."""
        variances = np.einsum("pk,pk->p", loadings @ self.meat, loadings)
        if self.bias_root is not None:
            variances += np.sum((loadings @ self.bias_root) ** 2, axis=1)
        return np.sqrt(np.maximum(variances, 0))

    def test(self, conditions: Linear, usual_freedom: float | None) -> Verdict:
        """That the conditions are all 0. `usual_freedom` serves where the errors have none."""
        freedom = self.freedom(conditions.loadings) if self.freedom else usual_freedom
        covariance = self.sampling.covariance(conditions.loadings)
        return wald_test(conditions.values, covariance, freedom)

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
    coefficients: Array  # the covariance of all reported coefficients, across the blocks
    blocks: list[BlockError]
    diagnostics: dict[str, Any] = field(default_factory=dict)

    def test(self, contrasts: Array, values: Array, freedom: float | None) -> Verdict:
        """That q `contrasts` of the coefficients, which come to these `values`, are all 0."""
        return wald_test(values, contrasts @ self.coefficients @ contrasts.T, freedom)


def critical(level: float, degrees: Array) -> Array:
    """The two-sided quantile of t, or of the normal where `degrees` is NaN."""
    upper = (1 + level) / 2
    return np.where(np.isnan(degrees), special.ndtri(upper), special.stdtrit(degrees, upper))


def two_sided(statistics: Array, degrees: Array) -> Array:
    """The p-values of t statistics, or of normal ones where `degrees` is NaN."""
    lower = -np.abs(statistics)
    return 2 * np.where(np.isnan(degrees), special.ndtr(lower), special.stdtr(degrees, lower))


def sandwich(estimate: Estimate, contributions: list[Contributions] | None = None) -> Uncertainty:
    """Σᵢcᵢcᵢᵀ, where cluster i's contribution cᵢ already has the bread in it.

    For a regression, cᵢ = (X̃ᵀWX̃)⁻¹X̃ᵢᵀWᵢrᵢ (Wang, Carroll and Lin 2005, equation 9).
    `contributions` replace the blocks' own, as a correction for few clusters does.
    """
    contributions = contributions or [block.contributions for block in estimate.blocks]
    shares, errors = [], []
    for block, own in zip(estimate.blocks, contributions, strict=True):
        shares.append(own.parameters @ block.to_reported.T)
        errors.append(BlockError(_meat(own), block.curves, own, bias_root=block.bias_root))
    every_share = np.hstack(shares)  # (n, terms)
    return Uncertainty(every_share.T @ every_share + bias_allowance(estimate), errors)


def bias_allowance(estimate: Estimate) -> Array:
    """What smoothing bias adds to the coefficients' covariance. Only the mean can have any."""
    mean = estimate.blocks[0]
    allowance = np.zeros((len(estimate.terms),) * 2)
    if mean.bias_root is not None:
        biases = mean.to_reported @ mean.bias_root[: len(mean.parameters)]
        allowance[: len(biases), : len(biases)] = biases @ biases.T
    return allowance


def _meat(contributions: Contributions) -> Array:
    """Σᵢcᵢcᵢᵀ over the parameters and the totals, (p + K, p + K)."""
    parameters, totals = contributions.parameters, contributions.totals
    mixed = totals.T @ parameters
    of_totals = weighted_gram(totals, np.ones(len(parameters)))
    return np.block([[parameters.T @ parameters, mixed.T], [mixed, of_totals]])


def model_based(estimate: Estimate, robust: Uncertainty) -> Uncertainty:
    """Model-based coefficients. Curves keep their cluster-robust errors."""
    covariance = np.zeros_like(robust.coefficients)
    blocks = []
    start = 0
    for block, errors in zip(estimate.blocks, robust.blocks, strict=True):
        own = slice(start, start + len(block.terms))
        of_parameters = block.model_covariance()
        covariance[own, own] = block.to_reported @ of_parameters @ block.to_reported.T
        blocks.append(errors if block.curves else replace(errors, meat=of_parameters))
        start = own.stop
    return replace(robust, coefficients=covariance, blocks=blocks)
