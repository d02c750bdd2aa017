"""The modified Cholesky model of Leng, Zhang and Pan (2010).

A cluster's covariance Σ satisfies TΣTᵀ = D. T = I − Φ turns the residuals r into uncorrelated
innovations ε, and D holds their variances σ². Φ and log σ² each follow a regression. Shapes use N
rows and c lag covariates.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from semilong.common.errors import FitError
from semilong.core.arrays import SingularError, scale_rows
from semilong.core.clusters import Clusters
from semilong.core.correlation import Correlation, Residuals, Structure
from semilong.core.precision import Diagonal, Factored
from semilong.core.smoothers.base import NoCurve, Weighting
from semilong.core.solvers.iteration import Control, ConvergenceError, halve, iterate
from semilong.core.solvers.regression import Regression, Regressor
from semilong.core.solvers.scoring import Working
from semilong.core.types import Array, Sparse
from semilong.methods.mean_covariance.acceleration import History

WHAT = "the mean and covariance"
LARGEST_STEP = 2.0  # in a log variance
COLLAPSED = 25.0  # how far a log variance may fall below the mean of them all
COLLAPSING = 12.0  # a fall this far explains singular equations, or steps that rounding stalls
NEARLY_LINEAR = 0.3  # cycles that change less than this can be extrapolated
LONGEST_LEAP = 1.0  # of an extrapolation, in a log variance or as `Working.distance` measures
REVERSAL = 0.5  # a step that undoes more than this share of the last one is oscillating
MEAN_SLACK = 1e-3  # a rise in rᵀΣ⁻¹r too small to halve a step for
# With R(δ) the variance equation maximises nothing, so a right step may lose this much a row.
VARIANCE_SLACK = 0.01


@dataclass(frozen=True, eq=False)
class Autoregression:
    """φⱼₖ, the coefficient of row j on an earlier row k of its cluster.

    φⱼₖ = Σ γₚ lagⱼₖᵖ + (row j's covariates)ᵀγ. In γ the `degree` + 1 powers come first.
    """

    clusters: Clusters
    time: Array
    degree: int
    covariates: Array  # (N, c)

    @cached_property
    def unit(self) -> float:
        """The longest lag. The polynomial is fitted in lags over this."""
        first_time = self.time[self.clusters.starts][self.clusters.index]
        return float((self.time - first_time).max()) or 1.0

    @cached_property
    def lags(self) -> Sparse:
        """The scaled lag of each row behind every earlier row of its cluster, (N, N).

        The diagonal is stored too, as the 0 that ends each row, so that T has the same entries.
        """
        lengths = self.clusters.position + 1
        earlier, pointers = self.clusters.runs_from_start(lengths)
        lags = (np.repeat(self.time, lengths) - self.time[earlier]) / self.unit
        return sparse.csr_array((lags, earlier, pointers), shape=(len(self.time),) * 2)

    @cached_property
    def _diagonal(self) -> Array:
        """Where `lags` stores it."""
        return self.lags.indptr[1:].astype(np.intp) - 1

    def _on_pairs(self, values: Array) -> Sparse:
        """The (N, N) matrix with these values in the places of `lags`."""
        return sparse.csr_array(
            (values, self.lags.indices, self.lags.indptr), shape=self.lags.shape
        )

    def design(self, residuals: Array) -> Array:
        """V of equation (4), (N, degree + 1 + c): the derivative of the predictions Φr in γ."""
        powers = np.ones(self.lags.nnz)
        powers[self._diagonal] = 0
        by_power = []
        for _ in range(self.degree + 1):
            by_power.append(self._on_pairs(powers) @ residuals)
            powers *= self.lags.data
        earlier_total = by_power[0]
        by_covariate = earlier_total * self.covariates.T
        return np.array([*by_power, *by_covariate]).T

    def _coefficients(self, gamma: Array, lags: Array, shifts: Array | float) -> Array:
        """φ at the scaled `lags`, where `shifts` is the covariates' part."""
        phi = np.zeros(lags.shape)
        for coefficient in gamma[self.degree : 0 : -1]:  # Horner's rule, in place
            phi += coefficient
            phi *= lags
        phi += gamma[0] + shifts
        return phi

    def whitening(self, gamma: Array) -> Sparse:
        """T = I − Φ, (N, N)."""
        row_shifts = self.covariates @ gamma[self.degree + 1 :]
        shifts = np.repeat(row_shifts, self.clusters.position + 1) if row_shifts.any() else 0.0
        entries = self._coefficients(-gamma, self.lags.data, -shifts)
        entries[self._diagonal] = 1
        return self._on_pairs(entries)

    def covariance(self, gamma: Array, log_variance: Array, rows: Array) -> Array:
        """Σ = T⁻¹DT⁻ᵀ, (k, m, m), for the first m `rows` of k clusters, (k, m)."""
        time = self.time[rows]
        lags = (time[:, :, None] - time[:, None, :]) / self.unit
        shifts = self.covariates[rows] @ gamma[self.degree + 1 :]
        phi = self._coefficients(gamma, lags, shifts[:, :, None])
        whitening = np.eye(rows.shape[1]) - np.tril(phi, -1)
        innovation_sd = np.exp(log_variance[rows] / 2)
        root = np.linalg.inv(whitening) * innovation_sd[:, None, :]
        return root @ root.transpose(0, 2, 1)


@dataclass(frozen=True, eq=False)
class JointModel:
    mean: Regressor
    autoregression: Autoregression
    innovation: Regressor
    structure: Structure  # R(δ), of the squared innovations


class Regressions(NamedTuple):
    """The weighted least squares fits of one cycle."""

    mean: Regression
    autoregression: Regression  # its residuals are the innovations
    log_innovation: Regression


@dataclass(frozen=True, eq=False)
class JointFit:
    """The state of the iteration. What may be None is so only before the first cycle."""

    working: Working
    log_variance: Array  # log σ², (N,)
    regressions: Regressions | None = None
    correlation: Correlation | None = None
    step: Array | None = None  # the last one in `log_variance`
    iterations: int = 0

    @cached_property
    def log_likelihood(self) -> float:
        """The Gaussian one, −½ Σ (ε²/σ² + log σ² + log 2π)."""
        assert self.regressions is not None
        ratios = self.regressions.autoregression.residuals**2 * np.exp(-self.log_variance)
        return float(-np.sum(ratios + self.log_variance + np.log(2 * np.pi)) / 2)


@dataclass(frozen=True, eq=False)
class _Search:
    """The last cycle's fit and change, and where to start the next if not from that fit."""

    fit: JointFit
    change: float = np.inf
    history: History = History()
    leap: JointFit | None = None


def fit_joint(model: JointModel, start: Working, control: Control) -> JointFit:
    """Solve equations (4) by the scoring steps (5) to (7), from a fit of the mean alone."""
    level = np.log(np.mean((start.outcome.y - start.mean) ** 2))
    latest = _Search(JointFit(start, np.full(len(start.eta), level)))

    def cycle(search: _Search) -> tuple[_Search, float]:
        nonlocal latest
        latest = search
        return _accelerated_cycle(model, search)

    try:
        settled = iterate(cycle, latest, control, WHAT)
    except (ConvergenceError, SingularError):
        _refuse_collapse(latest.fit.log_variance, COLLAPSING)
        raise
    return replace(settled.state.fit, iterations=settled.iterations)


def _accelerated_cycle(model: JointModel, search: _Search) -> tuple[_Search, float]:
    """One cycle, from the extrapolated point if there is one, and the distance still to go.

    A leap is undone if its cycle fails, or both changes more and has less likelihood than the last.
    """
    start = search.leap or search.fit
    undone = _Search(search.fit, search.change), np.inf  # which says nothing of convergence
    try:
        fit, change = _cycle(model, start)
    except FitError:
        if search.leap:
            return undone
        raise
    if search.leap and change > search.change and fit.log_likelihood < search.fit.log_likelihood:
        return undone
    if not change < NEARLY_LINEAR:
        return _Search(fit, change), change

    working = fit.working
    eta_unit = working.distance(np.ones(len(working.eta)))
    move = np.r_[eta_unit * (working.eta - start.working.eta), fit.step]
    history = search.history.after(np.r_[working.eta, fit.log_variance], move)
    if len(history.images) == 1:
        return _Search(fit, change, history), change
    eta, log_variance = np.split(history.extrapolated(), 2)
    length = max(working.distance(eta - working.eta), np.abs(log_variance - fit.log_variance).max())
    if not (length <= LONGEST_LEAP and working.outcome.family.allows(eta)):
        return _Search(fit, change), change
    leap = JointFit(Working.at(working.outcome, eta), log_variance, correlation=fit.correlation)
    return _Search(fit, change, history, leap), max(change, length)


def _refuse_collapse(log_variance: Array, fall: float) -> None:
    """The likelihood grows without bound as the variance of an exactly fitted row falls to 0."""
    if log_variance.min() < log_variance.mean() - fall:
        raise ConvergenceError(
            "The fit of the innovation variance diverged: it fell to 0 in some rows, which the "
            "model fits exactly. If the s() variable has a long tail, use s(log(t)). Otherwise "
            "simplify method.innovation, or use penalized_spline."
        )


def _cycle(model: JointModel, fit: JointFit) -> tuple[JointFit, float]:
    """Update Φ, then log σ², then the mean. Also returns the size of the undamped change."""
    working = fit.working
    outcome = working.outcome
    residuals = outcome.y - working.mean

    inverse_variance = np.exp(-fit.log_variance)
    lagged = _regress_on_earlier(model.autoregression, residuals, inverse_variance)

    ratios = lagged.residuals**2 * inverse_variance  # ε²/σ², with expectation 1
    excess = ratios - 1
    correlation = model.structure.estimate(
        Residuals(excess, float(np.mean(excess**2))), fit.correlation
    )
    weighting = Weighting(correlation.precision, np.ones(len(ratios)))
    innovation = model.innovation.solve(fit.log_variance + ratios - 1, weighting)
    full_step = excess - innovation.residuals
    step = _variance_step(full_step, ratios, fit.step)
    log_variance = fit.log_variance + step
    _refuse_collapse(log_variance, COLLAPSED)

    whitening = model.autoregression.whitening(lagged.coefficients)
    root = scale_rows(whitening, np.exp(-log_variance / 2))  # D^(−1/2) T, a root of Σ⁻¹
    slope = outcome.family.link.slope(working.eta)
    mean = model.mean.solve(working.response, Weighting(Factored(root).scaled(slope), slope))
    move = working.response + outcome.offset - mean.residuals - working.eta
    loss = np.sum((root @ residuals) ** 2)
    moved = halve(partial(_try_mean_step, working, move, root, loss), WHAT)

    change = max(working.distance(move), np.abs(full_step).max())
    regressions = Regressions(mean, lagged, innovation)
    return JointFit(moved, log_variance, regressions, correlation, step), change


def _regress_on_earlier(
    model: Autoregression, residuals: Array, inverse_variance: Array
) -> Regression:
    """γ = (VᵀD⁻¹V)⁻¹ VᵀD⁻¹r."""
    regressor = Regressor(model.design(residuals), NoCurve())
    weighting = Weighting(Diagonal(inverse_variance), np.sqrt(inverse_variance))
    return regressor.solve(residuals, weighting)


def _try_mean_step(
    working: Working, move: Array, root: Sparse, loss: float, share: float
) -> Working | None:
    """The fit at η + share·move; None outside the family's range, or if rᵀΣ⁻¹r exceeds `loss`."""
    outcome = working.outcome
    eta = working.eta + share * move
    if not outcome.family.allows(eta):
        return None
    trial = Working.at(outcome, eta)
    trial_loss = np.sum((root @ (outcome.y - trial.mean)) ** 2)
    return trial if trial_loss <= loss + MEAN_SLACK else None


def _variance_step(full_step: Array, ratios: Array, previous: Array | None) -> Array:
    """The step to take in log σ², (N,).

    Scoring overshoots on heavy tails, so the step is capped, and halved if it undoes the previous
    one or loses likelihood.
    """
    step = full_step / max(1.0, np.abs(full_step).max() / LARGEST_STEP)
    if previous is not None and step @ previous < -REVERSAL * (previous @ previous):
        step = step / 2
    allowed = ratios.sum() + VARIANCE_SLACK * len(ratios)
    return halve(partial(_try_variance_step, step, ratios, allowed), WHAT)


def _try_variance_step(step: Array, ratios: Array, allowed: float, share: float) -> Array | None:
    """s = share·step, if Σ (s + e⁻ˢε²/σ²), which is −2 log L up to a constant, is `allowed`."""
    trial = share * step
    loss = np.sum(trial + ratios * np.exp(-trial))
    return trial if loss <= allowed else None
