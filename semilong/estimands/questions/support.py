"""Where the data say little about a question: values beyond them, and thin subgroups."""

from collections.abc import Iterator

import numpy as np

from semilong.core.types import Array
from semilong.data.comparison import Along
from semilong.data.panel import Panel
from semilong.data.table import written
from semilong.estimands.contrasts import SLIGHT
from semilong.estimands.questions.posed import Posed

ROUNDING = 1e-9  # of a variable's range


def doubts(posed: Posed, group: dict[str, float], panel: Panel) -> list[str]:
    """The flags of one row of the table that need no fit."""
    found = []
    for side in posed.sides:
        values = side.values | group
        levels = {label: value for label, value in values.items() if _is_level(posed, label)}
        member = np.ones(len(panel.rows), dtype=bool)
        for label, value in levels.items():
            member &= posed.variables[label].values == value
        named = " and ".join(_named(posed.variables[label], at) for label, at in levels.items())
        clusters = np.count_nonzero(np.bincount(panel.clusters.index[member])) if levels else 2
        if clusters < 2:
            found.append(f"{('no rows have', 'only one cluster has')[clusters]} {named}")
        if clusters:
            found += _outside(posed, values, member if levels else None, named)
    return list(dict.fromkeys(found))


def _is_level(posed: Posed, label: str) -> bool:
    axis = posed.variables[label]
    return axis.is_factor or axis is posed.by


def _named(axis: Along, value: float) -> str:
    return f"{axis.label} {written(axis.written(np.array([value]))[0])}"


def _outside(
    posed: Posed, values: dict[str, float], member: Array | None, named: str
) -> Iterator[str]:
    asked = [(posed.variables[label], value) for label, value in values.items()]
    if posed.along and posed.span:
        asked += [(posed.along, end) for end in posed.span]
    for axis, value in asked:
        if axis.is_factor or axis is posed.by:
            continue
        low, high = axis.values.min(), axis.values.max()
        if not low - ROUNDING * (high - low) <= value <= high + ROUNDING * (high - low):
            yield f"{axis.label} {value:.6g} is outside the data ({low:.6g} to {high:.6g})"
        elif member is not None:
            seen, slight = axis.values[member], SLIGHT * (high - low)
            if not seen.min() - slight <= value <= seen.max() + slight:
                yield (
                    f"{axis.label} {value:.6g} is outside the rows with {named} "
                    f"({seen.min():.6g} to {seen.max():.6g})"
                )
