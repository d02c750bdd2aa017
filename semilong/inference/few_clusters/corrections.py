"""The sandwich on adjusted residuals Aᵢrᵢ, worked out in the stacks' whitened coordinates."""

from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from semilong.common.errors import listing
from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.estimate import Contributions, Estimate
from semilong.inference.covariance import Uncertainty, sandwich
from semilong.inference.few_clusters import limits
from semilong.inference.few_clusters.freedom import Satterthwaite, Shares
from semilong.inference.few_clusters.hat import Hat
from semilong.inference.few_clusters.stacks import (
    Stack,
    cluster_scores,
    total_gram,
    whitened_stacks,
)

NO_VARIANCE = 1e-9  # residuals with less than this share of the working variance do not vary
FULL_LEVERAGE = 1e-7  # a leverage this near to 1 is 1
NEGLIGIBLE = 1e-6  # the singular values of I − Hᵢᵢ that its pseudo-inverse drops
SUSPECT = 0.99  # a matrix whose squares sum to less has no eigenvalue near 1


@dataclass(frozen=True, eq=False)
class _LeftOut:
    contributions: Contributions
    lone: Array  # whether each cluster has a leverage of 1, (n,)


def cr2(panel: Panel, estimate: Estimate, hurried: bool = False) -> Uncertainty:
    """The sandwich with the Aᵢ that gives Aᵢ·Var(rᵢ)·Aᵢᵀ = Φᵢ (Bell and McCaffrey 2002).

    Aᵢ is not unique. It is clubSandwich's, symmetric on the response's scale, with one exception.
    That choice takes time m³ unless a cluster is uniform (see `is_uniform`). So in a fit beyond
    `affords_whole_blocks`, the large clusters that are not uniform take Aᵢ = {Var(rᵢ)Wᵢ}^(−½),
    which is as unbiased and is the identity plus a low-rank matrix.

    `hurried` condenses every cluster whose symmetric adjustment would take seconds.
    """
    parts, freedoms = [], []
    for place, hat in enumerate(limits.hats_of(panel, estimate)):
        slope = np.ones(panel.clusters.n_rows)
        if place == 0:  # only the mean has a link
            slope = panel.outcome.family.link.slope(estimate.fitted.predictor)
        contributions, freedom = _unbiased(hat, slope, hurried)
        parts.append(contributions)
        freedoms.append(freedom)
    robust = _sandwich_of(estimate, parts)
    pairs = zip_longest(robust.blocks, freedoms)
    return replace(robust, blocks=[replace(block, freedom=freedom) for block, freedom in pairs])


def cr3(panel: Panel, estimate: Estimate, log: Log) -> Uncertainty:
    """The sandwich with Aᵢ = (I − Hᵢᵢ)⁻¹ (Mancl and DeRouen 2001), or else its pseudo-inverse."""
    parts = []
    lone = np.zeros(len(panel.clusters), dtype=bool)
    for hat in limits.hats_of(panel, estimate):
        large = limits.large_clusters(hat)
        left_out = _left_out(hat, large)
        # Unlike an inverse, a pseudo-inverse depends on the coordinates that condensing gives up.
        altered = left_out.lone & large & ~limits.to_condense(hat, np.ones(hat.clusters.n_rows))
        if altered.any():
            left_out = _left_out(hat, large & ~altered)
        parts.append(left_out.contributions)
        lone |= left_out.lone
    if lone.any():
        log.warn(
            "lone_cluster",
            f"Cluster {listing(panel.labels[lone].tolist())} alone determines a coefficient or a "
            "stretch of the curve. No standard error can show its error there. Merge its level "
            "with another, or make the curve smoother.",
        )
    return _sandwich_of(estimate, parts)


def _sandwich_of(estimate: Estimate, adjusted: list[Contributions]) -> Uncertainty:
    """A model for the weights comes last. Neither it nor its share of the errors is adjusted."""
    parts = [*adjusted, *(block.contributions for block in estimate.blocks[len(adjusted) :])]
    through_weights = estimate.blocks[0].through_weights
    if through_weights is not None:
        parts[0] = parts[0].plus(through_weights)
    return sandwich(estimate, parts)


def _contributions(
    hat: Hat,
    gram: Array,
    stacks: list[Stack],
    residuals: list[Array],
) -> Contributions:
    scores = cluster_scores(stacks, residuals, hat.width)
    return Contributions(scores @ hat.to_parameters(gram), scores[:, hat.on_totals])


def _unbiased(hat: Hat, slope: Array, hurried: bool) -> tuple[Contributions, Satterthwaite]:
    stacks = whitened_stacks(hat, slope, limits.to_condense(hat, slope, hurried))
    gram = total_gram(stacks, hat.width)
    absorbed = hat.absorbed(gram)
    residuals, shares = [], []
    for stack in stacks:
        adjusted, share = _unbiased_stack(stack, absorbed)
        residuals.append(adjusted)
        shares.append(share)
    freedom = Satterthwaite(
        stacks=shares,
        absorbed=absorbed,
        to_parameters=hat.to_parameters(gram),
        on_totals=hat.on_totals,
        n_clusters=len(hat.clusters),
    )
    return _contributions(hat, gram, stacks, residuals), freedom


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
