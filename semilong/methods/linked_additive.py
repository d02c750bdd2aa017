"""The linked additive model yᵢ = Σⱼ decay^(j−1) θ(zᵢⱼ) + ε (Lin and Carroll 2006, example 2)."""

from dataclasses import dataclass, replace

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

START = 0.5


@dataclass(frozen=True)
class LinkedSquares(Criterion):
    """Minus half the squared error, in units of `variance` so that the unit of y does not matter."""

    variance: float
    parameters = ("decay",)

    def level(self, rows: Rows) -> float:
        return float(
            np.mean(rows.y * (1 - START) / (1 - START ** np.bincount(rows.cluster)[rows.cluster]))
        )

    def start(self, eta: Array, rows: Rows) -> list[float]:
        return [START]

    def evaluate(self, eta: Array, parameters: Array, rows: Rows) -> tuple[Array, Array, Array]:
        lag, decay = np.arange(eta.shape[1]), parameters[0]
        weights, first = decay**lag, lag * decay ** np.maximum(lag - 1, 0)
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
    clusters = panel.clusters
    if (varies := clusters.varies(panel.outcome.y)).any():
        raise DataError(
            f"{panel.source}: {panel.response_name} differs between the rows of cluster "
            f"{panel.labels[varies.argmax()]}. "
            "linked_additive has one response for each cluster: repeat it on every row."
        )
    if clusters.sizes.max() == 1:
        raise DataError(
            "Every cluster has one row, so the decay cannot be estimated. Give a row for each lag."
        )
    if len(rows := first_repeat(clusters, panel.layout.time)):
        raise DataError(
            f"{panel.source}: cluster {panel.labels[clusters.index[rows[0]]]} has two rows at {panel.time_name} = "
            f"{show(panel.layout.time[rows[0]])}, so their order is unknown. Give each lag one row."
        )
    if panel.dropped.get("missing values"):
        log.warn(
            "missing_lag",
            "A row dropped for a missing value moves its cluster's later rows up by one lag. Drop such clusters whole.",
        )
    refuse_large_clusters(panel, spec)
    return panel


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    clusters, y = panel.clusters, panel.outcome.y
    criterion = LinkedSquares(float(np.var(y[clusters.starts])))

    def finish(fit: CriterionFit, estimate: Estimate) -> Estimate:
        point, block = fit.point, estimate.blocks[0]
        mean = clusters.sum(point.parameters[-1] ** clusters.position * point.eta)[clusters.index]
        scale = float(np.mean((y - mean)[clusters.starts] ** 2))
        model = fit.model_covariance * scale / criterion.variance
        block = replace(
            block, terms=[*block.terms[:-1], Term("mean", "decay")], model_covariance=model.copy
        )
        return replace(
            estimate, blocks=[block], scale=scale, fitted=Fitted(point.eta, mean, y - mean)
        )

    return fit_by_criterion(panel, spec, log, criterion, finish)
