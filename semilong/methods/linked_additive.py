"""The linked additive model yᵢ = Σⱼ decay^(j−1) θ(zᵢⱼ) + ε (Lin and Carroll 2006, example 2)."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from semilong.common.errors import DataError
from semilong.common.log import Log
from semilong.core.arrays import Array
from semilong.core.solvers.criterion import Criterion, Rows
from semilong.core.solvers.engine import CriterionFit
from semilong.data.checks import first_repeat
from semilong.data.panel import Panel
from semilong.data.table import show
from semilong.estimate import Estimate, Fitted, Term
from semilong.fitting.criteria import fit_by_criterion, refuse_large_clusters
from semilong.spec.model import Spec

START = 0.5  # the first decay: midway between no memory and no forgetting


@dataclass(frozen=True)
class LinkedSquares(Criterion):
    """Minus half the squared error, over `variance` so that the unit of y does not matter."""

    variance: float
    parameters = ("decay",)

    def level(self, rows: Rows) -> float:
        """The constant θ that gives y: y over the geometric sum of its cluster's weights."""
        sizes = np.bincount(rows.cluster)[rows.cluster]
        return float(np.mean(rows.y * (1 - START) / (1 - START**sizes)))

    def start(self, eta: Array, rows: Rows) -> list[float]:
        return [START]

    def evaluate(self, eta: Array, parameters: Array, rows: Rows) -> tuple[Array, Array, Array]:
        """−r²/2 for r = y − μ and μ = Σ decay^lag·η: gradient rμ′, and Hessian rμ″ − μ′μ′ᵀ."""
        lag = np.arange(eta.shape[1])
        decay = parameters[0]
        weights = decay**lag
        first = lag * decay ** np.maximum(lag - 1, 0)  # the weights' derivatives in the decay
        second = lag * (lag - 1) * decay ** np.maximum(lag - 2, 0)
        residual = rows.y[:, 0] - eta @ weights
        slopes = np.column_stack([np.broadcast_to(weights, eta.shape), eta @ first])
        hessian = -slopes[:, :, None] * slopes[:, None, :]
        hessian[:, :-1, -1] = hessian[:, -1, :-1] = hessian[:, :-1, -1] + residual[:, None] * first
        hessian[:, -1, -1] += residual * (eta @ second)
        return (
            -(residual**2) / (2 * self.variance),
            residual[:, None] * slopes / self.variance,
            hessian / self.variance,
        )


def prepare(panel: Panel, spec: Spec, log: Log) -> Panel:
    """Check that each cluster has one response, and lags in a known order."""
    clusters = panel.clusters
    varies = clusters.varies(panel.outcome.y)
    if varies.any():
        raise DataError(
            f"{panel.source}: {panel.response_name} differs between the rows of cluster "
            f"{panel.labels[varies.argmax()]}. "
            "linked_additive has one response for each cluster: repeat it on every row."
        )
    if clusters.sizes.max() == 1:
        raise DataError(
            "Every cluster has one row, so the decay cannot be estimated. Give a row for each lag."
        )
    rows = first_repeat(clusters, panel.layout.time)
    if len(rows):
        raise DataError(
            f"{panel.source}: cluster {panel.labels[clusters.index[rows[0]]]} has two rows at "
            f"{panel.time_name} = {show(panel.layout.time[rows[0]])}, so their order is unknown. "
            "Give each lag one row."
        )
    if panel.dropped.get("missing values"):
        log.warn(
            "missing_lag",
            "A row dropped for a missing value moves its cluster's later rows up by one lag. "
            "Drop such clusters whole.",
        )
    refuse_large_clusters(panel, spec)
    return panel


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    criterion = LinkedSquares(float(np.var(panel.outcome.y[panel.clusters.starts])))
    return fit_by_criterion(panel, spec, log, criterion, partial(_finish, panel, criterion))


def _finish(
    panel: Panel, criterion: LinkedSquares, fit: CriterionFit, estimate: Estimate
) -> Estimate:
    """Report the decay with the mean, and put the model covariance on the residuals' scale."""
    clusters = panel.clusters
    eta = fit.point.eta
    decay = fit.point.parameters[-1]
    mean = clusters.sum(decay**clusters.position * eta)[clusters.index]
    residuals = panel.outcome.y - mean
    scale = float(np.mean(residuals[clusters.starts] ** 2))
    covariance = fit.model_covariance * scale / criterion.variance
    block = estimate.blocks[0]
    terms = [*block.terms[:-1], Term("mean", "decay")]
    block = replace(block, terms=terms, model_covariance=covariance.copy)
    return replace(estimate, blocks=[block], scale=scale, fitted=Fitted(eta, mean, residuals))
