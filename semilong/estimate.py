"""What a method returns. Every reported number is linear in the clusters' contributions, so inference is shared."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from semilong.core.arrays import Array, Sparse
from semilong.core.families import LINKS, Link
from semilong.core.smoothers.base import Operator
from semilong.core.solvers.regression import Regression
from semilong.core.solvers.scoring import Working
from semilong.data.design.matrix import Design
from semilong.data.panel import Panel
from semilong.spec.model import Spec

if TYPE_CHECKING:
    from semilong.methods.empirical_likelihood.ratio import Moments, Ratio


@dataclass(frozen=True, eq=False)
class Linear:
    """P estimates, and the P × (p + K) loadings that turn a block's contributions into their errors."""

    values: Array
    loadings: Array


Evaluate = Callable[[Array], Linear]


@dataclass(frozen=True, eq=False)
class Curve:
    """A function of `axis`, estimated on the scale of `link` and reported on the scale of its mean."""

    evaluate: Evaluate
    axis: str
    points: Array
    link: Link = LINKS["identity"]
    of_line: Callable[[Array], Array] | None = None  # what the smoother makes of θ(t) = t, where that is tested
    widths: Evaluate | None = None  # the curve whose errors its intervals take, where that is another

    def reported(self, points: Array) -> Linear:
        """The estimates, with the loadings that give their intervals."""
        linear = self.evaluate(points)
        return linear if self.widths is None else Linear(linear.values, self.widths(points).loadings)


@dataclass(frozen=True, eq=False)
class Contributions:
    """Each cluster's first-order share of a block's errors: in its p parameters, and in its curves' K totals."""

    parameters: Array  # (n, p)
    totals: Sparse  # (n, K)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """An empirical likelihood, whose ratio gives a block's intervals. It has no moments if there are no terms."""

    moments: "Moments | None"
    best: "Ratio | None"
    to_reported: Array  # the coefficients' derivatives in the moments' θ
    masses: Sparse  # (n, K): each cluster's share of the totals of a constant


@dataclass(frozen=True, eq=False)
class Block:
    """One set of estimating equations."""

    terms: list[tuple[str, str]]  # component and term of each reported coefficient
    parameters: Array  # as fitted, (p,)
    coefficients: Array
    to_reported: Array  # (terms, p): the coefficients' derivatives in the parameters
    contributions: Contributions
    model_covariance: Callable[[], Array]  # (p, p)
    curves: dict[str, Curve] = field(default_factory=dict)
    spreads: tuple[int, ...] = ()  # the terms that are standard deviations, where a Wald test of 0 does not hold
    regression: Regression | None = None  # where the block is one, and so has leverages
    likelihood: Likelihood | None = None
    reader: "Reader | None" = None  # of the mean's curve


@dataclass(frozen=True, eq=False)
class Fitted:
    """The fit at each row."""

    predictor: Array
    mean: Array
    pearson: Array


@dataclass(frozen=True, eq=False)
class Covariance:
    """The fitted covariance of the response."""

    blocks: Callable[[Array], Array]  # (k, m, m), for the first m rows of k clusters, (k, m)
    spread: Array  # what each Pearson residual was divided by

    def of_pearson(self, rows: Array) -> Array:
        return self.blocks(rows) / (self.spread[rows][:, :, None] * self.spread[rows][:, None, :])


@dataclass(frozen=True, eq=False)
class Estimate:
    blocks: list[Block]  # the mean first
    fitted: Fitted
    iterations: int
    scale: float | None
    diagnostics: dict[str, Any]
    covariance: Covariance | None = None
    tuning: dict[str, Any] = field(default_factory=dict)  # the bandwidth and method options that were chosen from data
    independent: Working | None = None  # the working-independence fit, where a quasi-likelihood was solved


def curve_points(spec: Spec, t: Array) -> Array:
    at = spec.output.at
    return np.linspace(t.min(), t.max(), at) if isinstance(at, int) else np.array(at)


def points_along(panel: Panel, spec: Spec, axis: str | None, values: Array) -> Array:
    """For a method's own curve. `output.at` is about the mean's variable, so another gets an even grid."""
    return (
        curve_points(spec, values)
        if panel.smooth_name in (None, axis)
        else np.linspace(values.min(), values.max(), 101)
    )


def solver_columns(design: Design) -> Array:
    """The columns that a regression fits: the centred covariates, after a column of ones if no curve absorbs it."""
    return np.column_stack([np.ones(len(design.values)), design.values]) if design.has_intercept else design.values


def reported_terms(design: Design, component: str) -> tuple[list[tuple[str, str]], Array]:
    """The terms, and the map to them from the coefficients of `solver_columns`."""
    names = ["Intercept"] * design.has_intercept + design.names
    to_reported = np.eye(len(names))
    if design.has_intercept:
        to_reported[0, 1:] = -design.centre
    return [(component, name) for name in names], to_reported


def at_zero(level: Evaluate, centre: Array, parameters: Array) -> Evaluate:
    """θ itself, from the curve at the covariates' means. β leads `parameters`."""

    def evaluate(points: Array) -> Linear:
        centred, count = level(points), len(centre)
        loadings = centred.loadings.copy()
        loadings[:, :count] -= centre
        return Linear(centred.values - centre @ parameters[:count], loadings)

    return evaluate


@dataclass(frozen=True, eq=False)
class Reader:
    """A smoother's curve at the covariates' means, with the parameters' share of its error included."""

    operator: Operator
    totals: Array
    design_totals: Array
    shift: float = 0.0

    def _read(self, points: Array, derivative: int, shift: float) -> Linear:
        readout = self.operator.readout(points, derivative)
        return Linear(readout @ self.totals + shift, np.hstack([-readout @ self.design_totals, readout]))

    def level(self, points: Array) -> Linear:
        return self._read(points, 0, self.shift)

    def slope(self, points: Array) -> Linear:
        return self._read(points, 1, 0.0)


def mean_curves(
    panel: Panel, spec: Spec, reader: Reader, parameters: Array, corrects_bias: bool = False
) -> dict[str, Curve]:
    """θ, the mean and the slope. `corrects_bias` is for a method whose own intervals allow for smoothing bias."""
    if panel.smooth_name is None:
        return {}
    axis, points, operator = panel.smooth_name, curve_points(spec, panel.t), reader.operator

    def of_line(points: Array) -> Array:
        return operator.readout(points, 0) @ operator.reduction.totals(panel.t - panel.t.mean())

    def components(reader: Reader) -> dict[str, Evaluate]:
        theta = at_zero(reader.level, panel.design.centre, parameters)
        return {"mean": theta, "adjusted_mean": reader.level, "slope": reader.slope}

    own = components(reader)
    widths: dict[str, Evaluate] = {}
    if spec.inference.curve_intervals == "bias_aware" and operator.quadratic and not corrects_bias:
        widths = components(replace(reader, operator=replace(operator, readout=operator.quadratic)))
    link = panel.outcome.family.link
    return {
        "mean": Curve(own["mean"], axis, points, of_line=of_line, widths=widths.get("mean")),
        "adjusted_mean": Curve(own["adjusted_mean"], axis, points, link, of_line, widths.get("adjusted_mean")),
        "slope": Curve(own["slope"], axis, points, widths=widths.get("slope")),
    }


def level_name(block: Block) -> str | None:
    """The component that the centred covariates are added to. A model with no level has no adjusted mean."""
    return next((name for name in ("adjusted_mean", "mean") if name in block.curves), None)


def coefficient_labels(estimate: Estimate) -> list[str]:
    """The terms, and outside the mean `component:term`."""
    return [name if part == "mean" else f"{part}:{name}" for block in estimate.blocks for part, name in block.terms]
