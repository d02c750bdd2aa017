"""The linked additive model yᵢ = Σⱼ decay^lagᵢⱼ θ(zᵢⱼ) + ε (Lin and Carroll 2006, example 2)."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from semilong.common.errors import DataError
from semilong.common.log import Log
from semilong.core.clusters import Clusters
from semilong.core.solvers.criterion import Criterion, Rows
from semilong.core.solvers.engine import CriterionFit
from semilong.core.types import Array
from semilong.data.checks.panel import first_repeat
from semilong.data.panel import Panel
from semilong.data.table import show
from semilong.estimate import Estimate, Fitted
from semilong.estimate.blocks import Block, Term, WorkingModel
from semilong.fitting.criteria import fit_by_criterion, refuse_large_clusters
from semilong.spec.model import Spec

START = 0.5  # the first decay: midway between no memory and no forgetting
STEP_DECIMALS = 9  # lags that agree to this many, in steps, differ by rounding alone


@dataclass(frozen=True, eq=False)
class Lags:
    """Each row's lag in steps, which keeps the decay near ½ whatever the unit of time."""

    clusters: Clusters
    steps: Array  # (N,), from 0
    step: float = 1.0  # its length in the unit of data.time

    @classmethod
    def by_value(cls, panel: Panel) -> "Lags":
        """The times less the smallest of all, over the typical gap between them."""
        time = panel.layout.time
        step = panel.layout.typical_gap
        return cls(panel.clusters, np.round((time - time.min()) / step, STEP_DECIMALS), step)

    def of(self, rows: Rows) -> Array:
        """The steps of k clusters of m rows, (k, m)."""
        return self.steps[self.clusters.starts[rows.cluster] + np.arange(rows.y.shape[1])]


@dataclass(frozen=True, eq=False)
class LinkedSquares(Criterion):
    """Minus half the squared error, over `variance` so that the unit of y does not matter."""

    variance: float
    lags: Lags | None = None  # without them, a cluster's rows are lags 0, 1, 2, …
    parameters = ("decay",)

    def level(self, rows: Rows) -> float:
        """The constant θ that gives y: y over the sum of its cluster's weights, or over 1."""
        steps = self.lags.steps if self.lags else Clusters.from_sorted(rows.cluster).position
        totals = np.bincount(rows.cluster, START**steps)[rows.cluster]
        return float(np.mean(rows.y / np.maximum(totals, 1)))

    def start(self, eta: Array, rows: Rows) -> list[float]:
        return [START]

    def evaluate(self, eta: Array, parameters: Array, rows: Rows) -> tuple[Array, Array, Array]:
        """−r²/2 for r = y − μ and μ = Σ decay^lag·η: gradient rμ′, and Hessian rμ″ − μ′μ′ᵀ."""
        lag = self.lags.of(rows) if self.lags else np.arange(eta.shape[1])
        decay = parameters[0]
        if decay <= 0 and (lag % 1).any():
            decay = np.nan  # it has no fractional power, so the engine halves its step
        weights = decay**lag
        first = lag * decay ** np.where(lag == 0, 0, lag - 1)  # the weights' derivatives
        second = lag * (lag - 1) * decay ** np.where((lag == 0) | (lag == 1), 0, lag - 2)
        residual = rows.y[:, 0] - np.vecdot(eta, weights)
        slopes = np.column_stack([np.broadcast_to(weights, eta.shape), np.vecdot(eta, first)])
        hessian = -slopes[:, :, None] * slopes[:, None, :]
        hessian[:, :-1, -1] = hessian[:, -1, :-1] = hessian[:, :-1, -1] + residual[:, None] * first
        hessian[:, -1, -1] += residual * np.vecdot(eta, second)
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
    _flag_lags(panel, spec, log)
    refuse_large_clusters(panel, spec)
    return panel


def _lags(panel: Panel, spec: Spec) -> Lags:
    """By the value of data.time, or under version 1 by position in the cluster."""
    if spec.defaults.waves_from_schedule:
        return Lags.by_value(panel)
    return Lags(panel.clusters, panel.clusters.position)


def _flag_lags(panel: Panel, spec: Spec, log: Log) -> None:
    """Warn where a cluster's sum lacks a term, or its lags are not those in the data."""
    steps = _lags(panel, spec).steps
    if panel.dropped.get("missing values"):
        log.warn(
            "missing_lag",
            "A row dropped for a missing value leaves its lag out of its cluster's sum. "
            "Drop such clusters whole.",
        )
    elif steps[panel.clusters.starts].any():
        log.warn(
            "missing_lag",
            f"Lag 0 is {panel.time_name} = {show(panel.layout.time.min())}, and some clusters "
            "have no row there. Drop them, or if data.time is a date, give the lag instead.",
        )
    if (steps != Lags.by_value(panel).steps).any():
        log.warn(
            "visits_renumbered",
            f"The lags in '{panel.time_name}' are uneven, but under version: 1 linked_additive "
            "counts each cluster's rows as lags 0, 1, 2, …. Use version: 3.",
        )


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    variance = float(np.var(panel.outcome.y[panel.clusters.starts]))
    criterion = LinkedSquares(variance, _lags(panel, spec))
    return fit_by_criterion(panel, spec, log, criterion, partial(_finish, panel, criterion))


def _finish(
    panel: Panel, criterion: LinkedSquares, fit: CriterionFit, estimate: Estimate
) -> Estimate:
    """Report the decay with the mean, and put the model covariance on the residuals' scale."""
    assert criterion.lags is not None
    clusters = panel.clusters
    eta = fit.point.eta
    decay = fit.point.parameters[-1]
    mean = clusters.sum(decay**criterion.lags.steps * eta)[clusters.index]
    residuals = panel.outcome.y - mean
    scale = float(np.mean(residuals[clusters.starts] ** 2))
    model = WorkingModel(scale / criterion.variance, fit.model_covariance.copy)
    block = estimate.blocks[0]
    terms = [*block.terms[:-1], Term("mean", "decay")]
    block = replace(block, terms=terms, working_model=model)
    block = _per_unit_of_time(block, criterion.lags.step)
    return replace(estimate, blocks=[block], scale=scale, fitted=Fitted(eta, mean, residuals))


def _per_unit_of_time(block: Block, step: float) -> Block:
    """The block with decay^(1/step) in place of the decay over one step, by the delta method.

    A negative decay keeps its sign, which then alternates with each step.
    """
    decay = block.coefficients[-1]
    coefficients = block.coefficients.copy()
    coefficients[-1] = np.sign(decay) * abs(decay) ** (1 / step)
    to_reported = block.to_reported.copy()
    to_reported[-1, -1] = abs(decay) ** (1 / step - 1) / step
    return replace(block, coefficients=coefficients, to_reported=to_reported)
