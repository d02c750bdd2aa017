"""The `dropout` section."""

from functools import cached_property
from typing import Annotated, Literal

from pydantic import Field

from semilong.spec.formula import Formula
from semilong.spec.method_base import Terms, right_side
from semilong.spec.section import Options, word

Intermittent = Literal["error", "truncate"]


class DropoutOptions(Options):
    """Weights from a logistic model for returning at the next visit."""

    formula: Terms = Field(description="In the columns of the last visit seen, the response too.")
    ended: str | None = Field(
        default=None, description="A column that marks a last visit by design, not by dropout."
    )
    truncate: float | None = Field(default=None, ge=1, description="The largest weight.")
    intermittent: Annotated[Intermittent, word(Intermittent)] = Field(
        default="error", description="truncate drops a cluster's rows after its first missed visit."
    )

    @cached_property
    def model(self) -> Formula:
        return right_side(self.formula)
