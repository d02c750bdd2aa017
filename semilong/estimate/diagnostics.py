"""What a fit says of itself, as typed records. `Record.written` gives diagnostics.json its keys."""

from dataclasses import asdict, dataclass, field
from math import log
from typing import Any, ClassVar, Self

from semilong.core.types import Array


@dataclass(frozen=True, eq=False)
class Record:
    """Its fields are written under `key`, or with none at the top of the file."""

    key: ClassVar[str | None] = None

    def written(self) -> dict[str, Any]:
        return {self.key: asdict(self)} if self.key else asdict(self)


@dataclass(frozen=True, eq=False)
class FittedCorrelation(Record):
    name: str
    parameters: dict[str, Any]
    fixed: list[str]  # the parameters that the spec gave

    @property
    def is_by_wave(self) -> bool:
        """Whether it has a standard deviation for each wave."""
        return {"sd", "matrix"} <= self.parameters.keys()


class WorkingCorrelation(FittedCorrelation):
    key = "correlation"


class CorrelationForCurve(FittedCorrelation):
    key = "curve_correlation"


class CorrelationOfInnovations(FittedCorrelation):
    key = "innovation_correlation"


@dataclass(frozen=True, eq=False)
class ChosenBandwidth(Record):
    rule: str
    value: float
    path: list[dict[str, float]]  # each bandwidth tried, with its score
    widened: list[Any]  # the stretches of t where a window was too thin
    details: dict[str, Any]  # the rule's own
    grid_size: int

    def written(self) -> dict[str, Any]:
        choice = asdict(self)
        details, grid_size = choice.pop("details"), choice.pop("grid_size")
        return {"bandwidth": choice | details, "grid_size": grid_size}


@dataclass(frozen=True, eq=False)
class ChosenKnots(Record):
    rule: str
    count: int
    positions: Array  # of the first curve's interior knots
    path: list[dict[str, float]]  # each count tried, with its score
    curves: dict[str, Array] = field(default_factory=dict)  # each one's, where there are several

    def written(self) -> dict[str, Any]:
        choice = asdict(self)
        if not self.curves:
            del choice["curves"]
        return {"knots": choice}


@dataclass(frozen=True, eq=False)
class ChosenLagDegree(Record):
    key = "lag_degree"

    rule: str
    value: int
    path: list[dict[str, float]]  # each degree fitted, with its score


@dataclass(frozen=True, eq=False)
class ChosenPenalties(Record):
    """By the term's label: the λ of λ∫θ″², and the effective degrees of freedom."""

    lambdas: dict[str, float]
    df: dict[str, float]

    def written(self) -> dict[str, Any]:
        terms = {term: {"lambda": self.lambdas[term], "df": df} for term, df in self.df.items()}
        return {"smoothing": terms}


@dataclass(frozen=True, eq=False)
class VarianceBandwidth(Record):
    variance_bandwidth: float


@dataclass(frozen=True, eq=False)
class Dispersion(Record):
    dispersion: float  # α in the negative binomial's V(μ) = μ + αμ²


@dataclass(frozen=True, eq=False)
class CriterionValue(Record):
    criterion: float


@dataclass(frozen=True, eq=False)
class CovarianceLikelihood(Record):
    key = "likelihood"

    fit: str  # reml or ml
    steps: int  # of Newton's method


@dataclass(frozen=True, eq=False)
class LogLikelihood(Record):
    log_likelihood: float


@dataclass(frozen=True, eq=False)
class LikelihoodCriteria(Record):
    """−2 log L plus, for each parameter, 2 or the logarithm of the number of clusters."""

    n_parameters: int
    aic: float
    bic: float

    @classmethod
    def of(cls, log_likelihood: float, parameters: int, clusters: int) -> Self:
        deviance = -2 * log_likelihood
        return cls(parameters, deviance + 2 * parameters, deviance + log(clusters) * parameters)


@dataclass(frozen=True, eq=False)
class HeldOutError(Record):
    """The mean squared error of predicting clusters from a fit to the others."""

    key = "held_out"

    folds: int
    repeats: int
    failed: int  # fits
    mse: float
    std_error: float


@dataclass(frozen=True, eq=False)
class DropoutWeights(Record):
    key = "dropout"

    dropped_out: int
    largest_weight: float
    effective_clusters: float  # (Σw)²/Σw², over those seen at the last visit
    truncated: int  # rows


@dataclass(frozen=True, eq=False)
class ErrorCorrection(Record):
    """For measurement error in q columns."""

    key = "measurement_error"

    columns: list[str]
    covariance: Array  # Σᵤ, (q, q)
    estimated: bool  # from replicates
    shared: bool  # by a cluster's rows
    reliability: dict[str, float]
    uncorrected: dict[str, dict[str, float]]  # each term's estimate and std_error, ignoring it
    across_visits: str  # how the errors of a cluster's rows go together, in words


@dataclass(frozen=True, eq=False)
class InformationCriteria(Record):
    quasi_likelihood: float
    qic: float
    qicu: float
    cic: float


@dataclass(frozen=True, eq=False)
class Resamples(Record):
    key = "bootstrap"

    replicates: int
    failed: int


@dataclass(frozen=True, eq=False)
class Imputations(Record):
    imputations: int


@dataclass(frozen=True, eq=False)
class InfluentialCluster:
    cluster: Any
    term: str  # the one that it moves most
    standard_errors: float  # by how many


@dataclass(frozen=True, eq=False)
class MostInfluential(Record):
    influential: list[InfluentialCluster]


@dataclass(frozen=True, eq=False)
class Overidentification(Record):
    """The test by l(β̂) that r moment conditions on p parameters can all hold, on r − p."""

    moment_conditions: int
    statistic: float
    df: int
    p_value: float | None  # None where r = p

    def written(self) -> dict[str, Any]:
        test = asdict(self)
        return {"moment_conditions": test.pop("moment_conditions"), "overidentification": test}


@dataclass(frozen=True, eq=False)
class RatioCalibration(Record):
    """What an empirical likelihood ratio is referred to."""

    name: str
    region_threshold: float
    replicates: int | None = None  # these two under the bootstrap alone
    outside_hull: int | None = None

    @property
    def in_words(self) -> str:
        words = {"bootstrap": "a bootstrap", "f": "a scaled F distribution"}
        return words.get(self.name, "the chi-square distribution")

    def written(self) -> dict[str, Any]:
        entries = asdict(self).items()
        return {"calibration": {name: value for name, value in entries if value is not None}}
