"""What a model must supply to be fitted by the criterion engine (Lin and Carroll 2006)."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from semilong.core.types import Array


@dataclass(frozen=True, eq=False)
class Rows:
    """A criterion's data: (k, m) for k clusters of m rows in time order, or (N,) for all rows."""

    y: Array
    weights: Array
    cluster: Array  # numbered from 0
    columns: Mapping[str, Array]

    def take(self, rows: Array) -> "Rows":
        columns = {name: values[rows] for name, values in self.columns.items()}
        return Rows(self.y[rows], self.weights[rows], self.cluster[rows], columns)


class Criterion(ABC):
    """A sum over clusters to maximise, in η = xᵀβ + θ(t) and q parameters of its own."""

    parameters: tuple[str, ...] = ()  # their names
    columns: tuple[str, ...] = ()  # numeric data columns that it reads from `Rows.columns`
    shift_invariant: ClassVar[bool] = False  # whether adding a constant to every η changes nothing
    thread_safe: ClassVar[bool] = False  # whether `evaluate` may run on several threads at once
    least_unit: float = 0.0  # a floor for a row's sd in η, by which convergence is judged

    @abstractmethod
    def evaluate(self, eta: Array, parameters: Array, rows: Rows) -> tuple[Array, Array, Array]:
        """The value (k,), gradient (k, m + q) and Hessian (k, m + q, m + q) at η, (k, m).

        The derivatives in η come before those in the parameters.
        """

    def cheaper(self) -> "Criterion | None":
        """An approximation with the same parameters, for the early steps on large data."""
        return None

    def level(self, rows: Rows) -> float:
        """A constant η to start from."""
        return 0.0

    def start(self, eta: Array, rows: Rows) -> list[float]:
        """Parameters to start from at η, (N,).

        It is asked again once the mean has been fitted with these held.
        """
        return [0.0] * len(self.parameters)

    def plug_in(self, rows: Rows) -> Mapping[str, tuple[float, Array]]:
        """Parameters estimated elsewhere (section 4), by name.

        Each has its estimate and every cluster's share of its error, (n,).
        """
        return {}
