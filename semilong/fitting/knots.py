"""Places a spline's knots: by count, by position, by the N^(1/5) rule or by cross-validation."""

from typing import Any

import numpy as np

from semilong.common.errors import DataError, counted, listing
from semilong.common.log import Log
from semilong.core.arrays import Array, SingularError, invert
from semilong.core.precision import Diagonal
from semilong.core.smoothers.spline import DEGREE, Spline
from semilong.core.solvers.leverage import left_out
from semilong.data.panel import Panel
from semilong.fitting.bandwidth.pilot import Pilot, independence_pilot
from semilong.spec.methods import SplineOptions
from semilong.spec.model import Spec

SCORED_ROWS = 30_000


def choose_spline(panel: Panel, spec: Spec, log: Log) -> tuple[Spline, dict[str, Any]]:
    """The spline of the mean, and its diagnostics."""
    assert isinstance(spec.method, SplineOptions)
    knots, t, name, path = spec.method.knots, panel.sole_smooth.t, panel.sole_smooth.axis, []
    usual = int(len(t) ** 0.2 + 1e-9)
    if knots is None:
        spline = next(
            filter(None, (_at_quantiles(t, count) for count in range(usual, 0, -1))), None
        )
        spline = spline or checked_spline(t, name, 0)
        if len(spline.knots) < usual:
            log.note(
                f"{name} has too few distinct values for {usual} knots, so the spline has {len(spline.knots)}."
            )
    elif isinstance(knots, str):
        checked_spline(t, name, 0)
        path = _cross_validate(
            panel, independence_pilot(panel, spec, log), range(2 * usual + 6), spec, log
        )
        spline = checked_spline(
            t, name, min(path, key=lambda entry: entry["score"])["knots"] if path else 0
        )
    else:
        spline = checked_spline(t, name, knots)
    rule = "default" if knots is None else knots if isinstance(knots, str) else "fixed"
    return spline, {
        "rule": rule,
        "count": len(spline.knots),
        "positions": spline.knots,
        "path": path,
    }


def checked_spline(t: Array, name: str, knots: int | list[float]) -> Spline:
    count, distinct = knots if isinstance(knots, int) else len(knots), len(np.unique(t))
    if (size := count + DEGREE + 1) > min(distinct, len(t) // 2):
        raise DataError(
            f"A cubic spline with {counted(count, 'knot')} has {size} basis functions, too many for "
            f"{counted(len(t), 'row')} with {distinct:,} distinct values of {name}. "
            + (
                "Use fewer knots."
                if count and distinct > DEGREE
                else f"Use C({name}) or a kernel method instead."
            )
        )
    positions = _quantiles(t, knots) if isinstance(knots, int) else np.sort(knots)
    every = np.r_[t.min(), positions, t.max()]
    if len(outside := positions[(positions < every[0]) | (positions > every[-1])]):
        raise DataError(
            f"The knots at {_shown(outside)} are outside the range of {name} ({every[0]:.12g} to {every[-1]:.12g}). "
            "Give knots inside it."
        )
    if len(repeated := np.unique(every[1:][np.diff(every) <= 0])):
        raise DataError(
            f"Knots coincide, with each other or with the end of the data, at {name} = {_shown(repeated)}. "
            "Use fewer knots, or give distinct positions, as in knots: [1.5, 3]."
        )
    spline = Spline.over(t, positions)
    if not spline.is_identified:
        raise DataError(
            f"Too few values of {name} lie between the knots at {_shown(positions)}. Use fewer knots, or move them."
        )
    return spline


def _shown(values: Array) -> str:
    return listing([f"{value:.12g}" for value in values])


def _quantiles(t: Array, count: int) -> Array:
    return np.quantile(np.sort(t), np.arange(1, count + 1) / (count + 1))


def _at_quantiles(t: Array, count: int) -> Spline | None:
    """None where the data cannot support that many knots."""
    knots = _quantiles(t, count)
    if count + DEGREE + 1 > len(t) // 2 or (np.diff(np.r_[t.min(), knots, t.max()]) <= 0).any():
        return None
    spline = Spline.over(t, knots)
    return spline if spline.is_identified else None


def _cross_validate(
    panel: Panel, pilot: Pilot, counts: range, spec: Spec, log: Log
) -> list[dict[str, Any]]:
    """The squared error of each cluster against the working-independence fit without it, for each count of knots.

    Large data score a seeded sample, which has only to estimate the gap between left-out and in-sample error.
    """
    scored = max(50, len(pilot.clusters) * SCORED_ROWS // len(pilot.t))
    clusters, rows = pilot.clusters.select(
        np.random.default_rng(spec.seed).permutation(panel.draw_order)[:scored]
    )
    x, y, root, path = panel.design.values, pilot.response, np.sqrt(pilot.weights), []
    weighted = x * pilot.weights[:, None]
    for count in counts:
        log.progress(f"Choosing the knots by cv: {count}")
        if (spline := _at_quantiles(pilot.t, count)) is None:
            continue
        basis, mixed, optimism = spline.basis, spline.basis.T @ weighted, 0.0
        try:
            inverse = invert(
                np.block([[weighted.T @ x, mixed.T], [mixed, Diagonal(pilot.weights).gram(basis)]])
            )
            beta, alpha = np.split(
                inverse @ np.r_[y @ weighted, basis.T @ (pilot.weights * y)], [x.shape[1]]
            )
            residuals = root * (y - x @ beta - basis @ alpha)
            columns = np.hstack([x[rows], basis[rows].toarray()]) * root[rows, None]
            for stack in clusters.stacks(len(inverse)):
                own = residuals[rows[stack]]
                optimism += np.sum(
                    left_out(columns[stack], columns[stack] @ inverse, own) ** 2 - own**2
                )
        except (SingularError, np.linalg.LinAlgError):
            continue
        path.append({"knots": count, "score": np.mean(residuals**2) + optimism / len(rows)})
    if path and min(path, key=lambda entry: entry["score"])["knots"] == counts[-1]:
        log.warn(
            "search_at_edge",
            f"The cv criterion is lowest at the most knots tried, {counts[-1]}. Give a larger count.",
        )
    return path
