"""Adds the dropout model to a weighted fit: its coefficients, and its share of the errors."""

from dataclasses import replace

import numpy as np

from semilong.common.errors import counted, listing
from semilong.common.log import Log
from semilong.core.clusters import Clusters
from semilong.core.dropout import Dropout
from semilong.core.precision import Diagonal, Factored
from semilong.core.solvers.regression import Regression
from semilong.core.types import Array
from semilong.data.design.matrix import Design
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.estimate.blocks import Block, Contributions, WorkingModel, reported_terms
from semilong.estimate.diagnostics import DropoutWeights

LARGE_WEIGHT = 20
UNINFORMED = 1e-6  # a coefficient with more of itself in the unfitted directions has no estimate


def with_dropout(estimate: Estimate, panel: Panel, log: Log) -> Estimate:
    """Each cluster's score uᵢ becomes uᵢ + (∂U/∂α)I⁻¹sᵢ (Robins, Rotnitzky and Zhao 1995)."""
    dropout, design = panel.dropout, panel.dropout_design
    mean = estimate.blocks[0]
    assert dropout is not None
    assert design is not None
    assert mean.regression is not None
    slopes = _slopes(mean.regression, dropout)
    influence, of_unfitted = np.split(dropout.influence, [len(panel.clusters)])
    through_weights = influence @ slopes.T
    mean = replace(
        mean,
        contributions=mean.contributions.plus(through_weights),
        through_weights=through_weights,
        of_unfitted=of_unfitted @ slopes.T,
    )
    blocks = [mean, _model_block(dropout, design, len(panel.clusters), log)]
    return replace(estimate, blocks=blocks).describing(_describe(dropout, panel.clusters, log))


def _slopes(regression: Regression, dropout: Dropout) -> Array:
    """The derivatives in α of β̂ and of the smoother's totals, (p + K, q).

    With W = Lᵀdiag(w)L, the derivative of Wr is Lᵀdiag(w)diag(Lr)·∂ log w/∂α.
    """
    precision, residuals = regression.precision, regression.residuals
    slopes = dropout.log_weight_slopes()
    if isinstance(precision, Diagonal):
        moved = (precision @ residuals)[:, None] * slopes
    else:
        assert isinstance(precision, Factored)
        moved = precision.root.T @ ((precision.root @ residuals)[:, None] * slopes)
    of_parameters = regression.bread @ (regression.profiled_design.T @ moved)
    return np.vstack([of_parameters, regression.operator.basis.T @ moved])


def _model_block(dropout: Dropout, design: Design, n_fitted: int, log: Log) -> Block:
    model = dropout.model
    terms, to_reported = reported_terms(design, "dropout")
    shares = np.linalg.norm(to_reported @ model.unfitted, axis=1)
    unknown = np.flatnonzero(shares > UNINFORMED * np.linalg.norm(to_reported, axis=1))
    if len(unknown):
        _flag_separation(dropout, listing([terms[place].name for place in unknown]), log)
    return Block(
        terms=terms,
        parameters=model.coefficients,
        coefficients=to_reported @ model.coefficients,
        to_reported=to_reported,
        contributions=Contributions.of_parameters(dropout.influence[:n_fitted]),
        of_unfitted=dropout.influence[n_fitted:],
        working_model=WorkingModel(1.0, model.covariance.copy),
        unknown=tuple(unknown.tolist()),
    )


def _flag_separation(dropout: Dropout, names: str, log: Log) -> None:
    chances = dropout.model.chances
    left, returned = (counted(int(np.sum(chances == end)), "visit") for end in (0, 1))
    if (chances == 0).any():
        log.warn(
            "dropout_separation",
            f"The dropout model separates: it is certain that nobody returns after {left}, so "
            f"there is no estimate of {names}, and no weight can stand in for those who left. "
            "Simplify dropout.formula, or mark planned ends with dropout.ended.",
        )
    else:
        log.note(
            f"The dropout model separates: everybody returned after {returned} of one kind. "
            f"Their chance is taken as 1, and there is no estimate of {names}."
        )


def _describe(dropout: Dropout, clusters: Clusters, log: Log) -> DropoutWeights:
    """The effective number of clusters is (Σw)²/Σw², over those seen at the last visit."""
    weights = dropout.weights
    at_last_visit = weights[clusters.position == clusters.sizes.max() - 1]
    effective = at_last_visit.sum() ** 2 / (at_last_visit @ at_last_visit)
    if weights.max() > LARGE_WEIGHT:
        log.warn(
            "large_weight",
            f"The largest dropout weight is {weights.max():.0f}, and the {len(at_last_visit):,} "
            f"clusters at the last visit count as {effective:,.0f}. If a few carry the fit, its "
            "errors are too small. Simplify dropout.formula, or set dropout.truncate.",
        )
    return DropoutWeights(
        dropped_out=int(np.sum(~dropout.returned)),
        largest_weight=weights.max(),
        effective_clusters=effective,
        truncated=int(np.sum(weights < dropout.uncapped)),
    )
