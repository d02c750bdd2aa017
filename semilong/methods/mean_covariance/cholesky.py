"""The modified Cholesky model of Leng, Zhang and Pan (2010): TΣTᵀ = D, with T and log D each a regression."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from semilong.core.arrays import Array, Sparse, scale_rows
from semilong.core.clusters import Clusters
from semilong.core.correlation import Correlation, Residuals, Structure
from semilong.core.precision import Diagonal, Factored
from semilong.core.smoothers.base import NoCurve, Weighting
from semilong.core.solvers.iteration import Control, diverged, halve, iterate
from semilong.core.solvers.regression import Regression, Regressor
from semilong.core.solvers.scoring import Working

WHAT = "the mean and covariance"
LARGEST_STEP = 2.0  # in a log variance
COLLAPSED = 25.0  # how far a log variance may fall below the median


@dataclass(frozen=True, eq=False)
class Autoregression:
    """φⱼₖ, the coefficient of row j on an earlier row k: a polynomial in their lag, plus row j's `covariates`."""

    clusters: Clusters
    time: Array
    degree: int
    covariates: Array  # (N, c)

    @cached_property
    def unit(self) -> float:
        """The longest lag. The polynomial is fitted in lags over this."""
        return (
            float((self.time - self.time[self.clusters.starts][self.clusters.index]).max()) or 1.0
        )

    @cached_property
    def lags(self) -> Sparse:
        """The scaled lag of each row behind every earlier row of its cluster."""
        pairs = Clusters(self.clusters.position)
        earlier = self.clusters.starts[self.clusters.index][pairs.index] + pairs.position
        lags = (self.time[pairs.index] - self.time[earlier]) / self.unit
        return sparse.csr_array((lags, earlier, pairs.bounds), shape=(len(self.time),) * 2)

    def _on_pairs(self, values: Array) -> Sparse:
        return sparse.csr_array(
            (values, self.lags.indices, self.lags.indptr), shape=self.lags.shape
        )

    def design(self, residuals: Array) -> Array:
        """V of equation (4): the derivative in γ of each residual's prediction from the earlier ones."""
        powers, columns = np.ones(self.lags.nnz), []
        for _ in range(self.degree + 1):
            columns.append(self._on_pairs(powers) @ residuals)
            powers *= self.lags.data
        return np.array([*columns, *(columns[0] * self.covariates.T)]).T

    def _coefficients(self, gamma: Array, lags: Array, shifts: Array) -> Array:
        return np.polynomial.polynomial.polyval(lags, gamma[: self.degree + 1]) + shifts

    def whitening(self, gamma: Array) -> Sparse:
        """T = I − Φ."""
        shifts = np.repeat(self.covariates @ gamma[self.degree + 1 :], self.clusters.position)
        return sparse.eye_array(len(self.time), format="csr") - self._on_pairs(
            self._coefficients(gamma, self.lags.data, shifts)
        )

    def covariance(self, gamma: Array, log_variance: Array, rows: Array) -> Array:
        """Σ, (k, m, m), for the first m rows of k clusters."""
        time, shifts = self.time[rows], self.covariates[rows] @ gamma[self.degree + 1 :]
        phi = self._coefficients(
            gamma, (time[:, :, None] - time[:, None, :]) / self.unit, shifts[:, :, None]
        )
        root = (
            np.linalg.inv(np.eye(rows.shape[1]) - np.tril(phi, -1))
            * np.exp(log_variance[rows] / 2)[:, None, :]
        )
        return root @ root.transpose(0, 2, 1)


@dataclass(frozen=True, eq=False)
class JointModel:
    mean: Regressor
    autoregression: Autoregression
    innovation: Regressor
    structure: Structure  # R(δ), of the squared innovations


@dataclass(frozen=True, eq=False)
class JointFit:
    working: Working
    log_variance: Array
    regressions: tuple[
        Regression, ...
    ] = ()  # the mean, the autoregression and the log innovation variance
    correlation: Correlation | None = None
    step: Array | None = None  # the last one in `log_variance`
    iterations: int = 0

    @property
    def log_likelihood(self) -> float:
        squares = self.regressions[1].residuals ** 2 * np.exp(-self.log_variance)
        return float(-np.sum(squares + self.log_variance + np.log(2 * np.pi)) / 2)


def fit_joint(model: JointModel, start: Working, control: Control) -> JointFit:
    """Solve equations (4) by cycling through the three scoring steps (5) to (7), from a fit of the mean."""
    level = np.log(np.mean((start.outcome.y - start.mean) ** 2))
    settled = iterate(
        lambda fit: _cycle(model, fit),
        JointFit(start, np.full(len(start.eta), level)),
        control,
        WHAT,
    )
    return replace(settled.state, iterations=settled.iterations)


def _cycle(model: JointModel, fit: JointFit) -> tuple[JointFit, float]:
    working, outcome = fit.working, fit.working.outcome
    residuals, inverse = outcome.y - working.mean, np.exp(-fit.log_variance)
    regressor = Regressor(model.autoregression.design(residuals), NoCurve())
    lagged = regressor.solve(residuals, Weighting(Diagonal(inverse), np.sqrt(inverse)))

    ratios = lagged.residuals**2 * inverse
    correlation = model.structure.estimate(
        Residuals(ratios - 1, float(np.mean((ratios - 1) ** 2))), fit.correlation
    )
    innovation = model.innovation.solve(
        fit.log_variance + ratios - 1, Weighting(correlation.precision, np.ones(len(ratios)))
    )
    full = ratios - 1 - innovation.residuals
    step = _variance_step(full, ratios, fit.step)
    log_variance = fit.log_variance + step
    if log_variance.min() < log_variance.mean() - COLLAPSED:
        raise diverged("the innovation variance, which fell to 0 in some rows,")

    root = scale_rows(
        model.autoregression.whitening(lagged.coefficients), np.exp(-log_variance / 2)
    )
    slope = outcome.family.link.slope(working.eta)
    mean = model.mean.solve(working.response, Weighting(Factored(root).scaled(slope), slope))
    move = working.response + outcome.offset - mean.residuals - working.eta
    loss = np.sum((root @ residuals) ** 2)

    def attempt(share: float) -> Working | None:
        if not outcome.family.allows(eta := working.eta + share * move):
            return None
        trial = Working.at(outcome, eta)
        return trial if np.sum((root @ (outcome.y - trial.mean)) ** 2) <= loss + 1e-3 else None

    change = max(working.distance(move), np.abs(full).max())
    return JointFit(
        halve(attempt, WHAT), log_variance, (mean, lagged, innovation), correlation, step
    ), change


def _variance_step(full: Array, ratios: Array, previous: Array | None) -> Array:
    """Scoring overshoots on heavy tails, so a step is capped, and halved if it loses likelihood or undoes the last."""
    step = full / max(1.0, np.abs(full).max() / LARGEST_STEP)
    if previous is not None and step @ previous < -0.5 * (previous @ previous):
        step = step / 2
    # With R(δ) the equation maximises nothing, so a right step may lose a little.
    allowed = ratios.sum() + 0.01 * len(ratios)
    return halve(
        lambda share: (
            trial if np.sum((trial := share * step) + ratios * np.exp(-trial)) <= allowed else None
        ),
        WHAT,
    )
