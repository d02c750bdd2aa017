"""Who was seen at each visit, by arm."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from semilong.common.log import Log
from semilong.core.clusters import Clusters
from semilong.core.types import Array
from semilong.data.design.compared import Factor
from semilong.data.design.evaluate import Evaluator
from semilong.data.design.matrix import Design
from semilong.data.rows.selection import Selection
from semilong.data.table import written
from semilong.data.visits.numbering import MOST_VISITS
from semilong.data.visits.unseen import Unseen, arm_codes, count_unseen
from semilong.spec.expression import Expression
from semilong.spec.model import Spec

if TYPE_CHECKING:
    from semilong.data.visits.followed import Followed

NOTABLE_DROPOUT = 0.1  # of the clusters
MOST_ARMS = 6
FEW_RETURN = 0.2  # of those at a visit that most attend; any later visit may then be unscheduled
FEWEST_TO_JUDGE = 20  # clusters at that visit
LATE_ENTRY = 0.25  # of the clusters, in a staggered design ...
FULL_LENGTH = 0.9  # ... whose follow-up is as long as this quantile of the clusters'


@dataclass(frozen=True, eq=False)
class Arms:
    """A factor that is constant in each cluster."""

    name: str | None  # None where all the clusters are one group
    levels: list[str]
    codes: Array  # of each cluster, (n,)
    factor: Expression | None = None


@dataclass(frozen=True, eq=False)
class Attendance:
    """Of A arms at J visits."""

    arms: Arms
    times: Array  # the usual one of each visit, (J,)
    seen: Array  # the clusters with a usable row, (A, J)
    stopped: Array  # the clusters with no usable row at their last visit, (A,)
    is_staggered: bool  # whether that visit depends on when a cluster entered
    unseen: Unseen
    names: list[str] | None = None  # of the visits

    @property
    def stopped_early(self) -> int:
        return int(self.stopped.sum())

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
            "all_clusters": self.unseen.total,
            "not_seen_last": self.unseen.count,
            **({"visits": self.names} if self.names else {}),
        }


def find_arms(
    design: Design, compared: Factor | None, evaluator: Evaluator, clusters: Clusters
) -> Arms:
    """The compared factor, or else the formula's first with a few levels, if a cluster keeps it."""
    factors = [(compared.expression, compared.levels, compared.codes)] if compared else []
    for name, levels in design.levels.items():
        if len(levels) <= MOST_ARMS:
            factor = design.formula.factors[name]
            codes = np.asarray(evaluator.value(factor).values.codes)
            factors.append((factor, [written(level) for level in levels], codes))
    for factor, names, codes in factors:
        if not clusters.varies(codes).any():
            return Arms(factor.label, names, codes[clusters.starts].astype(np.intp), factor)
    return Arms(None, ["all"], np.zeros(len(clusters), dtype=np.intp))


def are_visits(spec: Spec) -> bool:
    """Whether a cluster's rows are one series in time."""
    is_timed = (
        spec.data.time or spec.data.wave or (spec.model.smooths and spec.method.traits.smooths_time)
    )
    return bool(is_timed and not spec.data.member and spec.method.traits.has_row_residuals)


def _of_all_followed(arms: Arms, followed: "Followed") -> Arms:
    """The arms with the clusters that have no fitted row; one group if any of those is unknown."""
    if followed.is_fitted.all():
        return arms
    clusters = followed.arranged.layout.clusters
    together = Arms(None, ["all"], np.zeros(len(clusters), dtype=np.intp))
    if arms.factor is None:
        return together
    # A cluster's arm is that of a fitted row if it has one, since baseline may precede allocation.
    rows = np.lexsort((~followed.is_fitted, clusters.index))[clusters.starts]
    codes = arm_codes(followed.arranged.selection.take(rows), arms)
    return together if (codes < 0).any() else Arms(arms.name, arms.levels, codes, arms.factor)


def count_attendance(
    followed: "Followed", find: Callable[[], Arms], selected: Selection, spec: Spec, log: Log
) -> Attendance | None:
    """None unless the rows are visits, one to a cluster, of which some were missed."""
    visits, clusters = followed.arranged.visits, followed.arranged.layout.clusters
    if not are_visits(spec) or visits is None or len(visits) > MOST_VISITS:
        return None
    count = len(visits)
    places, cluster = visits.places[~visits.is_stray], clusters.index[~visits.is_stray]
    if (np.diff(places)[np.diff(cluster) == 0] <= 0).any():
        return None
    is_complete = len(places) == count * len(clusters)
    if clusters.sizes.max() == 1 or (is_complete and len(selected.rows) <= len(places)):
        return None
    arms = _of_all_followed(find(), followed)
    cells = arms.codes[cluster] * count + places
    seen = np.bincount(cells, minlength=len(arms.levels) * count).reshape(-1, count)
    was_seen = followed.seen()
    has_stopped, is_staggered = _who_stopped(was_seen)
    unseen = count_unseen(selected, followed.arranged, has_stopped, arms, spec)
    if is_complete and not unseen.count:
        return None
    names = followed.arranged.visit_names(spec)
    if spec.data.visits is None and (spec.data.wave or spec.data.time) and not is_staggered:
        numbers = visits.numbers if spec.data.wave else visits.times
        _flag_doubtful_end(was_seen, names or [f"{each:.6g}" for each in numbers], spec, log)
    if unseen.count > NOTABLE_DROPOUT * unseen.total and not spec.allows_for_dropout:
        log.note(
            f"{unseen.count:,} of {unseen.total:,} clusters stop before the last visit. If that "
            "depends on their responses the fit is biased. Compare a fit with dropout weights, "
            "variances: by_wave or data.imputation."
        )
    by_arm = np.bincount(arms.codes[has_stopped], minlength=len(arms.levels))
    return Attendance(arms, visits.times, seen, by_arm, is_staggered, unseen, names)


def seen_after(seen: Array) -> Array:
    """Whether each cluster was seen at any visit after each, (n, J)."""
    return seen.sum(axis=1, keepdims=True) > seen.cumsum(axis=1)


def _who_stopped(seen: Array) -> tuple[Array, bool]:
    """Whether each cluster stopped early, (n,), and whether the design is staggered.

    In an accelerated cohort, clusters enter at different visits and none is due at them all.
    """
    count = seen.shape[1]
    first, last = seen.argmax(axis=1), count - 1 - seen[:, ::-1].argmax(axis=1)
    length = np.quantile(last - first, FULL_LENGTH, method="higher")
    # Each group of entrants must have its own end, or the late ones merely missed the first visit.
    is_full = last - first >= length
    is_staggered = bool(length < count - 1 and np.mean(first[is_full] > 0) > LATE_ENTRY)
    return ~seen[:, -1] & ~(is_staggered & is_full), is_staggered


def _flag_doubtful_end(seen: Array, names: list[str], spec: Spec, log: Log) -> None:
    """The file cannot tell heavy dropout from a few late, extra or early-termination visits."""
    attended, returned = seen.sum(axis=0), (seen & seen_after(seen)).sum(axis=0)
    is_full = attended >= max(len(seen) / 2, FEWEST_TO_JUDGE)
    for end in np.flatnonzero(is_full & (returned <= FEW_RETURN * attended))[:1]:
        if end < len(names) - 1:
            log.warn(
                "last_visit_in_doubt",
                f"Only {returned[end]:,} of the {attended[end]:,} clusters seen at "
                f"{spec.data.wave or spec.data.time} {names[end]} are seen later, so the rest "
                f"count as dropouts. If {names[end]} is the last scheduled visit, leave the later "
                "rows out with data.where. If it is not, list all the visits in data.visits.",
            )
