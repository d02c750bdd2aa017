"""The random intercept model (Lin and Carroll 2006, example 3), as a method."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, FitError, listing
from semilong.common.log import Log
from semilong.core.families import Family
from semilong.core.quadrature import Rule, normal_rule
from semilong.core.solvers.engine import CriterionFit
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.estimate import Covariance, Estimate, Fitted
from semilong.estimate.abilities import ConditionalModes
from semilong.estimate.blocks import Block, Term
from semilong.estimate.diagnostics import LogLikelihood
from semilong.estimate.response import NormalIntercept
from semilong.fitting.conditional_modes import effects_table
from semilong.fitting.criteria import fit_by_criterion, refuse_large_clusters
from semilong.methods.random_intercept.quadrature import MarginalLikelihood
from semilong.spec.methods import RandomIntercept
from semilong.spec.model import Spec

COMPONENT = "random_intercept"
ZERO_SD = 1e-4  # as a share of a typical row's residual sd: the search only approaches 0
AVERAGING_NODES = 15  # for fitted means and covariances, which a million rows each need
NODES_PER_VARIANCE = 3  # nodes lie about sd/√Q apart in η, and must resolve a step of width 1
PROBIT_STEEPNESS = 3  # its step is about 1/√3 as wide as the logit's, so it needs more by this
SPARE_NODES = 1.25  # a refit moves the sd, so it gets this many times the nodes needed
MOST_NODES = 400  # memory grows with them


def prepare(panel: Panel, spec: Spec, log: Log) -> Panel:
    refuse_large_clusters(panel, spec)
    if not panel.clusters.varies(panel.outcome.y).any():
        raise FitError(
            f"{panel.response_name} is constant in every cluster of '{spec.data.cluster_name}', "
            "so the random intercept explains it all and has no finite estimate. Check "
            "data.cluster, or analyse one row for each cluster."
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
    """Fit, and refit with more nodes while the intercept's sd is too large for them."""
    assert isinstance(spec.method, RandomIntercept)
    nodes = spec.method.nodes
    at_end = _at_end_of_range(panel, spec.family.name)
    while True:
        attempt_log = Log(log.progress)
        may_refit = spec.control.stabilize and nodes < MOST_NODES and at_end.any()
        try:
            estimate = _fit_with(panel, spec, attempt_log, nodes)
        except FitError:
            if not may_refit:
                raise
            nodes = MOST_NODES  # too coarse a rule can hide the maximum
            continue
        needed = _nodes_needed(panel, estimate, at_end)
        if needed <= nodes or not may_refit:
            break
        nodes = min(int(SPARE_NODES * needed), MOST_NODES)
    log.absorb(attempt_log)
    if needed > nodes:
        remedy = "" if spec.control.stabilize else "Set control.stabilize: true. "
        log.warn(
            "coarse_quadrature",
            f"The random intercept's sd is so large that the quadrature needs about {needed} "
            f"nodes, and it has {nodes}, so estimates and errors may be off. {remedy}A marginal "
            "method needs no quadrature.",
        )
    elif nodes > spec.method.nodes:
        log.note(f"The random intercept's sd is large, so the quadrature has {nodes} nodes.")
    return estimate


def _at_end_of_range(panel: Panel, family: str) -> Array:
    """Whether each cluster's responses all lie at one end of the family's range, (n,).

    Their likelihood is a step in the intercept, so their posterior is far from normal.
    """
    if family == "gaussian":
        return np.zeros(len(panel.clusters), dtype=bool)
    y = panel.outcome.y
    at_end = panel.clusters.sum(y) == 0
    if family == "binomial":
        at_end |= panel.clusters.sum(1 - y) == 0
    return at_end


def _nodes_needed(panel: Panel, estimate: Estimate, at_end: Array) -> int:
    """Enough for the largest sd among the clusters that are `at_end` of the range."""
    design = panel.designs.get("variance")
    columns = {"variance": design.values[panel.clusters.starts]} if design else {}
    assert isinstance(estimate.response, NormalIntercept)
    sd = estimate.response.sd_values(columns, len(panel.clusters))
    return int(NODES_PER_VARIANCE * _steepness(panel) * sd[at_end].max(initial=0) ** 2)


def _steepness(panel: Panel) -> int:
    return PROBIT_STEEPNESS if panel.outcome.family.link.name == "probit" else 1


def _fit_with(panel: Panel, spec: Spec, log: Log, nodes: int) -> Estimate:
    assert isinstance(spec.method, RandomIntercept)
    design = panel.designs.get("variance")
    names = tuple(design.names) if design else ()
    probit = panel.outcome.family.link.name == "probit"
    criterion = MarginalLikelihood(spec.family.name, nodes, names, probit)
    usual = AVERAGING_NODES * _steepness(panel)
    averaging = normal_rule(max(nodes, usual) if nodes > spec.method.nodes else usual)
    finish = partial(_finish, panel, spec, criterion, averaging, log)
    return fit_by_criterion(panel, spec, log, criterion, finish, marginal_pilot=True)


def _finish(
    panel: Panel,
    spec: Spec,
    criterion: MarginalLikelihood,
    averaging: Rule,
    log: Log,
    fit: CriterionFit,
    estimate: Estimate,
) -> Estimate:
    """Report standard deviations, the whole log likelihood, and marginal fitted values."""
    tau = fit.point.parameters[-len(criterion.parameters) :]
    design = panel.designs.get("variance")
    centre = design.centre if design else np.zeros(0)
    first = len(fit.point.parameters) - len(tau)
    response = NormalIntercept(panel.outcome.family.link, fit.point.parameters, first)
    sd = response.sd_values({"variance": design.values} if design else {}, len(panel.rows))
    noise = float(np.exp(2 * tau[-1])) if criterion.gaussian else 1.0  # the residual variance
    is_zero = abs(tau[0]) < ZERO_SD * np.sqrt(noise / panel.outcome.weights.mean())
    block = _reported(estimate.blocks[0], tau, centre, criterion, np.sqrt(noise), is_zero, log)
    constant = criterion.constant(panel.outcome.y, panel.outcome.weights)
    fitted, covariance = _averaged(panel, fit.point.eta, sd, noise, averaging)
    estimate = Estimate([block], response, fitted, fit.iterations, noise, covariance)
    modes = ConditionalModes(partial(_modes, panel, spec, criterion, fit.point.eta, sd, noise))
    return estimate.describing(LogLikelihood(fit.point.value + constant)).offering(modes)


def _modes(
    panel: Panel, spec: Spec, criterion: MarginalLikelihood, eta: Array, sd: Array, noise: float
) -> pd.DataFrame:
    """Each intercept's conditional mode, and the sd that the curvature there implies."""
    clusters, outcome = panel.clusters, panel.outcome
    modes, spread = np.empty((2, len(clusters), 1))
    for rows in clusters.stacks():
        own, cluster = sd[rows[:, 0]], clusters.index[rows[:, 0]]
        y, weights = outcome.y[rows], outcome.weights[rows]
        u, curvature = criterion.mode(eta[rows], own, y, weights, np.log(noise) / 2)
        modes[cluster, 0], spread[cluster, 0] = own * u, own / np.sqrt(curvature)
    return effects_table(spec.data.cluster_name, panel.labels, ["Intercept"], modes, spread)


def _reported(
    block: Block,
    tau: Array,
    centre: Array,
    criterion: MarginalLikelihood,
    residual_sd: float,
    is_zero: bool,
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
    if is_zero:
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


def _averaged(
    panel: Panel, eta: Array, sd: Array, noise: float, rule: Rule
) -> tuple[Fitted, Covariance]:
    """Means and covariances averaged over the intercept.

    Var(y) = Var(μ) + E Var(y | u). Squares are taken about y, so that a large mean cancels early.
    """
    outcome = panel.outcome
    mean, square, within = np.zeros((3, len(eta)))
    for node, weight in zip(*rule, strict=True):
        given = outcome.family.mean(eta + sd * node)
        mean = mean + weight * given
        square = square + weight * (given - outcome.y) ** 2
        within += weight * outcome.family.variance(given)
    within *= noise / outcome.weights
    marginal_sd = np.sqrt(square - (mean - outcome.y) ** 2 + within)
    blocks = partial(_covariance_blocks, outcome.family, eta, sd, mean, within, rule)
    return Fitted(eta, mean, (outcome.y - mean) / marginal_sd), Covariance(blocks, marginal_sd)


def _covariance_blocks(
    family: Family, eta: Array, sd: Array, mean: Array, within: Array, rule: Rule, rows: Array
) -> Array:
    """Cov(μ) over the intercept, plus `within` on the diagonal: (k, m, m) for `rows`, (k, m)."""
    nodes, weights = rule
    moves = family.mean(eta[rows, None] + sd[rows, None] * nodes) - mean[rows, None]
    return (moves * weights) @ moves.transpose(0, 2, 1) + within[rows, None] * np.eye(rows.shape[1])
