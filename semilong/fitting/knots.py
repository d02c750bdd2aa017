"""Places a spline's knots: by count, by position, by the N^(1/5) rule or by cross-validation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from semilong.common.errors import DataError, counted, listing
from semilong.common.log import Log
from semilong.core.arrays import SingularError, invert
from semilong.core.clusters import Clusters
from semilong.core.precision import Diagonal
from semilong.core.smoothers.levels import block_diagonal
from semilong.core.smoothers.spline import DEGREE, AdditiveSpline, CubicSpline
from semilong.core.solvers.regression import left_out
from semilong.core.types import Array
from semilong.data.design.smooths import SmoothColumn, by_term
from semilong.data.panel import Panel
from semilong.estimate.diagnostics import ChosenKnots
from semilong.fitting.bandwidth.pilot import Pilot, independence_pilot
from semilong.fitting.splines import (
    additive_spline,
    refuse_shared_lines,
    refuse_wide_basis,
    shared_splines,
)
from semilong.spec.methods import SplineOptions
from semilong.spec.model import Spec

SCORED_ROWS = 30_000  # beyond about this many, cross-validation scores a sample of clusters
SMALLEST_SAMPLE = 50  # of clusters
ROOT_ROUNDING = 1e-9  # so that the fifth root of an exact power is not rounded down

Place = Callable[
    [Array, str], CubicSpline
]  # lays knots over the values of a variable, given its name


class Trial(NamedTuple):
    """A count of knots, with its cross-validation score."""

    knots: int
    score: float


@dataclass(frozen=True, eq=False)
class Knots:
    """The splines of a panel's curves, and how their interior knots were chosen."""

    smoother: AdditiveSpline
    labels: list[str]  # of the curves
    rule: str
    path: list[Trial] = field(default_factory=list)

    @property
    def first(self) -> CubicSpline:
        return self.smoother.curves[0].spline

    @property
    def count(self) -> int:
        return len(self.first.knots)

    @property
    def diagnostics(self) -> ChosenKnots:
        path = [trial._asdict() for trial in self.path]
        positions = [curve.spline.knots for curve in self.smoother.curves]
        curves = dict(zip(self.labels, positions, strict=True)) if len(positions) > 1 else {}
        return ChosenKnots(self.rule, self.count, self.first.knots, path, curves)

    @property
    def tuning(self) -> dict[str, Any]:
        """The option that makes a refit use these knots, or as many for several curves."""
        if len(self.labels) == 1:
            return {"knots": self.first.knots.tolist()}
        return {"knots": self.count} if self.rule == "cv" else {}


def check_knots(panel: Panel, spec: Spec) -> None:
    """Refuse the knots that `choose_knots` would, short of trying any by cross-validation."""
    assert isinstance(spec.method, SplineOptions)
    refuse_shared_lines(panel)
    if isinstance(spec.method.knots, int | list):
        choose_knots(panel, spec, Log())


def choose_knots(panel: Panel, spec: Spec, log: Log) -> Knots:
    """The splines of the panel's curves, as `method.knots` asks."""
    assert isinstance(spec.method, SplineOptions)
    refuse_shared_lines(panel)
    asked = spec.method.knots
    labels = [smooth.label for smooth in panel.smooths]
    usual = int(len(panel.rows) ** 0.2 + ROOT_ROUNDING)
    if isinstance(asked, str):
        return _by_cross_validation(panel, spec, usual, log)
    count = usual if asked is None else asked if isinstance(asked, int) else len(asked)
    refuse_wide_basis(panel, [count] * len(by_term(panel.smooths)))
    if asked is None:
        return Knots(
            _splines(panel, partial(_usual_spline, usual=usual, log=log)), labels, "default"
        )
    first = partial(checked_spline, knots=asked)
    return Knots(_splines(panel, first, partial(checked_spline, knots=count)), labels, "fixed")


def _by_cross_validation(panel: Panel, spec: Spec, usual: int, log: Log) -> Knots:
    _splines(panel, partial(checked_spline, knots=0))  # raises where not even a cubic can be fitted
    is_plain = len(panel.smooths) == 1 and panel.smooths[0].holds_intercept
    start = None if is_plain else _splines(panel, partial(_usual_spline, usual=usual, log=Log()))
    pilot = independence_pilot(panel, spec, log, start)
    path = _cross_validate(panel, pilot, range(2 * usual + 6), spec, log)
    smoother = _splines(panel, partial(checked_spline, knots=_best_count(path) if path else 0))
    return Knots(smoother, [smooth.label for smooth in panel.smooths], "cv", path)


def _splines(panel: Panel, place: Place, elsewhere: Place | None = None) -> AdditiveSpline:
    """`place` lays the knots. `elsewhere`, if given, does so past the first s() variable."""
    terms = by_term(panel.smooths)
    first = panel.smooths[0].axis
    splines = [
        _of_term(curves, place if curves[0].axis == first else elsewhere or place)
        for curves in terms
    ]
    return additive_spline(terms, splines)


def _of_term(curves: list[SmoothColumn], place: Place) -> list[CubicSpline]:
    """The levels share their knots, unless some level's times cannot support them."""
    axis = curves[0].axis
    pooled = place(curves[0].values, axis)
    if len(curves) == 1:
        return [pooled]
    shared = shared_splines(curves, pooled.knots)
    if all(spline.is_identified for spline in shared):
        return shared
    return [place(curve.t, curve.extent) for curve in curves]


def _usual_spline(t: Array, name: str, usual: int, log: Log) -> CubicSpline:
    """The spline with the most knots, up to `usual`, that the data support."""
    splines = (_at_quantiles(t, count) for count in range(usual, 0, -1))
    spline = next(filter(None, splines), None) or checked_spline(t, name, 0)
    if len(spline.knots) < usual:
        log.note(
            f"{name} has too few distinct values for {usual} knots, so the spline has "
            f"{len(spline.knots)}."
        )
    return spline


def checked_spline(t: Array, name: str, knots: int | list[float]) -> CubicSpline:
    """The spline with a count of knots at quantiles, or with knots at the given positions."""
    _check_count(t, name, knots if isinstance(knots, int) else len(knots))
    positions = _quantiles(t, knots) if isinstance(knots, int) else np.sort(knots)
    _check_positions(t, name, positions)
    spline = CubicSpline.over(t, positions)
    if not spline.is_identified:
        raise DataError(
            f"Too few values of {name} lie between the knots at {_shown(positions)}. "
            "Use fewer knots, or move them."
        )
    return spline


def _check_count(t: Array, name: str, count: int) -> None:
    """Each basis function needs a distinct value of t, and two rows."""
    distinct = len(np.unique(t))
    size = count + DEGREE + 1
    if size <= min(distinct, len(t) // 2):
        return
    if count and distinct > DEGREE:
        remedy = "Use fewer knots."
    else:
        remedy = f"Use C({name.split(' for ')[0]}) or a kernel method instead."
    raise DataError(
        f"A cubic spline with {counted(count, 'knot')} has {size} basis functions, too many for "
        f"{counted(len(t), 'row')} with {distinct:,} distinct values of {name}. {remedy}"
    )


def _check_positions(t: Array, name: str, positions: Array) -> None:
    """The knots must be distinct, and strictly inside the range of t."""
    with_ends = np.r_[t.min(), positions, t.max()]
    low, high = with_ends[0], with_ends[-1]
    outside = positions[(positions < low) | (positions > high)]
    if len(outside):
        raise DataError(
            f"The knots at {_shown(outside)} are outside the range of {name} "
            f"({low:.12g} to {high:.12g}). Give knots inside it."
        )
    repeated = np.unique(with_ends[1:][np.diff(with_ends) <= 0])
    if len(repeated):
        raise DataError(
            "Knots coincide, with each other or with the end of the data, at "
            f"{name} = {_shown(repeated)}. "
            "Use fewer knots, or give distinct positions, as in knots: [1.5, 3]."
        )


def _shown(values: Array) -> str:
    return listing([f"{value:.12g}" for value in values])


def _quantiles(t: Array, count: int) -> Array:
    return np.quantile(np.sort(t), np.arange(1, count + 1) / (count + 1))


def _at_quantiles(t: Array, count: int) -> CubicSpline | None:
    """None where the data cannot support that many knots."""
    knots = _quantiles(t, count)
    too_many = count + DEGREE + 1 > len(t) // 2
    if too_many or (np.diff(np.r_[t.min(), knots, t.max()]) <= 0).any():
        return None
    spline = CubicSpline.over(t, knots)
    return spline if spline.is_identified else None


def _best_count(path: list[Trial]) -> int:
    return min(path, key=lambda trial: trial.score).knots


def _cross_validate(panel: Panel, pilot: Pilot, counts: range, spec: Spec, log: Log) -> list[Trial]:
    """The leave-one-cluster-out score of each count of knots that the data support."""
    sample_size = max(SMALLEST_SAMPLE, len(pilot.clusters) * SCORED_ROWS // len(pilot.t))
    shuffled = np.random.default_rng(spec.seed).permutation(panel.draw_order)
    clusters, rows = pilot.clusters.select(shuffled[:sample_size])
    x = panel.design.solver_columns
    scorer = _Scorer(pilot, x, x * pilot.weights[:, None], np.sqrt(pilot.weights), clusters, rows)
    path = []
    for count in counts:
        log.progress(f"Choosing the knots by cv: {count}")
        try:
            smoother = _splines(panel, partial(checked_spline, knots=count))
            path.append(Trial(count, scorer.score(smoother)))
        except (DataError, SingularError, np.linalg.LinAlgError):  # too many for the data
            continue
    if path and _best_count(path) == counts[-1]:
        log.warn(
            "search_at_edge",
            f"The cv criterion is lowest at the most knots tried, {counts[-1]}. "
            "Give a larger count.",
        )
    return path


@dataclass(frozen=True, eq=False)
class _Scorer:
    """Weighted least squares of the pilot's response on the covariates X and a spline basis B."""

    pilot: Pilot
    x: Array  # (N, p)
    weighted_x: Array  # WX
    root_weights: Array  # (N,)
    clusters: Clusters  # the sample that is left out in turn
    rows: Array  # of that sample

    def score(self, spline: AdditiveSpline) -> float:
        """The mean squared error of the rows against the fit without their cluster.

        It is the in-sample error of all rows plus the optimism, the gap between left-out and
        in-sample error. The sample has only to estimate that gap.
        """
        x, y = self.x, self.pilot.response
        weights = self.pilot.weights
        basis = spline.basis
        mixed = basis.T @ self.weighted_x
        gram = np.block([[self.weighted_x.T @ x, mixed.T], [mixed, Diagonal(weights).gram(basis)]])
        free = block_diagonal([np.eye(x.shape[1]), spline.free])
        inverse = free @ invert(free.T @ gram @ free) @ free.T
        totals = np.r_[y @ self.weighted_x, basis.T @ (weights * y)]
        beta, alpha = np.split(inverse @ totals, [x.shape[1]])
        residuals = self.root_weights * (y - x @ beta - basis @ alpha)

        rows = self.rows
        columns = np.hstack([x[rows], basis[rows].toarray()]) * self.root_weights[rows, None]
        optimism = 0.0
        for stack in self.clusters.stacks(len(inverse)):
            in_sample = residuals[rows[stack]]
            out_of_sample = left_out(columns[stack], columns[stack] @ inverse, in_sample)
            optimism += np.sum(out_of_sample**2 - in_sample**2)
        return float(np.mean(residuals**2) + optimism / len(rows))
