"""One bandwidth for the curves of several levels, from a rule applied to each."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from semilong.common.log import Log
from semilong.core.clusters import Clusters
from semilong.core.smoothers.grid import Grid
from semilong.core.types import Array
from semilong.fitting.bandwidth.pilot import Pilot
from semilong.fitting.bandwidth.search import Choice, Search

Rule = Callable[[Pilot, Search], Choice]


def common_choice(
    rule: Rule, name: str, pilot: Pilot, search: Search, members: list[Array]
) -> Choice:
    """The levels' criteria are added, each weighted by its rows.

    `cv` takes the minimum of the sum. The other rules' criteria hold only near their own minima,
    so they take the weighted geometric mean of the levels' bandwidths.
    """
    order = search.shuffled()
    choices = [rule(*_of_level(pilot, search, member, order)) for member in members]
    weights = np.array([member.mean() for member in members])
    scores = weights @ np.array([[step["score"] for step in choice.path] for choice in choices])
    if name == "cv":
        return search.choose(scores, name)
    value = np.exp(weights @ np.log([choice.value for choice in choices]))
    return Choice(float(value), search.path(scores))


def _of_level(pilot: Pilot, search: Search, member: Array, order: Array) -> tuple[Pilot, Search]:
    rows = np.flatnonzero(member)
    cluster = pilot.clusters.index[rows]
    present = np.unique(cluster)
    t = pilot.t[rows]
    own_pilot = Pilot(
        t=t,
        clusters=Clusters.from_sorted(cluster),
        response=pilot.response[rows],
        weights=pilot.weights[rows],
        residuals=pilot.residuals[rows],
        deviance=pilot.deviance and partial(_at_rows, pilot.deviance, rows),
    )
    scored = search.scored[rows]
    own_search = replace(
        search,
        grid=Grid.over(t, search.candidates[0], max(2, len(search.grid.nodes))),
        shuffled=np.searchsorted(present, order[np.isin(order, present)]).copy,
        log=Log(),
        scored=scored if scored.any() else ~scored,
    )
    return own_pilot, own_search


def _at_rows(
    deviance: Callable[[Array, Array], Array], rows: Array, places: Array, theta: Array
) -> Array:
    return deviance(rows[places], theta)
