"""The `data` section."""

import re
from functools import cached_property
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeInt, model_validator

from semilong.spec.expression import Expression, parse_expression
from semilong.spec.section import FilePath, InvalidError, Options, as_list, parses, word

Missing = Literal["drop", "error"]
TimeUnit = Literal["days", "seconds", "minutes", "hours", "weeks", "months", "years"]
Names = Annotated[
    list[str], BeforeValidator(as_list, json_schema_input_type=str | list[str | float])
]
TIME_IN_BRACES = re.compile(r"\{([^{}]*)\}")  # in a pattern of data.wide
_SEPARATORS = {
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "whitespace": " ",
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
}


def _encoding(name: str) -> str:
    try:
        b"text".decode(name, "ignore")
    except (LookupError, ValueError):
        raise InvalidError(
            f"'{name[:40]}' is not an encoding. Try utf-8, utf-16 or cp1252."
        ) from None
    return name


def _separator(value: str) -> str:
    mark = _SEPARATORS.get(value.lower(), value)
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise InvalidError('give one symbol in quotes, such as ";", or one of tab and space.')
    return mark


def _cluster(value: object) -> str | list[str]:
    """One column's name, or a list of several."""
    entries = as_list(value)
    if not entries or not all(isinstance(entry, str | int | float) for entry in entries):
        raise InvalidError("give a column's name, or a list of them such as [site, subject].")
    names = list(dict.fromkeys(map(str, entries)))
    return names[0] if len(names) == 1 else names


class Reading(Options):
    """What overrides the detection of a file's form."""

    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    separator: Annotated[str, AfterValidator(_separator)] | None = None
    decimal: Literal[".", ","] | None = None
    skip_rows: NonNegativeInt | None = Field(
        default=None, description="The lines above the header."
    )
    sheet: Annotated[str, BeforeValidator(str, json_schema_input_type=str | int)] | None = Field(
        default=None, description="A workbook's sheet, by name or by number from 1."
    )
    na_values: Annotated[
        list[str], BeforeValidator(as_list, json_schema_input_type=str | float | list[str | float])
    ] = Field(default=[], description="More codes for missing.")
    not_missing: Annotated[
        list[str], BeforeValidator(as_list, json_schema_input_type=str | list[str])
    ] = Field(default=[], description="Words such as N/A that are real levels of a factor.")
    date_format: str | None = Field(
        default=None, description="As strftime writes it, such as %d/%m/%Y."
    )
    time_unit: Annotated[TimeUnit, word(TimeUnit)] = Field(
        default="days", description="What dates are counted in."
    )


class _Columns(Options):
    path: FilePath = Field(description="The data file, relative to the spec.")
    cluster: Annotated[str | list[str], BeforeValidator(_cluster)] = Field(
        description="The column, or the list of columns, that says which rows belong together."
    )
    time: str | None = Field(
        default=None,
        description="Orders rows in a cluster and gives lags. Default: the s() variable.",
    )
    wave: str | None = Field(
        default=None, description="The visit's number or name. Default: from the times."
    )
    visits: Annotated[Names, Field(min_length=1)] | None = Field(
        default=None, description="The scheduled visits, in order."
    )
    member: str | None = Field(
        default=None, description="A unit inside the cluster, such as a child in a family."
    )
    where: Annotated[str, parses(parse_expression)] | None = Field(
        default=None, description="Keeps the rows where this holds."
    )
    fill: Names = Field(
        default=[], description="Columns whose one value in a cluster is carried to its other rows."
    )
    missing: Annotated[Missing, word(Missing)] = "drop"
    imputation: str | None = Field(
        default=None, description="The column that numbers stacked imputations. 0 is left out."
    )
    wide: dict[str, str] | None = Field(
        default=None,
        description="Makes a wide table long: each new column, and the pattern of its old ones "
        "with data.time in braces.",
    )

    @model_validator(mode="after")
    def _visits_have_a_column(self) -> "_Columns":
        if self.visits and not (self.time or self.wave):
            raise InvalidError("name the column of visits in data.time or data.wave.", "visits")
        if self.visits and len(set(self.visits)) < len(self.visits):
            raise InvalidError("a visit is listed twice. Remove one.", "visits")
        return self

    @model_validator(mode="after")
    def _patterns_name_the_time(self) -> "_Columns":
        for new, pattern in (self.wide or {}).items():
            names = [name.strip() for name in TIME_IN_BRACES.findall(pattern)]
            if len(names) != 1:
                example = f'"{new}_{{{self.time or "visit"}}}"'
                problem = f"the pattern needs data.time once in braces, as in {example}."
                raise InvalidError(problem, "wide", new)
            if names[0].casefold() != (self.time or "").casefold() or not self.time:
                problem = f"the name in braces must be data.time. Set data.time: {names[0]}."
                raise InvalidError(problem, "wide", new)
        return self


class Data(Reading, _Columns):
    """The file, and the columns that give it its structure."""

    @property
    def cluster_columns(self) -> list[str]:
        return [self.cluster] if isinstance(self.cluster, str) else self.cluster

    @property
    def cluster_name(self) -> str:
        """For messages: site/subject, as the labels of such clusters are written."""
        return "/".join(self.cluster_columns)

    @cached_property
    def filter(self) -> Expression | None:
        return None if self.where is None else parse_expression(self.where)
