"""One weighted partially linear regression: the step that every marginal method repeats.

For the working response z, with W the inverse of its working covariance and S = B·T·Ωᵀ a smoother,

    θ̂(β) = S(z − Xβ),    X̃ = X + ∂θ̂/∂β = (I − S)X,    X̃ᵀW{z − Xβ − θ̂(β)} = 0.

The last is the profile equation (4) of Wang, Carroll and Lin (2005); its closed form is equation
(20) of Lin and Carroll (2006). Shapes use N rows, p columns, G basis functions and K totals.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semilong.core.arrays import by_column, invert
from semilong.core.clusters import Clusters
from semilong.core.measurement_error import MeasurementError, refuse_indefinite
from semilong.core.memo import last_call
from semilong.core.precision import Precision
from semilong.core.smoothers.base import NoCurve, Operator, Smoother, Weighting
from semilong.core.types import Array

ROWS_FOR_MEDIAN = 1000  # any value in the midst of the response serves as its origin


@dataclass(frozen=True, eq=False)
class Regression:
    """The fit of z on X and a curve: β̂ = (X̃ᵀWX̃)⁻¹X̃ᵀW(I − S)z, with X̃ = (I − S)X.

    Backfitting and the correction for measurement error change that equation: see `Regressor`.
    """

    precision: Precision  # W
    operator: Operator  # S
    coefficients: Array  # β̂, (p,)
    covariates: Array  # X, (N, p)
    residuals: Array  # r = (I − S)(z − Xβ̂), (N,)
    bread: Array  # (X̃ᵀWX̃)⁻¹, (p, p)
    design_totals: Array  # ΩᵀX, (K, p)
    totals: Array  # Ωᵀ(z − Xβ̂ − shift), (K,)
    shift: float  # taken off z before smoothing, so that its origin costs no precision
    exact_scores: bool = False  # whether the scores use `exact_weights`
    noise: MeasurementError | None = None
    excess: Array | None = None  # each cluster's E(UᵀWU), for errors U in q columns: (n, q, q)

    @cached_property
    def profiled_design(self) -> Array:
        """X̃ = (I − S)X, (N, p)."""
        design = np.array(self.covariates, order="F")
        curves = self.operator.solve @ self.design_totals  # φ̂ = −∂θ̂/∂β on the basis, (G, p)
        for column, curve in zip(design.T, curves.T, strict=True):
            column -= self.operator.basis @ curve
        return design

    @cached_property
    def exact_weights(self) -> Array:
        """(I − S)ᵀWX̃, (N, p), which is Z₁ − Z₂ of Lin and Carroll (2001).

        β̂ is `bread` times these weights on z. For the efficient kernel SᵀWX̃ vanishes as N grows,
        so WX̃ serves in their place.
        """
        weighted = self.precision @ self.profiled_design
        if self.operator.is_penalized:
            return weighted
        return weighted - self.operator.transposed(weighted)

    def influence(self, clusters: Clusters) -> Array:
        """Each cluster's first-order share of β̂ − β: `bread` · X̃ᵢᵀWᵢrᵢ, (n, p).

        Their cross-product is the sandwich Ã⁻¹B̃Ã⁻¹ of Wang, Carroll and Lin (2005), equation (9).
        """
        if self.exact_scores:
            columns, weights = self.exact_weights, self.residuals
        else:
            columns, weights = self.profiled_design, self.precision @ self.residuals
        scores = by_column(clusters.indicator(weights).dot, columns, len(clusters))
        if self.noise is not None:
            scores[:, self.noise.columns] += self.excess @ self.coefficients[self.noise.columns]
        return scores @ self.bread


@dataclass(frozen=True, eq=False)
class Sums:
    """All that a regression needs of the rows, for the columns C = [X, z − shift]."""

    totals: Array  # ΩᵀC, (K, p + 1)
    with_basis: Array  # BᵀWC, (G, p + 1)
    products: Array  # CᵀWC, (p + 1, p + 1)


@dataclass(frozen=True, eq=False)
class Regressor:
    """The W-weighted regression of (I − S)z on (I − S)X.

    With `instruments` Z it is backfitting instead, which solves ZᵀW(I − S)(z − Xβ) = 0. With
    `noise`, either is corrected for measurement error (Lin and Carroll 2006, section 5.2).
    """

    covariates: Array  # X, (N, p)
    smoother: Smoother
    exact_scores: bool = False
    instruments: Array | None = None
    noise: MeasurementError | None = None
    has_intercept: bool = False  # whether X holds the level, though there are curves

    def solve(self, response: Array, weighting: Weighting) -> Regression:
        precision = weighting.precision
        columns, shift = self._columns(response)
        operator, sums = self.smooth(columns, weighting)
        totals = sums.totals
        curves = operator.solve @ totals  # Θ, each column's own curve: (G, p + 1)
        profiled = _profiled_products(sums, curves, operator, precision)

        information = profiled[:-1, :-1]  # X̃ᵀWX̃
        equations = profiled[:-1]  # X̃ᵀW(I − S)C
        if self.instruments is not None:
            weighted = precision @ self.instruments
            equations = weighted.T @ columns - (operator.basis.T @ weighted).T @ curves
        jacobian = equations[:, :-1]
        excess = None
        if self.noise is not None:
            excess = self.noise.excess(precision.diagonal(), precision.times)
            information = self.noise.corrected(information, excess)
            jacobian = self.noise.corrected(jacobian, excess)
            refuse_indefinite(information, profiled[:-1, :-1])

        bread = invert(information)
        inverse_jacobian = bread if self.instruments is None else invert(jacobian)
        coefficients = inverse_jacobian @ equations[:, -1]
        to_residual = np.r_[-coefficients, 1]  # C @ to_residual is z − Xβ̂
        return Regression(
            precision=precision,
            operator=operator,
            coefficients=coefficients,
            covariates=self.covariates,
            residuals=columns @ to_residual - operator.basis @ (curves @ to_residual),
            bread=bread,
            design_totals=totals[:, :-1],
            totals=totals @ to_residual,
            shift=shift,
            exact_scores=self.exact_scores,
            noise=self.noise,
            excess=excess,
        )

    def smooth(self, columns: Array, weighting: Weighting) -> tuple[Operator, Sums]:
        """The smoother at these weights, and the sums of the columns C."""
        operator = self.smoother.prepare(weighting)
        with_basis, products = weighting.precision.products(operator.basis, columns)
        totals = operator.reduction.totals(columns) if operator.gram is None else with_basis
        return operator, Sums(totals, with_basis, products)

    @last_call
    def _columns(self, response: Array) -> tuple[Array, float]:
        """C = [X, z − shift], and the shift."""
        shift = 0.0
        if not (self.has_intercept or isinstance(self.smoother, NoCurve)):
            shift = float(np.median(response[:: len(response) // ROWS_FOR_MEDIAN + 1]))
        columns = np.empty((len(response), self.covariates.shape[1] + 1), order="F")
        columns[:, :-1] = self.covariates
        columns[:, -1] = response - shift
        return columns, shift


def _profiled_products(
    sums: Sums, curves: Array, operator: Operator, precision: Precision
) -> Array:
    """(C − BΘ)ᵀW(C − BΘ), from sums that are already on the basis.

    A penalty adds ΘᵀPΘ, which leaves CᵀW(I − S)C.
    """
    if operator.is_penalized:
        return sums.products - sums.with_basis.T @ curves
    gram = precision.gram(operator.basis) if operator.gram is None else operator.gram
    half = curves.T @ (sums.with_basis - gram @ curves / 2)
    return sums.products - half - half.T


def left_out(fits: Array, weights: Array, residuals: Array) -> Array:
    """(I − Hᵢᵢ)⁻¹rᵢ, (k, m): the residuals of k clusters, each against the fit without it.

    Hᵢᵢ = FWᵀ is a cluster's block of the hat matrix. `fits` is F and `weights` is W, both
    (k, m, q), and `residuals` is (k, m).
    """
    _, size, width = fits.shape
    transposed = weights.transpose(0, 2, 1)
    columns = residuals[:, :, None]
    if size <= width:
        return np.linalg.solve(np.eye(size) - fits @ transposed, columns)[:, :, 0]
    # Woodbury's identity gives a smaller system: (I − FWᵀ)⁻¹ = I + F(I − WᵀF)⁻¹Wᵀ.
    pull = np.linalg.solve(np.eye(width) - transposed @ fits, transposed @ columns)
    return (columns + fits @ pull)[:, :, 0]
