"""The panel: the arrays that a method fits, sorted by cluster, member and time."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from semilong.core.arrays import Array
from semilong.core.clusters import Clusters
from semilong.core.correlation import Layout
from semilong.core.scoring import Outcome
from semilong.data.design import Design


@dataclass(frozen=True, eq=False)
class Panel:
    source: str
    rows: Array  # each row's place in the table, from 0
    labels: Array  # of the clusters
    layout: Layout
    outcome: Outcome
    design: Design
    time_name: str | None  # None where rows are in file order
    event: str | None = None  # the word that a text response codes as 1
    dropped: dict[str, int] = field(default_factory=dict)  # rows, by reason
    dropped_clusters: int = 0

    @property
    def clusters(self) -> Clusters:
        return self.layout.clusters

    @property
    def t(self) -> Array:
        """The s() variable, for methods that need one."""
        assert self.design.t is not None
        return self.design.t

    @property
    def response_name(self) -> str:
        assert self.design.formula.response is not None
        return self.design.formula.response.label

    @property
    def smooth_name(self) -> str | None:
        return self.design.formula.smooth.label if self.design.formula.smooth else None

    @cached_property
    def draw_order(self) -> Array:
        """The clusters in an order set by their contents, so that a seeded draw ignores their labels."""
        columns = [self.outcome.y, self.layout.time, *self.design.values.T[:3]]
        keys = [self.clusters.sum((column - column.min()) / (np.ptp(column) or 1)) for column in columns]
        # An odd factor keeps values on a decimal lattice away from the boundaries of the rounding.
        return np.lexsort([*(np.round(key * 12345.678901) for key in keys), self.clusters.sizes])
