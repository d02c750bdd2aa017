"""The restricted or full Gaussian likelihood, and Newton's method on its exact derivatives.

The mean has q coefficients b on the columns M = [X, B]·T, under a diagonal penalty Λ. Those that
are *integrated* are all of them for REML, and the penalised ones for ML. With I = MᵀΣ⁻¹M + Λ,

    −2 log L = Σᵢlog|Σᵢ| + rᵀΣ⁻¹r + bᵀΛb + log|I, integrated| − log|Λ|₊ + constant.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from semilong.common.errors import FitError
from semilong.common.parallel import thread_map
from semilong.core.arrays import SingularError, invert
from semilong.core.covariance.pieces import Derivatives, Piece, Sums
from semilong.core.smoothers.reml import NormalEquations, choose_lambdas
from semilong.core.types import Array

GAIN_PER_ROW = 1e-12  # the search ends when a step promises less log likelihood than this
MOST_STEPS = 200
MOST_HALVINGS = 40
FREE_STEPS = 12  # after these, λ keeps to its minimum
LONGEST_STEP = 1.0  # along any axis of the curvature: the residual sd, or a factor of e
FAR = 1.0  # a step that promises this much log likelihood starts far from the maximum
FLAT = 1e-8  # a smaller curvature is none, as in lmerTest
UNIDENTIFIED = 1e-10  # the least eigenvalue of the expected information, scaled to a unit diagonal


class NoMaximumError(FitError):
    """The search did not settle. The likelihood may rise without bound."""


class UnidentifiedError(FitError):
    """Several values of θ give one Σ."""


@dataclass(frozen=True, eq=False)
class Mean:
    directions: Array  # T, (w − 1, q)
    term: Array  # that penalises each coefficient, (q,); −1 for none
    target_df: list[float | None]  # of each term, beyond its lines; None where REML chooses


class Point(NamedTuple):
    """The likelihood at one θ and λ. Φ and Φₒ are I⁻¹, whole and integrated, on the w columns."""

    theta: Array
    sums: Sums
    loss: float  # −log L
    to_residuals: Array  # γ, with r = Cγ: (w,)
    covariance: Array  # Φ, (w, w)
    integrated: Array  # Φₒ, (w, w)


class Slopes(NamedTuple):
    """Of −log L, in all of θ."""

    gradient: Array
    hessian: Array  # the observed information
    expected: Array  # the expected information, were the mean known
    products: Array  # Pₐ = CᵀΣ⁻¹DₐΣ⁻¹C, (r, w, w)


@dataclass(frozen=True, eq=False)
class Maximum:
    point: Point
    products: Array  # Pₐ
    covariance: Array  # of θ̂: the inverse of the observed information, (r, r)
    steps: int


@dataclass(frozen=True, eq=False)
class Likelihood:
    pieces: list[Piece]
    mean: Mean
    rows: int  # N
    is_restricted: bool

    def _over_pieces(self, work: Callable[[Piece], Any]) -> Iterator[tuple[Piece, Any]]:
        return zip(self.pieces, thread_map(work, self.pieces, self.rows), strict=True)

    def sums(self, theta: Array) -> Sums:
        parts = [sums for _, sums in self._over_pieces(lambda each: each.sums(theta[each.places]))]
        log_determinants, products = zip(*parts, strict=True)
        return Sums(sum(log_determinants), np.sum(products, axis=0))

    def _equations(self, sums: Sums) -> NormalEquations:
        directions, products = self.mean.directions, sums.products
        information = directions.T @ products[:-1, :-1] @ directions
        scores = directions.T @ products[:-1, -1]
        return NormalEquations(information, scores, products[-1, -1], self.rows, self.mean.term)

    def lambdas(self, sums: Sums, near: Array | None = None) -> Array:
        """Each term's λ by REML at this Σ, and last a 0 for the coefficients with no term."""
        if not self.mean.target_df:
            return np.zeros(1)
        near = None if near is None else near[:-1]
        return np.r_[choose_lambdas(self._equations(sums), self.mean.target_df, near), 0]

    def at(self, theta: Array, sums: Sums, lambdas: Array) -> Point:
        equations, is_penalized = self._equations(sums), self.mean.term >= 0
        penalty = lambdas[self.mean.term]
        information = equations.information + np.diag(penalty)
        inverse = invert(information)
        coefficients = inverse @ equations.scores
        squares = equations.squares - coefficients @ equations.scores

        is_integrated = is_penalized | self.is_restricted
        of_integrated = information[np.ix_(is_integrated, is_integrated)]
        determinants = np.linalg.slogdet(of_integrated)[1] - np.log(penalty[is_penalized]).sum()
        constant = (self.rows - np.sum(is_integrated & ~is_penalized)) * np.log(2 * np.pi)

        lift = np.pad(self.mean.directions, ((0, 1), (0, 0)))
        return Point(
            theta=theta,
            sums=sums,
            loss=(sums.log_determinant + squares + determinants + constant) / 2,
            to_residuals=np.r_[-self.mean.directions @ coefficients, 1],
            covariance=lift @ inverse @ lift.T,
            integrated=lift[:, is_integrated] @ invert(of_integrated) @ lift[:, is_integrated].T,
        )

    def slopes(self, point: Point) -> Slopes:
        """With A = Φₒ + γγᵀ, the pieces give the gradient, and the Hessian is

        second − expected − ½tr(ΦₒPₐΦₒPᵦ) − (Pₐγ)ᵀΦ(Pᵦγ).
        """
        theta, gamma = point.theta, point.to_residuals
        inner = point.integrated + np.outer(gamma, gamma)
        count = len(theta)
        gradient, (expected, second) = np.zeros(count), np.zeros((2, count, count))
        products = np.zeros((count, len(gamma), len(gamma)))
        part: Derivatives
        for piece, part in self._over_pieces(lambda e: e.derivatives(theta[e.places], inner)):
            square = np.ix_(piece.places, piece.places)
            gradient[piece.places] += part.gradient
            expected[square] += part.expected
            second[square] += part.second
            products[piece.places] += part.products
        moved = point.integrated @ products
        of_determinant = moved.reshape(count, -1) @ moved.mT.reshape(count, -1).T / 2
        pulls = products @ gamma
        hessian = second - expected - of_determinant - pulls @ point.covariance @ pulls.T
        return Slopes(gradient, (hessian + hessian.T) / 2, expected, products)

    def spread(self, maximum: Maximum) -> Array:
        """ΣₐᵦWₐᵦ(Qₐᵦ − PₐΦPᵦ), (w, w), for W = Var θ̂: the core of Kenward and Roger's (1997) Λ."""
        theta, weights, products = maximum.point.theta, maximum.covariance, maximum.products

        def of_piece(piece: Piece) -> Array:
            return piece.spread(theta[piece.places], weights[np.ix_(piece.places, piece.places)])

        total = np.sum([part for _, part in self._over_pieces(of_piece)], axis=0)
        through_mean = products @ maximum.point.covariance @ np.tensordot(weights, products, 1)
        return total - through_mean.sum(axis=0)

    def tried(self, theta: Array, lambdas: Array | None = None) -> Point | None:
        """None where θ gives no covariance. With no `lambdas`, they are chosen."""
        try:
            sums = self.sums(theta)
            point = self.at(theta, sums, self.lambdas(sums) if lambdas is None else lambdas)
        except (np.linalg.LinAlgError, SingularError):
            return None
        return point if np.isfinite(point.loss) else None

    def best_of(self, thetas: list[Array]) -> Point | None:
        """The likeliest of those that give a covariance; None if none does."""
        points = (point for theta in thetas if (point := self.tried(theta)))
        return min(points, key=lambda point: point.loss, default=None)

    def maximise(self, start: Point, free: Array, must_identify: bool) -> Maximum:
        """From `start`, in the `free` entries of θ. Before each step, λ is chosen afresh."""
        point, lambdas, square = start, None, np.ix_(free, free)
        tolerance = GAIN_PER_ROW * self.rows
        for count in range(MOST_STEPS):
            lambdas = self.lambdas(point.sums, lambdas if count >= FREE_STEPS else None)
            point = self.at(point.theta, point.sums, lambdas)
            slopes = self.slopes(point)
            gradient, hessian = slopes.gradient[free], slopes.hessian[square]
            if must_identify and count == 0:
                _refuse_unidentified(slopes.expected[square])
            step = np.zeros(len(free))
            step[free] = _step(gradient, hessian, slopes.expected[square])
            if -slopes.gradient @ step < tolerance:
                covariance = np.zeros(slopes.hessian.shape)
                covariance[square] = _inverse_where_curved(hessian)
                return Maximum(point, slopes.products, covariance, count)
            point = self._descended(point, step, lambdas, tolerance)
        raise NoMaximumError

    def _descended(self, point: Point, step: Array, lambdas: Array, rounding: float) -> Point:
        for halvings in range(MOST_HALVINGS):
            moved = self.tried(point.theta + step / 2**halvings, lambdas)
            if moved is not None and moved.loss <= point.loss + rounding:
                return moved
        raise NoMaximumError


def _step(gradient: Array, hessian: Array, expected: Array) -> Array:
    """Newton's, downhill along every axis. Fisher's, far off, where log L is not concave."""
    step = _along_axes(gradient, hessian)
    if -gradient @ step > FAR and np.linalg.eigvalsh(hessian)[0] < 0:
        return _along_axes(gradient, expected)
    return step


def _along_axes(gradient: Array, curvature: Array) -> Array:
    values, axes = np.linalg.eigh(curvature)
    lengths = -(axes.T @ gradient) / np.maximum(np.abs(values), FLAT)
    return axes @ np.clip(lengths, -LONGEST_STEP, LONGEST_STEP)


def _inverse_where_curved(hessian: Array) -> Array:
    values, axes = np.linalg.eigh(hessian)
    return axes / np.where(values > FLAT, values, np.inf) @ axes.T


def _refuse_unidentified(expected: Array) -> None:
    norms = np.sqrt(np.maximum(np.diag(expected), 1e-300))
    if np.linalg.eigvalsh(expected / np.outer(norms, norms))[0] < UNIDENTIFIED:
        raise UnidentifiedError
