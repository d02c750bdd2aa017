"""What a spec asks to be reported: the points of a curve, `compare` and `labels`."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, WithJsonSchema

from semilong.core.types import Array
from semilong.spec.section import InvalidError, Options, as_list, word

MAX_POINTS = 10_000
USUAL_POINTS = 101
LARGEST_POINT = 1e300  # keeps out infinities, and points whose differences would overflow


MeasureName = Literal["difference", "ratio", "odds_ratio"]
CoefficientsAgainst = Literal["reference", "first_level"]
EVERY_PAIR = "all"
Level = Annotated[str, WithJsonSchema({"type": ["string", "number"]})]


Text = Annotated[str, Field(min_length=1, max_length=200)]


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


class Spaced(Options):
    count: int = Field(ge=2, le=MAX_POINTS, description="Of evenly spaced times.")


def as_setting(value: Any) -> float | str:
    """A number, or else the text of a label or a date."""
    if isinstance(value, Mapping | list | tuple | None):
        raise InvalidError("give a number, a label or a date.")
    if isinstance(value, bool):
        return str(value).lower()
    try:
        number = float(value)
    except (TypeError, ValueError):
        return str(value)
    if not abs(number) < LARGEST_POINT:
        raise InvalidError(f"{value} is not a finite number. Give one.")
    return number


def _times(value: Any) -> Any:
    """A whole number from 2 is a count, as it is for a curve's points. Anything else is a time."""
    if isinstance(value, Mapping | Spaced):
        return Spaced.model_validate(value)
    with suppress(InvalidError):
        return _points(value)
    times = [as_setting(each) for each in as_list(value)]
    if not 1 <= len(times) <= MAX_POINTS:
        raise InvalidError(f"give a list of up to {MAX_POINTS:,} times, such as [0.5, 1, 2].")
    return times


Times = Annotated[
    int | list[float | str] | Spaced,
    BeforeValidator(_times, json_schema_input_type=float | str | list[float | str] | Spaced),
]
AverageOver = Literal["clusters", "rows", "equal"]
Average = Literal["integral", "trapezoid"]


class Compare(Options):
    """The means of a factor's levels over time, and their contrasts."""

    by: str | None = Field(default=None, description="A factor. Default: the curve's.")
    reference: Level | None = Field(
        default=None, description="A level, or all for every pair. Default: the first level."
    )
    measure: Annotated[MeasureName, word(MeasureName)] = "difference"
    at: Times | None = Field(default=None, description="A list of times, or {count: N}.")
    along: str | None = Field(default=None, description="Default: the formula's time.")
    average: Annotated[Average, word(Average)] | None = Field(
        default=None, description="Of a contrast over time. Default: by the spec's version."
    )
    average_over: Annotated[AverageOver, word(AverageOver)] = "clusters"
    back_transform: bool = Field(default=False, description="Report log(y) or sqrt(y) as y.")
    coefficients: Annotated[CoefficientsAgainst, word(CoefficientsAgainst)] | None = Field(
        default=None, description="What the factor's coefficients are against. Default: by version."
    )


class Label(Options):
    name: Text | None = Field(default=None, description="Default: the file's label, or the column.")
    unit: Text | None = None
    levels: dict[str, Text] = Field(default={}, description="What to call a factor's levels.")


def _bare_name(value: Any) -> Any:
    return value if isinstance(value, Mapping | Label) else {"name": value}


Labels = dict[
    str, Annotated[Label, BeforeValidator(_bare_name, json_schema_input_type=str | Label)]
]
