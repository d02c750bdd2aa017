"""The sandwich on adjusted residuals Aᵢrᵢ, worked out in the stacks' whitened coordinates."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from semilong.common.errors import DataError, listing
from semilong.core.types import Array
from semilong.estimate import Estimate
from semilong.estimate.blocks import Contributions
from semilong.inference.errors.base import FReference, Solved, block_spans
from semilong.inference.errors.few_clusters import limits
from semilong.inference.errors.few_clusters.degrees import Satterthwaite, Shares
from semilong.inference.errors.few_clusters.hat import Hat
from semilong.inference.errors.few_clusters.stacks import (
    Stack,
    cluster_scores,
    total_gram,
    whitened_stacks,
)
from semilong.inference.errors.sandwich import Sandwich

NO_VARIANCE = 1e-9  # residuals with less than this share of the working variance do not vary
FULL_LEVERAGE = 1e-7  # a leverage this near to 1 is 1
NEGLIGIBLE = 1e-6  # the singular values of I − Hᵢᵢ that its pseudo-inverse drops
SUSPECT = 0.99  # a matrix whose squares sum to less has no eigenvalue near 1


@dataclass(frozen=True, eq=False)
class _LeftOut:
    contributions: Contributions
    lone: Array  # whether each cluster has a leverage of 1, (n,)


@dataclass(frozen=True, eq=False)
class CR2(Sandwich):
    """The sandwich with the Aᵢ that gives Aᵢ·Var(rᵢ)·Aᵢᵀ = Φᵢ (Bell and McCaffrey 2002).

    Aᵢ is not unique. It is clubSandwich's, symmetric on the response's scale, with one exception.
    That choice takes time m³ unless a cluster is uniform (see `is_uniform`). So in a fit beyond
    `affords_whole_blocks`, the large clusters that are not uniform take Aᵢ = {Var(rᵢ)Wᵢ}^(−½),
    which is as unbiased and is the identity plus a low-rank matrix. Under `covariance: auto`, so
    does every cluster whose symmetric adjustment would take seconds.

    An estimate that draws on several blocks has the fewest of their degrees of freedom.
    """

    name = "cr2"
    title = "cr2, with Satterthwaite degrees of freedom"
    sentence = (
        "are bias-reduced sandwich estimates, with Satterthwaite degrees of freedom "
        "(Bell and McCaffrey 2002)"
    )

    by_block: list[tuple[slice, Satterthwaite]]  # with its span of the coordinates

    @classmethod
    def of(cls, solved: Solved) -> Self:
        panel, estimate = solved.panel, solved.estimate
        is_automatic = solved.spec.inference.covariance == "auto"
        adjusted: list[Contributions] = []
        by_block = []
        for hat, span in zip(_hats(cls.name, solved), block_spans(estimate), strict=False):
            slope = np.ones(panel.clusters.n_rows)
            if not adjusted:  # only the mean has a link
                slope = panel.outcome.family.link.slope(estimate.fitted.predictor)
            contributions, satterthwaite = _unbiased(hat, slope, is_automatic)
            adjusted.append(contributions)
            by_block.append((span, satterthwaite))
        return cls.summing(estimate, _with_weights(estimate, adjusted), by_block=by_block)

    def degrees(self, loadings: Array) -> Array:
        degrees = np.full(len(loadings), np.nan)
        for span, satterthwaite in self.by_block:
            in_block = loadings[:, span].any(axis=1)
            of_block = satterthwaite.separately(loadings[in_block, span])
            degrees[in_block] = np.fmin(degrees[in_block], of_block)
        return degrees

    def f_reference(self, loadings: Array) -> FReference | None:
        degrees = []
        for span, satterthwaite in self.by_block:
            in_block = loadings[:, span].any(axis=1)
            if in_block.sum() == 1:
                degrees.append(satterthwaite.separately(loadings[in_block, span])[0])
            elif in_block.any():
                degrees.append(satterthwaite.together(loadings[in_block, span]))
        return FReference.hotelling(min(degrees), len(loadings)) if degrees else None


class CR3(Sandwich):
    """The sandwich with Aᵢ = (I − Hᵢᵢ)⁻¹ (Mancl and DeRouen 2001), or else its pseudo-inverse."""

    name = "cr3"
    title = "cr3 (Mancl-DeRouen)"
    sentence = "are sandwich estimates with the small-sample correction of Mancl and DeRouen (2001)"

    @classmethod
    def of(cls, solved: Solved) -> Self:
        adjusted = []
        lone = np.zeros(len(solved.panel.clusters), dtype=bool)
        for hat in _hats(cls.name, solved):
            large = limits.large_clusters(hat)
            left_out = _left_out(hat, large)
            # Unlike an inverse, a pseudo-inverse depends on coordinates that condensing loses.
            condensed = limits.to_condense(hat, np.ones(hat.clusters.n_rows))
            altered = left_out.lone & large & ~condensed
            if altered.any():
                left_out = _left_out(hat, large & ~altered)
            adjusted.append(left_out.contributions)
            lone |= left_out.lone
        if lone.any():
            solved.log.warn(
                "lone_cluster",
                f"Cluster {listing(solved.panel.labels[lone].tolist())} alone determines a "
                "coefficient or a stretch of the curve. No standard error can show its error "
                "there. Merge its level with another, or make the curve smoother.",
            )
        return cls.summing(solved.estimate, _with_weights(solved.estimate, adjusted))


def _hats(name: str, solved: Solved) -> list[Hat]:
    obstacle = limits.obstacle(solved.panel, solved.estimate)
    if obstacle:
        raise DataError(f"{name} cannot run. {obstacle} Use inference.covariance: bootstrap.")
    return limits.hats_of(solved.panel, solved.estimate)


def _with_weights(estimate: Estimate, adjusted: list[Contributions]) -> list[Contributions]:
    """A model for the weights comes last. Neither it nor its share of the errors is adjusted."""
    parts = [*adjusted, *(block.contributions for block in estimate.blocks[len(adjusted) :])]
    through_weights = estimate.blocks[0].through_weights
    if through_weights is not None:
        parts[0] = parts[0].plus(through_weights)
    return parts


def _contributions(
    hat: Hat,
    gram: Array,
    stacks: list[Stack],
    residuals: list[Array],
) -> Contributions:
    scores = cluster_scores(stacks, residuals, hat.width)
    return Contributions(scores @ hat.to_parameters(gram), scores[:, hat.on_totals])


def _unbiased(hat: Hat, slope: Array, is_automatic: bool) -> tuple[Contributions, Satterthwaite]:
    stacks = whitened_stacks(hat, slope, limits.to_condense(hat, slope, is_automatic))
    gram = total_gram(stacks, hat.width)
    absorbed = hat.absorbed(gram)
    residuals, shares = [], []
    for stack in stacks:
        adjusted, share = _unbiased_stack(stack, absorbed)
        residuals.append(adjusted)
        shares.append(share)
    satterthwaite = Satterthwaite(
        stacks=shares,
        absorbed=absorbed,
        to_parameters=hat.to_parameters(gram),
        on_totals=hat.on_totals,
        n_clusters=len(hat.clusters),
    )
    return _contributions(hat, gram, stacks, residuals), satterthwaite


def _unbiased_stack(stack: Stack, absorbed: Array) -> tuple[Array, Shares]:
    """Ar, (k, m, 1), for A = (Ψ·Var(r)·Ψ)^(−½)Ψ, and what its degrees of freedom need.

    Ψ = Lᵀdiag(dμ/dη)²L is the inner product of the response's scale, on which A is symmetric.
    The power is taken over the rank of Var(r).
    """
    size = stack.root.shape[1]
    scaled_root = stack.slope * stack.root
    metric = scaled_root.mT @ scaled_root
    touched = stack.touched(absorbed)
    deficit = stack.columns @ touched @ stack.columns.mT  # I − Var(r)
    scaled_columns = metric @ stack.columns
    scaled_deficit = scaled_columns @ touched @ scaled_columns.mT
    values, vectors = np.linalg.eigh(metric @ metric.mT - scaled_deficit)
    kept = (np.arange(size) >= _lost_rank(deficit)[:, None]) & (values > 0)
    powers = np.where(kept, values, np.inf)[:, :, None] ** -0.5
    residuals = vectors @ (powers * (vectors.mT @ (metric @ stack.residuals)))
    rotated = kept[:, :, None] * (vectors.mT @ stack.columns)
    adjusted = powers * (vectors.mT @ scaled_columns)
    return residuals, Shares(stack.clusters, stack.places, rotated, adjusted)


def _suspects(blocks: Array) -> Array:
    """Which of the (k, m, m) blocks could have an eigenvalue of 1."""
    return np.flatnonzero(np.einsum("kij,kij->k", blocks, blocks) > SUSPECT)


def _lost_rank(deficit: Array) -> Array:
    """In how many directions each cluster is fitted exactly, (k,), from I − Var(r), (k, m, m)."""
    suspects = _suspects(deficit)
    variances = 1 - np.linalg.eigvalsh(deficit[suspects])
    lost = np.zeros(len(deficit), dtype=int)
    lost[suspects] = np.sum(variances < NO_VARIANCE, axis=1)
    return lost


def _left_out(hat: Hat, condense: Array) -> _LeftOut:
    stacks = whitened_stacks(hat, np.ones(hat.clusters.n_rows), condense)
    gram = total_gram(stacks, hat.width)
    core = hat.core(gram)
    residuals = []
    lone = np.zeros(len(hat.clusters), dtype=bool)
    for stack in stacks:
        leverage = stack.columns @ stack.touched(core) @ stack.columns.mT
        lone[stack.clusters] = _has_full_leverage(leverage)
        residuals.append(_left_out_stack(stack, leverage, lone[stack.clusters]))
    return _LeftOut(_contributions(hat, gram, stacks, residuals), lone)


def _has_full_leverage(leverage: Array) -> Array:
    """Whether each Hᵢᵢ, (k, m, m), has an eigenvalue of 1."""
    suspects = _suspects(leverage)
    distances = np.abs(np.linalg.eigvals(leverage[suspects]) - 1)
    full = np.zeros(len(leverage), dtype=bool)
    full[suspects] = distances.min(axis=1) < FULL_LEVERAGE
    return full


def _left_out_stack(stack: Stack, leverage: Array, lone: Array) -> Array:
    """(I − Hᵢᵢ)⁻¹rᵢ, (k, m, 1). A `lone` cluster takes the pseudo-inverse, before whitening."""
    remainder = np.eye(leverage.shape[1]) - leverage
    residuals = np.empty_like(stack.residuals)
    residuals[~lone] = np.linalg.solve(remainder[~lone], stack.residuals[~lone])
    if lone.any():
        root = stack.root[lone]
        whitening = np.linalg.inv(root)
        inverse = np.linalg.pinv(root @ remainder[lone] @ whitening, NEGLIGIBLE)
        residuals[lone] = whitening @ (inverse @ (root @ stack.residuals[lone]))
    return residuals
