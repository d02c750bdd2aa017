"""Guesses the time, response, arm and baseline from how columns behave inside clusters."""

from pathlib import PurePath

import numpy as np
import pandas as pd

from semilong.jobs.starter import names
from semilong.jobs.starter.columns import NEARLY_ALL, RowGroups, is_numeric, is_whole
from semilong.jobs.starter.guess import Guess, best, points_for

MOST_ARMS = 6
REGULAR_STEPS = 0.7  # the share of equal steps that no measurement would have
SAME_CLOCK = 0.9999  # a correlation of steps that only rounding keeps from 1


def guess_time(series: RowGroups, free: list[str], dates: frozenset[str]) -> Guess | None:
    """A measured time is preferred to a visit's number, and time in the study to age."""
    points = {}
    for name in free:
        if not is_numeric(series.frame[name]) or not series.varies(name) or names.RESPONSE(name):
            continue
        is_named = names.TIME(name) or name in dates
        if names.ARM(name) and not is_named:
            continue
        rises = series.rises(name) and (is_named or series.sizes.max() > 2)  # two may by chance
        is_schedule = series.is_schedule(name)
        if is_named or rises or is_schedule:
            points[name] = points_for(
                (is_named, 3.5),
                (rises, 2),
                (is_schedule, 0.3 if is_named else 2),
                (series.tied_share(name) > 0.2, -2),
                (names.VISIT_NUMBER(name), -1.5),
                (names.ROW_NUMBER(name), -2),
                (names.AGE(name) or name in dates, -0.1),
            )
    return best(points, "it orders the rows of a cluster")


def visit_label(series: RowGroups, free: list[str]) -> str | None:
    """A column of words, such as "Week 4", that stands for time."""
    return next((name for name in free if names.TIME(name) and series.is_schedule(name)), None)


def copies_time(series: RowGroups, name: str, time: str) -> bool:
    """Whether the column is a function of time, another clock, or a count of the visits."""
    if not series.varies(name):
        return False
    at_times = RowGroups.by(series.frame, time)
    if at_times.sizes.mean() >= 3 and not at_times.varies(name):
        return True
    if not is_numeric(series.frame[name]):
        return False
    if series.rises(name) and (names.TIME(name) or _ticks(series, name)):
        return True
    if not is_numeric(series.frame[time]):
        return False
    clocks = series.frame[[name, time]].dropna()
    centred = clocks - clocks.groupby(pd.Series(series.codes, series.frame.index)).transform("mean")
    return bool(abs(centred.corr().iloc[0, 1]) > SAME_CLOCK)


def _ticks(series: RowGroups, name: str) -> bool:
    """Whether most steps are the same, as those of an age at regular visits are."""
    return bool(series.steps(name).round(6).value_counts(normalize=True).iloc[0] > REGULAR_STEPS)


def case_column(sets: RowGroups, free: list[str], cluster: str, has_time: bool) -> str | None:
    """The column that marks the cases, if the clusters are matched sets."""
    for name in sorted(free, key=lambda name: not names.RESPONSE(name)):
        values = sets.frame[name]
        if values.nunique() != 2 or names.TIME(name) or names.ARM(name):
            continue
        cases = (values == values.value_counts().index[1]).groupby(sets.codes).sum()
        is_mixed = ((cases > 0) & (cases < sets.sizes)).mean() > 0.9
        has_one_case = (cases == 1).mean() > 0.9
        is_named = "case" in names.words(name)
        if is_mixed and names.MATCHED_SET(cluster) and (is_named or has_one_case):
            return name
        if is_mixed and has_one_case and not has_time and (is_named or sets.sizes.mean() > 2):
            return name
    return None


def guess_response(series: RowGroups, free: list[str], file_name: str) -> Guess | None:
    """A file is often named after its response, and a baseline column always is."""
    title = set(names.words(PurePath(file_name).stem))
    frame = series.frame
    points = {}
    for name in free:
        distinct = frame[name].nunique()
        if distinct < 2 or (distinct > 2 and not is_numeric(frame[name])):
            continue
        is_design = names.ARM(name) or names.EXPOSURE(name) or names.TRIALS(name)
        points[name] = 0.2 * float(np.log2(min(distinct, 16))) + points_for(
            (names.RESPONSE(name), 5),
            (names.MEASURE(name), 1.5),
            (series.varies(name), 4),
            (any(_names_baseline(other, name) for other in free if other != name), 1),
            (names.COVARIATE(name) or names.BASELINE(name) or names.TIME(name), -2),
            (is_design or names.SUBJECT(name), -2),
            (title and set(names.words(name)) <= title, 0.9),
            (name in (frame.columns[0], frame.columns[-1]), 0.1),
        )
    return best(points, "it looks most like what was measured")


def guess_arm(clusters: RowGroups, free: list[str], has_time: bool) -> Guess | None:
    """A column that puts whole clusters in a few groups, or a condition that they all meet."""
    points = {}
    for name in free:
        values = clusters.frame[name]
        if not 2 <= values.nunique() <= MOST_ARMS or values.notna().mean() < 0.8:
            continue
        if names.BASELINE(name) or names.FATE(name) or names.SITE(name) or names.RESPONSE(name):
            continue
        may_cross_over = names.ARM(name) or (not has_time and _is_crossed(clusters, name))
        if clusters.varies(name) and not may_cross_over:
            continue
        counts = pd.Series(clusters.codes, values.index).groupby(values, observed=True).nunique()
        is_amount = is_numeric(values) and len(counts) > 2
        is_named = names.ARM(name) or names.EXPOSED(name)
        if counts.min() < 2 or (is_amount and not is_named and not _are_codes(values)):
            continue
        points[name] = 0.9 * counts.min() / counts.max() + points_for(
            (names.ARM(name), 4),
            (names.EXPOSED(name), 1.5),
            (any(names.CONTROL_LEVEL(str(level)) for level in counts.index), 2),
            (names.SEX(name) or names.TIME(name), -1),
            (is_amount, -0.5),
        )
    return best(points, "it divides the data into a few groups to compare")


def _is_crossed(clusters: RowGroups, name: str) -> bool:
    """Whether every cluster has every level of a factor, and about equally often."""
    if is_numeric(clusters.frame[name]):
        return False
    cells = pd.crosstab(clusters.codes, clusters.frame[name].to_numpy())
    return bool((cells.max(axis=1) <= 1.5 * cells.min(axis=1)).mean() > 0.8)


def _are_codes(values: pd.Series) -> bool:
    return is_whole(values) and values.min() in (0, 1) and values.max() <= MOST_ARMS


def baseline_column(series: RowGroups, free: list[str], response: str) -> str | None:
    """The response's value at the start, where a name says so."""
    for name in free:
        is_same_kind = is_numeric(series.frame[name]) == is_numeric(series.frame[response])
        is_recorded = series.frame[name].notna().mean() > 0.8
        is_named = _names_baseline(name, response)
        if is_named and is_same_kind and is_recorded and not series.varies(name):
            return name
    return None


def _names_baseline(name: str, response: str) -> bool:
    """As `base`, `bdi_pre` and `bdi0` do for `bdi`, and `base_age` does not."""
    parts = names.words(name)
    rest = [word for word in parts if not names.BASELINE(word) and word != "0"]
    return len(rest) < len(parts) and set(rest) <= set(names.words(response))


def time_of_baseline(frame: pd.DataFrame, baseline: str, response: str, time: str) -> float | None:
    """The first time, if the response there only repeats the baseline."""
    if not is_numeric(frame[baseline]):
        return None
    first = frame[frame[time] == frame[time].min()].dropna(subset=[baseline, response])
    if len(first) and np.isclose(first[baseline], first[response], rtol=1e-4).mean() > NEARLY_ALL:
        return float(frame[time].min())
    return None
