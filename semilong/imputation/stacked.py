"""Splits a file of stacked imputations into its data sets, and checks that they match."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from semilong.common.errors import DataError, counted, listing
from semilong.common.log import Log
from semilong.core.types import Array
from semilong.data.columns.typist import Typist
from semilong.data.design.compared import KEY, compared_factor
from semilong.data.panel import Panel
from semilong.data.table import Table, describe_rows, written
from semilong.spec.model import Spec

MOST_IMPUTATIONS = 1000


class Imputation(NamedTuple):
    number: str
    table: Table  # its rows keep their row numbers


@dataclass(frozen=True, eq=False)
class Stacked(Sequence[Imputation]):
    """The data sets of one table. Each is copied out when it is asked for, and never held."""

    table: Table
    places: list[tuple[str, Array]]  # each one's number, and its rows

    @property
    def after_first(self) -> "Stacked":
        return Stacked(self.table, self.places[1:])

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[place] for place in range(len(self))[index]]
        number, rows = self.places[index]
        return Imputation(number, replace(self.table, frame=self.table.frame.iloc[rows]))


def stacked_imputations(table: Table, spec: Spec, log: Log) -> Stacked:
    """Number 0, the original, is left out."""
    name = spec.data.imputation
    assert name is not None
    column = table.find(name, ("data", "imputation"))
    numbers = Typist(table, spec.data, log).typed(column, "number")
    wrong = ~((numbers >= 0) & (numbers == numbers.round()))
    if wrong.any():
        raise DataError(
            f"{table.name}: data.imputation '{name}' must number the data sets 0, 1, 2, …, but "
            f"does not in {describe_rows(numbers[wrong])}. Correct those rows."
        )
    parts = {written(number): rows for number, rows in numbers.groupby(numbers).indices.items()}
    original = parts.pop("0", None)
    if not 2 <= len(parts) <= MOST_IMPUTATIONS:
        raise DataError(
            f"{table.name}: '{name}' numbers {counted(len(parts), 'imputation')}, and "
            f"Rubin's rules take from 2 to {MOST_IMPUTATIONS:,}. One alone shows none of the "
            "uncertainty of imputing. Stack several, or remove data.imputation."
        )
    sizes = {number: len(rows) for number, rows in parts.items()}
    if len(set(sizes.values())) > 1:
        counts = listing([f"{number} has {size:,}" for number, size in sizes.items()], 10)
        raise DataError(
            f"{table.name}: the imputations have different numbers of rows ({counts}). Each must "
            "be a whole copy of the data. Export them again."
        )
    if original is not None and len(original) > max(sizes.values()):
        raise DataError(
            f"{table.name}: the original has {len(original):,} rows and each imputation "
            f"{max(sizes.values()):,}, but each must be a whole copy of the data. In Stata, run "
            "mi convert flong before saving."
        )
    return Stacked(table, list(parts.items()))


class Outline(NamedTuple):
    """What imputations must share: Rubin's rules pool the same quantities from the same rows."""

    number: str
    labels: Array  # of the clusters
    sizes: Array
    names: list[str]  # of the terms and levels

    @classmethod
    def of(cls, number: str, panel: Panel, spec: Spec) -> "Outline":
        return cls(number, panel.labels, panel.clusters.sizes, _names(panel, spec))

    def refuse_mismatch(self, other: "Outline", source: str) -> None:
        both = f"{source}: imputations {self.number} and {other.number}"
        same_labels = np.array_equal(self.labels, other.labels)
        if not (same_labels and np.array_equal(self.sizes, other.sizes)):
            raise DataError(
                f"{both} have different rows or clusters left to fit. Impute every missing value, "
                "and keep imputed columns out of data.where."
            )
        if self.names != other.names:
            differing = sorted(set(self.names) ^ set(other.names))
            raise DataError(
                f"{both} have different levels, and so different terms: {listing(differing)}. "
                "Merge the rare levels before imputing."
            )


def _names(panel: Panel, spec: Spec) -> list[str]:
    designs = [panel.design, *panel.designs.values(), panel.dropout_design]
    names = [smooth.label for smooth in panel.smooths]
    for design in filter(None, designs):
        names += design.names
        for factor, levels in design.levels.items():
            names += [f"{design.formula.label(factor)} = {written(level)}" for level in levels]
    compared = compared_factor(panel.design, panel.evaluator(KEY), spec)
    return names + (compared.levels if compared else [])
