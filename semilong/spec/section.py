"""What every part of a spec shares: known keys only, choices by name, and helpful errors."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    model_validator,
)

from semilong.common.errors import Key, SpecError, suggestion

Model = TypeVar("Model", bound=BaseModel)
# pydantic puts a chosen name into an error's path, where the user wrote no such key.
_TAGS: set[str] = set()


class InvalidError(ValueError):
    """Raised by a validator. `key` continues the path from the section being validated."""

    def __init__(self, message: str, *key: str | int) -> None:
        super().__init__(message)
        self.key = key


class Options(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        coerce_numbers_to_str=True,
        allow_inf_nan=False,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, value: Any) -> Any:
        if not isinstance(value, Mapping):
            return value
        tidy = lower_keys(value)
        for key in tidy:
            if key not in cls.model_fields:
                owner = (
                    f" for {tidy['name']}" if "name" in cls.model_fields and "name" in tidy else ""
                )
                options = [field for field in cls.model_fields if field != "name" or not owner]
                raise InvalidError(f"unknown key '{key}'{owner}. {suggestion(key, options)}", key)
        return {key: entry for key, entry in tidy.items() if entry is not None}


def lower_keys(mapping: Mapping[Any, Any]) -> dict[str, Any]:
    tidy: dict[str, Any] = {}
    for written, entry in mapping.items():
        key = str(written).strip().lower()
        if key in tidy:
            raise InvalidError(f"'{key}' is given twice. Keep one.", key)
        tidy[key] = entry
    return tidy


def pick(value: Any, names: Iterable[str]) -> str:
    """The valid name that `value` spells, in any case."""
    word = str(value).strip().lower()
    names = list(names)
    if word not in names:
        raise InvalidError(f"'{str(value)[:60]}' is not a choice here. {suggestion(word, names)}")
    return word


def word(literal: Any) -> BeforeValidator:
    """Validates one of a Literal's words."""
    return BeforeValidator(lambda value: pick(value, get_args(literal)))


def named(options: Any) -> BeforeValidator:
    """Lets a section, or a union of sections told apart by `name`, be written as the bare name."""
    sections = get_args(options) or (options,)
    names = [
        name for section in sections for name in get_args(section.model_fields["name"].annotation)
    ]
    _TAGS.update(names)

    def expand(value: Any) -> Any:
        if isinstance(value, Options):
            return value
        mapping = lower_keys(value) if isinstance(value, Mapping) else {"name": value}
        return {**mapping, "name": pick(mapping.get("name", names[0]), names)}

    return BeforeValidator(expand, json_schema_input_type=Literal[tuple(names)] | options)


def parses(parse: Callable[[str], object]) -> AfterValidator:
    """Validates text by parsing it."""

    def check(text: str) -> str:
        try:
            parse(text)
        except SpecError as error:
            raise InvalidError(str(error)) from None
        return text

    return AfterValidator(check)


def _path(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or "\0" in str(value) or not str(value):
        raise InvalidError("expected a path. Put it in quotes if it has brackets.")
    return str(value)


FilePath = Annotated[str, BeforeValidator(_path)]


def as_list(value: Any) -> Any:
    """A single value where a list is expected is a list of one."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return value if isinstance(value, list | tuple | range) else [value]


def validate(model: type[Model], raw: Any) -> Model:
    """The model of `raw`, or a SpecError about the first thing wrong with it."""
    try:
        return model.model_validate(raw)
    except ValidationError as failure:
        error = failure.errors()[0]
    key: Key = tuple(part for part in error["loc"] if part not in _TAGS)
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, InvalidError):
        key += cause.key
        message = str(cause)
    elif error["type"] == "missing":
        message = "this key is required. Add it."
    elif error["type"] in ("model_type", "dict_type"):
        message = "expected keys and values, as in 'key: value'."
    else:
        expected = error["msg"].replace("Input should", "should").split(", unable")[0]
        message = f"{expected[0].lower()}{expected[1:]}, but is {str(error['input'])[:60]!r}."
    path = ".".join(str(part) for part in key)
    raise SpecError(f"{path}: {message}" if path else message, key)
