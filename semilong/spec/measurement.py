"""The `measurement_error` section."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeFloat, model_validator

from semilong.common.errors import suggestion
from semilong.core.types import Array
from semilong.spec.derived import sources_of
from semilong.spec.expression import Expression
from semilong.spec.formula import Formula
from semilong.spec.section import InvalidError, Options, as_list, word

SMALLEST_VARIANCE = 1e-150  # keeps a variance of 0 from dividing by zero
EIGENVALUE_ROUNDING = 1e-10  # how far below 0 rounding can take a singular matrix's eigenvalue

FILTERED = ("serial", "arma11")  # their filter knows only a row's own error, and a shared level

Names = Annotated[list[str], BeforeValidator(as_list), Field(min_length=1)]


Pattern = Literal["exchangeable", "ar1", "car1"]


class ErrorCorrelation(Options):
    """Of one covariate's errors at two visits: ρ, ρ^|wave gap| or ρ^|time gap|."""

    name: Annotated[Pattern, word(Pattern)]
    rho: float = Field(ge=0, le=1)


class MeasurementErrorOptions(Options):
    variance: dict[str, NonNegativeFloat] | None = Field(
        default=None, description="The error variance of each column."
    )
    columns: Names | None = None
    covariance: (
        Annotated[list[Annotated[list[float], BeforeValidator(as_list)]], BeforeValidator(as_list)]
        | None
    ) = None
    replicates: dict[str, Names] | None = Field(
        default=None, description="A term's name, and the columns it averages."
    )
    shared: bool = Field(default=False, description="One error serves the whole cluster.")
    correlation: ErrorCorrelation | None = Field(
        default=None, description="Of the errors across a cluster's visits."
    )
    by_wave: bool = Field(
        default=False, description="covariance has a row for each wave of each column in turn."
    )

    @model_validator(mode="after")
    def _one_way_across_visits(self) -> Self:
        if self.shared + bool(self.correlation) + self.by_wave > 1:
            raise InvalidError(
                "shared, correlation and by_wave each say how the errors of a cluster go together. "
                "Keep one."
            )
        if self.by_wave and not self.covariance:
            raise InvalidError("this describes covariance. Give that, with columns.", "by_wave")
        if self.correlation and self.replicates:
            raise InvalidError(
                "replicates at one visit cannot show an error that lasts to the next. Give the "
                "whole error's variance in their place.",
                "correlation",
            )
        return self

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (bool(self.variance) + bool(self.columns) + bool(self.replicates) != 1) or (
            bool(self.columns) != bool(self.covariance)
        ):
            raise InvalidError(
                "give one of variance: {x: 0.5}, columns with covariance, "
                "or replicates: {x: [x1, x2]}."
            )
        if len({name.casefold() for name in self.names}) < len(self.names):
            raise InvalidError("a column is named twice. Keep one.")
        for name, columns in (self.replicates or {}).items():
            if len(set(columns)) < max(2, len(columns)):
                raise InvalidError("give two or more different columns.", "replicates", name)
        if self.covariance:
            self._check_shape([len(row) for row in self.covariance])
            matrix = np.array(self.covariance)
            size = np.sqrt(np.maximum(np.abs(np.diag(matrix)), SMALLEST_VARIANCE))
            scaled = matrix / np.outer(size, size)
            if (
                not np.allclose(scaled, scaled.T)
                or np.linalg.eigvalsh(scaled)[0] < -EIGENVALUE_ROUNDING
            ):
                raise InvalidError(
                    "the matrix must be symmetric and positive semidefinite, as a covariance is. "
                    "Check its entries.",
                    "covariance",
                )
        return self

    def _check_shape(self, lengths: list[int]) -> None:
        count = len(self.names)
        is_by_wave = lengths == [len(lengths)] * len(lengths) and len(lengths) % count == 0
        if self.by_wave and not is_by_wave:
            raise InvalidError(
                "give a square matrix, with a row for each wave of each column in turn.",
                "covariance",
            )
        if not self.by_wave and lengths != [count] * count:
            hint = " For a covariance across visits, set by_wave: true." if is_by_wave else ""
            raise InvalidError(
                f"give {count} rows of {count} numbers, one for each column.{hint}", "covariance"
            )

    @property
    def is_stated_across_visits(self) -> bool:
        return self.by_wave or self.correlation is not None

    @property
    def across_visits(self) -> str:
        """How the errors of a cluster's rows go together, in words."""
        if self.correlation:
            return f"correlated across visits ({self.correlation.name}, {self.correlation.rho:g})"
        if self.by_wave:
            return "of a stated covariance across waves"
        return "shared by the cluster" if self.shared else "new on each row"

    @property
    def names(self) -> list[str]:
        return list(self.variance or self.columns or self.replicates or [])

    @property
    def known(self) -> Array | None:
        if self.replicates:
            return None
        return np.diag(list(self.variance.values())) if self.variance else np.array(self.covariance)

    def terms(self, formula: Formula) -> list[str]:
        """Each error-prone column as the formula spells it.

        The correction holds for a term that is linear in the errors: the column itself, or its
        product with covariates that have none.
        """
        terms = []
        for name in self.names:
            columns = [
                column
                for expression in formula.expressions
                for column in sorted(sources_of(expression))
            ]
            fits = (
                [name]
                if name in columns
                else [column for column in columns if column.casefold() == name.casefold()]
            )
            if not fits:
                raise InvalidError(
                    f"the formula has no '{name}'. {suggestion(name, columns)}", "measurement_error"
                )
            misuse = _misuse(fits[0], formula)
            if misuse:
                raise InvalidError(
                    f"'{name}' is inside {misuse}, where its error is not additive and the "
                    "correction does not hold. Use it as it is, alone or in an interaction.",
                    "measurement_error",
                )
            terms.append(fits[0])
        _refuse_products(terms, formula)
        return terms


def _refuse_products(names: list[str], formula: Formula) -> None:
    for term in formula.terms:
        if sum(formula.label(factor) in names for factor in term) > 1:
            raise InvalidError(
                f"the interaction {formula.label(':'.join(term))} multiplies two errors, so its "
                "own is not additive and the correction does not hold. Remove that term.",
                "measurement_error",
            )


def _misuse(name: str, formula: Formula) -> str | None:
    def holds(expression: Expression | None) -> bool:
        return expression is not None and name in sources_of(expression)

    for factor in (factor for term in formula.terms for factor in term):
        if formula.label(factor) != name and holds(formula.factors[factor]):
            return f"the transformation {formula.label(factor)}"
    places: dict[str, list[Expression | None]] = {
        "the response": [formula.response],
        "s()": [part for smooth in formula.smooths for part in smooth.expressions],
        "offset()": list(formula.offsets),
    }
    return next((place for place, parts in places.items() if any(map(holds, parts))), None)
