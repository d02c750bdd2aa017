"""Ruppert's (1997) empirical bias bandwidth, with the cluster sandwich for the variance."""

import numpy as np

from semilong.core.arrays import weighted_gram
from semilong.core.types import Array
from semilong.fitting.bandwidth.pilot import Pilot
from semilong.fitting.bandwidth.search import Choice, Search

POINTS = 101  # quantiles of t, over which the error is averaged
NEIGHBOURS = 4  # bandwidths in each regression for the bias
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

    estimates = np.empty((len(candidates), POINTS))
    variance = np.empty(len(candidates))
    for place, bandwidth in enumerate(candidates):
        smoother = search.local_fit(bandwidth).operator(points, search.degree, mass)
        estimates[place] = smoother @ total
        variance[place] = np.vdot(smoother @ meat, smoother) / POINTS
    scores = variance + _squared_bias(candidates, estimates)
    return search.choose(scores, "ebbs", _first_minimum(scores))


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
