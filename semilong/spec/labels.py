"""The `labels` section: what reports call a column."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from semilong.spec.section import Section

Text = Annotated[str, Field(min_length=1, max_length=200)]


class Label(Section):
    name: Text | None = Field(default=None, description="Default: the file's label, or the column.")
    unit: Text | None = None
    levels: dict[str, Text] = Field(default={}, description="What to call a factor's levels.")


def _bare_name(value: Any) -> Any:
    return value if isinstance(value, Mapping | Label) else {"name": value}


Labels = dict[
    str, Annotated[Label, BeforeValidator(_bare_name, json_schema_input_type=str | Label)]
]
