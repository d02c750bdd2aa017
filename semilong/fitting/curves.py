"""The curves that a fit reports, read off its smoother."""

from functools import partial

import numpy as np

from semilong.core.arrays import Array
from semilong.core.smoothers.base import Operator, Readout
from semilong.data.design.matrix import SmoothColumn
from semilong.data.panel import Panel
from semilong.estimate import Curve, Evaluate, Linear, Smoothed
from semilong.spec.model import USUAL_POINTS, Spec


def points_along(panel: Panel, spec: Spec, axis: str | None, values: Array) -> Array:
    """For a method's own curve. `output.at` is about the mean's variable, not about another."""
    axes = [smooth.axis for smooth in panel.smooths]
    if not axes or axis in axes:
        return spec.output.points(values)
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
        estimates = _components(panel, smoothed, readouts.reported, parameters)
        widths: dict[str, Evaluate] = {}
        if bias_aware and readouts.quadratic:
            widths = _components(panel, smoothed, readouts.quadratic, parameters)
        summand = "adjusted_mean" if spec.method.has_level else "mean"
        for component, evaluate in estimates.items():
            if component == "adjusted_mean" and not spec.method.has_level:
                continue
            on_mean_scale = component == "adjusted_mean"
            curve = Curve(
                component=component,
                evaluate=evaluate,
                axis=smooth.axis,
                points=spec.output.points(smooth.t),
                link=panel.outcome.family.link if on_mean_scale else Curve.link,
                widths=widths.get(component),
                smooth=smooth,
                in_predictor=component == summand,
                of_line=partial(_smoothed_line, smoothed.operator, readouts.reported, smooth),
            )
            curves.append(curve)
    return curves


def _components(
    panel: Panel, smoothed: Smoothed, readout: Readout, parameters: Array
) -> dict[str, Evaluate]:
    centred = at_means(smoothed, readout)
    return {
        "mean": partial(at_zero, centred, panel.design.centre, parameters),
        "adjusted_mean": centred,
        "slope": partial(smoothed.read, readout, 1, 0.0),
    }


def _smoothed_line(
    operator: Operator, readout: Readout, smooth: SmoothColumn, points: Array
) -> Array:
    """The curve that would be reported if the response were t. A local constant fit bends it."""
    return readout(points, 0) @ operator.reduction.totals(smooth.t - smooth.t.mean())
