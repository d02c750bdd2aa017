"""The cluster-robust sandwich."""

from typing import Any, Self

import numpy as np
from scipy import sparse

from semilong.core.arrays import weighted_gram
from semilong.core.types import Array
from semilong.estimate import Estimate
from semilong.estimate.blocks import Contributions
from semilong.inference.errors.base import Coordinates, Errors, Solved, bias_root_of


class Sandwich(Errors):
    """V = Σᵢcᵢcᵢᵀ, where cluster i's contribution cᵢ already has the bread in it.

    For a regression, cᵢ = (X̃ᵀWX̃)⁻¹X̃ᵢᵀWᵢrᵢ (Wang, Carroll and Lin 2005, equation 9).
    """

    name = "sandwich"
    title = "sandwich"
    sentence = "are cluster-robust (sandwich) estimates"

    @classmethod
    def of(cls, solved: Solved) -> Self:
        blocks = solved.estimate.blocks
        return cls.summing(solved.estimate, [block.contributions for block in blocks])

    @classmethod
    def summing(cls, estimate: Estimate, contributions: list[Contributions], **more: Any) -> Self:
        """From these contributions to each block, which a subclass may have adjusted."""
        sampling = cross_products(contributions)
        parts = [block.of_unfitted for block in estimate.blocks if block.of_unfitted is not None]
        if parts:
            of_unfitted = np.hstack(parts)
            sampling += of_unfitted.T @ of_unfitted
        return cls(
            coordinates=Coordinates.of_blocks(estimate),
            sampling=sampling,
            bias_root=bias_root_of(estimate),
            contributions=contributions[0],
            **more,
        )


def cross_products(blocks: list[Contributions]) -> Array:
    """Σᵢcᵢcᵢᵀ over the parameters and totals of each block in turn, (W, W)."""
    parameters, totals = blocks[0].parameters, blocks[0].totals
    if len(blocks) > 1:
        parameters = np.hstack([block.parameters for block in blocks])
        totals = sparse.hstack([block.totals for block in blocks], format="csr")
    mixed = totals.T @ parameters
    of_totals = weighted_gram(totals, np.ones(len(parameters)))
    products = np.block([[parameters.T @ parameters, mixed.T], [mixed, of_totals]])
    # That has all the parameters before all the totals, and the coordinates go block by block.
    counts = [block.parameters.shape[1] for block in blocks]
    counts += [block.totals.shape[1] for block in blocks]
    block_of = np.repeat(np.tile(np.arange(len(blocks)), 2), counts)
    order = np.argsort(block_of, kind="stable")
    return products[np.ix_(order, order)]
