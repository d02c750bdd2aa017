"""The `compare` section."""

from typing import Annotated, Literal

from pydantic import Field, WithJsonSchema

from semilong.spec.points import Points
from semilong.spec.section import Section, word

Measure = Literal["difference", "ratio", "odds_ratio"]
EVERY_PAIR = "all"
Level = Annotated[str, WithJsonSchema({"type": ["string", "number"]})]


class Compare(Section):
    """The means of a factor's levels over time, and their contrasts."""

    by: str | None = Field(default=None, description="A factor. Default: the curve's.")
    reference: Level | None = Field(
        default=None, description="A level, or all for every pair. Default: the first level."
    )
    measure: Annotated[Measure, word(Measure)] = "difference"
    at: Points | None = Field(default=None, description="The times, or a count of them.")
