"""The `estimands` section: questions that are asked of a fit by name."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from semilong.spec.reporting import AverageOver, MeasureName, as_setting
from semilong.spec.section import InvalidError, Options, as_list, word

MOST_QUESTIONS = 5000

Quantity = Literal[
    "mean",
    "slope",
    "area",
    "peak",
    "trough",
    "peak_time",
    "trough_time",
    "fastest_rise_time",
    "fastest_fall_time",
    "crossing_time",
]
LINEAR_QUANTITIES = ("mean", "slope", "area")  # the others are features of a curve
Alternative = Literal["two_sided", "less", "greater"]
Adjustment = Literal["none", "holm", "max_t"]

Setting = Annotated[
    float | str, BeforeValidator(as_setting, json_schema_input_type=float | str | bool)
]


def _pair(value: Any) -> Any:
    if len(as_list(value)) != 2:
        raise InvalidError("give two values, as in [2, 0] or [drug, placebo].")
    return list(as_list(value))


Pair = Annotated[list[Setting], BeforeValidator(_pair)]


class Question(Options):
    """A quantity of the standardised mean, or a contrast of it."""

    quantity: Annotated[Quantity, word(Quantity)] = "mean"
    along: str | None = Field(default=None, description="Default: the formula's time.")
    at: dict[str, Setting] = Field(default={}, description="Columns set to a value in every row.")
    between: Pair | None = Field(default=None, description="A range of `along`.")
    value: float | None = Field(default=None, description="The mean of a crossing_time.")
    contrast: dict[str, Pair] = Field(default={}, description="{column: [a, b]}: a against b.")
    measure: Annotated[MeasureName, word(MeasureName)] = "difference"
    by: str | None = Field(default=None, description="A factor: a row for each of its levels.")
    average_over: Annotated[AverageOver, word(AverageOver)] = "clusters"
    back_transform: bool = Field(default=False, description="Report log(y) or sqrt(y) as y.")
    null_value: float | None = Field(default=None, description="Default: 0, or 1 for a ratio.")
    alternative: Annotated[Alternative, word(Alternative)] = "two_sided"

    @property
    def is_feature(self) -> bool:
        return self.quantity not in LINEAR_QUANTITIES

    @property
    def is_time(self) -> bool:
        """Whether it is a value of `along`, and not of the mean."""
        return self.quantity.endswith("_time")

    @property
    def null(self) -> float:
        if self.null_value is not None:
            return self.null_value
        return 0.0 if self.measure == "difference" else 1.0

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if len(self.contrast) > 2:
            raise InvalidError(
                "give one column, or two for a difference of differences.", "contrast"
            )
        for name, (first, second) in self.contrast.items():
            if first == second:
                raise InvalidError(f"both values of {name} are the same. Give two.", "contrast")
            if name in self.at:
                raise InvalidError(f"{name} is also in contrast. Remove it from one.", "at")
        if self.by in (*self.at, *self.contrast):
            raise InvalidError(f"{self.by} is already set in at or contrast. Remove one.", "by")
        if (self.quantity == "crossing_time") != (self.value is not None):
            raise InvalidError("crossing_time needs a value, and nothing else takes one.", "value")
        if self.measure != "difference" and not self.contrast:
            raise InvalidError(f"a {self.measure} needs a contrast. Add one.", "measure")
        if self.measure == "odds_ratio" and self.quantity not in ("mean", "peak", "trough"):
            raise InvalidError(f"a {self.quantity} has no odds. Use ratio.", "measure")
        if self.measure != "difference" and self.null <= 0:
            raise InvalidError("a ratio is positive, and is 1 for no effect.", "null_value")
        if self.is_feature and (self.null_value is not None or self.alternative != "two_sided"):
            key = "alternative" if self.null_value is None else "null_value"
            raise InvalidError(f"a {self.quantity} has limits, but no test. Remove the key.", key)
        return self


def _by_name(value: Any) -> Any:
    if not isinstance(value, Mapping):
        raise InvalidError("give each a name, as in `fall: {contrast: {time: [2, 0]}}`.")
    if len(value) > MOST_QUESTIONS:
        raise InvalidError(f"there are {len(value):,}, and the limit is {MOST_QUESTIONS:,}.")
    return {str(name): {} if keys is None else keys for name, keys in value.items()}


Questions = Annotated[dict[str, Question], BeforeValidator(_by_name)]
