"""The covariance model's coefficients and curves, as they are reported."""

from functools import partial

import numpy as np

from semilong.core.solvers.regression import Regression
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.estimate.blocks import Block, Term, reported_terms
from semilong.estimate.linear import Curve, Linear
from semilong.fitting.curves import at_means, at_zero, points_along
from semilong.fitting.marginal import (
    regression_block,
    smoothed_by,
)
from semilong.methods.mean_covariance.cholesky import (
    Autoregression,
)
from semilong.spec.model import Spec
from semilong.spec.reporting import USUAL_POINTS

RATIO_VARIANCE = 2.0  # of ε²/σ², for a normal innovation ε


def autoregressive_block(
    panel: Panel, spec: Spec, model: Autoregression, regression: Regression
) -> Block:
    """γ in the user's unit of time, and with the lag covariates measured from 0."""
    design = panel.designs.get("lag_covariates")
    covariate_names = design.names if design else []
    centre = design.centre if design else np.zeros(0)
    powers = np.arange(model.degree + 1)
    names = [*(f"lag^{power}" for power in powers), *covariate_names]
    terms = [Term("autoregressive", name) for name in names]

    to_user_unit = model.unit ** -powers.astype(float)
    to_reported = np.diag(np.r_[to_user_unit, np.ones(len(covariate_names))])
    to_reported[0, len(powers) :] = -centre

    count = spec.output.at if isinstance(spec.output.at, int) else USUAL_POINTS
    lags = np.linspace(model.lags.data.min(), 1, count) * model.unit
    evaluate = partial(_coefficient_at_lags, model, centre, regression.coefficients)
    curve = Curve("autoregressive", evaluate, "lag", lags)
    return regression_block(regression, panel.clusters, terms, to_reported, 1.0, [curve], design)


def _coefficient_at_lags(model: Autoregression, centre: Array, gamma: Array, lags: Array) -> Linear:
    """φ at P lags in the user's unit, with the lag covariates at 0."""
    powers = (lags[:, None] / model.unit) ** np.arange(model.degree + 1)
    loadings = np.hstack([powers, np.tile(-centre, (len(lags), 1))])
    return Linear(loadings @ gamma, loadings)


def log_innovation_block(panel: Panel, spec: Spec, regression: Regression) -> Block:
    """The coefficients of log σ², and its curve with the covariates at 0."""
    design = panel.designs["innovation"]
    curves = []
    for smooth, readouts in zip(design.smooths, regression.operator.readouts, strict=True):
        centred = at_means(smoothed_by(regression), readouts.reported)
        evaluate = partial(at_zero, centred, design.centre, regression.coefficients)
        points = points_along(panel, spec, smooth.axis, smooth.t)
        curves.append(Curve("log_innovation", evaluate, smooth.axis, points, smooth=smooth))
    terms, to_reported = reported_terms(design, "log_innovation")
    return regression_block(
        regression, panel.clusters, terms, to_reported, RATIO_VARIANCE, curves, design
    )
