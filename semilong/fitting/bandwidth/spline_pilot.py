"""What the `reml` rule starts from: a penalised spline in the kernel's place."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from semilong.common.errors import FitError
from semilong.common.log import Log
from semilong.core.precision import Precision
from semilong.core.smoothers.on_nodes import pinned
from semilong.core.smoothers.penalized import (
    USUAL_KNOTS,
    PenalizedRegressor,
    Penalties,
    interior_knots,
)
from semilong.core.smoothers.spline import AdditiveSpline
from semilong.core.solvers.engine import Point
from semilong.core.solvers.regression import Sums
from semilong.core.solvers.scoring import MarginalFit, Working, residuals_of
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.fitting.marginal import control_of, solve_marginal, working_covariance
from semilong.fitting.splines import additive_spline, shared_splines
from semilong.spec.model import Spec

TOLERANCE = 0.01  # the degrees of freedom settle long before the curve does
MANY_ROWS = 50_000  # beyond these, scoring runs on a sample of clusters ...
SAMPLED_ROWS = 20_000  # ... with about this many rows
FEWEST_SAMPLED = 100  # clusters, and rows of each level


@dataclass(frozen=True, eq=False)
class SplinePilot:
    """The spline's degrees of freedom, and the rows on which a kernel's are counted."""

    df: float
    panel: Panel  # all the clusters, or a sample: a smoother's trace depends on the design alone
    precision: Precision  # W, of those rows
    weights: Array  # theirs under working independence
    curve: Array  # the spline at those rows
    scale: float  # φ
    row_scale: float  # the same for the `weights`
    share: float = 1.0  # of all rows, that those are


def marginal_spline(panel: Panel, spec: Spec, log: Log) -> SplinePilot:
    """`penalized_spline` with the spec's working correlation, to a loose tolerance."""
    knots = interior_knots(panel.sole_smooth.t, USUAL_KNOTS)
    splines = _splines(panel, panel, knots)
    if sample := _sample(panel, spec):
        with suppress(FitError):  # as when the sample misses a rare covariate
            on_sample = _splines(sample, panel, knots)
            fit = _scored(sample, on_sample, spec, log)
            df, coefficients = _step_on_all_rows(panel, splines, fit, spec)
            return _pilot(sample, fit, df, on_sample.basis @ coefficients, len(panel.rows))
    fit = _scored(panel, splines, spec, log)
    operator = fit.regression.operator
    curve = splines.basis @ (operator.solve @ fit.regression.totals)
    return _pilot(panel, fit, operator.trace, curve, len(panel.rows))


def criterion_spline(panel: Panel, design: Array, point: Point) -> SplinePilot:
    """REML on a criterion's working model at `point`, whose Wr is the gradient g.

    W may have no inverse, so the scale comes from the information identity, E gⱼ² = φWⱼⱼ.
    """
    splines = _splines(panel, panel, interior_knots(panel.sole_smooth.t, USUAL_KNOTS))
    precision, gradient, rows = point.precision, point.gradient, len(panel.rows)
    scale = gradient @ gradient / precision.diagonal().sum()
    fitted = point.eta - panel.outcome.offset
    columns = np.column_stack([design, fitted])
    with_basis, products = precision.products(splines.basis, columns)
    # The last column becomes z = η + r.
    with_basis[:, -1] += splines.basis.T @ gradient
    products[-1] += gradient @ columns
    products[:, -1] += gradient @ columns
    products[-1, -1] += rows * scale
    gram, unseen = pinned(precision.gram(splines.basis), len(panel.smooths))
    sums = Sums(with_basis, with_basis, products)
    df, coefficients = Penalties(splines, [None]).reml_fit(gram, sums, rows)
    curve = splines.basis @ coefficients
    return SplinePilot(df - unseen, panel, precision, precision.diagonal(), curve, scale, scale)


def _splines(rows: Panel, whole: Panel, knots: Array) -> AdditiveSpline:
    """On the `rows`, over the range of the `whole`."""
    t = whole.sole_smooth.t
    return additive_spline(
        [rows.smooths], [shared_splines(rows.smooths, knots, (t.min(), t.max()))]
    )


def _scored(panel: Panel, splines: AdditiveSpline, spec: Spec, log: Log) -> MarginalFit:
    control = replace(control_of(spec, log), tolerance=TOLERANCE)
    structure = working_covariance(panel, spec)
    columns = panel.design.solver_columns
    regressor = PenalizedRegressor(columns, splines, penalties=Penalties(splines, [None]))
    return solve_marginal(panel, regressor, structure, control)


def _sample(panel: Panel, spec: Spec) -> Panel | None:
    """A seeded sample of the clusters of large data, if it has enough of every level."""
    clusters = len(panel.clusters)
    count = max(clusters * SAMPLED_ROWS // len(panel.rows), FEWEST_SAMPLED)
    if len(panel.rows) <= MANY_ROWS or 2 * count > clusters:
        return None
    places = np.random.default_rng(spec.seed).choice(clusters, count, replace=False)
    sample = panel.take(panel.draw_order[places])
    return sample if min(len(smooth.t) for smooth in sample.smooths) >= FEWEST_SAMPLED else None


def _step_on_all_rows(
    panel: Panel, splines: AdditiveSpline, start: MarginalFit, spec: Spec
) -> tuple[float, Array]:
    """The degrees of freedom and the spline's coefficients, one step on from the sample's fit."""
    sampled, design = start.regression, panel.design.solver_columns
    curve = splines.basis @ (sampled.operator.solve @ sampled.totals) + sampled.shift
    eta = design @ sampled.coefficients + curve + panel.outcome.offset
    outcome = replace(panel.outcome, family=start.working.outcome.family)
    if not outcome.family.allows(eta):
        raise FitError("The sample's fit leaves the family's range.")
    working = Working.at(outcome, eta)
    correlation = working_covariance(panel, spec).estimate(residuals_of(working, sampled))
    precision = correlation.precision.scaled(working.root)
    columns = np.vstack([design.T, working.response - sampled.shift]).T
    with_basis, products = precision.products(splines.basis, columns)
    sums = Sums(with_basis, with_basis, products)
    return Penalties(splines, [None]).reml_fit(precision.gram(splines.basis), sums, len(eta))


def _pilot(panel: Panel, fit: MarginalFit, df: float, curve: Array, all_rows: int) -> SplinePilot:
    precision, residuals = fit.regression.precision, fit.regression.residuals
    weights = fit.working.root**2
    scale = residuals @ (precision @ residuals) / len(weights)
    row_scale = weights @ residuals**2 / len(weights)
    return SplinePilot(
        df, panel, precision, weights, curve, scale, row_scale, len(weights) / all_rows
    )
