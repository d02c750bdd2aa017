"""Places a spline's knots: by count, by position, by the N^(1/5) rule or by cross-validation."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from semilong.common.errors import DataError, counted, listing
from semilong.common.log import Log
from semilong.core.arrays import Array, SingularError, invert
from semilong.core.clusters import Clusters
from semilong.core.precision import Diagonal
from semilong.core.smoothers.spline import DEGREE, Spline
from semilong.core.solvers.leverage import left_out
from semilong.data.panel import Panel
from semilong.fitting.bandwidth.pilot import Pilot, independence_pilot
from semilong.spec.methods import SplineOptions
from semilong.spec.model import Spec

SCORED_ROWS = 30_000  # beyond about this many, cross-validation scores a sample of clusters
SMALLEST_SAMPLE = 50  # of clusters
ROOT_ROUNDING = 1e-9  # so that the fifth root of an exact power is not rounded down


class Trial(NamedTuple):
    """A count of knots, with its cross-validation score."""

    knots: int
    score: float


@dataclass(frozen=True, eq=False)
class Knots:
    """A spline, and how its interior knots were chosen."""

    spline: Spline
    rule: str
    path: list[Trial] = field(default_factory=list)

    @property
    def count(self) -> int:
        return len(self.spline.knots)

    @property
    def diagnostics(self) -> dict[str, Any]:
        return {
            "rule": self.rule,
            "count": self.count,
            "positions": self.spline.knots,
            "path": [trial._asdict() for trial in self.path],
        }

    @property
    def tuning(self) -> dict[str, Any]:
        """The option that makes a refit use these knots."""
        return {"knots": self.spline.knots.tolist()}


def choose_knots(panel: Panel, spec: Spec, log: Log) -> Knots:
    """The spline of the panel's one curve, as `method.knots` asks."""
    assert isinstance(spec.method, SplineOptions)
    asked = spec.method.knots
    smooth = panel.sole_smooth
    usual = int(len(smooth.t) ** 0.2 + ROOT_ROUNDING)
    if asked is None:
        return Knots(_usual_spline(smooth.t, smooth.axis, usual, log), "default")
    if not isinstance(asked, str):
        return Knots(checked_spline(smooth.t, smooth.axis, asked), "fixed")

    checked_spline(smooth.t, smooth.axis, 0)  # raises where not even a cubic can be fitted
    pilot = independence_pilot(panel, spec, log)
    path = _cross_validate(panel, pilot, range(2 * usual + 6), spec, log)
    count = _best_count(path) if path else 0
    return Knots(checked_spline(smooth.t, smooth.axis, count), asked, path)


def _usual_spline(t: Array, name: str, usual: int, log: Log) -> Spline:
    """The spline with the most knots, up to `usual`, that the data support."""
    splines = (_at_quantiles(t, count) for count in range(usual, 0, -1))
    spline = next(filter(None, splines), None) or checked_spline(t, name, 0)
    if len(spline.knots) < usual:
        log.note(
            f"{name} has too few distinct values for {usual} knots, so the spline has "
            f"{len(spline.knots)}."
        )
    return spline


def checked_spline(t: Array, name: str, knots: int | list[float]) -> Spline:
    """The spline with a count of knots at quantiles, or with knots at the given positions."""
    _check_count(t, name, knots if isinstance(knots, int) else len(knots))
    positions = _quantiles(t, knots) if isinstance(knots, int) else np.sort(knots)
    _check_positions(t, name, positions)
    spline = Spline.over(t, positions)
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
        remedy = f"Use C({name}) or a kernel method instead."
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


def _at_quantiles(t: Array, count: int) -> Spline | None:
    """None where the data cannot support that many knots."""
    knots = _quantiles(t, count)
    too_many = count + DEGREE + 1 > len(t) // 2
    if too_many or (np.diff(np.r_[t.min(), knots, t.max()]) <= 0).any():
        return None
    spline = Spline.over(t, knots)
    return spline if spline.is_identified else None


def _best_count(path: list[Trial]) -> int:
    return min(path, key=lambda trial: trial.score).knots


def _cross_validate(panel: Panel, pilot: Pilot, counts: range, spec: Spec, log: Log) -> list[Trial]:
    """The leave-one-cluster-out score of each count of knots that the data support."""
    sample_size = max(SMALLEST_SAMPLE, len(pilot.clusters) * SCORED_ROWS // len(pilot.t))
    shuffled = np.random.default_rng(spec.seed).permutation(panel.draw_order)
    clusters, rows = pilot.clusters.select(shuffled[:sample_size])
    x = panel.design.values
    scorer = _Scorer(pilot, x, x * pilot.weights[:, None], np.sqrt(pilot.weights), clusters, rows)
    path = []
    for count in counts:
        log.progress(f"Choosing the knots by cv: {count}")
        spline = _at_quantiles(pilot.t, count)
        if spline is None:
            continue
        try:
            path.append(Trial(count, scorer.score(spline)))
        except (SingularError, np.linalg.LinAlgError):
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

    def score(self, spline: Spline) -> float:
        """The mean squared error of the rows against the fit without their cluster.

        It is the in-sample error of all rows plus the optimism, the gap between left-out and
        in-sample error. The sample has only to estimate that gap.
        """
        x, y = self.x, self.pilot.response
        weights = self.pilot.weights
        basis = spline.basis
        mixed = basis.T @ self.weighted_x
        gram = np.block([[self.weighted_x.T @ x, mixed.T], [mixed, Diagonal(weights).gram(basis)]])
        inverse = invert(gram)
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
