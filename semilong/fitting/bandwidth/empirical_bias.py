"""Ruppert's (1997) empirical bias bandwidth, with the cluster sandwich for the variance."""

import numpy as np

from semilong.core.arrays import weighted_gram
from semilong.fitting.bandwidth.pilot import Choice, Pilot, Search

POINTS = 101


def empirical_bias(pilot: Pilot, search: Search) -> Choice:
    """The first minimum of the mean squared error, averaged over quantiles of t.

    The bias at h is the h² term of a regression of the estimates on neighbouring bandwidths. Far past the optimum
    the estimates stop changing and that term fades, which is why a later minimum does not count.
    """
    grid, candidates = search.grid, search.candidates
    points = np.quantile(pilot.t[search.scored], (np.arange(POINTS) + 0.5) / POINTS)
    mass, total = grid.basis.T @ pilot.weights, grid.basis.T @ (pilot.weights * pilot.response)
    meat = weighted_gram(
        pilot.clusters.collect(grid.basis, pilot.weights * pilot.residuals),
        np.ones(len(pilot.clusters)),
    )
    estimates, scores = np.empty((len(candidates), POINTS)), np.empty(len(candidates))
    for place, bandwidth in enumerate(candidates):
        local = search.local_fit(bandwidth).operator(points, search.degree, mass)
        estimates[place], scores[place] = local @ total, np.vdot(local @ meat, local) / POINTS
    for place, bandwidth in enumerate(candidates):
        first = int(np.clip(place - 1, 0, len(candidates) - 4))
        near = slice(first, first + 4)
        scores[place] += np.mean(
            np.polyfit((candidates[near] / bandwidth) ** 2, estimates[near], 1)[0] ** 2
        )
    # A dip counts once the criterion has clearly risen from it: a ripple from noise does not.
    risen = np.flatnonzero(scores > 1.25 * np.minimum.accumulate(scores))
    return search.choose(scores, "ebbs", int(np.argmin(scores[: risen[0] if len(risen) else None])))
