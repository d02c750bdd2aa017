"""The spec: every key and its default. The rules between keys are in `rules`."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    TypeAdapter,
    model_validator,
)

from semilong.common.errors import SpecError
from semilong.core.families import FAMILIES, LINKS, Family
from semilong.core.types import Array
from semilong.spec.correlations import (
    CorrelationChoice,
    CorrelationOptions,
    ExchangeableOptions,
    IndependenceOptions,
)
from semilong.spec.data import Data
from semilong.spec.dropout import DropoutOptions
from semilong.spec.errors import NEEDS, PROPERTIES, CovarianceName, kinds_for
from semilong.spec.expression import Expression, column
from semilong.spec.file import bandwidth_mapping
from semilong.spec.formula import Coding, Formula, RandomTerm, parse_formula
from semilong.spec.likelihood import default_fit, obstacle_to_likelihood
from semilong.spec.measurement import MeasurementErrorOptions
from semilong.spec.methods import (
    Custom,
    EfficientKernel,
    MethodChoice,
    PenalizedSpline,
    RandomIntercept,
)
from semilong.spec.questions import Adjustment, Questions
from semilong.spec.random import outermost, without_bars
from semilong.spec.reporting import (
    USUAL_POINTS,
    Compare,
    Labels,
    PointsByVariable,
    Text,
    points_over,
)
from semilong.spec.rules import check_combination, check_unused_keys, obstacle_to_by_wave
from semilong.spec.section import (
    FilePath,
    InvalidError,
    Model,
    Options,
    as_list,
    named,
    parses,
    word,
)
from semilong.spec.versions import CORRECTIONS, DEFAULTS, LATEST, Defaults, known_version
from semilong.spec.weights import WeightOptions, Weights

FEWEST_EBBS_BANDWIDTHS = 4

FamilyName = Literal["gaussian", "binomial", "poisson", "gamma", "negative_binomial"]
LinkName = Literal["identity", "log", "logit", "probit", "cloglog", "inverse", "sqrt"]
KernelName = Literal["epanechnikov", "biweight", "triangular", "uniform", "gaussian"]
Rule = Literal["reml", "cv", "ebbs", "plugin"]
EbbsBias = Literal["narrower", "neighbours"]
EquationText = Annotated[str, Field(min_length=1, max_length=1000)]
CurveIntervals = Literal["bias_aware", "plain"]
SlopeIntervals = Literal["debiased", "as_curve"]
ShapeTests = Literal["score", "wald"]
TermTests = Literal["type_3", "reference"]
TwoValuedBy = Literal["factor", "number"]


def _event(value: Any) -> Any:
    """True, and 1.0, as a file would spell them."""
    if isinstance(value, bool):
        return str(value).lower()
    return int(value) if isinstance(value, float) and value.is_integer() else value


Event = Annotated[str, BeforeValidator(_event, json_schema_input_type=str | float | bool)]


class FamilyOptions(Options):
    name: FamilyName = "gaussian"
    link: Annotated[LinkName, word(LinkName)] | None = None
    dispersion: PositiveFloat | None = None
    event: Event | None = Field(
        default=None, description="The value of a two-valued response that counts as 1."
    )

    @model_validator(mode="after")
    def _link_suits_family(self) -> Self:
        links = FAMILIES[self.name][1]
        if self.link is not None and self.link not in links:
            raise InvalidError(
                f"the {self.name} family has no {self.link} link. Choose from: {', '.join(links)}.",
                "link",
            )
        return self

    def build(self) -> Family:
        kind, links = FAMILIES[self.name]
        return kind(LINKS[self.link or links[0]], self.dispersion)


class Bandwidth(Options):
    rule: Annotated[Rule, word(Rule)] | None = None
    value: PositiveFloat | None = Field(
        default=None, description="The half-width, in the variable's own units."
    )
    grid: (
        Annotated[
            list[PositiveFloat], BeforeValidator(as_list), Field(min_length=1, max_length=1000)
        ]
        | None
    ) = None
    clusters: PositiveInt | None = Field(
        default=None, description="Score a seeded sample of this many clusters."
    )
    bias: Annotated[EbbsBias, word(EbbsBias)] | None = Field(
        default=None, description="The bandwidths that show ebbs a bias. Default: by version."
    )
    undersmooth: bool | None = Field(
        default=None, description="Multiply by n^(-2/15). Default: where a rule needs it."
    )

    @model_validator(mode="after")
    def _rule_or_value(self) -> Self:
        for key in ("rule", "grid", "clusters"):
            if self.value is not None and getattr(self, key) is not None:
                raise InvalidError(
                    f"a bandwidth with a value has no use for '{key}'. Remove one of them.", key
                )
        for key, rules in (("clusters", ("cv",)), ("grid", ("cv", "ebbs"))):
            if getattr(self, key) is not None and self.rule not in (None, *rules):
                raise InvalidError(f"the rule {self.rule} has no use for '{key}'. Remove it.", key)
        if self.bias is not None and self.rule != "ebbs":
            raise InvalidError("only the rule ebbs reads 'bias'. Remove it.", "bias")
        if (
            self.rule == "ebbs"
            and self.grid is not None
            and len(set(self.grid)) < FEWEST_EBBS_BANDWIDTHS
        ):
            raise InvalidError(
                "ebbs reads the bias from neighbouring bandwidths, so give at least 4.", "grid"
            )
        return self

    def rule_or(self, default: str) -> str:
        """With no rule, a `grid` or a number of `clusters` asks for cv, which reads them."""
        if self.value is not None:
            return "fixed"
        return self.rule or ("cv" if self.grid or self.clusters else default)


def _named_tests(value: Any) -> Any:
    """A test with no name is named by its text, and a list under one name is tested jointly."""
    tests: dict[str, Any] = {}
    for entry in as_list(value):
        tests |= entry if isinstance(entry, Mapping) else {str(entry): entry}
    return {name: as_list(entry) or [""] for name, entry in tests.items()}


class Inference(Options):
    level: float = Field(default=0.95, ge=0.5, lt=1)
    covariance: Annotated[CovarianceName, word(CovarianceName)] = "auto"
    curve_intervals: Annotated[CurveIntervals, word(CurveIntervals)] = "bias_aware"
    slope_intervals: Annotated[SlopeIntervals, word(SlopeIntervals)] | None = Field(
        default=None, description="debiased centres them on a rougher curve. Default: by version."
    )
    shape_tests: Annotated[ShapeTests, word(ShapeTests)] = "score"
    term_tests: Annotated[TermTests, word(TermTests)] | None = Field(
        default=None, description="Of a term that is also in an interaction. Default: by version."
    )
    adjust: Annotated[Adjustment, word(Adjustment)] = Field(
        default="none", description="For multiplicity, over the estimands that have a test."
    )
    replicates: int = Field(default=999, ge=20, le=100_000, description="Of a bootstrap.")
    tests: Annotated[
        dict[str, list[EquationText]],
        BeforeValidator(
            _named_tests, json_schema_input_type=str | list[str] | dict[str, str | list[str]]
        ),
    ] = Field(default={}, description="Linear hypotheses, such as 'x1 - x2 = 0'.")


class ControlOptions(Options):
    tolerance: float = Field(default=1e-6, gt=0, le=0.1)
    max_iterations: PositiveInt = 100
    grid_size: int | None = Field(
        default=None, ge=10, le=4000, description="Grid nodes for θ. Default: from range / h."
    )
    stabilize: bool = Field(
        default=True, description="False solves the papers' kernel equations literally."
    )
    two_valued_by: Annotated[TwoValuedBy, word(TwoValuedBy)] | None = Field(
        default=None,
        description="What a two-valued z is in s(t, by=z). Default: by version.",
    )


class HeldOutOptions(Options):
    folds: int = Field(default=5, ge=2, le=10_000, description="Parts to split the clusters into.")
    repeats: int = Field(default=1, ge=1, le=1000, description="Of the random split.")


def _held_out(value: Any) -> Any:
    """`true` takes the defaults, and a number is the folds."""
    if isinstance(value, bool):
        return {} if value else None
    return value if isinstance(value, Mapping | HeldOutOptions) else {"folds": value}


class Output(Options):
    dir: FilePath | None = Field(default=None, description="Default: results/<spec name>.")
    at: PointsByVariable = Field(
        default=USUAL_POINTS, description="Curve points, a count, or either for each variable."
    )
    fitted: bool = False
    report: bool = Field(default=True, description="Write report.html and figures/.")
    predict: FilePath | None = Field(default=None, description="A data file to predict.")
    held_out: Annotated[
        HeldOutOptions | None,
        BeforeValidator(_held_out, json_schema_input_type=bool | int | HeldOutOptions | None),
    ] = Field(default=None, description="Refit without some clusters, and predict those.")


def _with_defaults(section: Model, **defaults: Any) -> Model:
    """`section` with these values for the keys that were not given."""
    unset = {key: value for key, value in defaults.items() if key not in section.model_fields_set}
    return section.model_copy(update=unset)


class Spec(Options):
    """One analysis."""

    version: Annotated[Annotated[int, Field(ge=1, le=LATEST)], BeforeValidator(known_version)] = (
        Field(default=LATEST, description="Which defaults apply.")
    )
    title: Text | None = Field(default=None, description="Of the report.")
    data: Data
    formula: Annotated[str, parses(parse_formula)] = Field(
        description="As in R. s(t) is a curve, and s(t, by=arm) a curve for each arm."
    )
    family: Annotated[FamilyOptions, named(FamilyOptions)] = FamilyOptions()
    weights: Weights = Field(
        default=None, description="A column of precision weights, or a column and its kind."
    )
    method: MethodChoice = EfficientKernel()
    bandwidth: Annotated[
        Bandwidth,
        BeforeValidator(bandwidth_mapping, json_schema_input_type=Rule | PositiveFloat | Bandwidth),
    ] = Bandwidth()
    kernel: Annotated[KernelName, word(KernelName)] = "epanechnikov"
    correlation: CorrelationChoice = ExchangeableOptions()
    measurement_error: MeasurementErrorOptions | None = None
    dropout: DropoutOptions | None = None
    compare: Compare | None = None
    estimands: Questions = Field(default={}, description="Questions, each under its name.")
    inference: Inference = Inference()
    control: ControlOptions = ControlOptions()
    labels: Labels = Field(default={}, description="By column: a name, or a name and a unit.")
    seed: NonNegativeInt = 0
    scenarios: dict[str, dict[str, Any] | None] = Field(
        default={}, exclude=True, description="Names, each with the keys that it changes."
    )
    output: Output = Output()

    _for_others: frozenset[str] = frozenset()  # keys that only other scenarios read: see `ignored`

    @cached_property
    def model(self) -> Formula:
        return parse_formula(self.formula)

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        return self.method.formulas(self.model)

    @property
    def replicates(self) -> dict[str, list[str]]:
        """The replicate columns of each term that has them."""
        error = self.measurement_error
        if error is None or not error.replicates:
            return {}
        return dict(zip(error.terms(self.model), error.replicates.values(), strict=True))

    @property
    def weights_column(self) -> str | None:
        return self.weights.column if isinstance(self.weights, WeightOptions) else self.weights

    @property
    def has_probability_weights(self) -> bool:
        return isinstance(self.weights, WeightOptions) and self.weights.kind == "probability"

    @property
    def random(self) -> tuple[RandomTerm, ...]:
        """The random terms of a linear mixed model. `random_intercept` has its own."""
        return () if isinstance(self.method, RandomIntercept) else self.model.random

    @property
    def covariance_fit(self) -> str | None:
        """`reml` or `ml`; None where the correlation is fitted to residuals."""
        fit = self.correlation.fitted_by
        return None if fit == "moments" else fit

    @property
    def has_likelihood_errors(self) -> bool:
        """Whether the errors trust the covariance, and so rest on more than the clusters' count."""
        return NEEDS[self.covariance_for(clusters=0)] == "likelihood"

    @property
    def covariances(self) -> tuple[str, ...]:
        """The kinds of standard error that this model can have."""
        offered = set(self.method.traits.offers)
        if self.measurement_error:  # a corrected regression has a Hessian, but no hat matrix
            has_hessians = offered & {"hat_matrix", "cluster_hessians"}
            offered = {"cluster_hessians"} if has_hessians else set()
        if self.dropout:
            offered -= {"working_model", "cluster_hessians"}
        if self.dropout or obstacle_to_likelihood(self):
            offered -= {"likelihood"}
        if self.has_probability_weights:
            return tuple(kind for kind in kinds_for(offered) if not PROPERTIES[kind].trusts_weights)
        return kinds_for(offered)

    @property
    def correction(self) -> str | None:
        """The kind of standard error to advise for few clusters, if this model has one."""
        return self._first_offered(CORRECTIONS)

    def _first_offered(self, corrections: tuple[str, ...]) -> str | None:
        """Probability weights rule out cr2, and cr3 takes its place."""
        kinds = ("cr3",) if self.has_probability_weights else corrections
        return next((kind for kind in kinds if kind in self.covariances), None)

    @property
    def time(self) -> Expression | None:
        """What orders a cluster's rows: `data.time`, or else the first s() variable."""
        if self.data.time:
            return column(self.data.time)
        return self.model.smooths[0].variable if self.model.smooths else None

    @property
    def is_pooled(self) -> bool:
        """Whether several data sets are fitted."""
        return self.data.imputation is not None

    @property
    def allows_for_dropout(self) -> bool:
        """Whether the fit stays valid if dropout depends on earlier responses."""
        by_method = self.family.name in self.method.traits.ignorable_dropout
        is_correlated = self.random or self.correlation.name != "independence"
        by_likelihood = is_correlated and (self.covariance_fit or self.correlation.by_wave)
        return bool(self.dropout or self.data.imputation or by_likelihood or by_method)

    @property
    def defaults(self) -> Defaults:
        return DEFAULTS[self.version]

    @property
    def bandwidth_rule(self) -> str:
        return self.bandwidth.rule_or(self.defaults.bandwidth_rule)

    @property
    def slope_intervals(self) -> str:
        return self.inference.slope_intervals or self.defaults.slope_intervals

    # These three keys stay None unless they are given, since only a default gets a warning.
    @property
    def term_tests(self) -> str:
        return self.inference.term_tests or self.defaults.term_tests

    @property
    def two_valued_by(self) -> str:
        return self.control.two_valued_by or self.defaults.two_valued_by

    @property
    def compared_coefficients(self) -> str:
        given = self.compare.coefficients if self.compare else None
        return given or self.defaults.compared_coefficients

    @property
    def coding(self) -> Coding:
        """What decides the mean's columns, beside the formula."""
        compare = self.compare if self.compared_coefficients == "reference" else None
        by, reference = (compare.by, compare.reference) if compare else (None, None)
        return Coding(self.two_valued_by == "factor", by if reference else None, reference)

    def at_for(self, axis: str | None) -> int | list[float]:
        """`output.at` for a variable. A bare list of points is about the first s() variable."""
        at = self.output.at
        if isinstance(at, dict):
            return at.get(axis or "", USUAL_POINTS)
        smooths = self.model.smooths
        if isinstance(at, list) and smooths and axis != smooths[0].variable.label:
            return USUAL_POINTS
        return at

    def points_for(self, axis: str | None, t: Array) -> Array:
        """Where a curve over the values `t` of that variable is reported."""
        return points_over(self.at_for(axis), t)

    def covariance_for(self, clusters: int) -> str:
        """The kind of standard error, with `auto` decided."""
        if self.inference.covariance != "auto":
            return self.inference.covariance
        if self.random:
            return "satterthwaite"
        if clusters >= self.defaults.corrected_under:
            return "sandwich"
        return self._first_offered(self.defaults.corrections) or "sandwich"

    @property
    def correlations(self) -> list[CorrelationOptions]:
        """Every working correlation that the method builds on the clusters."""
        in_method = [
            value
            for _, value in self.method
            if isinstance(value, CorrelationOptions) and value.name != "same"
        ]
        if "correlation" in self.method.traits.unused:
            return in_method
        return [self.correlation, *in_method]

    @model_validator(mode="before")
    @classmethod
    def _with_cluster_of_formula(cls, keys: Any) -> Any:
        """`data.cluster`, if it is not given, is the outermost group of the random terms."""
        if not (isinstance(keys, Mapping) and isinstance(keys.get("data"), Mapping)):
            return keys
        if "cluster" in keys["data"] or not isinstance(keys.get("formula"), str):
            return keys
        bars = []
        with suppress(SpecError):  # which the formula's own check reports
            bars = without_bars(keys["formula"])[1]
        if group := outermost(bars):
            return {**keys, "data": {**keys["data"], "cluster": list(group)}}
        if bars:
            raise InvalidError(
                "no group of the random terms holds all the others. If they are nested, write "
                "(1 | outer/inner), or set data.cluster to the outermost. Crossed groups leave no "
                "independent clusters, so they are not fitted: make one a fixed effect.",
                "formula",
            )
        return keys

    @model_validator(mode="after")
    def _completed_and_checked(self) -> Self:
        spec = self._with_default_method()
        check_unused_keys(spec)
        spec = spec._with_version_defaults()._with_method_defaults()
        spec = spec._with_weights_defaults()._with_likelihood_defaults()
        check_combination(spec)
        return spec

    def _with_default_method(self) -> Self:
        """Several curves, or one beside random effects, take the penalised spline, unless a key
        speaks of a kernel. Outside the Gaussian family, (1 | id) is `random_intercept`."""
        model = self.model
        if (
            model.random
            and self.family.name != "gaussian"
            and "method" not in self.model_fields_set
        ):
            return self.model_copy(update={"method": RandomIntercept(name="random_intercept")})
        takes_spline = model.has_by or model.has_several_curves or (model.random and model.smooths)
        if not takes_spline or self.model_fields_set & {"method", "bandwidth", "kernel"}:
            return self
        return self.model_copy(update={"method": PenalizedSpline(name="penalized_spline")})

    def _with_version_defaults(self) -> Self:
        defaults = self.defaults
        sections: dict[str, Options] = {
            "control": _with_defaults(self.control, stabilize=defaults.stabilize),
            "inference": _with_defaults(
                self.inference,
                covariance=defaults.covariance,
                curve_intervals=defaults.curve_intervals,
                shape_tests=defaults.shape_tests,
            ),
        }
        if getattr(self.method, "curve", None) == "plain":
            sections["method"] = _with_defaults(self.method, curve=defaults.criterion_curve)
        if hasattr(self.method, "conditions") and "correlation" not in self.model_fields_set:
            sections["method"] = _with_defaults(self.method, conditions=defaults.moment_conditions)
        takes_variances = self.correlation.fitted_by != "moments" and not obstacle_to_by_wave(self)
        if self.correlation.name == "unstructured" and takes_variances:
            variances = defaults.unstructured_variances
            sections["correlation"] = _with_defaults(self.correlation, variances=variances)
        return self.model_copy(update=sections)

    def _with_method_defaults(self) -> Self:
        """A method that takes only some families or correlations defaults to its first."""
        method = self.method
        sections: dict[str, Options] = {}
        if method.traits.families and "family" not in self.model_fields_set:
            sections["family"] = FamilyOptions.model_validate({"name": method.traits.families[0]})
        if method.traits.correlations and "correlation" not in self.model_fields_set:
            sections["correlation"] = TypeAdapter(CorrelationChoice).validate_python(
                method.traits.correlations[0]
            )
        return self.model_copy(update=sections)

    def _with_weights_defaults(self) -> Self:
        if not self.has_probability_weights:
            return self
        return _with_defaults(self, correlation=IndependenceOptions())

    def _with_likelihood_defaults(self) -> Self:
        spec = _with_defaults(self, correlation=IndependenceOptions()) if self.random else self
        if spec.correlation.fitted_by or not (fit := default_fit(spec)):
            return spec
        return spec.model_copy(
            update={"correlation": spec.correlation.model_copy(update={"fit": fit})}
        )

    def pinned(self, tuning: Mapping[str, Any]) -> Self:
        """The spec with what a fit chose from the data, its bandwidth or knots, given instead."""
        options = {key: value for key, value in tuning.items() if key != "bandwidth"}
        sections: dict[str, Options] = {"method": self.method.model_copy(update=options)}
        if "bandwidth" in tuning:
            sections["bandwidth"] = Bandwidth(value=tuning["bandwidth"], undersmooth=False)
        return self.model_copy(update=sections)

    def filled(self) -> dict[str, Any]:
        """The spec with every default written out: itself a valid spec."""
        filled = self.model_dump(mode="json", exclude=set(self.method.traits.unused))
        if "family" in filled:
            filled["family"]["link"] = self.family.build().link.name
        if "bandwidth" in filled and self.bandwidth.value is None:
            filled["bandwidth"]["rule"] = self.bandwidth_rule
            if self.bandwidth.rule == "ebbs":
                filled["bandwidth"]["bias"] = self.bandwidth.bias or self.defaults.ebbs_bias
        filled["inference"]["slope_intervals"] = self.slope_intervals
        filled["inference"]["term_tests"] = self.term_tests
        if "control" in filled:
            filled["control"]["two_valued_by"] = self.two_valued_by
        if self.compare:
            filled["compare"]["coefficients"] = self.compared_coefficients
        return filled


class CustomSpec(Spec):
    """A spec whose method is a Python user's criterion."""

    method: Custom  # type: ignore[assignment]
