"""Ruppert's (1997) empirical bias bandwidth, with the cluster sandwich for the variance."""

import numpy as np

from semilong.core.arrays import weighted_gram
from semilong.core.types import Array
from semilong.fitting.bandwidth.pilot import Pilot
from semilong.fitting.bandwidth.search import Choice, Search

POINTS = 101  # quantiles of t, over which the error is averaged
NEIGHBOURS = 4  # bandwidths in each regression for the bias
NARROWER = 1 / 3  # of a bandwidth: the one whose estimate shows its bias
CLEAR_RISE = 1.25  # a dip counts once the criterion is this many times it; a ripple does not


def empirical_bias(pilot: Pilot, search: Search) -> Choice:
    """The first minimum of the mean squared error, averaged over quantiles of t.

    Far past the optimum the estimates stop changing and the estimated bias fades, which is why a
    later minimum does not count.
    """
    basis = search.grid.basis
    candidates = search.candidates
    points = np.quantile(pilot.t[search.scored], (np.arange(POINTS) + 0.5) / POINTS)
    mass = basis.T @ pilot.weights
    total = basis.T @ (pilot.weights * pilot.response)
    cluster_totals = pilot.clusters.collect(basis, pilot.weights * pilot.residuals)
    meat = weighted_gram(cluster_totals, np.ones(len(pilot.clusters)))

    smoothers = np.array(
        [search.local_fit(h).operator(points, search.degree, mass) for h in candidates]
    )
    variance = np.array([_mean_variance(smoother, meat) for smoother in smoothers])
    if search.bias == "neighbours":
        scores = variance + _squared_bias(candidates, smoothers @ total)
    else:
        scores = variance + _squared_bias_from_narrower(candidates, smoothers, total, meat)
    return search.choose(scores, "ebbs", _first_minimum(scores))


def _mean_variance(weights: Array, meat: Array) -> float:
    """Of the estimates with these weights on the totals, (POINTS, G)."""
    return float(np.vdot(weights @ meat, weights)) / POINTS


def _squared_bias_from_narrower(
    candidates: Array, smoothers: Array, total: Array, meat: Array
) -> Array:
    """The mean of b² at each h, for b = {θ̂(h) − θ̂(g)}/{1 − (g/h)²} and g near h/3.

    Once windows are wider than the curve's features, neighbouring bandwidths share one bias and
    cannot show it. A narrower one can. The noise in b is taken off its square, and a bias that has
    clearly shown at one bandwidth stays at every wider one.
    """
    squares, noise = np.zeros((2, len(candidates)))
    for place, bandwidth in enumerate(candidates[1:], start=1):
        narrow = min(int(np.searchsorted(candidates, NARROWER * bandwidth)), place - 1)
        change = smoothers[place] - smoothers[narrow]
        weights = change / (1 - (candidates[narrow] / bandwidth) ** 2)
        squares[place] = np.mean((weights @ total) ** 2)
        noise[place] = _mean_variance(weights, meat)
    return np.maximum(squares - noise, np.maximum.accumulate(squares - 2 * noise))


def _squared_bias(candidates: Array, estimates: Array) -> Array:
    """The mean of b² at each of C bandwidths h, from the `estimates`, (C, POINTS).

    The bias b is the slope in θ̂(g) = a + b(g/h)², fitted over the bandwidths g next to h.
    """
    squared_bias = np.empty(len(candidates))
    for place, bandwidth in enumerate(candidates):
        first = int(np.clip(place - 1, 0, len(candidates) - NEIGHBOURS))
        near = slice(first, first + NEIGHBOURS)
        bias, _ = np.polyfit((candidates[near] / bandwidth) ** 2, estimates[near], 1)
        squared_bias[place] = np.mean(bias**2)
    return squared_bias


def _first_minimum(scores: Array) -> int:
    """The place of the lowest score before the first clear rise."""
    risen = np.flatnonzero(scores > CLEAR_RISE * np.minimum.accumulate(scores))
    end = risen[0] if len(risen) else len(scores)
    return int(np.argmin(scores[:end]))
