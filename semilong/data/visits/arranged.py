"""Rows in order of cluster, member and time, with their visits and waves."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from semilong.common.errors import SpecError
from semilong.common.log import Log
from semilong.core.clusters import Clusters, sort_within
from semilong.core.correlation import Layout
from semilong.core.types import Array
from semilong.data.checks.panel import refuse_rows
from semilong.data.rows.selection import Selection
from semilong.data.table import describe_rows
from semilong.data.visits.labels import NamedVisits
from semilong.data.visits.numbering import visit_numbers
from semilong.data.visits.schedule import (
    BY_WAVE_STRUCTURES,
    Visits,
    common_schedule,
    visits_by_time,
    visits_by_wave,
)
from semilong.spec.expression import column
from semilong.spec.model import Spec

MAX_WAVE_SPAN = 1_000_000


@dataclass(frozen=True, eq=False)
class Arranged:
    selection: Selection  # sorted
    labels: Array  # of the clusters
    layout: Layout
    visits: Visits | None  # None where the times follow no schedule

    def take(self, rows: Array) -> "Arranged":
        """These rows, in their order, at the visits that all the rows showed."""
        layout = self.layout
        cluster = layout.clusters.index[rows]
        clusters = Clusters.from_sorted(cluster)
        members = Clusters.from_sorted(layout.members.index[rows])
        return Arranged(
            self.selection.take(rows),
            self.labels[cluster[clusters.starts]],
            Layout(clusters, members, layout.time[rows], layout.wave[rows]),
            None if self.visits is None else self.visits.take(rows).made(),
        )

    def visit_names(self, spec: Spec) -> list[str] | None:
        """Of each visit, if the column that they come from names them."""
        name = spec.data.wave or spec.data.time or ""
        if self.visits is None or name not in self.selection.named:
            return None
        named = self.selection.named[name]
        return [named.names[place] for place in np.searchsorted(named.waves, self.visits.numbers)]

    def describe_strays(self, spec: Spec) -> str:
        """Such as `'week' is at no scheduled visit in row 7 (16)`."""
        assert self.visits is not None
        name = spec.data.wave or spec.data.time
        values = self.selection.columns[name] if name else None
        if values is None:
            values = pd.Series(self.layout.time, self.selection.rows)
        rows = describe_rows(values[self.visits.is_stray])
        return f"'{name or 'time'}' is at no scheduled visit in {rows}"


def arrange(selection: Selection, spec: Spec) -> Arranged:
    """Tied times keep file order."""
    cluster, labels = pd.factorize(selection.units["cluster"], sort=True)
    unit = cluster
    if "member" in selection.units:
        member, members = pd.factorize(selection.units["member"], sort=True)
        unit = pd.factorize(cluster * len(members) + member, sort=True)[0]
    time, wave = times_and_waves(selection, spec)
    order = np.argsort(unit, kind="stable") if time is None else sort_within(unit, time)
    clusters = Clusters.from_sorted(cluster[order])
    members = clusters if unit is cluster else Clusters.from_sorted(unit[order])
    position = members.position + 1
    time = (position if time is None else time[order]).astype(float)
    visits: Visits | None
    if wave is not None:
        wave = wave[order]
        are_all_listed = spec.data.visits and selection.named
        visits = visits_by_wave(wave, time, wave if are_all_listed else _listed_numbers(spec))
    elif spec.time is None:
        wave, visits = position, visits_by_wave(position, time, position)
    else:
        visits = visits_by_time(time, members, _listed_numbers(spec))
        is_scheduled = spec.defaults.waves_from_schedule or spec.data.visits
        wave = _waves_of(visits, time, members, spec) if visits and is_scheduled else position
    layout = Layout(clusters, members, time, wave)
    return Arranged(selection.take(order), np.asarray(labels), layout, visits)


def has_parameters_by_wave(spec: Spec) -> bool:
    return any(each.by_wave or each.name in BY_WAVE_STRUCTURES for each in spec.correlations)


def _waves_of(visits: Visits, time: Array, members: Clusters, spec: Spec) -> Array:
    if visits.is_stray.any() and has_parameters_by_wave(spec):
        usual = visits.usual_times(time)
        own = common_schedule(usual, members)
        if own is not None:
            return visit_numbers(own)[np.searchsorted(own, usual)]
    return visits.waves(time, members)


def times_and_waves(selection: Selection, spec: Spec) -> tuple[Array | None, Array | None]:
    """Those that the columns give, in the selection's order."""
    wave = _waves(selection, spec.data.wave) if spec.data.wave else None
    if spec.data.time in selection.named:
        named, codes = _named(selection, spec.data.time)
        return named.numbers[codes], named.waves[codes] if wave is None else wave
    if spec.time is None:
        return wave, wave
    return selection.evaluator(("data", "time")).numbers(spec.time), wave


def _named(selection: Selection, name: str) -> tuple[NamedVisits, Array]:
    return selection.named[name], selection.columns[name].cat.codes.to_numpy()


def _waves(selection: Selection, name: str) -> Array:
    if name in selection.named:
        named, codes = _named(selection, name)
        return named.waves[codes]
    wave = selection.evaluator(("data", "wave")).numbers(column(name))
    wrong = (wave != np.round(wave)) | (np.abs(wave - wave.min()) > MAX_WAVE_SPAN)
    problem = (
        f"data.wave '{name}' is not a whole visit number within {MAX_WAVE_SPAN:,} of the first"
    )
    refuse_rows(selection, wave, wrong, problem, "Number the visits, or use car1 with data.time.")
    return wave.astype(np.int64)


def _listed_numbers(spec: Spec) -> Array | None:
    """`data.visits`, where the column of visits holds numbers."""
    if spec.data.visits is None:
        return None
    numbers = pd.to_numeric(pd.Series(spec.data.visits), errors="coerce").to_numpy(float)
    if not (np.isfinite(numbers).all() and (np.diff(numbers) > 0).all()):
        raise SpecError(
            f"data.visits: '{spec.data.wave or spec.data.time}' holds numbers or dates, so list "
            "the scheduled ones as rising numbers, or remove this key.",
            ("data", "visits"),
        )
    return numbers


def tell_of_visits(arranged: Arranged, spec: Spec, log: Log) -> None:
    """Notes the times that were taken as one visit, and those that were taken as none."""
    visits, time = arranged.visits, arranged.layout.time
    if visits is None or not (spec.data.time or spec.data.wave):
        return
    if not len(visits):
        raise SpecError(
            "data.visits: no row is at any of these visits. Correct the list.", ("data", "visits")
        )
    if visits.is_stray.any():
        log.note(
            f"{arranged.describe_strays(spec)}. Such rows are fitted, but are not counted as "
            "visits. If they are scheduled, list all the visits in data.visits."
        )
    if (
        not (spec.data.wave or arranged.selection.named)
        and (visits.usual_times(time) != time).any()
    ):
        log.note(
            f"Times in '{spec.data.time}' that are nearly the same count as one visit, which "
            f"makes {len(visits):,} visits."
        )
