"""A Gaussian fit's covariance, in a form that holds at rows that were not fitted."""

from dataclasses import dataclass

import numpy as np

from semilong.core.covariance.models import (
    CovarianceModel,
    Exponential,
    Rows,
    SharedLevel,
    Stationary,
    Sum,
)
from semilong.core.types import Array
from semilong.estimate.diagnostics import WorkingCorrelation
from semilong.estimate.response import NormalIntercept
from semilong.fitting.variance_components import FittedLikelihood
from semilong.inference.fit import Fit


class UnavailableError(Exception):
    """Why there is no individual prediction, as a clause."""


@dataclass(frozen=True, eq=False)
class Process:
    """Cov(√w·y) = unit²·Σ(θ), for the weights w."""

    model: CovarianceModel
    theta: Array
    places: Array  # of each level's parameters in θ, (levels, r)
    unit: float = 1.0
    needs_time: bool = False
    needs_wave: bool = False
    of_theta: Array | None = None  # Var θ̂, where a likelihood gives it

    def blocks(self, theta: Array, rows: Rows, level: Array, stacked: Array) -> Array:
        """(k, m, m) for `stacked` places among the `rows`. Each takes its first row's level."""
        blocks = np.empty((*stacked.shape, stacked.shape[1]))
        for place in np.unique(level[stacked[:, 0]]):
            own = level[stacked[:, 0]] == place
            blocks[own] = self.model.covariance(theta[self.places[place]], rows.take(stacked[own]))
        return self.unit**2 * blocks


def process_of(fit: Fit) -> Process:
    spec, panel = fit.spec, fit.panel
    obstacles = {
        "the response is not Gaussian with the identity link": spec.family.name != "gaussian"
        or panel.outcome.family.link.name != "identity",
        "imputations are pooled": spec.is_pooled,
        "the clusters have members": spec.data.member is not None,
        "a covariate is measured with error": panel.noise is not None,
        "the rows are weighted for sampling or dropout": panel.dropout is not None
        or panel.probability_weights is not None,
    }
    for reason, holds in obstacles.items():
        if holds:
            raise UnavailableError(reason)
    if likelihood := fit.estimate.extras.find(FittedLikelihood):
        return _of_likelihood(likelihood)
    correlation = fit.estimate.diagnostics.find(WorkingCorrelation)
    is_serial = correlation and correlation.name == "serial" and "sd" not in correlation.parameters
    if correlation and is_serial and spec.method.name != "variance_correlation":
        given = correlation.parameters
        sd = np.sqrt([given["nugget"], given["intercept"], given["variance"]])
        return _serial(np.r_[sd, np.log(given["decay"] * panel.layout.typical_gap)], True)
    response = fit.estimate.response
    is_plain = "variance" not in panel.designs and spec.weights_column is None
    if isinstance(response, NormalIntercept) and is_plain and fit.estimate.scale:
        (intercept,) = response.sd_values({}, 1)
        return _serial(np.array([np.sqrt(fit.estimate.scale), intercept, 0, 0]), False)
    raise UnavailableError(
        "they need random effects, correlation: serial, or a correlation with fit: reml"
    )


def _of_likelihood(likelihood: FittedLikelihood) -> Process:
    structure = likelihood.structure
    model, residual = structure.model, structure.model.residual
    if residual.name == "independence" and not model.effects:
        raise UnavailableError("the rows are fitted as independent")
    own = model.residual_theta(structure.theta)
    if residual.name == "exchangeable" and any(residual.report(each)["rho"] < 0 for each in own):
        raise UnavailableError("the exchangeable correlation is negative")
    return Process(
        model=model.sample.model,
        theta=structure.theta,
        places=model.sample.places,
        unit=residual.unit,
        needs_time=residual.name in ("car1", "serial"),
        needs_wave=residual.depends_on_waves_alone or residual.sd_by_wave is not None,
        of_theta=likelihood.of_parameters,
    )


def _serial(theta: Array, needs_time: bool) -> Process:
    """θ is the sds of the nugget, intercept and process, and the log decay per typical gap."""
    held = np.zeros(4, dtype=bool)
    parts: list[CovarianceModel] = [
        Stationary(theta[:1], held[:1]),
        SharedLevel(theta[1:2], held[1:2]),
        Exponential(theta[2:], held[2:]),
    ]
    return Process(Sum(parts), theta, np.arange(4)[None], needs_time=needs_time)
