"""The part of a reported curve that comes from terms such as x:t or arm:x.

At the covariates' means, the column x·t is x̄·t and not its own mean. So these terms move with the
curve's variable and its level.
"""

import numpy as np

from semilong.core.types import Array
from semilong.data.design.smooths import SmoothColumn
from semilong.estimands.axis import axis_of
from semilong.estimands.grid import Grid
from semilong.estimands.means import Standardisation, columns_of
from semilong.estimands.population import Population
from semilong.estimate.linear import Curve, Linear
from semilong.inference.checks.observed import PartialResiduals, partial_residuals
from semilong.inference.fit import Fit

KEY = ("output", "at")
GRID_POINTS = 101


def interaction_part(fit: Fit, smooth: SmoothColumn, points: Array) -> Linear | None:
    """{x̄(t) − x̄}ᵀβ at P points, for the mean row x̄(t) with t and the level set. None for 0."""
    panel, design, term = fit.panel, fit.panel.design, smooth.term
    by = panel.evaluator(KEY).columns_of(term.by) if term.by and smooth.level is not None else []
    set_columns = {*term.variable.columns, *by}
    if not smooth.holds_intercept or not any(
        set_columns & columns_of(design, each) for each in design.terms
    ):
        return None
    axis = axis_of(panel, term.variable, by)
    if axis is None or axis.has_steps:
        return None
    grid = Grid.empty(len(points), KEY).along(panel, axis, points)
    if smooth.member is not None:
        grid = grid.with_row(panel, by, int(smooth.member.argmax()))
    weights = np.full(len(panel.rows), 1 / len(panel.rows))
    return Standardisation.over(Population(fit, slice(None), weights), grid).moving_covariates(grid)


def interactions_at(fit: Fit, smooth: SmoothColumn, t: Array) -> Array:
    """The values of `interaction_part` at many rows, interpolated."""
    grid = np.linspace(t.min(), t.max(), GRID_POINTS)
    part = interaction_part(fit, smooth, grid)
    return np.interp(t, grid, part.values) if part else np.zeros(len(t))


def with_interactions(fit: Fit, curve: Curve, points: Array) -> Linear | None:
    """What they add to a curve of the table. θ itself, `mean`, is at x = 0 and gains nothing."""
    if curve.smooth is None or curve.component != "adjusted_mean":
        return None
    return interaction_part(fit, curve.smooth, points)


def residuals_about(fit: Fit, curve: Curve) -> PartialResiduals:
    """The partial residuals about the curve as it is reported."""
    t, values, weights = partial_residuals(fit.panel, fit.spec, fit.estimate, curve)
    if len(t) and curve.smooth and curve.component == "adjusted_mean":
        values = values + interactions_at(fit, curve.smooth, t)
    return PartialResiduals(t, values, weights)
