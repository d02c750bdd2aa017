"""What the options of every method share, and how a method says what it takes."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator

from semilong.spec.correlations import CorrelationOptions
from semilong.spec.data import Data
from semilong.spec.errors import Need
from semilong.spec.expression import quoted
from semilong.spec.formula import Formula, parse_formula
from semilong.spec.section import Options, parses

CurveForm = Literal["by_factor", "by_number", "several"]
# θ(t) is a term of a row's mean; a log odds that is known only up to a constant, as conditioning
# on a matched set cancels it; or a row's effect on its cluster's response, before any decay.
CurveMeaning = Literal["mean", "relative_odds", "lag_0"]


def right_side(text: str) -> Formula:
    return parse_formula(text, one_sided=True)


def as_terms(value: Any) -> Any:
    return " + ".join(quoted(str(name)) for name in value) if isinstance(value, list) else value


# A one-sided formula, or a list of columns.
Terms = Annotated[
    str, BeforeValidator(as_terms, json_schema_input_type=str | list[str]), parses(right_side)
]


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What a method takes, estimates and assumes, whatever its options.

    The refusals of `rules.py` and the report's sentences are read from here, and neither tests a
    method's name. The defaults describe a marginal model, g(μ) = xᵀβ + θ(t), fitted by GEE.
    """

    title: str  # as a methods paragraph names it, with its paper
    title_without_curve: str | None = None  # where it is then a method of another name

    # What it takes.
    unused: tuple[str, ...] = ()  # top-level keys that it has no use for
    families: tuple[str, ...] = ()  # the only ones, the default first; empty for all
    correlations: tuple[str, ...] = ()  # likewise
    canonical_link: bool = False  # whether it takes no other ...
    further_links: tuple[str, ...] = ()  # ... but these
    needs_curve: bool = False
    curves: tuple[CurveForm, ...] = ()  # what it takes beyond one plain s()
    curve_keys: tuple[str, ...] = ("bandwidth", "kernel")  # of no use without an s()
    offers: tuple[Need, ...] = ("working_model", "hat_matrix")  # to the kinds of standard error
    takes_dropout: bool = False  # weights for it, and variances by wave
    takes_probability_weights: bool = False
    takes_strata: bool = False  # a strata() term
    corrects_error: bool = False  # in a covariate
    correction_paper: str | None = None  # of that correction, if the title has another

    # What it estimates.
    curve_meaning: CurveMeaning = "mean"
    coefficient_caveat: str | None = None  # a sentence on reading β, with a place for {cluster}
    term_prefixes: tuple[str, ...] = ()  # what marks its further coefficients in a hypothesis
    no_prediction: str | None = None  # why it predicts no row, if it does not
    has_row_residuals: bool = True

    # What it assumes.
    smooths_time: bool = True  # whether its s() variable is, by default, a time
    # The families in which it models each response given the cluster's earlier ones, so that
    # dropout at random is ignorable (Rubin 1976) if that model is right.
    ignorable_dropout: tuple[str, ...] = ()

    @property
    def takes_likelihood(self) -> bool:
        """Whether it can have a covariance by REML or ML, and random effects."""
        return "likelihood" in self.offers


class MethodOptions(Options):
    """A method in a spec. Its fields are the user's options, and `traits` is what never varies."""

    name: str

    traits: ClassVar[Traits]

    def title_for(self, has_curve: bool) -> str:
        """What a report calls the method, under these options."""
        return self.traits.title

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
        return self.traits.curve_meaning != "relative_odds"
