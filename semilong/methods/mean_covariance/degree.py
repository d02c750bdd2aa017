"""The degree of the polynomial in the lag: what the data allow, and what BIC chooses."""

from dataclasses import replace

import numpy as np

from semilong.common.errors import DataError, FitError, counted
from semilong.common.log import Log
from semilong.core.clusters import Clusters
from semilong.core.solvers.iteration import Control
from semilong.core.solvers.scoring import Working
from semilong.data.panel import Panel
from semilong.estimate.diagnostics import ChosenLagDegree, LikelihoodCriteria
from semilong.methods.mean_covariance.cholesky import JointFit, JointModel, fit_joint
from semilong.spec.methods import MAX_LAG_DEGREE, USUAL_LAG_DEGREE, MeanCovariance

LAG_DECIMALS = 6  # lags that agree to this many, in typical gaps, differ by rounding alone


def highest_degree(panel: Panel, options: MeanCovariance) -> int:
    """The degree to fit, or to search up to. The default and `bic` give way to few lags."""
    wanted = MAX_LAG_DEGREE if options.lag_degree == "bic" else options.lag_degree
    time = panel.layout.time
    lags = np.zeros(0)
    for first, second in panel.clusters.pairs():
        in_gaps = (time[second] - time[first]) / panel.layout.typical_gap
        lags = np.union1d(lags, np.round(in_gaps, LAG_DECIMALS))
        if len(lags) > wanted:
            return wanted
    if len(lags) and options.lag_degree in (USUAL_LAG_DEGREE, "bic"):
        return len(lags) - 1
    if len(lags):
        remedy = f"Set method.lag_degree to {len(lags) - 1}."
    else:
        remedy = "Use spline, or check data.cluster."
    raise DataError(
        f"The clusters have {counted(len(lags), 'distinct lag')}, too few for a polynomial "
        f"of degree {wanted}. {remedy}"
    )


def criteria(joint: JointFit, clusters: Clusters) -> LikelihoodCriteria:
    """They count β, γ, λ and both splines' coefficients. R(δ) is no part of the likelihood."""
    assert joint.regressions is not None
    count = sum(len(each.coefficients) + each.operator.trace for each in joint.regressions)
    return LikelihoodCriteria.of(joint.log_likelihood, round(count), len(clusters))


def choose_degree(
    highest: JointModel, start: Working, control: Control, log: Log
) -> tuple[JointModel, JointFit, ChosenLagDegree]:
    """Of the degrees from 0 to that of `highest`, the model and fit with the least BIC."""
    best = None
    scores: dict[int, float] = {}
    failures: dict[int, FitError] = {}
    for degree in range(highest.autoregression.degree + 1):
        log.progress(f"Fitting lag degree {degree}")
        model = replace(highest, autoregression=replace(highest.autoregression, degree=degree))
        try:
            joint = fit_joint(model, start, control)
        except FitError as error:
            failures[degree] = error
            continue
        score = criteria(joint, model.autoregression.clusters).bic
        if score < min(scores.values(), default=np.inf):
            best = model, joint
        scores[degree] = score
    if best is None:
        raise failures[0]
    if failures:
        degrees = ", ".join(map(str, failures))
        log.note(f"BIC passed over the lag degrees that could not be fitted: {degrees}.")
    model, joint = best
    if model.autoregression.degree == MAX_LAG_DEGREE:
        log.note(
            f"BIC chose the highest lag degree, {MAX_LAG_DEGREE}, so no polynomial may suit these "
            "lags. See the regressogram."
        )
    path = [{"lag_degree": degree, "score": score} for degree, score in scores.items()]
    return model, joint, ChosenLagDegree("bic", model.autoregression.degree, path)
