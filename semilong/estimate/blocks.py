"""A set of estimating equations, with each cluster's share of its errors.

Shapes use n clusters, p parameters, and K totals: the sums that a smoother reduces the rows to.
The parameters and then the totals are the block's p + K coordinates.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from semilong.core.families import Link
from semilong.core.smoothers.base import Operator, Readout
from semilong.core.solvers.regression import Regression
from semilong.core.types import Array, Sparse
from semilong.data.design.matrix import Design
from semilong.estimate.linear import Curve, Linear


class Term(NamedTuple):
    """One row of coefficients.csv."""

    component: str
    name: str

    @property
    def label(self) -> str:
        """The name, and outside the mean `component:name`."""
        return self.name if self.component == "mean" else f"{self.component}:{self.name}"


@dataclass(frozen=True, eq=False)
class Contributions:
    """Each cluster's first-order share cᵢ of the coordinates' errors. The sandwich is Σᵢcᵢcᵢᵀ."""

    parameters: Array  # (n, p)
    totals: Sparse  # (n, K)

    @classmethod
    def of_parameters(cls, shares: Array) -> "Contributions":
        """For a block with no smoother."""
        return cls(shares, sparse.csr_array((len(shares), 0)))

    @property
    def width(self) -> int:
        """p + K."""
        return self.parameters.shape[1] + self.totals.shape[1]

    def plus(self, shares: Array) -> "Contributions":
        """With further shares of the parameters and the totals, (n, p + K)."""
        of_parameters, of_totals = np.hsplit(shares, [self.parameters.shape[1]])
        totals = sparse.csr_array(self.totals + of_totals) if of_totals.size else self.totals
        return Contributions(self.parameters + of_parameters, totals)

    def to(self, loadings: Array) -> Array:
        """Each cluster's share of the errors of P estimates with these loadings, (n, P)."""
        on_parameters, on_totals = np.hsplit(loadings, [self.parameters.shape[1]])
        return self.parameters @ on_parameters.T + self.totals @ on_totals.T


@dataclass(frozen=True, eq=False)
class Smoothed:
    """A smoother with the totals that it was given: the curve at the covariates' means."""

    operator: Operator
    totals: Array  # of the response less the covariates' part, (K,)
    design_totals: Array  # minus their derivative in the parameters, (K, p)
    shift: float = 0.0  # what was taken off the response before smoothing

    def read(self, readout: Readout, derivative: int, shift: float, points: Array) -> Linear:
        """θ̂(β̂) at the points. Its error has the parameters' share too, through ∂θ̂/∂β."""
        weights = readout(points, derivative)  # (P, K)
        loadings = np.hstack([-weights @ self.design_totals, weights])
        return Linear(weights @ self.totals + shift, loadings)


class WorkingModel(NamedTuple):
    """If the model's own covariance is right, the coordinates' is `scale` times `unscaled()`."""

    scale: float
    unscaled: Callable[[], Array]  # (p + K, p + K)


class SmoothingBias(NamedTuple):
    """Intervals add φRRᵀ to the coordinates' covariance, to pay for a penalty's bias."""

    scale: float  # φ
    root: Array  # R, (p + K, r)


@dataclass(frozen=True, eq=False)
class Block:
    """One set of estimating equations: the mean's, or those of a covariance or of weights."""

    terms: list[Term]
    parameters: Array  # as fitted, (p,)
    coefficients: Array  # as reported, one for each term
    to_reported: Array  # (terms, p): the coefficients' derivatives in the parameters
    contributions: Contributions
    working_model: WorkingModel | None  # None where the equations assume no covariance
    curves: list[Curve] = field(default_factory=list)
    design: Design | None = None  # whose columns are among the terms
    deviations: tuple[int, ...] = ()  # the terms that are standard deviations, with no test of 0
    # For variance components, which have no test: the scale of each term's interval.
    scales: tuple[Link, ...] = ()
    unknown: tuple[int, ...] = ()  # the terms that the data do not determine, reported empty
    regression: Regression | None = None  # where the block is one, and so has leverages
    smoothed: Smoothed | None = None
    # The part of `contributions` that comes through estimated weights, (n, p + K).
    through_weights: Array | None = None
    # The shares of the k clusters that only a model for weights has seen, (k, p + K).
    of_unfitted: Array | None = None
    bias: SmoothingBias | None = None


def reported_terms(design: Design, component: str) -> tuple[list[Term], Array]:
    """The terms, and the (p, p) map to them from the coefficients of `Design.solver_columns`."""
    names = ["Intercept", *design.names] if design.has_intercept else design.names
    to_reported = np.eye(len(names))
    if design.has_intercept:
        to_reported[0, 1:] = -design.centre
    return [Term(component, name) for name in names], to_reported
