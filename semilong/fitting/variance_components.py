"""What a likelihood adds to an estimate: log L, the random effects' sds, and what θ̂ costs."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from semilong.common.errors import listing
from semilong.common.log import Log
from semilong.core.arrays import inverse_root
from semilong.core.covariance.models import COMPLEX_STEP
from semilong.core.covariance.pieces import Columns, Stacked
from semilong.core.families import LINKS, Link
from semilong.core.solvers.regression import Regression
from semilong.core.types import Array
from semilong.data.design.random_effects import RandomEffects
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.estimate.abilities import ConditionalModes, EstimatedCovariance
from semilong.estimate.blocks import Block, Contributions, Term, WorkingModel
from semilong.estimate.diagnostics import CovarianceLikelihood, LikelihoodCriteria, LogLikelihood
from semilong.fitting.conditional_modes import conditional_modes
from semilong.fitting.likelihood import ByLikelihood, Model

COMPONENT = "random_effects"
ON_EDGE = 1e-3  # a standardised effect's sd under this share of the residual's is 0


def _sech_squared(z: Array) -> Array:
    return 1 - np.tanh(z) ** 2


FISHER_Z = Link("fisher_z", np.arctanh, np.tanh, _sech_squared)


def with_likelihood(
    estimate: Estimate, panel: Panel, structure: ByLikelihood, log: Log
) -> Estimate:
    regression = estimate.blocks[0].regression
    assert regression is not None
    model, likelihood = structure.model, structure.likelihood
    mean = likelihood.mean
    unpenalized = int(np.sum(mean.term < 0))
    # The search saw √w·y/unit, and REML's density is of N − p contrasts.
    contrasts = len(panel.rows) - likelihood.is_restricted * unpenalized
    jacobian = np.log(panel.outcome.root_weights).sum() - contrasts * np.log(model.residual.unit)
    log_likelihood = float(jacobian - structure.maximum.point.loss)
    count = int(model.spread_over_levels(model.parts.free).sum()) + mean.target_df.count(None)
    count += 0 if likelihood.is_restricted else unpenalized
    estimate = estimate.describing(
        CovarianceLikelihood("reml" if likelihood.is_restricted else "ml", structure.maximum.steps),
        LogLikelihood(log_likelihood),
        LikelihoodCriteria.of(log_likelihood, count, len(panel.clusters)),
    ).offering(FittedLikelihood(structure, regression))
    if not model.effects:
        return estimate
    block = _components(panel, structure, regression, log)
    modes = ConditionalModes(partial(conditional_modes, panel, structure, regression))
    return replace(estimate, blocks=[*estimate.blocks, block]).offering(modes)


@dataclass(frozen=True, eq=False)
class FittedLikelihood(EstimatedCovariance):
    """An estimate with the loadings ℓ is gᵀy, for g = Σ⁻¹[X, B]c and c = Mℓ.

    Its variance gᵀΣg then has the derivative cᵀPₐc. A kernel's g is projected on the splines'.
    """

    structure: ByLikelihood
    regression: Regression

    @property
    def of_parameters(self) -> Array:
        return self.structure.maximum.covariance

    @cached_property
    def _to_columns(self) -> Array:
        """M, (w − 1, p + K)."""
        regression, basis = self.regression, self.structure.basis
        operator, bread = regression.operator, regression.bread
        if operator.basis is basis or not basis.shape[1]:
            totals = operator.solve.shape[1]
            on_basis = -operator.solve @ regression.design_totals @ bread
            return np.block([[bread, np.zeros((len(bread), totals))], [on_basis, np.eye(totals)]])
        columns = np.hstack([regression.covariates, basis.toarray()])
        of_parameters = columns.T @ (regression.precision @ regression.profiled_design) @ bread
        of_columns = np.hstack([of_parameters, operator.reduction.totals(columns).T])
        whiten = inverse_root(self.structure.maximum.point.sums.products[:-1, :-1])
        return whiten.T @ (whiten @ of_columns)

    def _on_columns(self, loadings: Array) -> Array:
        """c for each estimate, times the response's unit: (P, w − 1)."""
        to_columns = self._to_columns
        return (
            self.structure.model.residual.unit * loadings[:, : to_columns.shape[1]] @ to_columns.T
        )

    def variance_slopes(self, loadings: Array) -> Array:
        weights = self._on_columns(loadings)
        products = self.structure.maximum.products[:, :-1, :-1]
        return np.array([np.sum(weights @ each * weights, axis=1) for each in products])

    def covariance_slopes(self, loadings: Array) -> Array:
        weights = self._on_columns(loadings)
        return weights @ self.structure.maximum.products[:, :-1, :-1] @ weights.T

    def inflation(self) -> Array:
        weights = self._on_columns(np.eye(self._to_columns.shape[1]))
        spread = self.structure.likelihood.spread(self.structure.maximum)[:-1, :-1]
        return weights @ (spread + spread.T) @ weights.T


class _Component(NamedTuple):
    name: str
    value: complex
    scale: Link  # on which its interval is made


def _listed(model: Model, waves: list[str], theta: Array) -> list[_Component]:
    """The standard deviations and correlations at a θ that may be complex."""
    components = []
    for effects, factor in zip(model.effects, model.factors(theta), strict=True):
        root = effects.to_reported @ factor
        covariance, group = root @ root.T, effects.term.group_name
        sd = np.sqrt(np.diag(covariance))
        for name, value in zip(effects.names, sd, strict=True):
            components.append(_Component(f"sd({name} | {group})", value, LINKS["log"]))
        for j, k in combinations(range(len(sd) * effects.term.is_correlated), 2):
            name = f"cor({effects.names[j]}, {effects.names[k]} | {group})"
            components.append(_Component(name, covariance[j, k] / (sd[j] * sd[k]), FISHER_Z))
    for level, own in zip(model.level_names or [""], model.residual_theta(theta), strict=True):
        sd = model.residual.standard_deviations(own)
        for wave, value in zip(waves if len(sd) > 1 else [""], sd, strict=True):
            name = ", ".join(filter(None, ["residual", level, wave]))
            components.append(_Component(f"sd({name})", value, LINKS["log"]))
    return components


def _components(panel: Panel, structure: ByLikelihood, regression: Regression, log: Log) -> Block:
    """By the delta method from θ̂, whose sandwich has each cluster's score."""
    model, theta, of_theta = structure.model, structure.theta, structure.maximum.covariance
    names = panel.wave_names
    waves = [names.get(wave, f"wave {wave}") for wave in model.residual.waves.tolist()]
    listed = partial(_listed, model, waves)
    components = listed(theta)
    steps = theta + 1j * COMPLEX_STEP * np.eye(len(theta))
    slopes = np.array([[each.value.imag for each in listed(step)] for step in steps]) / COMPLEX_STEP
    slopes = np.nan_to_num(slopes, nan=0, posinf=0, neginf=0)
    values = np.nan_to_num(np.array([each.value for each in components], dtype=float))
    edges = _on_edges(model, theta, log)
    unknown = []
    for place, component in enumerate(components):
        edge = edges.get(component.name)
        if edge is not None:
            values[place] = edge * np.sign(values[place]) if np.isfinite(edge) else 0
            unknown += [place] * bool(np.isnan(edge))
    shares = _scores(panel, structure, regression) @ of_theta @ slopes
    return Block(
        terms=[Term(COMPONENT, each.name) for each in components],
        parameters=values,
        coefficients=values,
        to_reported=np.eye(len(values)),
        contributions=Contributions.of_parameters(shares),
        working_model=WorkingModel(1.0, partial(np.copy, slopes.T @ of_theta @ slopes)),
        unknown=tuple(unknown),
        scales=tuple(each.scale for each in components),
    )


def _scores(panel: Panel, structure: ByLikelihood, regression: Regression) -> Array:
    """Each cluster's, less their mean: (n, r)."""
    model, theta, rows = structure.model, structure.theta, len(panel.rows)
    residuals = regression.residuals * panel.outcome.root_weights / model.residual.unit
    columns = Columns(np.zeros((rows, 0)), sparse.csr_array((rows, 0)), residuals)
    scores = np.zeros((len(panel.clusters), len(theta)))
    for piece in model.pieces(columns):
        assert isinstance(piece, Stacked)
        scores[np.ix_(piece.clusters, piece.places)] += piece.scores(theta[piece.places])
    return scores - scores.mean(axis=0)


def _on_edges(model: Model, theta: Array, log: Log) -> dict[str, float]:
    """By name: 0 for an sd at 0, 1 for a correlation at ±1, and NaN for one with no meaning."""
    residual = model.residual.standard_deviations(model.residual_theta(theta)[0]).mean()
    edges: dict[str, float] = {}
    for effects, factor, values in zip(
        model.effects, model.factors(theta), model.sample.rows.effects, strict=True
    ):
        floor = ON_EDGE * residual / np.sqrt(np.mean(values**2))
        sizes = np.linalg.svd(factor, compute_uv=False)
        if sizes[-1] < floor:
            edges |= _singular(effects, factor, floor, int(np.sum(sizes >= floor)), log)
    return edges


def _singular(
    effects: RandomEffects, factor: Array, floor: float, rank: int, log: Log
) -> dict[str, float]:
    term, names, group = effects.term, effects.names, effects.term.group_name
    directions = effects.to_reported / np.linalg.norm(effects.to_reported, axis=1, keepdims=True)
    is_zero = np.linalg.norm(directions @ factor, axis=1) < floor
    edges = {f"sd({name} | {group})": 0.0 for name in np.array(names)[is_zero]}
    for j, k in combinations(range(len(names)), 2):
        if is_zero[j] or is_zero[k] or rank == 1:
            edge = np.nan if is_zero[j] or is_zero[k] else 1.0
            edges[f"cor({names[j]}, {names[k]} | {group})"] = edge
    if is_zero.any():
        what = f"the variance of {listing(np.array(names)[is_zero].tolist())} is estimated at 0"
        simpler = "that term" if is_zero.all() else "that effect"
        simpler = f"The simpler model, without {simpler}, fits as well."
    else:
        what = "the correlation is at ±1" if len(names) == 2 else "the covariance is singular"
        simpler = f"The data support fewer effects: try || in place of |, or (1 | {group})."
    log.note(f"In {term.label}, {what}, which has no interval. {simpler}")
    return edges
