"""What a method returns. Every reported number is linear in the clusters' contributions, so inference is shared."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from semilong.core.arrays import Array, Sparse
from semilong.core.families import LINKS, Link
from semilong.data.design import Design
from semilong.spec.model import Spec


@dataclass(frozen=True, eq=False)
class Linear:
    """P estimates, and the P × (p + K) loadings that turn a block's contributions into their errors."""

    values: Array
    loadings: Array


@dataclass(frozen=True, eq=False)
class Curve:
    """A function of `axis`, estimated on the scale of `link` and reported on the scale of its mean."""

    evaluate: Callable[[Array], Linear]
    axis: str
    points: Array
    link: Link = LINKS["identity"]


@dataclass(frozen=True, eq=False)
class Contributions:
    """Each cluster's first-order share of a block's errors: in its p parameters, and in its curves' K totals."""

    parameters: Array  # (n, p)
    totals: Sparse  # (n, K)


@dataclass(frozen=True, eq=False)
class Block:
    """One set of estimating equations."""

    terms: list[tuple[str, str]]  # component and term of each reported coefficient
    parameters: Array  # (p,), as fitted
    to_reported: Array  # (terms, p)
    contributions: Contributions
    model_covariance: Callable[[], Array]  # (p, p)
    curves: dict[str, Curve] = field(default_factory=dict)

    @property
    def coefficients(self) -> Array:
        return self.to_reported @ self.parameters


@dataclass(frozen=True, eq=False)
class Fitted:
    """The fit at each row."""

    predictor: Array
    mean: Array
    pearson: Array


@dataclass(frozen=True, eq=False)
class Estimate:
    blocks: list[Block]  # the mean first
    fitted: Fitted
    iterations: int
    scale: float
    diagnostics: dict[str, Any]


def curve_points(spec: Spec, t: Array) -> Array:
    at = spec.output.at
    return np.linspace(t.min(), t.max(), at) if isinstance(at, int) else np.array(at)


def solver_columns(design: Design) -> Array:
    """The columns that a regression fits: the centred covariates, after a column of ones if no curve absorbs it."""
    return np.column_stack([np.ones(len(design.values)), design.values]) if design.has_intercept else design.values


def reported_terms(design: Design, component: str) -> tuple[list[tuple[str, str]], Array]:
    """The terms, and the map to them from the coefficients of `solver_columns`."""
    names = ["Intercept"] * design.has_intercept + design.names
    to_reported = np.eye(len(names))
    if design.has_intercept:
        to_reported[0, 1:] = -design.centre
    return [(component, name) for name in names], to_reported


def at_zero(level: Callable[[Array], Linear], design: Design, parameters: Array) -> Callable[[Array], Linear]:
    """θ itself, from the curve at the covariates' means. β leads `parameters`."""

    def evaluate(points: Array) -> Linear:
        centred, count = level(points), len(design.centre)
        loadings = centred.loadings.copy()
        loadings[:, :count] -= design.centre
        return Linear(centred.values - design.centre @ parameters[:count], loadings)

    return evaluate
