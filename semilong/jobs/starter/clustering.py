"""Guesses which rows belong together."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from semilong.jobs.starter import names
from semilong.jobs.starter.columns import Columns, RowGroups, is_numeric, is_whole
from semilong.jobs.starter.guess import Given, Guess, best, given_as, points_for

FEWEST_CLUSTERS = 3
MOST_CLUSTERS_PER_ROW = 0.8  # with more, hardly any value repeats
EVEN_SIZES = 0.6  # the largest coefficient of variation of sizes that suggests a design
MANY_TIES = 0.2  # the share of repeated times at which a group must hold several series
MANY_CLUSTERS = 500  # past it, more values are no further sign of an identifier


@dataclass(frozen=True)
class Clustering:
    """`keys` is `data.cluster`."""

    keys: tuple[str, ...]
    guess: Guess
    member: str | None = None

    @property
    def series_keys(self) -> tuple[str, ...]:
        """The columns that pick out one series of visits."""
        return (*self.keys, self.member) if self.member else self.keys


def guess_clustering(columns: Columns, given: Given) -> Clustering | None:
    frame = columns.frame
    if given.cluster:
        return Clustering(given.cluster, given_as(", ".join(given.cluster), "--cluster"))
    labels = [
        name
        for name in frame
        if name not in (given.response, given.time, *columns.dates)
        and (is_whole(frame[name]) or not is_numeric(frame[name]))
    ]
    groupings = {name: RowGroups.by(frame, name) for name in labels}
    points = {
        name: _cluster_points(name, groups)
        for name, groups in groupings.items()
        if FEWEST_CLUSTERS <= groups.count <= MOST_CLUSTERS_PER_ROW * len(frame)
        and name != given.by
    }
    guess = best(points, "its values repeat as a subject's would")
    if guess is None:
        return None
    for other in sorted(labels, key=lambda name: not (names.SITE(name) or names.MEMBER(name))):
        if other != guess.value and _splits(groupings, guess.value, other):
            return _nested(groupings, guess.value, other)
    sample = groupings[guess.value].sampled()
    rivals = tuple(name for name in guess.rivals if sample.varies(name))  # the rest are coarser
    return Clustering((guess.value,), replace(guess, rivals=rivals))


def _cluster_points(name: str, groups: RowGroups) -> float:
    values = groups.frame[name]
    sample = groups.sampled()
    others = [other for other in groups.frame if other != name]
    is_numbered = not is_numeric(values) or values.max() - values.min() + 1 == groups.count
    return 0.5 * float(np.log2(min(groups.count, MANY_CLUSTERS))) + points_for(
        (names.SUBJECT(name) or names.FAMILY(name) or names.MATCHED_SET(name), 4),
        (names.SITE(name), 1),
        (names.TIME(name) or names.RESPONSE(name) or names.MEASURE(name), -3),
        (groups.are_contiguous, 1),
        (groups.runs <= MOST_CLUSTERS_PER_ROW * len(values), 1),
        (groups.sizes.std() < EVEN_SIZES * groups.sizes.mean(), 1),
        (is_numbered, 1),
        (any(not sample.varies(other) for other in others), 1.5),
        (any(sample.is_schedule(other) or sample.rises(other) for other in others), 1),
    )


def _splits(groupings: dict[str, RowGroups], name: str, other: str) -> bool:
    """Whether each value of `name` covers several series of visits, which `other` tells apart."""
    whole = groupings[name]
    if names.TIME(other) or names.RESPONSE(other):
        return False
    parts = RowGroups.by(whole.frame, name, other)
    if parts.count == whole.count or parts.sizes.mean() < 2:
        return False
    is_named = names.SITE(other) or names.MEMBER(other) or names.SUBJECT(other)
    if not is_named and not parts.are_contiguous:
        return False
    is_outer = names.SITE(other) or groupings[other].are_contiguous
    if is_outer and parts.are_contiguous and not whole.are_contiguous:
        return True
    sampled_whole = whole.sampled()
    sampled_parts = RowGroups.by(sampled_whole.frame, name, other)
    return any(
        sampled_parts.tied_share(time) < 0.01
        and sampled_whole.tied_share(time) > MANY_TIES
        and (names.TIME(time) or sampled_parts.rises(time))
        for time in whole.frame
        if time not in (name, other)
    )


def _nested(groupings: dict[str, RowGroups], name: str, other: str) -> Clustering:
    """Many small outer units are families of members. A few large ones are sites."""
    outer, inner = sorted((name, other), key=lambda key: _outer_first(key, groupings[key]))
    is_named = names.FAMILY(outer) or (names.SUBJECT(outer) and not names.SUBJECT(inner))
    is_family = is_named or groupings[outer].count > groupings[inner].count
    if is_family and not names.SITE(outer) and not names.ARM(outer):
        return Clustering((outer,), Guess(outer, f"each has several of {inner}"), inner)
    reason = f"{inner} is numbered afresh in each {outer}"
    rivals = () if names.SUBJECT(inner) else (outer, inner)
    return Clustering((outer, inner), Guess(f"{outer} with {inner}", reason, rivals))


def _outer_first(name: str, groups: RowGroups) -> tuple[bool, bool, int]:
    return not (names.SITE(name) or names.FAMILY(name)), names.MEMBER(name), groups.runs


def row_identifier(frame: pd.DataFrame, stacked: list[str]) -> tuple[str, ...]:
    """The column, or the site and the subject, that name each row of a wide table."""
    labels = [
        name
        for name in frame
        if name not in stacked and (is_whole(frame[name]) or not is_numeric(frame[name]))
    ]
    labels.sort(key=lambda name: not names.SUBJECT(name))
    subjects = [name for name in labels if names.SUBJECT(name)]
    outer = [name for name in labels if names.SITE(name) or names.ARM(name)]
    choices: list[tuple[str, ...]] = [(name,) for name in subjects]
    choices += [(site, subject) for subject in subjects for site in outer if site != subject]
    choices += [(name,) for name in labels]
    return next((keys for keys in choices if RowGroups.by(frame, *keys).count == len(frame)), ())
