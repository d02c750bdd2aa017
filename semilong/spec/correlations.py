"""The options of each working correlation. A parameter that is given is held fixed."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from semilong.spec.section import InvalidError, Options, as_list, named, word

Signed = Annotated[float, Field(gt=-1, lt=1)]
Decaying = Annotated[float, Field(gt=0, lt=1)]
Within = Literal["exchangeable", "ar1"]
Variances = Literal["equal", "by_wave"]
Fitting = Literal["reml", "ml", "moments"]


class CorrelationOptions(Options):
    name: str

    @property
    def given(self) -> dict[str, Any]:
        return self.model_dump(exclude={"name", "variances", "fit", "by"}, exclude_none=True)

    @property
    def by_wave(self) -> bool:
        return getattr(self, "variances", None) == "by_wave"

    @property
    def fitted_by(self) -> str | None:
        return getattr(self, "fit", None)

    @property
    def by_column(self) -> str | None:
        return getattr(self, "by", None)


class WithLikelihood(CorrelationOptions):
    variances: Annotated[Variances, word(Variances)] = Field(
        default="equal", description="by_wave fits one for each visit, by Gaussian likelihood."
    )
    fit: Annotated[Fitting, word(Fitting)] | None = Field(
        default=None, description="Default: reml where a likelihood is needed, and else moments."
    )
    by: str | None = Field(
        default=None, description="A factor of the clusters. Each level has its own parameters."
    )


class ExchangeableOptions(WithLikelihood):
    name: Literal["exchangeable"] = "exchangeable"
    rho: Signed | None = None


class IndependenceOptions(WithLikelihood):
    name: Literal["independence"] = "independence"


class Ar1Options(WithLikelihood):
    name: Literal["ar1"]
    rho: Signed | None = None


class Car1Options(WithLikelihood):
    name: Literal["car1"]
    rho: Annotated[float, Field(ge=0, lt=1)] | None = None


class Arma11Options(CorrelationOptions):
    name: Literal["arma11"]
    gamma: Annotated[float, Field(ge=0, le=1)] | None = None
    rho: Decaying | None = None


class SerialOptions(WithLikelihood):
    name: Literal["serial"]
    nugget: NonNegativeFloat | None = None
    intercept: NonNegativeFloat | None = None
    variance: NonNegativeFloat | None = None
    decay: PositiveFloat | None = None

    @model_validator(mode="after")
    def _is_invertible(self) -> Self:
        if self.nugget == 0 and self.variance == 0:
            raise InvalidError(
                "nugget and variance are both 0, which makes all rows of a cluster equal. Raise "
                "one."
            )
        return self


class ToeplitzOptions(WithLikelihood):
    name: Literal["toeplitz"]
    rho: Annotated[list[Signed], BeforeValidator(as_list), Field(min_length=1)] | None = None


class UnstructuredOptions(WithLikelihood):
    name: Literal["unstructured"]


class NestedOptions(CorrelationOptions):
    name: Literal["nested"]
    within: Annotated[Within, word(Within)] = "exchangeable"
    rho: Signed | None = None
    between: Signed | None = None


class FixedOptions(CorrelationOptions):
    name: Literal["fixed"]
    matrix: Annotated[list[list[float]], BeforeValidator(as_list)]

    @model_validator(mode="after")
    def _is_correlation(self) -> Self:
        if not self.matrix or any(len(row) != len(self.matrix) for row in self.matrix):
            raise InvalidError(
                "the matrix must be square: a row and a column for each wave.", "matrix"
            )
        matrix = np.array(self.matrix)
        if not np.allclose(matrix, matrix.T, rtol=0, atol=1e-10) or not np.allclose(
            np.diag(matrix), 1
        ):
            raise InvalidError("the matrix must be symmetric, with ones on its diagonal.", "matrix")
        if np.linalg.eigvalsh(matrix)[0] <= 0:
            raise InvalidError(
                "the matrix is not positive definite. Check its entries, or weaken them.", "matrix"
            )
        return self


class SameOptions(CorrelationOptions):
    """For the curve: whatever β uses."""

    name: Literal["same"]


AnyCorrelation = (
    ExchangeableOptions
    | IndependenceOptions
    | Ar1Options
    | Car1Options
    | Arma11Options
    | SerialOptions
    | ToeplitzOptions
    | UnstructuredOptions
    | NestedOptions
    | FixedOptions
)
CorrelationChoice = Annotated[AnyCorrelation, Field(discriminator="name"), named(AnyCorrelation)]
Simple = IndependenceOptions | ExchangeableOptions | Ar1Options
InnovationCorrelation = Annotated[Simple, Field(discriminator="name"), named(Simple)]
CurveCorrelation = Annotated[
    AnyCorrelation | SameOptions, Field(discriminator="name"), named(AnyCorrelation | SameOptions)
]
