"""The curves that a fit reports, read off its smoother."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from semilong.core.memo import last_call
from semilong.core.smoothers.base import Operator, Readout, Readouts
from semilong.core.smoothers.on_nodes import SplineOnNodes
from semilong.core.types import Array
from semilong.data.design.smooths import SmoothColumn
from semilong.data.panel import Panel
from semilong.estimate.blocks import Smoothed
from semilong.estimate.linear import DEBIASED_SLOPE, DEBIASED_SUMMAND, Curve, Evaluate, Linear
from semilong.spec.model import Spec
from semilong.spec.reporting import USUAL_POINTS

SUMMAND = "summand"  # a curve's part of η, where the adjusted mean holds other curves too


def points_along(panel: Panel, spec: Spec, axis: str | None, values: Array) -> Array:
    """For a method's own curve. `output.at` is about the mean's variable, not about another."""
    axes = [smooth.axis for smooth in panel.smooths]
    if not axes or axis in axes or isinstance(spec.output.at, dict):
        return spec.points_for(axis, values)
    return np.linspace(values.min(), values.max(), USUAL_POINTS)


def at_means(smoothed: Smoothed, readout: Readout) -> Evaluate:
    """x̄ᵀβ + θ(t), which is what a smoother fits beside centred covariates."""
    return partial(smoothed.read, readout, 0, smoothed.shift)


def at_zero(centred: Evaluate, centre: Array, parameters: Array, points: Array) -> Linear:
    """θ(t) itself, from the `centred` curve x̄ᵀβ + θ(t). β leads `parameters`."""
    count = len(centre)
    linear = centred(points)
    loadings = linear.loadings.copy()
    loadings[:, :count] -= centre
    return Linear(linear.values - centre @ parameters[:count], loadings)


def mean_curves(
    panel: Panel, spec: Spec, smoothed: Smoothed, parameters: Array, corrects_bias: bool = False
) -> list[Curve]:
    """θ, the mean and the slope of each smooth term.

    `corrects_bias` is for a method whose own intervals allow for smoothing bias.
    """
    bias_aware = spec.inference.curve_intervals == "bias_aware" and not corrects_bias
    curves = []
    for smooth, readouts in zip(panel.smooths, smoothed.operator.readouts, strict=True):
        read = partial(_components, panel, smoothed, parameters, smooth, spec.method.has_level)
        estimates = read(readouts.reported)
        widths = read(readouts.quadratic) if bias_aware and readouts.quadratic else {}
        for_tests = read(readouts.for_tests) if readouts.for_tests else {}
        summand = next(name for name in (SUMMAND, "adjusted_mean", "mean") if name in estimates)
        of_line = partial(
            _smoothed_line, smoothed.operator, readouts.for_tests or readouts.reported, smooth
        )
        points = spec.points_for(smooth.axis, smooth.t)
        for component, evaluate in estimates.items():
            on_mean_scale = component == "adjusted_mean"
            curve = Curve(
                component=component,
                evaluate=evaluate,
                axis=smooth.axis,
                points=points,
                link=panel.outcome.family.link if on_mean_scale else Curve.link,
                widths=widths.get(component),
                for_tests=for_tests.get(component),
                smooth=smooth,
                in_predictor=component == summand,
                is_listed=component != SUMMAND,
                of_line=of_line,
            )
            curves.append(curve)
    if spec.slope_intervals == "debiased":
        curves += _debiased_curves(panel, spec, smoothed)
    return curves


def _debiased_curves(panel: Panel, spec: Spec, smoothed: Smoothed) -> list[Curve]:
    """A spline with more freedom, fitted to the same totals, and its slope.

    Smoothing flattens a steep stretch far more than it moves the curve, so a wider interval about
    the reported slope would not do.
    """
    spline = SplineOnNodes.of(smoothed.operator)
    curves = []
    for level, smooth in enumerate(panel.smooths):
        readouts = smoothed.operator.readouts[level]
        readout = partial(spline.rougher, level) if spline else readouts.rougher
        if readout:
            slope = partial(smoothed.read, readout, 1, 0.0)
            points = spec.points_for(smooth.axis, smooth.t)
            summand = partial(smoothed.read, readout, 0, smoothed.shift * smooth.holds_intercept)
            curves += [
                Curve(component, evaluate, smooth.axis, points, smooth=smooth, is_listed=False)
                for component, evaluate in ((DEBIASED_SLOPE, slope), (DEBIASED_SUMMAND, summand))
            ]
    return curves


@dataclass(frozen=True, eq=False)
class _Shared:
    """A curve from which several components are made, and which is read once for them all."""

    evaluate: Evaluate

    @last_call
    def __call__(self, points: Array) -> Linear:
        return self.evaluate(points)


def _components(
    panel: Panel,
    smoothed: Smoothed,
    parameters: Array,
    smooth: SmoothColumn,
    has_level: bool,
    readout: Readout,
) -> dict[str, Evaluate]:
    slope = partial(smoothed.read, readout, 1, 0.0)
    if not smooth.holds_intercept:
        return {"mean": partial(smoothed.read, readout, 0, 0.0), "slope": slope}
    centred = _Shared(at_means(smoothed, readout))
    theta = partial(at_zero, centred, panel.design.centre, parameters)
    if not has_level:
        return {"mean": theta, "slope": slope}
    is_weighted = panel.probability_weights is not None  # a centred curve then has a mean
    others = [
        (other, readouts)
        for other, readouts in zip(panel.smooths, smoothed.operator.readouts, strict=True)
        if not other.holds_intercept
        and (other.axis == smooth.axis or is_weighted or not other.centred)
    ]
    if not others:
        return {"mean": theta, "adjusted_mean": centred, "slope": slope}
    shares = panel.represented / panel.represented.sum()
    adjusted = partial(_with_other_curves, smoothed.operator, readout, smooth.axis, others, shares)
    return {
        "mean": theta,
        "adjusted_mean": at_means(smoothed, adjusted),
        "slope": slope,
        SUMMAND: centred,
    }


def _with_other_curves(
    operator: Operator,
    readout: Readout,
    axis: str,
    others: list[tuple[SmoothColumn, Readouts]],
    shares: Array,
    points: Array,
    derivative: int,
) -> Array:
    """A readout plus the rows' average of each other curve: z̄·θ(t) for one of the same t.

    `shares` weigh the rows, (N,), and sum to 1.
    """
    weights = readout(points, derivative)
    for other, readouts in others:
        if other.axis == axis:
            weights = weights + (shares @ other.height) * readouts.reported(points, derivative)
        else:
            average = (shares @ operator.basis)[readouts.columns]
            weights = weights + average @ operator.solve[readouts.columns]
    return weights


def _smoothed_line(
    operator: Operator, readout: Readout, smooth: SmoothColumn, points: Array
) -> Array:
    """The curve that would be reported if θ were t. A local constant fit bends it."""
    line = smooth.height * (smooth.values - smooth.t.mean())
    return readout(points, 0) @ operator.reduction.totals(line)
