"""The one-step jackknife over clusters, with t and F."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from semilong.core.arrays import inverse_root
from semilong.core.solvers.jackknife import ClusterHessians
from semilong.core.types import Array, Sparse
from semilong.estimate.blocks import Contributions
from semilong.inference.errors.base import FReference, Solved, block_spans
from semilong.inference.errors.sandwich import Sandwich

BATCH_CELLS = 2_000_000  # clusters × estimates whose shares are held at once


@dataclass(frozen=True, eq=False)
class Jackknife(Sandwich):
    """V = (n − 1)/n · Σᵢcᵢcᵢᵀ, where cᵢ = (H − Hᵢ)⁻¹uᵢ is the move from leaving cluster i out.

    The degrees of freedom are Satterthwaite's, with the variance of V estimated from the spread of
    the cᵢcᵢᵀ (Pan and Wall 2002), and at most n − 1. They are few where few clusters count.
    """

    name = "jackknife"
    title = "one-step jackknife, with Satterthwaite degrees of freedom"
    sentence = (
        "come from a one-step jackknife over clusters, with Satterthwaite degrees of freedom "
        "(Pan and Wall 2002)"
    )

    steps: Sparse  # cᵢ, (n, W)

    @classmethod
    def of(cls, solved: Solved) -> Self:
        estimate = solved.estimate
        hessians = estimate.extras.find(ClusterHessians)
        assert hessians is not None
        clusters, parts = [], []
        for stack in hessians.stacks():
            clusters.append(stack.clusters)
            parts.append(sparse.csr_array(stack.steps()))
        steps = sparse.vstack(parts, format="csr")[np.argsort(np.concatenate(clusters))]

        contributions = []
        for block, span in zip(estimate.blocks, block_spans(estimate), strict=True):
            first_total = span.start + len(block.parameters)
            parameters = steps[:, span.start : first_total].toarray()
            contributions.append(Contributions(parameters, steps[:, first_total : span.stop]))
        summed = cls.summing(estimate, contributions, steps=steps)
        count = steps.shape[0]
        return replace(summed, sampling=(count - 1) / count * summed.sampling)

    def degrees(self, loadings: Array) -> Array:
        batch = max(1, BATCH_CELLS // self.steps.shape[0])
        degrees = np.empty(len(loadings))
        for start in range(0, len(loadings), batch):
            squares = (self.steps @ loadings[start : start + batch].T) ** 2
            totals = squares.sum(axis=0)
            lengths = squares / np.where(totals > 0, totals, np.nan)
            degrees[start : start + batch] = _degrees(lengths, conditions=1)
        return degrees

    def f_reference(self, loadings: Array) -> FReference | None:
        if not len(loadings):
            return None
        shares = self.steps @ loadings.T
        standardise = inverse_root(shares.T @ shares)
        if len(standardise) < len(loadings):
            return FReference(np.nan, np.nan)
        lengths = np.sum((shares @ standardise.T) ** 2, axis=1)
        return FReference.hotelling(float(_degrees(lengths, len(loadings))), len(loadings))


def _degrees(lengths: Array, conditions: int) -> Array:
    """ν = q(q + 1) / ΣₛₜVar(dₛₜ), for D = Σᵢzᵢzᵢᵀ and the shares zᵢ standardised so that D = I.

    That sum is estimated by Σᵢ‖zᵢzᵢᵀ − I/n‖² = Σᵢ‖zᵢ‖⁴ − q/n. `lengths` is ‖zᵢ‖², (n, ...).
    """
    count = len(lengths)
    wishart = conditions * (conditions + 1)
    variance = np.sum(lengths**2, axis=0) - conditions / count
    return wishart / np.maximum(variance, wishart / (count - 1))
