"""A panel's covariance by REML or ML, as a structure that the marginal methods can hold fixed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from semilong.common.errors import DataError, FitError
from semilong.core.arrays import inverse_root, scale_rows
from semilong.core.correlation import Correlation, Layout, Residuals, Structure
from semilong.core.correlation.base import Parameters
from semilong.core.correlation.by_wave import MOST_WAVES, REMEDY, SINGULAR, refuse_flat_wave
from semilong.core.covariance.likelihood import (
    Likelihood,
    Maximum,
    Mean,
    NoMaximumError,
    UnidentifiedError,
)
from semilong.core.covariance.models import CovarianceModel, Factor, Rows, Sum
from semilong.core.covariance.named import Named
from semilong.core.covariance.pieces import Columns, Piece, Sample
from semilong.core.smoothers.levels import block_diagonal
from semilong.core.smoothers.penalized import USUAL_KNOTS, Penalties, interior_knots
from semilong.core.smoothers.spline import AdditiveSpline
from semilong.core.solvers.scoring import FITS_EXACTLY
from semilong.core.types import Array, Sparse
from semilong.data.design.random_effects import RandomEffects
from semilong.data.panel import Panel
from semilong.fitting.splines import additive_spline, shared_splines
from semilong.spec.model import Spec

EXACT_FIT = 1e-13  # of the response's sum of squares
NO_VARIANCE = 1e-12  # of the residual variance: a wave with less has only rounding error
MANY_ROWS = 100_000  # beyond these, the search starts from a fit to ...
ONE_IN = 16  # ... one cluster in so many
NEAR_ZERO = 0.02  # no parameter starts nearer
RANDOM_SHARE = 0.5  # of the variance, that the random effects start with

Curves = AdditiveSpline | Penalties | None  # the splines of the mean, penalised or not


@dataclass(frozen=True, eq=False)
class Model:
    """Σ = Σₜ ZₜGₜZₜᵀ + the residual covariance, on a panel's rows."""

    sample: Sample
    residual: Named
    effects: list[RandomEffects]
    level_names: list[str] | None  # of `correlation.by`

    @property
    def parts(self) -> Sum:
        """A `Factor` for each random term, and last the residual's model."""
        assert isinstance(self.sample.model, Sum)
        return self.sample.model

    def residual_theta(self, theta: Array) -> list[Array]:
        """For each level."""
        return [theta[places[self.parts.spans[-1]]] for places in self.sample.places]

    def factors(self, theta: Array) -> list[Array]:
        """Each random term's L, with LLᵀ the covariance of its standardised effects."""
        split = self.parts.split(theta[self.sample.places[0]])[:-1]
        return [self.residual.unit * part.factor(own) for part, own in split]  # type: ignore[attr-defined]

    def spread_over_levels(self, values: Array) -> Array:
        """From the r parameters of one level to the whole θ."""
        whole = np.empty(self.sample.places.max() + 1, dtype=values.dtype)
        whole[self.sample.places] = values
        return whole

    def pieces(self, columns: Columns) -> Iterator[Piece]:
        """In the cheapest form that the model allows."""
        residual = self.residual
        is_noise = residual.name == "independence" and residual.sd_by_wave is None
        if is_noise and all(each.is_outermost for each in self.effects):
            return self.sample.condensed(columns)
        is_on_schedule = residual.depends_on_waves_alone and len(residual.waves) <= MOST_WAVES
        if is_on_schedule and not self.effects:
            return self.sample.scheduled(columns, residual.waves)
        return self.sample.stacked(columns)


class ByLikelihood(Structure):
    """Σ(θ̂) over the squared unit of the response. It is fitted once, and ignores residuals."""

    def __init__(
        self, layout: Layout, model: Model, likelihood: Likelihood, maximum: Maximum, basis: Sparse
    ) -> None:
        super().__init__(layout, model.residual.given)
        self.name = model.residual.name
        self.model = model
        self.likelihood = likelihood
        self.maximum = maximum
        self.basis = basis  # B, of the splines in the likelihood's mean

    @property
    def theta(self) -> Array:
        return self.maximum.point.theta

    @cached_property
    def _correlation(self) -> Correlation:
        return Correlation(self, {}, variance=self.model.residual.unit**2)

    def estimate(self, residuals: Residuals, previous: Correlation | None = None) -> Correlation:
        return self._correlation

    def fit(self, residuals: Residuals, previous: Correlation | None) -> Correlation:
        return self._correlation

    def margin(self, parameters: Parameters) -> float:
        return 1.0  # the search keeps Σ positive definite

    def blocks(self, parameters: Parameters, rows: Array) -> Array:
        sample = self.model.sample
        level = sample.level[sample.clusters.index[rows[:, 0]]]
        blocks = np.empty((*rows.shape, rows.shape[1]))
        for place in np.unique(level):
            own = sample.rows.take(rows[level == place])
            blocks[level == place] = sample.model.covariance(self.theta[sample.places[place]], own)
        return blocks

    def between(self, parameters: Parameters, first: Array, second: Array) -> Array:
        pairs = np.stack(np.broadcast_arrays(first, second), axis=-1)
        return self.blocks(parameters, pairs.reshape(-1, 2))[:, 0, 1].reshape(pairs.shape[:-1])

    def report(self, parameters: Parameters) -> Parameters:
        model = self.model
        reports = [model.residual.report(own) for own in model.residual_theta(self.theta)]
        if model.level_names is None:
            return reports[0]
        if model.residual.sd_by_wave is None:
            for report, own in zip(reports, model.residual_theta(self.theta), strict=True):
                report["residual_sd"] = float(model.residual.standard_deviations(own)[0])
        return {"levels": dict(zip(model.level_names, reports, strict=True))}


_BESIDE_KERNEL: WeakKeyDictionary[Panel, dict[str, ByLikelihood]] = WeakKeyDictionary()


def fit_covariance(panel: Panel, spec: Spec, curves: Curves) -> ByLikelihood:
    """θ̂, and with penalised `curves` their λ, at the maximum of one likelihood."""
    splines = curves.splines if isinstance(curves, Penalties) else curves
    basis = splines.basis if splines else sparse.csr_array((len(panel.rows), 0))
    columns, unit, residuals = _standardised(panel, basis)
    model = _model(panel, spec, unit, residuals)
    mean = _mean(columns.covariates.shape[1], curves)
    is_restricted = spec.covariance_fit == "reml"
    likelihood = Likelihood(list(model.pieces(columns)), mean, len(panel.rows), is_restricted)

    free = model.spread_over_levels(model.parts.free)
    thetas = _from_some_clusters(model, columns, likelihood, free) or _starts(model)
    start = likelihood.best_of(thetas)
    if start is None:
        raise DataError(
            f"The given {spec.correlation.name} correlation is not positive definite for these "
            "clusters. Give weaker correlations, or leave them to be estimated."
        )
    try:
        maximum = likelihood.maximise(start, free, must_identify=bool(model.effects))
    except UnidentifiedError:
        raise FitError(
            "The covariance's parameters cannot be told apart: these clusters have too few rows "
            "for them, or two parts of the model do one job, as an intercept and exchangeable do. "
            + simpler_model(model)
        ) from None
    except NoMaximumError:
        raise FitError(
            "The likelihood has no maximum that could be found. The covariance may be singular, as "
            f"when some visits determine another or clusters are too few. {simpler_model(model)}"
        ) from None
    _refuse_singular(model, maximum)
    return ByLikelihood(panel.layout, model, likelihood, maximum, basis)


def covariance_beside_kernel(panel: Panel, spec: Spec) -> ByLikelihood:
    """With `penalized_spline` in the place of any curve. A bandwidth rule and the fit share it."""
    fitted = _BESIDE_KERNEL.setdefault(panel, {})
    key = spec.correlation.model_dump_json()
    if key not in fitted:
        curves = None
        if panel.smooths:
            knots = interior_knots(panel.sole_smooth.t, USUAL_KNOTS)
            splines = additive_spline([panel.smooths], [shared_splines(panel.smooths, knots)])
            curves = Penalties(splines, [None])
        fitted[key] = fit_covariance(panel, spec, curves)
    return fitted[key]


def simpler_model(model: Model) -> str:
    """A sentence that names one."""
    residual = model.residual
    if model.level_names:
        return "Remove correlation.by."
    if model.effects and (residual.name != "independence" or residual.sd_by_wave is not None):
        return "Remove the correlation, or the random effects."
    if model.effects:
        widest = max(model.effects, key=lambda each: len(each.names))
        if len(widest.names) > 1:
            return f"Use (1 | {widest.term.group_name}) in place of {widest.term.label}."
        return f"Remove {model.effects[-1].term.label}."
    if residual.sd_by_wave is not None or residual.name in ("unstructured", "toeplitz"):
        return REMEDY
    return "Use exchangeable, with fit: moments."


def _standardised(panel: Panel, basis: Sparse) -> tuple[Columns, float, Array]:
    """The columns, with y in units of its least-squares residual sd; that sd; the residuals."""
    outcome = panel.outcome
    root, response = outcome.root_weights, outcome.less_offset
    if panel.design.formula.intercept:  # so that its origin costs no precision
        response = response - response.mean()
    covariates = root[:, None] * panel.design.solver_columns
    basis = scale_rows(basis, root) if basis.nnz and (root != 1).any() else basis
    response = root * response
    products = Columns(covariates, basis, response).products(np.ones(len(root)))
    whiten = inverse_root(products[:-1, :-1])
    on_covariates, on_basis = np.split(whiten.T @ whiten @ products[:-1, -1], [covariates.shape[1]])
    residuals = response - covariates @ on_covariates - basis @ on_basis
    if residuals @ residuals <= EXACT_FIT * products[-1, -1]:
        raise FitError(FITS_EXACTLY)
    unit = float(np.sqrt(np.mean(residuals**2)))
    return Columns(covariates, basis, response / unit), unit, residuals / unit


def _mean(covariates: int, curves: Curves) -> Mean:
    if isinstance(curves, Penalties):
        directions, term = curves.directions, np.where(curves.is_penalized, curves.term, -1)
        target_df = curves.target_df
    else:
        directions = curves.free if curves else np.zeros((0, 0))
        term, target_df = np.full(directions.shape[1], -1), []
    whole = block_diagonal([np.eye(covariates), directions])
    return Mean(whole, np.r_[np.full(covariates, -1), term], target_df)


def _model(panel: Panel, spec: Spec, unit: float, residuals: Array) -> Model:
    layout, options, effects = panel.layout, spec.correlation, panel.random_effects
    waves = np.unique(layout.wave)
    slot = np.searchsorted(waves, layout.wave)
    is_single = panel.clusters.sizes.max() == 1 and not effects
    residual = Named(
        name="independence" if is_single else options.name,
        given={} if is_single else options.given,
        waves=waves,
        sd_by_wave=_sd_by_wave(residuals, slot, waves) if options.by_wave else None,
        sd=np.sqrt(1 - RANDOM_SHARE) if effects else 1.0,
        unit=unit,
        typical_gap=layout.typical_gap,
    )
    root = panel.outcome.root_weights  # a weight divides the residual variance alone, as in lme4
    count = sum(len(each.names) for each in effects)
    first = np.sqrt(RANDOM_SHARE / max(count, 1) / panel.outcome.weights.mean())
    factors: list[CovarianceModel] = [
        Factor(first * np.eye(len(each.names)), not each.term.is_correlated, place)
        for place, each in enumerate(effects)
    ]
    parts = Sum([*factors, residual.model])
    rows = Rows(
        time=(layout.time - layout.time.min()) / layout.typical_gap,
        wave=layout.wave.astype(np.intp),
        slot=slot,
        effects=tuple(root[:, None] * each.values for each in effects),
        groups=tuple(each.group for each in effects),
    )
    # The levels share the random effects' parameters, and each has the residual's to itself.
    levels = panel.covariance_levels
    codes = levels.codes if levels else np.zeros(len(panel.clusters), dtype=np.intp)
    places = np.tile(np.arange(len(parts.start)), (len(levels.names) if levels else 1, 1))
    places[:, parts.spans[-1]] += np.arange(len(places))[:, None] * len(residual.model.start)
    sample = Sample(parts, places, panel.clusters, codes, rows)
    return Model(sample, residual, effects, levels.names if levels else None)


def _sd_by_wave(residuals: Array, slot: Array, waves: Array) -> Array:
    variances = np.bincount(slot, residuals**2) / np.bincount(slot)
    refuse_flat_wave(variances, waves, NO_VARIANCE)
    return np.sqrt(variances)


def _starts(model: Model) -> list[Array]:
    shared = model.parts.start[: model.parts.spans[-1].start]
    residual = model.residual
    models = [residual.starting_at(each) for each in residual.log_decays] or [residual.model]
    return [model.spread_over_levels(np.r_[shared, each.start]) for each in models]


def _from_some_clusters(
    model: Model, columns: Columns, whole: Likelihood, free: Array
) -> list[Array]:
    """On large data, a start that spares most of the steps. None, if those clusters give none."""
    sample = model.sample
    if whole.rows <= MANY_ROWS or len(sample.clusters) < MANY_ROWS // 100:
        return []
    chosen = np.arange(0, len(sample.clusters), ONE_IN)
    clusters, rows = sample.clusters.select(chosen)
    some = replace(
        sample, clusters=clusters, level=sample.level[chosen], rows=sample.rows.take(rows)
    )
    if len(np.unique(some.level)) < len(sample.places):
        return []
    own = Columns(columns.covariates[rows], columns.basis[rows], columns.response[rows])
    pieces = list(replace(model, sample=some).pieces(own))
    likelihood = replace(whole, pieces=pieces, rows=len(rows))
    start = likelihood.best_of(_starts(model))
    if start is None:
        return []
    try:
        maximum = likelihood.maximise(start, free, must_identify=True)
    except FitError:
        return []
    # A variance of 0 is a stationary point, which the search could not leave.
    theta = maximum.point.theta
    return [np.where(free & (np.abs(theta) < NEAR_ZERO), NEAR_ZERO, theta)]


def _refuse_singular(model: Model, maximum: Maximum) -> None:
    if model.effects or model.residual.name != "unstructured":
        return
    for own in model.residual_theta(maximum.point.theta):
        if np.linalg.eigvalsh(model.residual.report(own)["matrix"])[0] < SINGULAR:
            raise FitError(
                "The unstructured covariance is singular: some waves determine another exactly, as "
                f"happens with {len(model.residual.waves)} waves and too few clusters. "
                + simpler_model(model)
            )
