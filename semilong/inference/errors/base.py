"""The one covariance of a fit. Every standard error, interval and test is read from it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, NamedTuple, Self

import numpy as np

from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.estimate.blocks import Contributions
from semilong.estimate.diagnostics import Record
from semilong.estimate.linear import Curve, Evaluate, Linear
from semilong.spec.model import Spec

Refit = Callable[[Panel], Estimate]


class Solved(NamedTuple):
    """What a kind of error is made from."""

    panel: Panel
    spec: Spec
    estimate: Estimate
    refit: Refit  # the same method on other clusters, with the same bandwidth or knots
    log: Log


class FReference(NamedTuple):
    """For the Wald statistic T² of q conditions, `scale`·T²/q has the F(q, `denominator`)."""

    denominator: float
    scale: float

    @classmethod
    def hotelling(cls, degrees: float, conditions: int) -> "FReference":
        """For a covariance on ν `degrees` of freedom: ν − q + 1, and the scale (ν − q + 1)/ν."""
        if not degrees > conditions - 1:
            return cls(np.nan, np.nan)
        denominator = degrees - conditions + 1
        return cls(denominator, denominator / degrees)


@dataclass(frozen=True, eq=False)
class Coordinates:
    """What is read from a fit, with loadings on the W coordinates that its errors describe.

    The first p are the mean's parameters. As a rule its totals follow, and then each other block's.
    """

    coefficients: Linear  # of every block, as reported
    parameters: Linear  # of the mean, as fitted
    curves: list[Curve]  # of every block

    @classmethod
    def of_blocks(cls, estimate: Estimate) -> "Coordinates":
        spans = block_spans(estimate)
        width = spans[-1].stop
        coefficients, curves = [], []
        for block, span in zip(estimate.blocks, spans, strict=True):
            reported = Linear(block.coefficients, block.to_reported)
            coefficients.append(reported.placed(span.start, width))
            curves += [_placed_curve(curve, span, width) for curve in block.curves]
        return cls(Linear.stacked(coefficients), mean_parameters(estimate, width), curves)


@dataclass(frozen=True, eq=False)
class Errors:
    """Estimates with the loadings L, (P, W), have the covariance L(V + RRᵀ)Lᵀ.

    V is the coordinates' sampling covariance, and RRᵀ allows for a penalty's smoothing bias. A kind
    of error is a subclass with `of`, and with the two methods for degrees of freedom if it has any.
    """

    name: ClassVar[str]  # as `inference.covariance` has it
    title: ClassVar[str]  # in a report's list of facts
    sentence: ClassVar[str]  # it follows "Standard errors" in a methods paragraph

    coordinates: Coordinates
    sampling: Array  # V, (W, W)
    bias_root: Array  # R, (W, r)
    contributions: Contributions  # of the mean, as this kind adjusts them
    diagnostics: list[Record] = field(default_factory=list, kw_only=True)

    @classmethod
    def of(cls, solved: Solved) -> Self:
        raise NotImplementedError

    def degrees(self, loadings: Array) -> Array:
        """Each estimate's degrees of freedom, (P,); NaN for a normal reference."""
        return np.full(len(loadings), np.nan)

    def f_reference(self, loadings: Array) -> FReference | None:
        """For testing the estimates together; None for a χ² reference."""
        return None

    def covariance(self, loadings: Array) -> Array:
        """(P, P)."""
        biases = loadings @ self.bias_root
        return loadings @ self.sampling @ loadings.T + biases @ biases.T

    def variances(self, loadings: Array) -> Array:
        """The diagonal of `covariance`, (P,)."""
        sampling = np.einsum("pw,pw->p", loadings @ self.sampling, loadings)
        return np.maximum(sampling + np.sum((loadings @ self.bias_root) ** 2, axis=1), 0)

    def without_bias(self) -> Self:
        """For a test of a curve's shape, whose null has no smoothing bias."""
        return replace(self, bias_root=self.bias_root[:, :0])

    def on_parameters(self, loadings: Array) -> Array:
        """The part of the loadings that is on the mean's parameters, (P, p)."""
        return loadings[:, : len(self.coordinates.parameters.values)]

    @property
    def sizes(self) -> Array:
        """Each coordinate's standard error, (W,), which puts loadings on one scale."""
        return np.sqrt(np.abs(np.diag(self.sampling)))


def block_spans(estimate: Estimate) -> list[slice]:
    """Where each block's parameters and totals lie among the coordinates."""
    ends = np.cumsum([0, *(block.contributions.width for block in estimate.blocks)]).tolist()
    return [slice(start, stop) for start, stop in zip(ends, ends[1:], strict=False)]


def mean_parameters(estimate: Estimate, width: int) -> Linear:
    parameters = estimate.blocks[0].parameters
    return Linear(parameters, np.eye(len(parameters), width))


def bias_root_of(estimate: Estimate, scale: float | None = None) -> Array:
    """The mean's √φ·R on the blocks' coordinates, (W, r), at this `scale` or else its own."""
    width = block_spans(estimate)[-1].stop
    bias = estimate.blocks[0].bias
    if bias is None:
        return np.zeros((width, 0))
    root = np.sqrt(bias.scale if scale is None else scale) * bias.root
    return np.pad(root, ((0, width - len(root)), (0, 0)))


def _placed_curve(curve: Curve, span: slice, width: int) -> Curve:
    if span.stop - span.start == width:
        return curve
    evaluate, widths, for_tests = (
        reader and partial(_placed, reader, span.start, width)
        for reader in (curve.evaluate, curve.widths, curve.for_tests)
    )
    assert evaluate is not None
    return replace(curve, evaluate=evaluate, widths=widths, for_tests=for_tests)


def _placed(evaluate: Evaluate, start: int, width: int, points: Array) -> Linear:
    return evaluate(points).placed(start, width)
