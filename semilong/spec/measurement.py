"""The `measurement_error` section."""

from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeFloat, model_validator

from semilong.common.errors import suggestion
from semilong.core.types import Array
from semilong.spec.expression import Expression
from semilong.spec.formula import Formula
from semilong.spec.section import InvalidError, Options, as_list

SMALLEST_VARIANCE = 1e-150  # keeps a variance of 0 from dividing by zero
EIGENVALUE_ROUNDING = 1e-10  # how far below 0 rounding can take a singular matrix's eigenvalue

Names = Annotated[list[str], BeforeValidator(as_list), Field(min_length=1)]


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
            count = len(self.names)
            if [len(row) for row in self.covariance] != [count] * count:
                raise InvalidError(
                    f"give {count} rows of {count} numbers, one for each column.", "covariance"
                )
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

        The correction holds only for a plain linear term.
        """
        terms = []
        for name in self.names:
            columns = [
                column for expression in formula.expressions for column in expression.columns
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
                    "correction does not hold. Use it once, as a term of its own.",
                    "measurement_error",
                )
            terms.append(fits[0])
        return terms


def _misuse(name: str, formula: Formula) -> str | None:
    def holds(expression: Expression | None) -> bool:
        return expression is not None and name in expression.columns

    for term in formula.terms:
        label = formula.label(":".join(term))
        if label != name and any(holds(formula.factors[factor]) for factor in term):
            return f"the {'interaction' if len(term) > 1 else 'transformation'} {label}"
    places: dict[str, list[Expression | None]] = {
        "the response": [formula.response],
        "s()": [part for smooth in formula.smooths for part in smooth.expressions],
        "offset()": list(formula.offsets),
    }
    return next((place for place, parts in places.items() if any(map(holds, parts))), None)
