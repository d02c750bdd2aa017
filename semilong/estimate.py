"""What a method returns.

Every reported number is, to first order, a linear function of the clusters' contributions. That is
all that `inference/` needs to know, so it is written once for every method. Shapes use n clusters,
N rows, p parameters, K totals (the sums that a smoother reduces the rows to) and P points.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from semilong.common.log import Log
from semilong.core.families import LINKS, Link
from semilong.core.smoothers.base import Operator, Readout
from semilong.core.solvers.regression import Regression
from semilong.core.solvers.scoring import Working
from semilong.core.types import Array, Sparse
from semilong.data.design.matrix import Design
from semilong.data.design.smooths import SmoothColumn


class Term(NamedTuple):
    """One row of coefficients.csv."""

    component: str
    name: str

    @property
    def label(self) -> str:
        """The name, and outside the mean `component:name`."""
        return self.name if self.component == "mean" else f"{self.component}:{self.name}"


@dataclass(frozen=True, eq=False)
class Linear:
    """P estimates, with the loadings that turn a block's contributions into their errors."""

    values: Array  # (P,)
    loadings: Array  # (P, p + K)

    def combined(self, contrasts: Array) -> "Linear":
        """The q linear combinations in the rows of `contrasts`, (q, P)."""
        return Linear(contrasts @ self.values, contrasts @ self.loadings)

    def at(self, places: Array) -> "Linear":
        return Linear(self.values[places], self.loadings[places])

    def __sub__(self, other: "Linear") -> "Linear":
        return Linear(self.values - other.values, self.loadings - other.loadings)

    @classmethod
    def stacked(cls, parts: list["Linear"]) -> "Linear":
        values = np.concatenate([part.values for part in parts])
        return cls(values, np.vstack([part.loadings for part in parts]))


Evaluate = Callable[[Array], Linear]  # of P points


@dataclass(frozen=True, eq=False)
class Curve:
    """A function of `axis`, estimated on the scale of `link` and reported on that of its mean."""

    component: str
    evaluate: Evaluate
    axis: str
    points: Array  # at which it is reported
    link: Link = LINKS["identity"]
    widths: Evaluate | None = None  # the curve whose errors its intervals take, if that is another
    for_tests: Evaluate | None = None  # the curve that tests are made on, if that is another
    smooth: SmoothColumn | None = None  # the formula's term, and the level, that it belongs to
    in_predictor: bool = False  # whether η is the centred covariates' part plus such curves
    is_listed: bool = True  # in curve.csv
    of_line: Callable[[Array], Array] | None = None  # what the smoother makes of θ(t) = t

    def reported(self, points: Array) -> Linear:
        """The estimates, with the loadings that give their intervals."""
        linear = self.evaluate(points)
        if self.widths is None:
            return linear
        return Linear(linear.values, self.widths(points).loadings)


@dataclass(frozen=True, eq=False)
class Contributions:
    """Each cluster's first-order share of a block's errors."""

    parameters: Array  # (n, p)
    totals: Sparse  # (n, K)

    @classmethod
    def of_parameters(cls, shares: Array) -> "Contributions":
        """For a block with no smoother."""
        return cls(shares, sparse.csr_array((len(shares), 0)))

    def plus(self, shares: Array) -> "Contributions":
        """With further shares of the parameters and the totals, (n, p + K)."""
        of_parameters, of_totals = np.hsplit(shares, [self.parameters.shape[1]])
        totals = sparse.csr_array(self.totals + of_totals) if of_totals.size else self.totals
        return Contributions(self.parameters + of_parameters, totals)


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


@dataclass(frozen=True, eq=False)
class Block:
    """One set of estimating equations."""

    terms: list[Term]
    parameters: Array  # as fitted, (p,)
    coefficients: Array  # as reported, one for each term
    to_reported: Array  # (terms, p): the coefficients' derivatives in the parameters
    contributions: Contributions
    model_covariance: Callable[[], Array]  # of the parameters, (p, p)
    curves: list[Curve] = field(default_factory=list)
    design: Design | None = None  # whose columns are among the terms
    deviations: tuple[int, ...] = ()  # the terms that are standard deviations, with no test of 0
    unknown: tuple[int, ...] = ()  # the terms that the data do not determine, reported empty
    regression: Regression | None = None  # where the block is one, and so has leverages
    smoothed: Smoothed | None = None
    # The part of `contributions` that comes through estimated weights, (n, p + K).
    through_weights: Array | None = None
    bias_root: Array | None = None  # R, (p + K, r): intervals add RRᵀ for smoothing bias


@dataclass(frozen=True, eq=False)
class Fitted:
    """The fit at each row, (N,)."""

    predictor: Array
    mean: Array
    pearson: Array


@dataclass(frozen=True, eq=False)
class Covariance:
    """The fitted covariance of the response."""

    blocks: Callable[[Array], Array]  # (k, m, m), for the first m rows of k clusters, (k, m)
    pearson_sd: Array  # what each Pearson residual was divided by, (N,)

    def of_pearson(self, rows: Array) -> Array:
        sd = self.pearson_sd[rows]
        return self.blocks(rows) / (sd[:, :, None] * sd[:, None, :])


@dataclass(frozen=True, eq=False)
class CurveIntervals:
    """A method's own intervals for a curve, at its P points and on the scale of its link."""

    bias: Array  # (P,)
    ends: Array  # (2, P), less the estimate


@dataclass(frozen=True, eq=False)
class OwnResults:
    """The coefficient table with a method's own intervals, and what the method adds to it."""

    coefficients: pd.DataFrame
    tables: dict[str, pd.DataFrame]  # by file name
    diagnostics: dict[str, Any]


class OwnInference(Protocol):
    """What a method hands over if its intervals are not an estimate ± standard errors.

    The work is done on request, since a bootstrap refits without wanting it.
    """

    def results(
        self, coefficients: pd.DataFrame, covariance: Array, brief: bool, log: Log
    ) -> OwnResults:
        """From the shared coefficient table and covariance. `brief` leaves out further tables."""

    def curve_intervals(self, curve: Curve) -> CurveIntervals | None:
        """None where the shared intervals serve."""

    def regions_hold(self, offsets: Array, diagnostics: dict[str, Any]) -> dict[str, bool]:
        """Whether each of the method's joint regions holds β̂ + `offsets`, for a study."""


@dataclass(frozen=True, eq=False)
class Refitted:
    """What the bootstrap reads of a replicate. The lists have an entry for each block."""

    coefficients: Array
    parameters: list[Array]
    curves: list[list[Curve]]


# The fit with each cluster counted so many times, (n,); None where it must be made afresh.
Reweighted = Callable[[Array], Refitted | None]


@dataclass(frozen=True, eq=False)
class Estimate:
    blocks: list[Block]  # the mean first
    fitted: Fitted
    iterations: int
    scale: float | None
    diagnostics: dict[str, Any]
    covariance: Covariance | None = None
    tuning: dict[str, Any] = field(default_factory=dict)  # the spec's options that the data chose
    independent: Working | None = None  # the working-independence fit, where there was one
    own_inference: OwnInference | None = None
    slow_diagnostics: Callable[[], dict[str, Any]] = dict  # those that take another fit
    prediction_link: Link | None = None  # where it is not the family's
    # The sd of a normal intercept that means average over, at rows with the given method's columns.
    intercept_sd: Callable[[dict[str, Array], int], Linear] | None = None
    reweighted: Reweighted | None = None  # a quicker way to the bootstrap's replicates

    @property
    def terms(self) -> list[Term]:
        return [term for block in self.blocks for term in block.terms]

    @property
    def coefficients(self) -> Array:
        return np.concatenate([block.coefficients for block in self.blocks])

    @property
    def labels(self) -> list[str]:
        return [term.label for term in self.terms]


def predictor_curves(curves: Iterable[Curve]) -> list[Curve]:
    """Those that add up, with the centred covariates' part, to the linear predictor."""
    return [curve for curve in curves if curve.in_predictor]


def reported_terms(design: Design, component: str) -> tuple[list[Term], Array]:
    """The terms, and the (p, p) map to them from the coefficients of `Design.solver_columns`."""
    names = ["Intercept", *design.names] if design.has_intercept else design.names
    to_reported = np.eye(len(names))
    if design.has_intercept:
        to_reported[0, 1:] = -design.centre
    return [Term(component, name) for name in names], to_reported
