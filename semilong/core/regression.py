"""One weighted partially linear regression: the step that every marginal method repeats."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semilong.core.arrays import Array, by_column, invert
from semilong.core.clusters import Clusters
from semilong.core.noise import Noise, refuse_indefinite
from semilong.core.precision import Precision
from semilong.core.smoothers.base import Operator, Smoother, Weighting


@dataclass(frozen=True, eq=False)
class Regression:
    """The fit of a response z on X and a curve, with N rows, p columns and K totals."""

    precision: Precision
    operator: Operator
    coefficients: Array  # β̂, (p,)
    design: Array  # X̃ = (I − S)X, (N, p)
    residuals: Array  # (I − S)(z − Xβ̂), (N,)
    bread: Array  # (X̃ᵀWX̃)⁻¹
    design_totals: Array  # ΩᵀX, (K, p)
    totals: Array  # Ωᵀ(z − Xβ̂ − shift), (K,)
    shift: float  # taken off z before smoothing, so that its origin costs no precision
    corrected: bool = False
    noise: Noise | None = None
    excess: Array | None = None  # each cluster's E(UᵀWU)

    @cached_property
    def exact_weights(self) -> Array:
        """(I − S)ᵀWX̃, (N, p): β̂ is `bread` times these weights on z. It is Z₁ − Z₂ of Lin and Carroll (2001)."""
        weighted = self.precision @ self.design
        return weighted - self.operator.transposed(weighted)

    @cached_property
    def score_weights(self) -> Array:
        """A cluster's score is these weights times its residuals. WX̃ serves where SᵀWX̃ vanishes as N grows."""
        return self.exact_weights if self.corrected else self.precision @ self.design

    def model_covariance(self, scale: float) -> Array:
        """The covariance of β̂ if that of z is scale · W⁻¹."""
        if not self.corrected:
            return scale * self.bread
        weights = self.exact_weights @ self.bread
        return scale * weights.T @ self.precision.solve(weights)

    def influence(self, clusters: Clusters, residuals: Array) -> Array:
        """Each cluster's first-order share of β̂ − β, (n, p)."""
        scores = by_column(clusters.indicator(residuals).dot, self.score_weights, len(clusters))
        if self.noise is not None:
            scores[:, self.noise.columns] += self.excess @ self.coefficients[self.noise.columns]
        return scores @ self.bread


@dataclass(frozen=True, eq=False)
class Regressor:
    """The W-weighted regression of (I − S)z on (I − S)X (Lin and Carroll 2006, equation 20).

    With `instruments` Z it is backfitting instead, which solves ZᵀW(I − S)(z − Xβ) = 0. With `noise`, either is
    corrected for measurement error as in section 5.2.
    """

    design: Array
    smoother: Smoother
    corrected: bool = False
    instruments: Array | None = None
    noise: Noise | None = None

    def solve(self, response: Array, weighting: Weighting) -> Regression:
        precision, operator = weighting.precision, self.smoother.prepare(weighting)
        shift = float(np.median(response[:: max(1, len(response) // 1000)])) if operator.solve.size else 0.0
        columns = np.empty((len(response), self.design.shape[1] + 1), order="F")
        columns[:, :-1], columns[:, -1] = self.design, response - shift
        totals = operator.reduction.totals(columns)
        for column, curve in zip(columns.T, (operator.solve @ totals).T, strict=True):
            column -= operator.basis @ curve
        weighted = precision @ columns
        products = weighted.T @ columns
        equations = products[:-1] if self.instruments is None else self.instruments.T @ weighted
        information, jacobian, excess = products[:-1, :-1], equations[:, :-1], None
        if self.noise is not None:
            excess = self.noise.excess(precision.diagonal(), precision @ np.ones(len(response)))
            information, jacobian = self.noise.corrected(information, excess), self.noise.corrected(jacobian, excess)
            refuse_indefinite(information, products[:-1, :-1])
        bread = invert(information)
        coefficients = (bread if self.instruments is None else invert(jacobian)) @ equations[:, -1]
        contrast = np.r_[-coefficients, 1]
        return Regression(
            precision=precision,
            operator=operator,
            coefficients=coefficients,
            design=columns[:, :-1],
            residuals=columns @ contrast,
            bread=bread,
            design_totals=totals[:, :-1],
            totals=totals @ contrast,
            shift=shift,
            corrected=self.corrected,
            noise=self.noise,
            excess=excess,
        )
