"""The criterion engine: Newton's method on the kernel equation (11) of Lin and Carroll (2006), with W = −Hessian."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from semilong.common.errors import FitError, SpecError
from semilong.core.arrays import Array, SingularError, Sparse, invert
from semilong.core.clusters import Clusters
from semilong.core.precision import Blocks
from semilong.core.smoothers.base import NoCurve, Operator, Smoother, Weighting
from semilong.core.solvers.criterion import Criterion, Rows
from semilong.core.solvers.iteration import Control, ConvergenceError, halve, iterate
from semilong.core.solvers.scoring import PATIENCE, SeparationError

WARM_UP_TOLERANCE = 0.3


@dataclass(frozen=True, eq=False)
class Problem:
    """`instruments` replaces the profiled design in the equations for β, which makes them backfitting's (12)."""

    criterion: Criterion
    rows: Rows
    clusters: Clusters
    design: Array  # (N, p)
    offset: Array
    smoother: Smoother
    instruments: Array | None = None


@dataclass(frozen=True, eq=False)
class Point:
    """The criterion at one η. Second derivatives carry the sign of an information."""

    parameters: Array  # β, then the criterion's own, τ
    curve: Array  # θ at the rows
    eta: Array
    value: float
    gradient: Array  # in η, (N,)
    own_scores: Array  # in τ, (n, q)
    precision: Blocks  # in η and η
    mixed: Array  # in η and τ, (N, q)
    own_information: Array  # (q, q)


@dataclass(frozen=True, eq=False)
class Profile:
    """A point, with θ's dependence on the parameters worked in."""

    operator: Operator
    totals: Array  # the smoother's, (K,)
    design_totals: Array  # minus their derivative in the parameters, (K, p + q)
    slopes: Array  # dη/d(parameters), (N, p + q)
    pull: Array  # minus the derivative of the gradient in η, (N, p + q)
    information: Array  # −F of result 3, in its symmetric form F₁ + 2F₂ + F₃


@dataclass(frozen=True, eq=False)
class CriterionFit:
    point: Point
    profile: Profile
    influence: Array  # (n, p + q)
    scores: Sparse  # (n, K)
    model_covariance: Array
    iterations: int


def fit_criterion(problem: Problem, control: Control) -> CriterionFit:
    criterion, rows, count = problem.criterion, problem.rows, problem.design.shape[1]
    plugged = {
        count + criterion.parameters.index(name): entry
        for name, entry in criterion.plug_in(rows).items()
    }

    def restarted(beta: Array, curve: Array) -> Point:
        parameters = np.r_[
            beta, criterion.start(problem.design @ beta + curve + problem.offset, rows)
        ]
        parameters[list(plugged)] = [value for value, _ in plugged.values()]
        if (point := _evaluate(problem, parameters, curve)) is None:
            raise FitError(
                "The criterion is not finite at its starting values. Check the data for extreme values."
            )
        return point

    level = 0.0 if criterion.shift_invariant else criterion.level(rows) - problem.offset.mean()
    if isinstance(problem.smoother, NoCurve):
        point = restarted(level * (problem.design == 1).all(axis=0), np.zeros(len(rows.y)))
    else:
        point = restarted(np.zeros(count), np.full(len(rows.y), level))
    unit, places, spent = (
        np.mean(point.precision.diagonal()) ** -0.5,
        np.arange(len(point.parameters)),
        0,
    )
    free = ~np.isin(places, list(plugged))
    if free[count:].any():
        point, spent = _converge(
            problem, point, places < count, unit, replace(control, tolerance=WARM_UP_TOLERANCE)
        )
        point = restarted(point.parameters[:count], point.curve)
    point, iterations = _converge(problem, point, free, unit, control)
    return _with_errors(
        problem,
        point,
        free,
        {place: shares for place, (_, shares) in plugged.items()},
        spent + iterations,
    )


def _evaluate(problem: Problem, parameters: Array, curve: Array) -> Point | None:
    clusters, count = problem.clusters, problem.design.shape[1]
    eta, own = problem.design @ parameters[:count] + curve + problem.offset, parameters[count:]
    values, gradient, mixed = (
        np.empty(len(clusters)),
        np.empty(len(eta)),
        np.empty((len(eta), len(own))),
    )
    own_scores, own_information = (
        np.empty((len(clusters), len(own))),
        np.zeros((len(own), len(own))),
    )

    def blocks() -> Iterator[tuple[Array, Array]]:
        for rows in clusters.stacks(width=25):
            value, first, second = problem.criterion.evaluate(
                eta[rows], own, problem.rows.take(rows)
            )
            (stacked, size), cluster = rows.shape, clusters.index[rows[:, 0]]
            shapes = (
                (stacked,),
                (stacked, size + len(own)),
                (stacked, size + len(own), size + len(own)),
            )
            if (found := (np.shape(value), np.shape(first), np.shape(second))) != shapes:
                raise SpecError(
                    f"The criterion's evaluate returned the shapes {found}, and must return {shapes}."
                )
            values[cluster], gradient[rows], own_scores[cluster] = (
                value,
                first[:, :size],
                first[:, size:],
            )
            mixed[rows] = -second[:, :size, size:]
            own_information[:] -= second[:, size:, size:].sum(axis=0)
            yield rows, -second[:, :size, :size]

    matrix = clusters.block_diagonal(blocks())
    if not np.isfinite(values.sum() + gradient.sum() + matrix.data.sum() + own_information.sum()):
        return None
    return Point(
        parameters,
        curve,
        eta,
        float(values.sum()),
        gradient,
        own_scores,
        Blocks(matrix),
        mixed,
        own_information,
    )


def _profile(problem: Problem, point: Point) -> Profile:
    precision, count = point.precision, problem.design.shape[1]
    operator = problem.smoother.prepare(Weighting(precision, np.ones(len(point.eta))))
    basis = operator.basis
    design_totals = basis.T @ np.hstack([precision @ problem.design, point.mixed])
    slopes = -(basis @ (operator.solve @ design_totals))
    slopes[:, :count] += problem.design
    pull = precision @ slopes
    pull[:, count:] += point.mixed
    totals = basis.T @ (point.gradient + precision @ point.curve)
    return Profile(
        operator, totals, design_totals, slopes, pull, _jacobian(point, slopes, pull, slopes)
    )


def _jacobian(point: Point, slopes: Array, pull: Array, weights: Array) -> Array:
    """Minus the derivative in the parameters of the equations weightsᵀ·gradient + own scores."""
    jacobian = weights.T @ pull
    own = slice(len(jacobian) - len(point.own_information), None)
    jacobian[own] += point.mixed.T @ slopes
    jacobian[own, own] += point.own_information
    return jacobian


def _newton(problem: Problem, point: Point, free: Array) -> tuple[Array, Array]:
    """The steps in the parameters and in θ."""
    profile, count = _profile(problem, point), problem.design.shape[1]
    operator, weights = profile.operator, profile.slopes
    to_curve = operator.basis @ (operator.solve @ profile.totals) - point.curve
    jacobian = _ascending(profile.information[np.ix_(free, free)])
    if problem.instruments is not None:
        weights = np.hstack([problem.instruments, np.zeros_like(point.mixed)])
        jacobian += (_jacobian(point, profile.slopes, profile.pull, weights) - profile.information)[
            np.ix_(free, free)
        ]
    equations = weights.T @ (point.gradient - point.precision @ to_curve)
    equations[count:] += point.own_scores.sum(axis=0) - point.mixed.T @ to_curve
    step = np.zeros(len(free))
    step[free] = invert(jacobian) @ equations[free]
    return step, to_curve - operator.basis @ (operator.solve @ (profile.design_totals @ step))


def _ascending(information: Array) -> Array:
    """The information with its eigenvalues made positive, so that a step far from the maximum still climbs."""
    size = np.sqrt(np.abs(np.diag(information)))
    if not len(size) or not size.min() > 0:
        return information
    values, vectors = np.linalg.eigh(information / np.outer(size, size))
    return (vectors * np.abs(values)) @ vectors.T * np.outer(size, size)


def _converge(
    problem: Problem, start: Point, free: Array, unit: float, control: Control
) -> tuple[Point, int]:
    count = problem.design.shape[1]
    # The kernel equation is not a maximisation, so a step may lose a little of the criterion and still be right.
    slack = 1 + 0.01 * len(problem.clusters)

    def step(state: tuple[Point, int]) -> tuple[tuple[Point, int], float]:
        point, taken = state

        def attempt(share: float) -> Point | None:
            trial = _evaluate(
                problem, point.parameters + share * move, point.curve + share * curve_move
            )
            return trial if trial is not None and trial.value >= point.value - slack else None

        try:
            move, curve_move = _newton(problem, point, free)
            moved = halve(attempt, "the criterion")
        except (SingularError, ConvergenceError):
            _refuse_separation(point, unit)
            raise
        own_move = np.abs(move[count:]) * np.sqrt(
            np.abs(np.diag(point.own_information)) / len(problem.clusters)
        )
        change = max(
            np.abs(problem.design @ move[:count] + curve_move).max() / unit, own_move.max(initial=0)
        )
        if taken >= PATIENCE and change > 0.05:
            _refuse_separation(moved, unit)
        return (moved, taken + 1), change

    settled = iterate(step, (start, 0), control, "the criterion")
    return settled.state[0], settled.iterations


def _refuse_separation(point: Point, unit: float) -> None:
    """Rows that have lost all their information are predicted perfectly."""
    spent = np.abs(point.precision.diagonal()) * unit**2 < 1e-8
    if spent.any():
        raise SeparationError(np.flatnonzero(spent), point.parameters)


def _with_errors(
    problem: Problem, point: Point, free: Array, plugged: dict[int, Array], iterations: int
) -> CriterionFit:
    """Result 5's sandwich as each cluster's influence, with section 4's F₁₂ term for plugged-in parameters."""
    profile, clusters = _profile(problem, point), problem.clusters
    scores = clusters.indicator(point.gradient) @ profile.slopes
    scores[:, problem.design.shape[1] :] += point.own_scores
    bread = invert(profile.information[np.ix_(free, free)])
    if (np.diag(bread) <= 0).any():
        raise FitError(
            "The fit stopped where the criterion is not at a maximum. Use a simpler model or a smoother curve."
        )
    influence = np.zeros_like(scores)
    for place, shares in plugged.items():
        influence[:, place] = shares
    influence[:, free] = -influence @ profile.information[:, free] @ bread
    model = influence.T @ influence
    model[np.ix_(free, free)] += bread
    influence[:, free] += scores[:, free] @ bread
    return CriterionFit(
        point,
        profile,
        influence,
        clusters.collect(profile.operator.basis, point.gradient),
        model,
        iterations,
    )
