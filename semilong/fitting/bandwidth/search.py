"""The bandwidths that a rule tries, and its choice among them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from semilong.common.log import Log
from semilong.core.smoothers.grid import Grid, bulk_range
from semilong.core.smoothers.windows import KERNELS, Kernel, LocalFit
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.fitting.bandwidth.pilot import Pilot, extent_of
from semilong.spec.model import Spec

CANDIDATES = 30
GRID_BANDWIDTH = 5  # times the narrowest candidate: the one grid is laid for this bandwidth
TIED = 1e-10  # scores within this share of the lowest differ by rounding alone
STRAIGHT = 2  # in standard deviations of t: so wide a window fits nearly a straight line
NARROWEST_SPANS = 0.15  # the narrowest candidate is this times span·N^(−1/4) ...
NARROWEST_GAPS = 1.1  # ... or this many usual gaps, so that a window reaches the next value


@dataclass(frozen=True, eq=False)
class Search:
    """What a rule needs in order to smooth the pilot's response at each candidate."""

    kernel: Kernel
    candidates: Array  # increasing
    grid: Grid
    sample: int | None  # the number of clusters to score, if the spec gives it
    shuffled: Callable[[], Array]  # the clusters in a seeded order
    log: Log
    degree: int
    stabilize: bool
    bias: str  # which bandwidths ebbs reads a bias from
    scored: Array  # whether each row counts: under the tails rule, only the bulk of t does

    @classmethod
    def of(cls, panel: Panel, spec: Spec, pilot: Pilot, degree: int, log: Log) -> "Search":
        kernel = KERNELS[spec.kernel]
        stabilize = spec.control.stabilize
        given = spec.bandwidth.grid
        candidates = np.unique(given) if given else default_candidates(pilot.t, kernel, stabilize)
        grid = Grid.over(
            pilot.t,
            GRID_BANDWIDTH * candidates[0],
            spec.control.grid_size,
            spec.defaults.fewest_nodes,
        )
        rng = np.random.default_rng(spec.seed)
        low, high = bulk_range(pilot.t) if stabilize else (-np.inf, np.inf)
        return cls(
            kernel=kernel,
            candidates=candidates,
            grid=grid,
            sample=spec.bandwidth.clusters,
            shuffled=lambda: rng.permutation(panel.draw_order),
            log=log,
            degree=degree,
            stabilize=stabilize,
            bias=spec.bandwidth.bias or spec.defaults.ebbs_bias,
            scored=(pilot.t >= low) & (pilot.t <= high),
        )

    def local_fit(self, bandwidth: float) -> LocalFit:
        return LocalFit(self.grid, self.kernel, bandwidth, self.stabilize)

    def choose(self, scores: Array, rule: str, best: int | None = None) -> "Choice":
        """The candidate with the lowest score (the widest of equals), unless `best` names one."""
        lowest = np.flatnonzero(scores <= scores.min() + TIED * abs(scores.min()))
        best = int(lowest[-1]) if best is None else best
        value = float(self.candidates[best])
        decided = len(lowest) < len(scores)  # not every score is tied
        if decided and best == len(scores) - 1:
            message = f"The {rule} criterion is lowest at the upper end of its grid, {value:.4g}"
            if value >= STRAIGHT * self.grid.bulk_sd:
                self.log.note(f"{message}: the curve is close to a straight line.")
            else:
                self.log.warn("search_at_edge", f"{message}. Set bandwidth.grid to search further.")
        return Choice(value, self.path(scores), wants_detail=decided and best == 0)

    def path(self, scores: Array) -> list[dict[str, float]]:
        return [
            {"bandwidth": h, "score": score}
            for h, score in zip(self.candidates, scores, strict=True)
        ]


@dataclass(frozen=True)
class Choice:
    """A bandwidth, with what the diagnostics say of how it was chosen."""

    value: float
    path: list[dict[str, float]] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    wants_detail: bool = False  # whether it is the narrowest that was tried


def default_candidates(t: Array, kernel: Kernel, stabilize: bool) -> Array:
    """Bandwidths in equal ratios, from the narrowest that t supports to its whole span."""
    span, gap = extent_of(t, stabilize)
    narrowest = max(NARROWEST_SPANS * span * len(t) ** -0.25, NARROWEST_GAPS * gap)
    candidates = np.geomspace(narrowest, max(span, 2 * narrowest), CANDIDATES)
    if kernel.reach > 1:  # its bandwidth is not a half-width, so match the smoothing instead
        return candidates * (kernel.canonical / KERNELS["epanechnikov"].canonical)
    return candidates
