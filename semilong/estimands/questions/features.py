"""Features of a curve, such as its peak, with percentile limits from draws of the whole curve."""

from typing import NamedTuple

import numpy as np

from semilong.core.types import Array
from semilong.estimands.measures import SCALES, scale_of_contrasts
from semilong.estimands.questions.posed import Posed
from semilong.estimands.questions.quantities import feature_points
from semilong.inference.estimates import Estimates
from semilong.inference.multiplicity import correlated_draws

DRAWS = 4000
FLAT = 1e-7  # of a curve's size: less variation than this is rounding
ABSENT = {
    "peak": "no peak inside the range",
    "trough": "no trough inside the range",
    "fastest_rise": "no fastest rise inside the range",
    "fastest_fall": "no fastest fall inside the range",
    "crossing": "the value is not reached inside the range",
}


class Feature(NamedTuple):
    """A row of the table, with NaN for what the curve does not settle."""

    estimate: float
    conf_low: float
    conf_high: float
    flag: str


class _Found(NamedTuple):
    """In each of D curves."""

    values: Array  # a time, or a height
    ends: Array  # −1 where it is at the start of the range, 1 at its end or nowhere, else 0


def feature_of(posed: Posed, curves: Estimates, level: float, seed: int) -> Feature:
    """From the means of each side at `feature_points`, with their joint covariance."""
    question = posed.question
    if not np.isfinite(curves.values + curves.variances).all():
        return Feature(np.nan, np.nan, np.nan, "the model has no mean there")
    assert curves.joint is not None
    degrees = np.median(curves.degrees)
    errors = correlated_draws(curves.joint.covariance, DRAWS, seed, degrees) * np.sqrt(
        curves.variances
    )
    means = curves.scale.mean(curves.values + np.vstack([0 * errors[0], errors]))  # the fit first
    sides = np.hsplit(means, len(posed.sides))
    found = [
        _find(question.quantity, feature_points(posed), side, question.value) for side in sides
    ]

    tail = (1 - level) / 2
    at_start, at_end = (
        max(np.mean(side.ends[1:] == end) for side in found) > tail for end in (-1, 1)
    )
    if any(side.ends[0] for side in found) or (at_start and at_end):
        return Feature(np.nan, np.nan, np.nan, ABSENT[question.quantity.removesuffix("_time")])
    values = found[0].values if len(found) == 1 else _contrast(posed, found)
    if np.isnan(values).mean() > tail or np.isnan(values[0]):
        return Feature(np.nan, np.nan, np.nan, "a ratio needs positive values")
    low, high = np.nanquantile(values[1:], [tail, 1 - tail])
    if not (at_start or at_end):
        return Feature(values[0], low, high, "")
    where = "at the start of the range" if at_start else "at the end of the range, or beyond"
    if question.is_time:
        is_alone = len(found) == 1  # a contrast's limits each depend on both ends
        low = low if is_alone and not at_start else np.nan
        high = high if is_alone and not at_end else np.nan
    return Feature(values[0], low, high, f"it may be {where}")


def _contrast(posed: Posed, found: list[_Found]) -> Array:
    measure = posed.measure
    values = np.array([side.values for side in found])
    is_log = measure.is_geometric and not (measure.back_transform or posed.question.is_time)
    if is_log and measure.transform:
        values = measure.transform.natural_log_per_unit * values
    else:
        values = SCALES[measure.name].predictor(values)
    signs = np.array([side.sign for side in posed.sides])
    return scale_of_contrasts(measure).mean(signs @ values)


def _find(quantity: str, times: Array, means: Array, value: float | None) -> _Found:
    """In each row of `means`, (D, P)."""
    if quantity == "crossing_time":
        assert value is not None
        return _first_crossing(times, means, value)
    if quantity.startswith("fastest"):
        sign = 1 if quantity == "fastest_rise_time" else -1
        rises = sign * np.diff(means, axis=1)
        time, steepest, ends = _highest((times[1:] + times[:-1]) / 2, rises, np.abs(means).max())
        return _Found(time, np.where(steepest > 0, ends, 1))
    sign = 1 if quantity.startswith("peak") else -1
    time, height, ends = _highest(times, sign * means, np.abs(means).max())
    return _Found(time if quantity.endswith("_time") else sign * height, ends)


def _highest(times: Array, values: Array, size: float) -> tuple[Array, Array, Array]:
    """Each row's maximum, by a parabola through three points: its time, its height and its end."""
    last = len(times) - 1
    place = values.argmax(axis=1)
    ends = np.select([place == 0, place == last], [-1, 1], 0)
    ends[np.ptp(values, axis=1) <= FLAT * size / len(times)] = 1
    middle = np.clip(place, 1, last - 1)
    before, at, after = np.take_along_axis(values, middle[:, None] + [-1, 0, 1], axis=1).T
    bend = 2 * at - before - after
    shift = np.divide(after - before, 2 * bend, np.zeros(len(at)), where=(bend > 0) & (ends == 0))
    time = times[place] + shift * (times[1] - times[0])
    return time, values.max(axis=1) + shift * (after - before) / 4, ends


def _first_crossing(times: Array, means: Array, value: float) -> _Found:
    """When each row first reaches the value, from the side on which the first row starts."""
    to_go = (value - means) * (1 if means[0, 0] < value else -1)
    has_reached = to_go <= 0
    place = has_reached.argmax(axis=1)
    ends = np.select([~has_reached.any(axis=1), place == 0], [1, -1], 0)
    before, after = np.take_along_axis(to_go, np.maximum(place, 1)[:, None] + [-1, 0], axis=1).T
    share = np.divide(after, before - after, np.zeros(len(after)), where=ends == 0)
    return _Found(
        np.where(ends == 1, times[-1], times[place] + share * (times[1] - times[0])), ends
    )
