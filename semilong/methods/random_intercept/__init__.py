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
from semilong.estimate import Block, Covariance, Estimate, Fitted, Term
from semilong.fitting.criteria import fit_by_criterion, refuse_large_clusters
from semilong.methods.random_intercept.quadrature import MarginalLikelihood, normal_rule
from semilong.spec.methods import RandomIntercept
from semilong.spec.model import Spec

COMPONENT = "random_intercept"


def prepare(panel: Panel, spec: Spec, log: Log) -> Panel:
    refuse_large_clusters(panel, spec)
    if not panel.clusters.varies(panel.outcome.y).any():
        raise FitError(
            f"{panel.response_name} is constant in every cluster of '{spec.data.cluster}', so the random intercept "
            "explains it all and has no finite estimate. Check data.cluster, or analyse one row for each cluster."
        )
    if (design := panel.designs.get("variance")) and (
        varying := panel.clusters.varies(design.values).any(axis=0)
    ).any():
        raise DataError(
            f"method.variance: {listing(np.array(design.names)[varying].tolist())} changes within a cluster, but a "
            "cluster has one intercept. Use cluster-level covariates."
        )
    return panel


def fit(panel: Panel, spec: Spec, log: Log) -> Estimate:
    assert isinstance(spec.method, RandomIntercept)
    design = panel.designs.get("variance")
    names, centre = (design.names, design.centre) if design else ([], np.zeros(0))
    criterion = MarginalLikelihood(spec.family.name, spec.method.nodes, tuple(names))

    def finish(fit: CriterionFit, estimate: Estimate) -> Estimate:
        own = fit.point.parameters[-len(criterion.parameters) :]
        sd = abs(own[0]) * np.exp(
            design.values @ own[1 : 1 + len(names)] / 2 if design else np.zeros(len(panel.rows))
        )
        noise = float(np.exp(2 * own[-1])) if criterion.gaussian else 1.0
        block = _reported(estimate.blocks[0], own, centre, criterion, np.sqrt(noise), log)
        diagnostics = {
            "log_likelihood" if key == "criterion" else key: value
            for key, value in estimate.diagnostics.items()
        }
        diagnostics["log_likelihood"] += criterion.constant(panel.outcome.y, panel.outcome.weights)
        fitted, covariance = _averaged(panel, fit.point.eta, sd, noise)
        return Estimate([block], fitted, fit.iterations, noise, diagnostics, covariance)

    return fit_by_criterion(panel, spec, log, criterion, finish, marginal_pilot=True)


def _reported(
    block: Block, own: Array, centre: Array, criterion: MarginalLikelihood, unit: float, log: Log
) -> Block:
    """The intercept's sd where the variance's covariates are 0, and the residual sd, by the delta method."""
    first, last = len(block.terms) - len(own), len(block.terms) - 1
    values, slopes = block.coefficients.copy(), block.to_reported.copy()
    factor = np.exp(-centre @ own[1 : 1 + len(centre)] / 2)
    values[first] = abs(own[0]) * factor
    slopes[first, first : first + 1 + len(centre)] = np.r_[
        np.sign(own[0]) * factor, -values[first] * centre / 2
    ]
    if abs(own[0]) < 1e-4 * unit:
        values[first] = 0
        log.warn(
            "zero_variance",
            "The random intercept's sd is estimated at 0, so it has no standard error: the clusters do not differ.",
        )
    if criterion.gaussian:
        values[last] = slopes[last, last] = unit
    terms = block.terms[:first] + [Term(COMPONENT, name) for name in criterion.parameters]
    return replace(
        block,
        terms=terms,
        coefficients=values,
        to_reported=slopes,
        deviations=(first, last)[: 1 + criterion.gaussian],
    )


def _averaged(panel: Panel, eta: Array, sd: Array, noise: float) -> tuple[Fitted, Covariance]:
    """Means and covariances averaged over the intercept."""
    outcome, (nodes, weights) = panel.outcome, normal_rule(15)
    mean, square, within = np.zeros((3, len(eta)))
    for node, weight in zip(nodes, weights, strict=True):
        given = outcome.family.mean(eta + sd * node)
        mean, square = mean + weight * given, square + weight * (given - outcome.y) ** 2
        within += weight * outcome.family.variance(given)
    within *= noise / outcome.weights
    spread = np.sqrt(square - (mean - outcome.y) ** 2 + within)
    blocks = partial(_covariance_blocks, outcome.family, eta, sd, mean, within)
    return Fitted(eta, mean, (outcome.y - mean) / spread), Covariance(blocks, spread)


def _covariance_blocks(
    family: Family, eta: Array, sd: Array, mean: Array, within: Array, rows: Array
) -> Array:
    nodes, weights = normal_rule(15)
    moves = family.mean(eta[rows, None] + sd[rows, None] * nodes) - mean[rows, None]
    return (moves * weights) @ moves.transpose(0, 2, 1) + within[rows, None] * np.eye(rows.shape[1])
