"""The `weights` key: a column, and what its numbers mean."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from semilong.spec.section import InvalidError, Options, word

WeightKind = Literal["precision", "probability"]


class WeightOptions(Options):
    column: str
    kind: Annotated[WeightKind, word(WeightKind)] = Field(
        default="precision",
        description="precision divides a row's variance. probability multiplies its score.",
    )


def _name_or_options(value: Any) -> Any:
    """Decided here, so that an error is about the form that was written."""
    if isinstance(value, Mapping):
        return WeightOptions.model_validate(value)
    if isinstance(value, bool | list | tuple):
        raise InvalidError("give one column's name, or {column: w, kind: probability}.")
    return value


Weights = Annotated[str | WeightOptions | None, BeforeValidator(_name_or_options)]
