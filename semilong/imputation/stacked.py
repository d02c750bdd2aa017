"""Splits a file of stacked imputations into its data sets, and checks that they match."""

from dataclasses import replace

import numpy as np

from semilong.common.errors import DataError, counted, listing
from semilong.common.log import Log
from semilong.data.columns.typist import Typist
from semilong.data.panel import Panel
from semilong.data.table import Table, describe_rows, written
from semilong.spec.model import Spec

MOST_IMPUTATIONS = 1000


def imputed_tables(table: Table, spec: Spec, log: Log) -> dict[str, Table]:
    """By their numbers. Number 0, the original, is left out. Rows keep their row numbers."""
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
    parts = {written(number): rows for number, rows in table.frame.groupby(numbers)}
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
    return {number: replace(table, frame=rows) for number, rows in parts.items()}


def refuse_mismatch(panels: dict[str, Panel]) -> None:
    """Rubin's rules pool estimates of the same quantities from the same rows."""
    (first_number, first), *others = panels.items()
    for number, panel in others:
        both = f"{first.source}: imputations {first_number} and {number}"
        if not (
            np.array_equal(first.labels, panel.labels)
            and np.array_equal(first.clusters.sizes, panel.clusters.sizes)
        ):
            raise DataError(
                f"{both} have different rows or clusters left to fit. Impute every missing value, "
                "and keep imputed columns out of data.where."
            )
        if _names(first) != _names(panel):
            differing = sorted(set(_names(first)) ^ set(_names(panel)))
            raise DataError(
                f"{both} have different levels, and so different terms: {listing(differing)}. "
                "Merge the rare levels before imputing."
            )


def _names(panel: Panel) -> list[str]:
    designs = [panel.design, *panel.designs.values(), panel.dropout_design]
    names = [smooth.label for smooth in panel.smooths]
    for design in filter(None, designs):
        names += design.names
        for factor, levels in design.levels.items():
            names += [f"{design.formula.label(factor)} = {written(level)}" for level in levels]
    return names + (panel.comparison.levels if panel.comparison else [])
