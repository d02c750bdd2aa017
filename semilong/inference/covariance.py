"""The covariance of everything that a fit reports, from the clusters' contributions."""

from dataclasses import dataclass

import numpy as np

from semilong.core.arrays import Array, weighted_gram
from semilong.methods.estimate import Contributions, Estimate


@dataclass(frozen=True, eq=False)
class Uncertainty:
    coefficients: Array  # the covariance of all reported coefficients
    meats: list[Array]  # for each block, the (p + K)² covariance that its loadings apply to


def meat(contributions: Contributions) -> Array:
    parameters, totals = contributions.parameters, contributions.totals
    mixed = totals.T @ parameters
    return np.block([[parameters.T @ parameters, mixed.T], [mixed, weighted_gram(totals, np.ones(len(parameters)))]])


def sandwich(estimate: Estimate, contributions: list[Contributions]) -> Uncertainty:
    shares = np.hstack(
        [part.parameters @ block.to_reported.T for block, part in zip(estimate.blocks, contributions, strict=True)]
    )
    return Uncertainty(shares.T @ shares, [meat(part) for part in contributions])


def model_based(estimate: Estimate, robust: Uncertainty) -> Uncertainty:
    """Model-based coefficients. Curves keep their cluster-robust errors."""
    covariance, start = np.zeros_like(robust.coefficients), 0
    for block in estimate.blocks:
        place = slice(start, start := start + len(block.terms))
        covariance[place, place] = block.to_reported @ block.model_covariance() @ block.to_reported.T
    return Uncertainty(covariance, robust.meats)


def uncertainty(estimate: Estimate, kind: str) -> Uncertainty:
    robust = sandwich(estimate, [block.contributions for block in estimate.blocks])
    return model_based(estimate, robust) if kind == "model" else robust
