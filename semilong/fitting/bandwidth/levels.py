"""A kernel curve for each level of a factor, all at one bandwidth."""

from dataclasses import replace

from semilong.common.errors import DataError
from semilong.core.smoothers.grid import Grid
from semilong.core.smoothers.levels import LevelFits
from semilong.core.smoothers.windows import LocalFit
from semilong.data.design.smooths import SmoothColumn

MOST_NODES = 2000  # over all levels: the kernel equations are solved densely on them
FEWEST_NODES = 20  # of a level


def level_fits(smooths: list[SmoothColumn], pooled: LocalFit) -> LevelFits:
    """The `pooled` fit of all the rows, made again for each level's."""
    if len(smooths) == 1:
        return LevelFits.single(pooled)
    size = min(len(pooled.grid.nodes), MOST_NODES // len(smooths))
    if size < min(FEWEST_NODES, len(pooled.grid.nodes)):
        raise DataError(
            f"{smooths[0].term.label} has {len(smooths):,} levels, and the limit for a kernel is "
            f"{MOST_NODES // FEWEST_NODES}. Merge levels, or use penalized_spline with few knots."
        )
    fits = [replace(pooled, grid=Grid.over(smooth.t, pooled.bandwidth, size)) for smooth in smooths]
    members = [smooth.member for smooth in smooths if smooth.member is not None]
    return LevelFits.of(fits, smooths[0].values, members)
