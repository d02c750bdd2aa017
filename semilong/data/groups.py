"""The groups of clusters that a design's indicator columns mark."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from semilong.core.types import Array
from semilong.data.design.matrix import Design
from semilong.data.panel import Panel
from semilong.data.table import written

DECIMALS = 9  # that survive centring a design column and adding its mean back


@dataclass(frozen=True, eq=False)
class Groups:
    """The rows, divided by a factor that is constant in each cluster."""

    factor: str | None  # None where all the rows are one group
    rows: dict[str, Array]  # whether each row has the level, (N,)


def first_groups(panel: Panel, most: int, is_labelled: Callable[[str], bool]) -> Groups:
    """By the formula's first factor that has 2 to `most` levels and is constant in each cluster.

    A column of 0 and 1 is a factor. Beside a curve it counts only if its levels have labels.
    """
    design = panel.design
    for stand_in, *others in design.formula.terms:
        label = design.formula.factors[stand_in].label
        if others:
            continue
        rows = {}
        if stand_in in design.levels:
            rows = _level_rows(design, stand_in) if len(design.levels[stand_in]) <= most else {}
        elif (is_labelled(label) or not panel.smooths) and is_indicator(design, label):
            rows = {str(value): _uncentred(design, label) == value for value in (0, 1)}
        if len(rows) > 1 and not any(panel.clusters.varies(level).any() for level in rows.values()):
            return Groups(label, rows)
    return Groups(None, {"all": np.ones(len(panel.rows), dtype=bool)})


def is_indicator(design: Design, column: str) -> bool:
    """Whether the column is in the design, and holds only 0 and 1."""
    return column in design.names and bool(np.isin(_uncentred(design, column), (0, 1)).all())


def _level_rows(design: Design, stand_in: str) -> dict[str, Array]:
    """Each level's rows, read from the design's indicator columns; empty if it has none."""
    label = design.formula.factors[stand_in].label
    levels = design.levels[stand_in]
    coded = {}
    for level in levels:
        for name in {f"{label}[T.{level}]", f"{label}[{level}]"}.intersection(design.names):
            coded[level] = _uncentred(design, name) == 1
    if len(coded) < len(levels) - 1:
        return {}
    is_reference = ~np.any(list(coded.values()), axis=0)
    return {written(level): coded.get(level, is_reference) for level in levels}


def _uncentred(design: Design, name: str) -> Array:
    place = design.names.index(name)
    return np.round(design.values[:, place] + design.centre[place], DECIMALS)
