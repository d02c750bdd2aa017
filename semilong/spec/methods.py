"""The options of each method, and which other parts of a spec it can use."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from semilong.core.solvers.criterion import Criterion
from semilong.spec.correlations import (
    CorrelationOptions,
    CurveCorrelation,
    IndependenceOptions,
    InnovationCorrelation,
)
from semilong.spec.data import Data
from semilong.spec.formula import Formula, Smooth
from semilong.spec.method_base import CurveForm, MethodOptions, Terms, Traits, as_terms, right_side
from semilong.spec.section import InvalidError, named, word

MAX_KNOTS = 200
USUAL_LAG_DEGREE = 3
MAX_LAG_DEGREE = 6


Ties = Literal["joint", "separate"]
CurveKind = Literal["corrected", "plain", "quadratic", "one_step"]
Algorithm = Literal["profile", "backfit"]
Calibration = Literal["auto", "chi_square", "bootstrap"]
Conditions = Literal["auto", "all"]
VarianceWeights = Literal["equal", "smooth", "by_wave"]
Equation = Literal["symmetric", "asymmetric"]


class Iterated(MethodOptions):
    """The options of the efficient smoother, for every method that runs on it."""

    algorithm: Annotated[Algorithm, word(Algorithm)] = "profile"
    ties: Annotated[Ties, word(Ties)] = "joint"
    curve: Annotated[CurveKind, word(CurveKind)] = "plain"

    def title_for(self, has_curve: bool) -> str:
        if not has_curve and self.traits.title_without_curve:
            return self.traits.title_without_curve
        return self.traits.title + (", by backfitting" if self.algorithm == "backfit" else "")


class ByCriterion(Iterated):
    """The options of a method that maximises a criterion, summed over clusters."""


class EfficientKernel(Iterated):
    name: Literal["efficient_kernel"] = "efficient_kernel"
    curve: Annotated[CurveKind, word(CurveKind)] = "corrected"

    traits = Traits(
        title="efficient kernel (Wang, Carroll and Lin 2005)",
        title_without_curve="generalized estimating equations (Liang and Zeger 1986)",
        curves=("by_factor",),
        takes_dropout=True,
        takes_probability_weights=True,
        offers=("working_model", "hat_matrix", "likelihood"),
        corrects_error=True,
        correction_paper="Lin and Carroll 2006",
    )


class ProfileKernel(MethodOptions):
    name: Literal["profile_kernel"]
    curve_correlation: CurveCorrelation = IndependenceOptions()
    equation: Annotated[Equation, word(Equation)] = "symmetric"
    degree: int = Field(default=1, ge=0, le=1)

    traits = Traits(
        title="profile kernel (Lin and Carroll 2001)",
        needs_curve=True,
        curves=("by_factor",),
    )


def _knots(value: Any) -> Any:
    """`cv`, a count or a list of positions, decided here so that one error covers all three."""
    is_scalar = isinstance(value, str | int) or getattr(value, "ndim", 1) == 0
    with suppress(TypeError, ValueError):
        if is_scalar:
            if str(value).strip().lower() == "cv":
                return "cv"
            count = int(str(value))
            if 0 <= count <= MAX_KNOTS:
                return count
        else:
            positions = [float(knot) for knot in value]
            if len(positions) <= MAX_KNOTS and all(map(math.isfinite, positions)):
                return positions
    raise InvalidError(
        f"give cv, a count from 0 to {MAX_KNOTS}, or a list of positions such as [1.5, 3]."
    )


class SplineOptions(MethodOptions):
    knots: Annotated[int | list[float] | Literal["cv"], BeforeValidator(_knots)] | None = Field(
        default=None, description="Interior knots. Default: N^(1/5) of them."
    )


class Spline(SplineOptions):
    name: Literal["spline"]

    traits = Traits(
        title="GEE on cubic B-splines (He, Zhu and Fung 2002)",
        unused=("bandwidth", "kernel"),
        needs_curve=True,
        curves=("by_factor", "by_number", "several"),
        takes_dropout=True,
        takes_probability_weights=True,
        offers=("working_model", "hat_matrix", "likelihood"),
    )


class PenalizedSpline(MethodOptions):
    name: Literal["penalized_spline"]
    knots: int = Field(default=20, ge=1, le=MAX_KNOTS, description="The most interior knots.")
    df: PositiveFloat | dict[str, PositiveFloat] | None = Field(
        default=None, description="A term's degrees of freedom, or each term's. Default: by REML."
    )

    traits = Traits(
        title="GEE on penalised splines, smoothed by REML",
        unused=("bandwidth", "kernel"),
        needs_curve=True,
        curves=("by_factor", "by_number", "several"),
        takes_dropout=True,
        takes_probability_weights=True,
        offers=("working_model", "hat_matrix", "likelihood"),
    )

    def title_for(self, has_curve: bool) -> str:
        return self.traits.title if self.df is None else "GEE on penalised splines"


def _lag_degree(value: Any) -> Any:
    """`bic` or a degree, decided here so that one error covers both."""
    if str(value).strip().lower() == "bic":
        return "bic"
    with suppress(TypeError, ValueError):
        if float(value) in range(MAX_LAG_DEGREE + 1):
            return int(float(value))
    raise InvalidError(f"give bic, or a whole number from 0 to {MAX_LAG_DEGREE}.")


class MeanCovariance(SplineOptions):
    name: Literal["mean_covariance"]
    lag_degree: Annotated[int | Literal["bic"], BeforeValidator(_lag_degree)] = Field(
        default=USUAL_LAG_DEGREE, description="Of the polynomial in the lag, or bic to choose it."
    )
    lag_covariates: Terms | None = Field(
        default=None, description="Terms added to the autoregressive coefficients."
    )
    innovation: Terms | None = Field(
        default=None, description="Of the log innovation variance. Default: the s() term."
    )
    innovation_correlation: InnovationCorrelation = IndependenceOptions()

    traits = Traits(
        title="joint mean-covariance model (Leng, Zhang and Pan 2010)",
        unused=("bandwidth", "kernel", "correlation", "weights"),
        curves=("by_factor",),
        offers=("working_model", "hat_matrix", "cluster_hessians"),
        term_prefixes=("autoregressive:", "log_innovation:"),
        ignorable_dropout=("gaussian",),
    )

    def check_data(self, data: Data) -> None:
        if self.lag_degree == "bic" and data.imputation is not None:
            raise InvalidError(
                "bic could choose other terms in each imputation, and those cannot be pooled. "
                "Choose the degree on one data set, and give it as a number.",
                "method",
                "lag_degree",
            )

    def formulas(self, mean: Formula) -> dict[str, Formula]:
        if self.innovation:
            innovation = right_side(self.innovation)
        else:
            innovation = Formula(
                response=None,
                terms=(),
                factors={},
                smooths=tuple(Smooth(smooth.variable) for smooth in mean.smooths[:1]),
                offsets=(),
                intercept=True,
            )
        has_more_curves = innovation.has_by or innovation.has_several_curves
        if innovation.offsets or has_more_curves or not innovation.intercept:
            raise InvalidError(
                "give covariates and at most one s(), with no by, offset() or 0.",
                "method",
                "innovation",
            )
        formulas = {"innovation": innovation}
        if self.lag_covariates:
            formulas["lag_covariates"] = _plain_terms(self.lag_covariates, "lag_covariates")
        return formulas


class VarianceCorrelation(MethodOptions):
    name: Literal["variance_correlation"]
    variance_bandwidth: PositiveFloat | None = Field(
        default=None, description="Default: by cross-validation."
    )

    traits = Traits(
        title="variance function and quasi-likelihood (Fan, Huang and Li 2007)",
        correlations=("arma11", "car1", "independence"),
        curves=("by_factor",),
        curve_keys=("bandwidth",),
    )


class EmpiricalLikelihood(MethodOptions):
    name: Literal["empirical_likelihood"]
    trim: tuple[float, float] | None = Field(
        default=None, description="Only rows with t in this range inform β."
    )
    region: tuple[str, str] | None = Field(
        default=None, description="The pair of terms for region.csv."
    )
    calibration: Annotated[Calibration, word(Calibration)] = "auto"
    variances: Annotated[VarianceWeights, word(VarianceWeights)] = "equal"
    conditions: Annotated[Conditions, word(Conditions)] = "all"

    traits = Traits(
        title="empirical likelihood (Liu, Xue and Tian)",
        unused=("weights",),
        families=("gaussian",),
        correlations=("exchangeable", "independence", "ar1"),
        canonical_link=True,
        curves=("by_factor",),
        offers=("cluster_hessians",),
        corrects_error=True,
    )

    def check_model(self, mean: Formula, correlation: CorrelationOptions) -> None:
        if correlation.given:
            raise InvalidError(
                "empirical_likelihood needs no correlation parameter. Give the name alone.",
                "correlation",
            )
        if self.trim and not mean.smooths:
            raise InvalidError(
                "this is a range of the s() variable, and the formula has none. Remove it.",
                "method",
                "trim",
            )
        if self.variances == "smooth" and not mean.smooths:
            raise InvalidError(
                "this smooths over the s() variable, and the formula has none. Use by_wave.",
                "method",
                "variances",
            )
        if self.variances == "by_wave" and mean.smooths:
            raise InvalidError(
                "beside a curve the weights must depend on its variable alone, or the curve's "
                "error enters the conditions. Use smooth.",
                "method",
                "variances",
            )

    @model_validator(mode="after")
    def _pairs(self) -> Self:
        if self.trim and self.trim[0] >= self.trim[1]:
            raise InvalidError("give the lower end first, as in [0.5, 5].", "trim")
        if self.region and self.region[0] == self.region[1]:
            raise InvalidError("give two different terms.", "region")
        return self


class ConditionalLogistic(ByCriterion):
    name: Literal["conditional_logistic"]

    traits = Traits(
        title="conditional logistic (Lin and Carroll 2006)",
        unused=("correlation", "weights"),
        families=("binomial",),
        canonical_link=True,
        offers=("working_model", "cluster_hessians"),
        curves=("by_factor",),
        takes_strata=True,
        curve_meaning="relative_odds",
        coefficient_caveat="Comparisons are within matched sets ({cluster}).",
        smooths_time=False,
    )


class RandomIntercept(ByCriterion):
    name: Literal["random_intercept"]
    curve: Annotated[CurveKind, word(CurveKind)] = "corrected"
    variance: Terms | None = Field(
        default=None, description="Cluster-level terms for the intercept's log variance."
    )
    nodes: int = Field(default=25, ge=5, le=100, description="Of the adaptive Gauss-Hermite rule.")

    traits = Traits(
        title="random intercept (Lin and Carroll 2006)",
        unused=("correlation",),
        families=("gaussian", "binomial", "poisson"),
        canonical_link=True,
        further_links=("probit",),
        curves=("by_factor",),
        offers=("working_model", "cluster_hessians"),
        coefficient_caveat=(
            "The coefficients are for a given cluster ({cluster}), not averages over clusters."
        ),
        term_prefixes=("random_intercept:",),
        ignorable_dropout=("gaussian", "binomial", "poisson"),
    )

    def formulas(self, mean: Formula) -> dict[str, Formula]:
        return (
            {} if self.variance is None else {"variance": _plain_terms(self.variance, "variance")}
        )


class LinkedAdditive(ByCriterion):
    name: Literal["linked_additive"]

    traits = Traits(
        title="linked additive model (Lin and Carroll 2006)",
        unused=("correlation", "weights"),
        families=("gaussian",),
        canonical_link=True,
        needs_curve=True,
        offers=("working_model", "cluster_hessians"),
        curve_meaning="lag_0",
        term_prefixes=("decay",),
        no_prediction=(
            "linked_additive has a response for each cluster, not each row. "
            "Read θ at output.at instead."
        ),
        has_row_residuals=False,
    )

    def check_data(self, data: Data) -> None:
        if data.time is None:
            raise InvalidError(
                "linked_additive needs data.time, to say which row of a cluster is lag 0, 1, ….",
                "data",
            )


class Custom(ByCriterion):
    """A Python user's own criterion. No YAML file can name it."""

    name: Literal["custom"] = "custom"
    criterion: Any = Field(exclude=True)

    traits = Traits(
        title="a criterion of your own (Lin and Carroll 2006)",
        unused=("correlation",),
        offers=("working_model", "cluster_hessians"),
        term_prefixes=("criterion:",),
    )

    def formulas(self, mean: Formula) -> dict[str, Formula]:
        if not isinstance(self.criterion, Criterion):
            raise InvalidError(
                "expected an instance of a subclass of semilong.Criterion.", "method", "criterion"
            )
        columns = list(self.criterion.columns)
        return {"criterion": right_side(f"0 + {as_terms(columns)}")} if columns else {}

    @property
    def has_level(self) -> bool:
        return not self.criterion.shift_invariant


def _plain_terms(text: str, option: str) -> Formula:
    formula = right_side(text)
    if formula.smooths or formula.offsets or not formula.intercept:
        raise InvalidError("give covariates alone, with no s(), offset() or 0.", "method", option)
    return formula


AnyMethod = (
    EfficientKernel
    | ProfileKernel
    | Spline
    | PenalizedSpline
    | MeanCovariance
    | VarianceCorrelation
    | EmpiricalLikelihood
    | ConditionalLogistic
    | RandomIntercept
    | LinkedAdditive
)
MethodChoice = Annotated[AnyMethod, Field(discriminator="name"), named(AnyMethod)]


# By name, in the order that messages list them.
TRAITS: dict[str, Traits] = {
    get_args(method.model_fields["name"].annotation)[0]: method.traits
    for method in get_args(AnyMethod)
}


def methods_with(has_trait: Callable[[Traits], bool]) -> str:
    """Their names, for a message."""
    return _alternatives([name for name, traits in TRAITS.items() if has_trait(traits)])


def methods_that_take(form: CurveForm) -> str:
    """Their names, for a message, with the default for such curves first."""
    names = [name for name, traits in TRAITS.items() if form in traits.curves]
    return _alternatives(sorted(names, key=lambda name: name != "penalized_spline"))


def _alternatives(names: list[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} or {last}" if others else last
