"""What the options of every method share, and how a method says what it takes."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator

from semilong.spec.correlations import (
    CorrelationOptions,
)
from semilong.spec.data import Data
from semilong.spec.expression import quoted
from semilong.spec.formula import Formula, parse_formula
from semilong.spec.section import Section, parses

CurveForm = Literal["by_factor", "by_number", "several"]


def right_side(text: str) -> Formula:
    return parse_formula(text, one_sided=True)


def as_terms(value: Any) -> Any:
    return " + ".join(quoted(str(name)) for name in value) if isinstance(value, list) else value


# A one-sided formula, or a list of columns.
Terms = Annotated[
    str, BeforeValidator(as_terms, json_schema_input_type=str | list[str]), parses(right_side)
]


class MethodOptions(Section):
    """Fields are the user's options. Class variables and hooks tell `rules` what a method takes."""

    name: str

    title: ClassVar[str]
    unused: ClassVar[tuple[str, ...]] = ()  # top-level keys that the method has no use for
    # The only families and correlations that it takes, the default first; empty for all.
    families: ClassVar[tuple[str, ...]] = ()
    correlations: ClassVar[tuple[str, ...]] = ()
    canonical_link: ClassVar[bool] = False
    needs_curve: ClassVar[bool] = False
    curves: ClassVar[tuple[CurveForm, ...]] = ()  # what it takes beyond one plain s()
    corrects_error: ClassVar[bool] = False
    takes_dropout: ClassVar[bool] = False  # weights for it, and variances by wave
    covariances: ClassVar[tuple[str, ...]] = ("sandwich", "model", "cr2", "cr3", "bootstrap")
    curve_keys: ClassVar[tuple[str, ...]] = ("bandwidth", "kernel")  # of no use without an s()
    own_terms: ClassVar[tuple[str, ...]] = ()  # what marks its own coefficients in a hypothesis
    no_prediction: ClassVar[str | None] = None  # why it predicts no row, if it does not
    has_row_residuals: ClassVar[bool] = True
    smooths_time: ClassVar[bool] = True  # whether its s() variable is, by default, a time

    def formulas(self, mean: Formula) -> dict[str, Formula]:
        """The method's own formulas, by the option that gives each."""
        return {}

    def check_data(self, data: Data) -> None:
        """Raise InvalidError if `data` lacks a key that the method needs."""

    def check_model(self, mean: Formula, correlation: CorrelationOptions) -> None:
        """Raise InvalidError if the method conflicts with the formula or the correlation."""

    @property
    def has_level(self) -> bool:
        """False where adding a constant to every linear predictor changes nothing."""
        return True
