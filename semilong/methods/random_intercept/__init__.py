"""The random intercept model (Lin and Carroll 2006, example 3), as a method."""

from dataclasses import replace
from functools import partial

import numpy as np

from semilong.common.errors import DataError, FitError, listing
from semilong.common.log import Log
from semilong.core.arrays import Array
from semilong.core.families import Family
from semilong.core.solvers.engine import CriterionFit
from semilong.data.panel import Panel
from semilong.estimate import Block, Covariance, Estimate, Fitted, Linear, Term
from semilong.fitting.criteria import fit_by_criterion, refuse_large_clusters
from semilong.methods.random_intercept.quadrature import MarginalLikelihood, normal_rule
from semilong.spec.methods import RandomIntercept
from semilong.spec.model import Spec

COMPONENT = "random_intercept"
ZERO_SD = 1e-4  # as a share of the residual sd: the search only approaches 0
AVERAGING_NODES = 15  # for fitted means and covariances, whose integrands are smooth


def prepare(panel: Panel, spec: Spec, log: Log) -> Panel:
    refuse_large_clusters(panel, spec)
    if not panel.clusters.varies(panel.outcome.y).any():
        raise FitError(
            f"{panel.response_name} is constant in every cluster of '{spec.data.cluster}', so the "
            "random intercept explains it all and has no finite estimate. Check data.cluster, "
            "or analyse one row for each cluster."
        )
    design = panel.designs.get("variance")
    if design:
        varying = panel.clusters.varies(design.values).any(axis=0)
        if varying.any():
            raise DataError(
                f"method.variance: {listing(np.array(design.names)[varying].tolist())} changes "
                "within a cluster, but a cluster has one intercept. Use cluster-level covariates."
            )
    return panel


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    assert isinstance(spec.method, RandomIntercept)
    design = panel.designs.get("variance")
    names = tuple(design.names) if design else ()
    criterion = MarginalLikelihood(spec.family.name, spec.method.nodes, names)
    finish = partial(_finish, panel, criterion, log)
    return fit_by_criterion(panel, spec, log, criterion, finish, marginal_pilot=True)


def _finish(
    panel: Panel, criterion: MarginalLikelihood, log: Log, fit: CriterionFit, estimate: Estimate
) -> Estimate:
    """Report standard deviations, the whole log likelihood, and marginal fitted values."""
    tau = fit.point.parameters[-len(criterion.parameters) :]
    design = panel.designs.get("variance")
    if design:
        centre = design.centre
        log_variance = design.values @ tau[1 : 1 + len(design.names)]
    else:
        centre = np.zeros(0)
        log_variance = np.zeros(len(panel.rows))
    sd = abs(tau[0]) * np.exp(log_variance / 2)
    noise = float(np.exp(2 * tau[-1])) if criterion.gaussian else 1.0  # the residual variance
    block = _reported(estimate.blocks[0], tau, centre, criterion, np.sqrt(noise), log)
    diagnostics = {
        "log_likelihood" if key == "criterion" else key: value
        for key, value in estimate.diagnostics.items()
    }
    diagnostics["log_likelihood"] += criterion.constant(panel.outcome.y, panel.outcome.weights)
    fitted, covariance = _averaged(panel, fit.point.eta, sd, noise)
    first = len(block.parameters) - len(tau)
    intercept_sd = partial(_sd_at, block.parameters, first)
    return Estimate(
        [block], fitted, fit.iterations, noise, diagnostics, covariance, intercept_sd=intercept_sd
    )


def _sd_at(parameters: Array, first: int, columns: dict[str, Array], rows: int) -> Linear:
    """|τ₀|·exp(zᵀγ/2) at rows with the centred covariates z. τ₀ is at `first`, and γ follows."""
    z = columns.get("variance", np.zeros((rows, 0)))
    gamma = slice(first + 1, first + 1 + z.shape[1])
    factor = np.exp(z @ parameters[gamma] / 2)
    sd = abs(parameters[first]) * factor
    loadings = np.zeros((rows, len(parameters)))
    loadings[:, first] = np.sign(parameters[first]) * factor
    loadings[:, gamma] = sd[:, None] * z / 2
    return Linear(sd, loadings)


def _reported(
    block: Block,
    tau: Array,
    centre: Array,
    criterion: MarginalLikelihood,
    residual_sd: float,
    log: Log,
) -> Block:
    """The block with standard deviations in place of the criterion's τ, by the delta method.

    The variance's covariates were centred, so the sd where they are 0 is |sd|·exp(−centreᵀγ/2).
    """
    first = len(block.terms) - len(tau)  # the place of the intercept's sd
    last = len(block.terms) - 1  # and of any residual sd
    values = block.coefficients.copy()
    slopes = block.to_reported.copy()
    sd = tau[0]
    gamma = tau[1 : 1 + len(centre)]
    factor = np.exp(-centre @ gamma / 2)
    values[first] = abs(sd) * factor
    slopes[first, first] = np.sign(sd) * factor
    slopes[first, first + 1 : first + 1 + len(centre)] = -values[first] * centre / 2
    if abs(sd) < ZERO_SD * residual_sd:
        values[first] = 0
        log.warn(
            "zero_variance",
            "The random intercept's sd is estimated at 0, so it has no standard error: the "
            "clusters do not differ.",
        )
    if criterion.gaussian:
        values[last] = slopes[last, last] = residual_sd
    terms = block.terms[:first] + [Term(COMPONENT, name) for name in criterion.parameters]
    return replace(
        block,
        terms=terms,
        coefficients=values,
        to_reported=slopes,
        deviations=(first, last) if criterion.gaussian else (first,),
    )


def _averaged(panel: Panel, eta: Array, sd: Array, noise: float) -> tuple[Fitted, Covariance]:
    """Means and covariances averaged over the intercept.

    Var(y) = Var(μ) + E Var(y | u). Squares are taken about y, so that a large mean cancels early.
    """
    outcome = panel.outcome
    nodes, weights = normal_rule(AVERAGING_NODES)
    mean, square, within = np.zeros((3, len(eta)))
    for node, weight in zip(nodes, weights, strict=True):
        given = outcome.family.mean(eta + sd * node)
        mean = mean + weight * given
        square = square + weight * (given - outcome.y) ** 2
        within += weight * outcome.family.variance(given)
    within *= noise / outcome.weights
    marginal_sd = np.sqrt(square - (mean - outcome.y) ** 2 + within)
    blocks = partial(_covariance_blocks, outcome.family, eta, sd, mean, within)
    return Fitted(eta, mean, (outcome.y - mean) / marginal_sd), Covariance(blocks, marginal_sd)


def _covariance_blocks(
    family: Family, eta: Array, sd: Array, mean: Array, within: Array, rows: Array
) -> Array:
    """Cov(μ) over the intercept, plus `within` on the diagonal: (k, m, m) for `rows`, (k, m)."""
    nodes, weights = normal_rule(AVERAGING_NODES)
    moves = family.mean(eta[rows, None] + sd[rows, None] * nodes) - mean[rows, None]
    return (moves * weights) @ moves.transpose(0, 2, 1) + within[rows, None] * np.eye(rows.shape[1])
