"""Who was seen at each visit, by arm."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from semilong.common.log import Log
from semilong.core.clusters import Clusters
from semilong.core.correlation import Layout
from semilong.core.types import Array
from semilong.data.design.compared import Factor
from semilong.data.design.evaluate import Evaluator
from semilong.data.design.matrix import Design
from semilong.data.table import written
from semilong.data.visits.schedule import scheduled_waves
from semilong.spec.model import Spec

NOTABLE_DROPOUT = 0.1  # of the clusters
MOST_VISITS = 100
MOST_ARMS = 6


@dataclass(frozen=True, eq=False)
class Arms:
    """A factor that is constant in each cluster."""

    name: str | None  # None where all the clusters are one group
    levels: list[str]
    codes: Array  # of each cluster, (n,)


@dataclass(frozen=True, eq=False)
class Attendance:
    """Of A arms at J visits."""

    arms: Arms
    times: Array  # of each visit, on average: (J,)
    seen: Array  # the clusters with a row that was used, (A, J)
    stopped_early: int  # the clusters that were not seen at the last visit

    @property
    def enrolled(self) -> Array:
        return np.bincount(self.arms.codes, minlength=len(self.arms.levels))

    def describe(self) -> dict[str, Any]:
        return {
            "by": self.arms.name,
            "times": self.times,
            "clusters": dict(zip(self.arms.levels, self.enrolled, strict=True)),
            "seen": dict(zip(self.arms.levels, self.seen, strict=True)),
            "stopped_early": self.stopped_early,
        }


def visit_places(layout: Layout, spec: Spec) -> Array | None:
    """Each row's visit, from 0, among those that anybody made; None where times are irregular."""
    waves = layout.wave if spec.data.wave else scheduled_waves(layout.time, layout.members)
    if waves is None:
        return None
    waves = waves - waves.min()
    return (np.cumsum(np.bincount(waves) > 0) - 1)[waves]


def find_arms(
    design: Design, compared: Factor | None, evaluator: Evaluator, clusters: Clusters
) -> Arms:
    """The compared factor, or else the formula's first with a few levels, if a cluster keeps it."""
    factors = [(compared.expression.label, compared.levels, compared.codes)] if compared else []
    for name, levels in design.levels.items():
        if len(levels) <= MOST_ARMS:
            factor = design.formula.factors[name]
            codes = np.asarray(evaluator.value(factor).values.codes)
            factors.append((factor.label, [written(level) for level in levels], codes))
    for label, names, codes in factors:
        if not clusters.varies(codes).any():
            return Arms(label, names, codes[clusters.starts].astype(np.intp))
    return Arms(None, ["all"], np.zeros(len(clusters), dtype=np.intp))


def count_attendance(
    layout: Layout, find: Callable[[], Arms], spec: Spec, log: Log
) -> Attendance | None:
    """None unless the rows are visits, one to a cluster, of which some were missed."""
    is_timed = (
        spec.data.time or spec.data.wave or (spec.model.smooths and spec.method.traits.smooths_time)
    )
    if spec.data.member or not is_timed or not spec.method.traits.has_row_residuals:
        return None
    clusters = layout.clusters
    visits = visit_places(layout, spec)
    if visits is None or (np.diff(visits)[clusters.position[1:] > 0] <= 0).any():
        return None
    count = int(visits.max()) + 1
    if count > MOST_VISITS or clusters.sizes.min() == count or clusters.sizes.max() == 1:
        return None
    arms = find()
    cells = arms.codes[clusters.index] * count + visits
    seen = np.bincount(cells, minlength=len(arms.levels) * count).reshape(-1, count)
    times = np.bincount(visits, layout.time) / seen.sum(axis=0)
    stopped = len(clusters) - int(seen[:, -1].sum())
    if stopped > NOTABLE_DROPOUT * len(clusters) and not spec.allows_for_dropout:
        log.note(
            f"{stopped:,} of {len(clusters):,} clusters stop before the last visit. If that "
            "depends on their responses the fit is biased. Compare a fit with dropout weights, "
            "variances: by_wave or data.imputation."
        )
    return Attendance(arms, times, seen, stopped)
