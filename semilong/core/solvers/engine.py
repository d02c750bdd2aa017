"""The criterion engine: Newton's method on the kernel equation (11) of Lin and Carroll (2006).

The smoother's weight W is minus the criterion's Hessian in η. Shapes use N rows, n clusters,
K totals, p coefficients β, and q parameters τ that belong to the criterion.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from semilong.common.errors import FitError, SpecError
from semilong.common.parallel import thread_map
from semilong.core.arrays import SingularError, invert
from semilong.core.clusters import Clusters
from semilong.core.precision import Blocks
from semilong.core.smoothers.base import NoCurve, Operator, Smoother, Weighting
from semilong.core.solvers.criterion import Criterion, Rows
from semilong.core.solvers.iteration import Control, ConvergenceError, halve, iterate
from semilong.core.solvers.jackknife import OwnTerms, PartiallyLinearHessians
from semilong.core.solvers.scoring import PATIENCE, SeparationError
from semilong.core.types import Array, Sparse

WARM_UP_TOLERANCE = 0.3  # the mean need only be close enough to give τ a fair start
CHEAPER_TOLERANCE = 5e-3  # about how far a cheaper criterion's solution is from the real one
MANY_ROWS = 50_000
SLACK_PER_CLUSTER = 0.01  # (11) is no maximisation, so a right step may lose this much criterion
STILL_MOVING = 0.05  # a late step this long suggests an estimate on its way to infinity
CELLS_PER_ROW = 100  # keeps a stack in the processor's cache, through work such as a quadrature
NO_INFORMATION = 1e-8  # as a share of a typical row's at the start


@dataclass(frozen=True, eq=False)
class Problem:
    """The criterion Σᵢ Lᵢ(ηᵢ, τ) to maximise, with η = Xβ + θ(t) + offset.

    `instruments` replaces the profiled design, which gives backfitting's (12).
    """

    criterion: Criterion
    rows: Rows
    clusters: Clusters
    design: Array  # X, (N, p)
    offset: Array  # (N,)
    smoother: Smoother
    instruments: Array | None = None


@dataclass(frozen=True, eq=False)
class Point:
    """The criterion at one η. Second derivatives carry the sign of an information."""

    parameters: Array  # β, then the criterion's τ: (p + q,)
    curve: Array  # θ at the rows, (N,)
    eta: Array  # Xβ + θ + offset, (N,)
    value: float  # Σᵢ Lᵢ
    gradient: Array  # in η, (N,)
    tau_scores: Array  # in τ, (n, q)
    precision: Blocks  # in η and η
    mixed: Array  # in η and τ, (N, q)
    tau_blocks: Array  # each cluster's, in τ and τ: (n, q, q)

    @property
    def tau_information(self) -> Array:
        return self.tau_blocks.sum(axis=0)


@dataclass(frozen=True, eq=False)
class ProfiledPoint:
    """A point, with θ's dependence on the parameters worked in."""

    operator: Operator
    totals: Array  # the smoother's, (K,)
    design_totals: Array  # minus their derivative in the parameters, (K, p + q)
    slopes: Array  # dη/d(parameters), (N, p + q)
    pull: Array  # minus the derivative of the gradient in η, (N, p + q)
    information: Array  # −F of result 3, as the symmetric F₁ + 2F₂ + F₃: (p + q, p + q)


@dataclass(frozen=True, eq=False)
class CriterionFit:
    """The solution, with each cluster's share of its errors."""

    point: Point
    profile: ProfiledPoint
    influence: Array  # on β and τ, (n, p + q)
    scores: Sparse  # shares of the smoother's totals, (n, K)
    model_covariance: Array  # of the parameters and the totals, if the criterion is a likelihood
    iterations: int
    hessians: PartiallyLinearHessians


def fit_criterion(problem: Problem, control: Control) -> CriterionFit:
    """The solution and its errors. Large data approach it on any cheaper criterion."""
    cheaper = problem.criterion.cheaper() if problem.clusters.n_rows > MANY_ROWS else None
    if cheaper is not None:
        with suppress(FitError):  # the criterion itself may yet succeed, or will say why not
            return _fit(problem, replace(problem, criterion=cheaper), control)
    return _fit(problem, problem, control)


def _fit(problem: Problem, early: Problem, control: Control) -> CriterionFit:
    """Fit the mean roughly with τ held, start τ afresh from there, and then solve for all."""
    criterion = problem.criterion
    n_beta = problem.design.shape[1]
    plugged, plugged_influence = {}, {}  # by place among the parameters
    for name, (value, shares) in criterion.plug_in(problem.rows).items():
        place = n_beta + criterion.parameters.index(name)
        plugged[place] = value
        plugged_influence[place] = shares

    beta, curve = _constant_mean(problem)
    point = _starting_point(early, _starting_parameters(early, beta, curve, plugged), curve)
    unit = np.mean(point.precision.diagonal()) ** -0.5  # a typical row's sd on the scale of η
    places = np.arange(len(point.parameters))
    free = ~np.isin(places, list(plugged))
    warm_up = 0
    if free[n_beta:].any():
        rough = replace(control, tolerance=WARM_UP_TOLERANCE)
        point, warm_up = _converge(early, point, places < n_beta, unit, rough)
        restart = _starting_parameters(early, point.parameters[:n_beta], point.curve, plugged)
        if (restart != point.parameters).any():
            point = _starting_point(early, restart, point.curve)
    if early is not problem:
        near = replace(control, tolerance=CHEAPER_TOLERANCE)
        point, steps = _converge(early, point, free, unit, near)
        point = _evaluate(problem, point.parameters, point.curve) or point
        warm_up += steps
    point, iterations = _converge(problem, point, free, unit, control)
    return _with_errors(problem, point, free, plugged_influence, warm_up + iterations)


def _constant_mean(problem: Problem) -> tuple[Array, Array]:
    """β and θ to start from. The level goes in the curve, or without one in the intercept."""
    criterion, rows = problem.criterion, problem.rows
    level = 0.0 if criterion.shift_invariant else criterion.level(rows) - problem.offset.mean()
    if isinstance(problem.smoother, NoCurve):
        is_intercept = (problem.design == 1).all(axis=0)
        return level * is_intercept, np.zeros(len(rows.y))
    return np.zeros(problem.design.shape[1]), np.full(len(rows.y), level)


def _starting_parameters(
    problem: Problem, beta: Array, curve: Array, plugged: dict[int, float]
) -> Array:
    """This β, with the τ that the criterion suggests for its mean."""
    eta = problem.design @ beta + curve + problem.offset
    parameters = np.r_[beta, problem.criterion.start(eta, problem.rows)]
    parameters[list(plugged)] = list(plugged.values())
    return parameters


def _starting_point(problem: Problem, parameters: Array, curve: Array) -> Point:
    point = _evaluate(problem, parameters, curve)
    if point is None:
        raise FitError(
            "The criterion is not finite at its starting values. Check the data for extreme values."
        )
    return point


def _evaluate_stack(
    problem: Problem, eta: Array, tau: Array, rows: Array
) -> tuple[Array, Array, Array]:
    """The criterion's value, gradient and Hessian at `rows`, (k, m), with their shapes checked."""
    value, first, second = problem.criterion.evaluate(eta[rows], tau, problem.rows.take(rows))
    width = rows.shape[1] + len(tau)
    expected = ((len(rows),), (len(rows), width), (len(rows), width, width))
    returned = (np.shape(value), np.shape(first), np.shape(second))
    if returned != expected:
        raise SpecError(
            f"The criterion's evaluate returned the shapes {returned}, and must return {expected}."
        )
    return value, first, second


def _evaluate(problem: Problem, parameters: Array, curve: Array) -> Point | None:
    """The criterion and its derivatives at η = Xβ + θ + offset, or None if any is not finite."""
    clusters = problem.clusters
    beta, tau = np.split(parameters, [problem.design.shape[1]])
    eta = problem.design @ beta + curve + problem.offset
    values = np.empty(len(clusters))
    gradient = np.empty(len(eta))
    mixed = np.empty((len(eta), len(tau)))
    tau_scores = np.empty((len(clusters), len(tau)))
    tau_blocks = np.empty((len(clusters), len(tau), len(tau)))

    def blocks() -> Iterator[tuple[Array, Array]]:
        """W, one stack at a time so that no Hessian is kept. It fills the arrays above too."""
        stacks = list(clusters.stacks(width=CELLS_PER_ROW))
        shared_rows = len(eta) if problem.criterion.thread_safe else 0
        evaluated = thread_map(partial(_evaluate_stack, problem, eta, tau), stacks, shared_rows)
        for rows, (value, first, second) in zip(stacks, evaluated, strict=True):
            size = rows.shape[1]
            cluster = clusters.index[rows[:, 0]]
            values[cluster] = value
            gradient[rows] = first[:, :size]
            tau_scores[cluster] = first[:, size:]
            mixed[rows] = -second[:, :size, size:]
            tau_blocks[cluster] = -second[:, size:, size:]
            yield rows, -second[:, :size, :size]

    matrix = clusters.block_diagonal(blocks())
    if not np.isfinite(values.sum() + gradient.sum() + matrix.data.sum() + tau_blocks.sum()):
        return None
    return Point(
        parameters,
        curve,
        eta,
        float(values.sum()),
        gradient,
        tau_scores,
        Blocks(matrix),
        mixed,
        tau_blocks,
    )


def _profile(problem: Problem, point: Point) -> ProfiledPoint:
    """Differentiate the kernel equation in the parameters, with W held.

    With the smoother S and the mixed information M, ∂θ/∂(β, τ) = −S·[WX, M].
    """
    precision = point.precision
    n_beta = problem.design.shape[1]
    operator = problem.smoother.prepare(Weighting(precision, np.ones(len(point.eta))))
    basis = operator.basis
    design_totals = basis.T @ np.hstack([precision @ problem.design, point.mixed])
    slopes = -(basis @ (operator.solve @ design_totals))
    slopes[:, :n_beta] += problem.design
    pull = precision @ slopes
    pull[:, n_beta:] += point.mixed
    totals = basis.T @ (point.gradient + precision @ point.curve)
    information = _jacobian(point, slopes, pull, slopes)
    return ProfiledPoint(operator, totals, design_totals, slopes, pull, information)


def _jacobian(point: Point, slopes: Array, pull: Array, weights: Array) -> Array:
    """Minus the derivative in the parameters of the equations weightsᵀ·gradient + τ scores."""
    jacobian = weights.T @ pull
    tau = slice(len(jacobian) - point.mixed.shape[1], None)
    jacobian[tau] += point.mixed.T @ slopes
    jacobian[tau, tau] += point.tau_information
    return jacobian


def _newton(problem: Problem, point: Point, free: Array) -> tuple[Array, Array]:
    """The steps in the parameters, (p + q,), and in θ, (N,).

    θ moves to the smooth of the pseudo-responses. The `free` parameters solve their equations as
    linearised there, and θ then follows them along the profile.
    """
    profile = _profile(problem, point)
    n_beta = problem.design.shape[1]
    operator = profile.operator
    weights = profile.slopes
    to_curve = operator.basis @ (operator.solve @ profile.totals) - point.curve
    jacobian = _ascending(profile.information[np.ix_(free, free)])
    if problem.instruments is not None:
        weights = np.hstack([problem.instruments, np.zeros_like(point.mixed)])
        backfitting = _jacobian(point, profile.slopes, profile.pull, weights)
        jacobian += (backfitting - profile.information)[np.ix_(free, free)]
    equations = weights.T @ (point.gradient - point.precision @ to_curve)
    equations[n_beta:] += point.tau_scores.sum(axis=0) - point.mixed.T @ to_curve
    step = np.zeros(len(free))
    step[free] = invert(jacobian) @ equations[free]
    return step, to_curve - operator.basis @ (operator.solve @ (profile.design_totals @ step))


def _ascending(information: Array) -> Array:
    """The information with positive eigenvalues, so that a step far from the maximum climbs."""
    size = np.sqrt(np.abs(np.diag(information)))
    if not len(size) or not size.min() > 0:
        return information
    values, vectors = np.linalg.eigh(information / np.outer(size, size))
    return (vectors * np.abs(values)) @ vectors.T * np.outer(size, size)


def _converge(
    problem: Problem, start: Point, free: Array, unit: float, control: Control
) -> tuple[Point, int]:
    """The solution in θ and the `free` parameters, and the iterations that it took."""
    settled = iterate(partial(_step, problem, free, unit), (start, 0), control, "the criterion")
    point, _ = settled.state
    return point, settled.iterations


def _step(
    problem: Problem, free: Array, unit: float, state: tuple[Point, int]
) -> tuple[tuple[Point, int], float]:
    """From a point and the number of steps so far to the next, with the full step's length.

    The length is the largest move of any η in `unit`s, or of any τ in one cluster's sd.
    """
    point, taken = state
    try:
        move, curve_move = _newton(problem, point, free)
        moved = halve(partial(_attempt, problem, point, move, curve_move), "the criterion")
    except (SingularError, ConvergenceError):
        _refuse_separation(point, unit)
        raise
    beta_move, tau_move = np.split(move, [problem.design.shape[1]])
    tau_precision = np.abs(np.diag(point.tau_information)) / len(problem.clusters)
    tau_change = (np.abs(tau_move) * np.sqrt(tau_precision)).max(initial=0)
    eta_unit = max(unit, problem.criterion.least_unit)
    eta_change = np.abs(problem.design @ beta_move + curve_move).max() / eta_unit
    change = max(eta_change, tau_change)
    if taken >= PATIENCE and change > STILL_MOVING:
        _refuse_separation(moved, unit)
    return (moved, taken + 1), change


def _attempt(
    problem: Problem, point: Point, move: Array, curve_move: Array, share: float
) -> Point | None:
    """The point at this share of a step, unless the criterion loses too much there."""
    trial = _evaluate(problem, point.parameters + share * move, point.curve + share * curve_move)
    slack = 1 + SLACK_PER_CLUSTER * len(problem.clusters)
    return trial if trial is not None and trial.value >= point.value - slack else None


def _refuse_separation(point: Point, unit: float) -> None:
    """Rows that have lost all their information are predicted perfectly."""
    uninformative = np.abs(point.precision.diagonal()) * unit**2 < NO_INFORMATION
    if uninformative.any():
        raise SeparationError(np.flatnonzero(uninformative), point.parameters)


def _with_errors(
    problem: Problem, point: Point, free: Array, plugged: dict[int, Array], iterations: int
) -> CriterionFit:
    """Result 5's sandwich F⁻¹VF⁻¹, as each cluster's influence F⁻¹·score, (n, p + q).

    `plugged` has the influence on each plugged-in parameter, which section 4's F₁₂ passes on.
    """
    profile = _profile(problem, point)
    clusters = problem.clusters
    scores = clusters.indicator(point.gradient) @ profile.slopes
    scores[:, problem.design.shape[1] :] += point.tau_scores
    bread = invert(profile.information[np.ix_(free, free)])
    if (np.diag(bread) <= 0).any():
        raise FitError(
            "The fit stopped where the criterion is not at a maximum. Use a simpler model or a "
            "smoother curve."
        )
    influence = np.zeros_like(scores)
    for place, shares in plugged.items():
        influence[:, place] = shares
    influence[:, free] = -influence @ profile.information[:, free] @ bread
    model = influence.T @ influence
    model[np.ix_(free, free)] += bread
    influence[:, free] += scores[:, free] @ bread
    operator = profile.operator
    curve_scores = clusters.collect(operator.basis, point.gradient)
    # By the information identity, the gradient has the covariance W, and `pull` with the scores.
    with_totals = np.zeros((len(free), operator.basis.shape[1]))
    with_totals[free] = bread @ (operator.basis.T @ profile.pull).T[free]
    assert operator.gram is not None
    model = np.block([[model, with_totals], [with_totals.T, operator.gram]])
    hessians = _hessians(problem, point, profile, free, bread, influence)
    return CriterionFit(point, profile, influence, curve_scores, model, iterations, hessians)


def _hessians(
    problem: Problem,
    point: Point,
    profile: ProfiledPoint,
    free: Array,
    bread: Array,
    influence: Array,
) -> PartiallyLinearHessians:
    """For the jackknife. A plugged-in parameter keeps its influence, and passes it on by F₁₂."""
    whole_bread = np.diag(1.0 * ~free)
    whole_bread[np.ix_(free, free)] = bread
    whole_bread[np.ix_(~free, free)] = -profile.information[np.ix_(~free, free)] @ bread
    tau = np.arange(problem.design.shape[1], len(free))
    scores = np.where(free[tau], point.tau_scores, influence[:, tau])
    return PartiallyLinearHessians(
        clusters=problem.clusters,
        design=problem.design,
        gradient=point.gradient,
        precision=point.precision,
        operator=profile.operator,
        design_totals=profile.design_totals,
        own=OwnTerms(tau, scores, point.tau_blocks, point.mixed, is_plugged=~free[tau]),
        bread=whole_bread,
    )
