"""GEE on penalised cubic B-splines, with each term's λ∫θ″² chosen by REML on the working model."""

from dataclasses import replace

import numpy as np

from semilong.common.errors import SpecError, suggestion
from semilong.common.log import Log
from semilong.core.smoothers.penalized import (
    PenalizedOperator,
    PenalizedRegressor,
    Penalties,
    interior_knots,
)
from semilong.core.smoothers.spline import DEGREE
from semilong.core.solvers.regression import Regression
from semilong.data.design.smooths import SmoothColumn, by_term
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.estimate.blocks import SmoothingBias
from semilong.estimate.diagnostics import ChosenPenalties
from semilong.fitting.marginal import (
    control_of,
    marginal_estimate,
    solve_marginal,
    working_covariance,
)
from semilong.fitting.splines import (
    FAR_FOR_PENALTY,
    additive_spline,
    refuse_shared_lines,
    refuse_wide_basis,
    shared_splines,
    with_near_origins,
)
from semilong.spec.methods import PenalizedSpline
from semilong.spec.model import Spec

KEY = ("method", "df")


def prepare(panel: Panel, spec: Spec, log: Log) -> Panel:
    assert isinstance(spec.method, PenalizedSpline)
    panel = with_near_origins(panel, FAR_FOR_PENALTY, log)
    terms = by_term(panel.smooths)
    knots = [len(interior_knots(curves[0].values, spec.method.knots)) for curves in terms]
    refuse_shared_lines(panel)
    refuse_wide_basis(panel, knots)
    for curves, count, df in zip(terms, knots, _fixed_df(terms, spec.method), strict=True):
        centred = sum(curve.centred for curve in curves)
        fewest = 2 * len(curves) - centred
        most = (count + DEGREE + 1) * len(curves) - centred
        if df is not None and not fewest <= df <= most:
            raise SpecError(
                f"method.df: {curves[0].term.label} can have from {fewest} degrees of freedom, as "
                f"straight lines, to {most}, over all its curves. Give a number between them.",
                KEY,
            )
    return panel


def _fixed_df(terms: list[list[SmoothColumn]], options: PenalizedSpline) -> list[float | None]:
    """Each term's given degrees of freedom. One number serves every term."""
    if not isinstance(options.df, dict):
        return [options.df] * len(terms)
    labels = [curves[0].term.label.replace(" ", "") for curves in terms]
    given = {label.replace(" ", ""): df for label, df in options.df.items()}
    for label in given:
        if label not in labels:
            hint = suggestion(label, [curves[0].term.label for curves in terms])
            raise SpecError(f"method.df: the model has no term '{label}'. {hint}", KEY)
    return [given.get(label) for label in labels]


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    options = spec.method
    assert isinstance(options, PenalizedSpline)
    terms = by_term(panel.smooths)
    knots = [interior_knots(curves[0].values, options.knots) for curves in terms]
    splines = additive_spline(terms, list(map(shared_splines, terms, knots)))
    regressor = PenalizedRegressor(
        panel.design.solver_columns,
        splines,
        has_intercept=panel.design.has_intercept,
        penalties=Penalties(splines, _fixed_df(terms, options)),
    )
    structure = working_covariance(panel, spec, regressor.penalties)
    solved = solve_marginal(panel, regressor, structure, control_of(spec, log))
    operator = solved.regression.operator
    assert isinstance(operator, PenalizedOperator)
    labels = [curves[0].term.label for curves in terms]
    spans = np.array([np.ptp(curves[0].values) for curves in terms])
    penalties = ChosenPenalties(
        lambdas=dict(zip(labels, operator.lambdas * spans**3, strict=True)),  # found on [0, 1]
        df=dict(zip(labels, operator.term_df, strict=True)),
    )
    estimate = marginal_estimate(panel, spec, solved, log, penalties)
    block = replace(estimate.blocks[0], bias=_smoothing_bias(solved.regression, operator))
    tuning = {"df": penalties.df}
    return replace(estimate, blocks=[block, *estimate.blocks[1:]], tuning=tuning)


def _smoothing_bias(regression: Regression, operator: PenalizedOperator) -> SmoothingBias:
    """The φP in A(Σuᵢuᵢᵀ + φP)A, with a root of P as shares of the parameters and totals.

    That term pays for smoothing bias. It acts as further clusters whose totals are the columns of
    (φP)^½, with φ = rᵀWr/(N − tr(A·XᵀWX)).
    """
    residuals = regression.residuals
    degrees = len(residuals) - len(regression.coefficients) - operator.trace
    scale = residuals @ (regression.precision @ residuals) / degrees
    parameters = -regression.bread @ regression.design_totals.T @ (operator.solve @ operator.root)
    return SmoothingBias(scale, np.vstack([parameters, operator.root]))
