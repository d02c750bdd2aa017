"""The panel: the arrays that a method fits, sorted by cluster, member and time."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from semilong.common.errors import Key
from semilong.core.clusters import Clusters
from semilong.core.correlation import Layout
from semilong.core.dropout import Dropout
from semilong.core.measurement_error import MeasurementError
from semilong.core.solvers.scoring import Outcome
from semilong.core.types import Array
from semilong.data.columns.zones import Zone
from semilong.data.design.evaluate import Evaluator
from semilong.data.design.matrix import Design
from semilong.data.design.random_effects import CovarianceLevels, RandomEffects
from semilong.data.design.smooths import SmoothColumn, by_term
from semilong.data.table import folded
from semilong.data.visits.attendance import Attendance
from semilong.data.visits.follow_up import FollowUp
from semilong.data.visits.labels import NamedVisits
from semilong.data.visits.schedule import Visits


@dataclass(frozen=True, eq=False)
class Panel:
    source: str
    rows: Array  # each row's place in the table, from 0
    labels: Array  # of the clusters
    layout: Layout
    outcome: Outcome
    design: Design
    designs: dict[str, Design]  # of the method's own formulas
    time_name: str | None  # None where rows are in file order
    event: str | None = None  # the word that a text response codes as 1
    dropped: dict[str, int] = field(default_factory=dict)  # rows, by reason
    dropped_clusters: int = 0
    probability_weights: Array | None = None  # p, (N,), which is a factor of `outcome.weights`
    random_effects: list[RandomEffects] = field(default_factory=list)
    covariance_levels: CovarianceLevels | None = None  # of `correlation.by`
    noise: MeasurementError | None = None
    visits: Visits | None = None  # None where the times follow no schedule
    attendance: Attendance | None = None
    follow_up: FollowUp | None = None  # in place of attendance, where they follow none
    dropout: Dropout | None = None
    dropout_design: Design | None = None  # on the rows after which a visit was due
    origin: pd.Timestamp | None = None  # that dates are counted from
    # Their formats, by folded column name.
    dates: dict[str, str | None] = field(default_factory=dict)
    zones: dict[str, Zone] = field(default_factory=dict)  # of those with local times of day
    file_labels: dict[str, str] = field(default_factory=dict)  # of columns, from Stata, SAS or SPSS
    constants: frozenset[str] = frozenset()  # the names, such as pi, that were not columns
    # The typed columns that the formulas were evaluated on. `take` leaves them whole: see `column`.
    columns: dict[str, pd.Series] = field(default_factory=dict)
    named_times: NamedVisits | None = None  # where data.time holds the visits' names
    named_waves: NamedVisits | None = None  # where data.wave does

    @property
    def visit_names(self) -> dict[float, str]:
        """By `layout.time`, in order. Empty unless `data.time` holds names."""
        named = self.named_times
        return dict(zip(named.numbers.tolist(), named.names, strict=True)) if named else {}

    @property
    def wave_names(self) -> dict[int, str]:
        """By `layout.wave`, in order. Empty unless the waves come from names."""
        named = self.named_waves
        if named is None and self.named_times is not None:
            named = self.named_times
            places = np.searchsorted(named.numbers, self.layout.time)
            if (named.waves[places] != self.layout.wave).any():
                return {}
        return dict(zip(named.waves.tolist(), named.names, strict=True)) if named else {}

    @property
    def has_real_times(self) -> bool:
        """False where `layout.time` only counts named visits, and says nothing of their spacing."""
        named = self.named_times if self.time_name else self.named_waves
        return named is None or named.are_times

    @property
    def clusters(self) -> Clusters:
        return self.layout.clusters

    @property
    def represented(self) -> Array:
        """How much of the population each row stands for, (N,): its probability weight, or 1."""
        weights = self.probability_weights
        return np.ones(len(self.rows)) if weights is None else weights

    @property
    def smooths(self) -> list[SmoothColumn]:
        return self.design.smooths

    @property
    def sole_smooth(self) -> SmoothColumn:
        """For a method that takes one s() term: its variable, over the rows of every level."""
        (curves,) = by_term(self.smooths)
        return replace(curves[0], level=None, member=None)

    @property
    def response_name(self) -> str:
        assert self.design.formula.response is not None
        return self.design.formula.response.label

    def column(self, name: str) -> pd.Series:
        """At the panel's rows, (N,)."""
        values = self.columns[name]
        return values if np.array_equal(values.index, self.rows) else values.loc[self.rows]

    def evaluator(self, key: Key) -> Evaluator:
        """For expressions at the panel's rows, with the transforms that the formula learnt."""
        columns = {name: self.column(name) for name in self.columns}
        return Evaluator(columns, self.rows, self.source, key, self.design.states)

    def is_date(self, column: str) -> bool:
        return folded(column) in self.dates

    def describe(self) -> dict[str, Any]:
        """The first entries of diagnostics.json."""
        sizes = self.clusters.sizes
        dropped = {
            reason.replace(" ", "_").replace(".", "_"): count
            for reason, count in self.dropped.items()
        }
        return {
            "n_rows": len(self.rows),
            "n_clusters": len(sizes),
            "cluster_sizes": {
                "min": sizes.min(),
                "median": np.median(sizes),
                "mean": sizes.mean(),
                "max": sizes.max(),
            },
            "rows_dropped": dropped,
            "clusters_dropped": self.dropped_clusters,
            **({"attendance": self.attendance.describe()} if self.attendance else {}),
            **({"follow_up": self.follow_up.describe()} if self.follow_up else {}),
        }

    def take(self, chosen: Array) -> "Panel":
        """The chosen clusters, each repeat a cluster of its own. The designs keep their centres."""
        clusters, rows = self.clusters.select(chosen)
        layout = self.layout
        outcome = self.outcome
        weights = self.probability_weights
        members = Clusters.from_sorted(np.cumsum(layout.members.position[rows] == 0))
        return replace(
            self,
            rows=self.rows[rows],
            labels=self.labels[chosen],
            layout=Layout(clusters, members, layout.time[rows], layout.wave[rows]),
            outcome=Outcome(
                outcome.y[rows], outcome.offset[rows], outcome.weights[rows], outcome.family
            ),
            probability_weights=None if weights is None else weights[rows],
            design=self.design.take(rows),
            designs={key: design.take(rows) for key, design in self.designs.items()},
            random_effects=[each.take(rows) for each in self.random_effects],
            covariance_levels=self.covariance_levels and self.covariance_levels.take(chosen),
            noise=self.noise and self.noise.take(clusters, rows),
            dropout=self.dropout and self.dropout.take(chosen, np.argsort(self.draw_order)[chosen]),
            visits=self.visits and self.visits.take(rows),
        )

    @cached_property
    def draw_order(self) -> Array:
        """The clusters ordered by their contents, so that a seeded draw ignores their labels."""
        columns = [self.outcome.y, self.layout.time, *self.design.values.T[:3]]
        keys = [
            self.clusters.sum((column - column.min()) / (np.ptp(column) or 1)) for column in columns
        ]
        # An odd factor keeps values on a decimal lattice away from the boundaries of the rounding.
        return np.lexsort([*(np.round(key * 12345.678901) for key in keys), self.clusters.sizes])
