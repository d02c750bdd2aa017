"""One weighted partially linear regression: the step that every marginal method repeats."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semilong.core.arrays import Array, by_column, invert
from semilong.core.clusters import Clusters
from semilong.core.memo import last_call
from semilong.core.noise import Noise, refuse_indefinite
from semilong.core.precision import Precision
from semilong.core.smoothers.base import NoCurve, Operator, Smoother, Weighting


@dataclass(frozen=True, eq=False)
class Regression:
    """The fit of a response z on X and a curve, with N rows, p columns and K totals."""

    precision: Precision
    operator: Operator
    coefficients: Array  # β̂, (p,)
    covariates: Array  # X, (N, p)
    residuals: Array  # (I − S)(z − Xβ̂), (N,)
    bread: Array  # (X̃ᵀWX̃)⁻¹
    design_totals: Array  # ΩᵀX, (K, p)
    totals: Array  # Ωᵀ(z − Xβ̂ − shift), (K,)
    shift: float  # taken off z before smoothing, so that its origin costs no precision
    corrected: bool = False
    noise: Noise | None = None
    excess: Array | None = None  # each cluster's E(UᵀWU)

    @cached_property
    def design(self) -> Array:
        """X̃ = (I − S)X."""
        design = np.array(self.covariates, order="F")
        for column, curve in zip(
            design.T, (self.operator.solve @ self.design_totals).T, strict=True
        ):
            column -= self.operator.basis @ curve
        return design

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

    def influence(self, clusters: Clusters) -> Array:
        """Each cluster's first-order share of β̂ − β, (n, p)."""
        residuals = self.residuals
        weights, values = (
            (self.exact_weights, residuals)
            if self.corrected
            else (self.design, self.precision @ residuals)
        )
        scores = by_column(clusters.indicator(values).dot, weights, len(clusters))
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

    @last_call
    def _columns(self, response: Array) -> tuple[Array, float]:
        """C = [X, z − shift]."""
        shift = (
            0.0
            if isinstance(self.smoother, NoCurve)
            else float(np.median(response[:: len(response) // 1000 + 1]))
        )
        columns = np.empty((len(response), self.design.shape[1] + 1), order="F")
        columns[:, :-1], columns[:, -1] = self.design, response - shift
        return columns, shift

    def solve(self, response: Array, weighting: Weighting) -> Regression:
        precision, operator = weighting.precision, self.smoother.prepare(weighting)
        columns, shift = self._columns(response)
        basis, gram = operator.basis, operator.gram
        mixed, products = precision.products(basis, columns)
        totals = operator.reduction.totals(columns) if gram is None else mixed
        curves = operator.solve @ totals
        # (C − BΘ)ᵀW(C − BΘ), from sums that are already on the grid.
        half = curves.T @ (mixed - (precision.gram(basis) if gram is None else gram) @ curves / 2)
        products = products - half - half.T
        equations = products[:-1]
        if self.instruments is not None:
            weighted = precision @ self.instruments
            equations = weighted.T @ columns - (basis.T @ weighted).T @ curves
        information, jacobian, excess = products[:-1, :-1], equations[:, :-1], None
        if self.noise is not None:
            excess = self.noise.excess(precision.diagonal(), precision @ np.ones(len(response)))
            information, jacobian = (
                self.noise.corrected(information, excess),
                self.noise.corrected(jacobian, excess),
            )
            refuse_indefinite(information, products[:-1, :-1])
        bread = invert(information)
        coefficients = (bread if self.instruments is None else invert(jacobian)) @ equations[:, -1]
        contrast = np.r_[-coefficients, 1]
        return Regression(
            precision=precision,
            operator=operator,
            coefficients=coefficients,
            covariates=self.design,
            residuals=columns @ contrast - basis @ (curves @ contrast),
            bread=bread,
            design_totals=totals[:, :-1],
            totals=totals @ contrast,
            shift=shift,
            corrected=self.corrected,
            noise=self.noise,
            excess=excess,
        )
