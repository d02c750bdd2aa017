"""One weighted partially linear regression: the step that every marginal method repeats."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semilong.core.arrays import Array, by_column, invert
from semilong.core.clusters import Clusters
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

    @cached_property
    def score_weights(self) -> Array:
        """WX̃, (N, p): a cluster's score is these weights times its residuals."""
        return self.precision @ self.design

    def influence(self, clusters: Clusters, residuals: Array) -> Array:
        """Each cluster's first-order share of β̂ − β, (n, p)."""
        return by_column(clusters.indicator(residuals).dot, self.score_weights, len(clusters)) @ self.bread


@dataclass(frozen=True, eq=False)
class Regressor:
    """The W-weighted regression of (I − S)z on (I − S)X (Lin and Carroll 2006, equation 20)."""

    design: Array
    smoother: Smoother

    def solve(self, response: Array, weighting: Weighting) -> Regression:
        precision, operator = weighting.precision, self.smoother.prepare(weighting)
        shift = float(np.median(response[:: max(1, len(response) // 1000)])) if operator.solve.size else 0.0
        columns = np.empty((len(response), self.design.shape[1] + 1), order="F")
        columns[:, :-1], columns[:, -1] = self.design, response - shift
        totals = operator.reduction.totals(columns)
        for column, curve in zip(columns.T, (operator.solve @ totals).T, strict=True):
            column -= operator.basis @ curve
        products = (precision @ columns).T @ columns
        bread = invert(products[:-1, :-1])
        coefficients = bread @ products[:-1, -1]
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
        )
