"""Where a curve is reported: a count of evenly spaced points, or a list of them."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from semilong.core.types import Array
from semilong.spec.section import InvalidError, as_list

MAX_POINTS = 10_000
USUAL_POINTS = 101
LARGEST_POINT = 1e300  # keeps out infinities, and points whose differences would overflow


def _points(value: Any) -> Any:
    """A count or a list, decided here so that an error speaks of the one that was meant."""
    listed = as_list(value)
    with suppress(TypeError, ValueError):
        is_scalar = listed == [value] and not hasattr(value, "__len__")
        if is_scalar or isinstance(value, str):
            count = int(str(value))
            if 2 <= count <= MAX_POINTS:
                return count
        elif 1 <= len(listed) <= MAX_POINTS:
            points = [float(point) for point in listed]
            if all(abs(point) < LARGEST_POINT for point in points):
                return points
    raise InvalidError(
        f"give a count from 2 to {MAX_POINTS:,}, or a list of numbers such as [0.5, 1, 2]."
    )


def _points_by_variable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(variable): _points(points) for variable, points in value.items()}
    return _points(value)


Points = Annotated[int | list[float], BeforeValidator(_points)]
PointsByVariable = Annotated[
    int | list[float] | dict[str, int | list[float]], BeforeValidator(_points_by_variable)
]


def points_over(at: int | list[float], t: Array) -> Array:
    return np.linspace(t.min(), t.max(), at) if isinstance(at, int) else np.array(at)
