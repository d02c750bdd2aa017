"""The rows that a mean is averaged over, and the weight ω of each."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from semilong.common.errors import SpecError
from semilong.core.types import Array
from semilong.data.design.encoded import Encoded
from semilong.data.design.ties import model_columns
from semilong.estimands.axis import factor_columns
from semilong.estimands.grid import evaluator_on
from semilong.estimands.predictor import Predictor, covariate_term, curve_terms
from semilong.estimate.linear import Linear
from semilong.inference.fit import Fit

MOST_COMBINATIONS = 200_000  # of the factors' levels, under `equal`
# Each smooth's terms at all of a fit's rows. They are costly, and every subgroup shares them.
_AT_ALL_ROWS: WeakKeyDictionary[Fit, dict[int, list[Predictor]]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Population:
    """R rows of the data. It keeps each term of η at them, since many means share those."""

    fit: Fit
    rows: Array | slice
    weights: Array  # ω, which sum to 1: (R,)
    _averages: dict[int, list[Linear]] = field(default_factory=dict, init=False)

    is_on_link_scale = False  # whether η is averaged, and not the mean

    def column(self, name: str) -> pd.Series:
        return self.fit.panel.column(name).iloc[self.rows]

    def terms(self, columns: Array, smooths: Array) -> list[Predictor]:
        """The flagged terms of η, among the parameters' columns and the design's smooths."""
        covariates = self._covariates
        estimates = covariates.estimates.combined(np.diag(1.0 * columns))
        curves = [term for place in np.flatnonzero(smooths).tolist() for term in self._curve(place)]
        return [Predictor(covariates.weights, estimates), *curves]

    def average(self, columns: Array, smooths: Array) -> Linear:
        """Σω of their sum, as one estimate."""
        parameters = self.fit.errors.coordinates.parameters.at(slice(len(columns)))
        total = parameters.combined((self._column_means * columns)[None])
        for place in np.flatnonzero(smooths).tolist():
            if place not in self._averages:
                self._averages[place] = [
                    term.estimates.combined((self.weights @ term.weights)[None])
                    for term in self._curve(place)
                ]
            total = sum(self._averages[place], total)
        return total

    @cached_property
    def encoded(self) -> Encoded:
        design = self.fit.panel.design
        if not isinstance(self.rows, slice):
            design = design.take(self.rows)
        return Encoded.fitted(design, self.fit.spec.method.has_level)

    @cached_property
    def _covariates(self) -> Predictor:
        return covariate_term(self.fit, self.encoded)

    @cached_property
    def _column_means(self) -> Array:
        return self.weights @ self.encoded.columns

    def _curve(self, place: int) -> list[Predictor]:
        fit = self.fit
        known = _AT_ALL_ROWS.setdefault(fit, {})
        if place not in known:
            all_rows = Encoded.fitted(fit.panel.design, fit.spec.method.has_level)
            known[place] = curve_terms(fit, all_rows, place)
        if isinstance(self.rows, slice):
            return known[place]
        return [Predictor(term.weights[self.rows], term.estimates) for term in known[place]]


@dataclass(frozen=True, eq=False)
class Balanced(Population):
    """The rows of an LS mean: each combination of the factors' levels, with numbers at their means.

    As in emmeans and SAS, η is averaged and then taken back to the mean.
    """

    table: pd.DataFrame = field(kw_only=True)

    is_on_link_scale = True

    def column(self, name: str) -> pd.Series:
        return self.table[name]

    def _curve(self, place: int) -> list[Predictor]:
        return curve_terms(self.fit, self.encoded, place)

    def average(self, columns: Array, smooths: Array) -> Linear:
        """Unknown if one of these terms has a cell that no row has."""
        design = self.fit.panel.design
        total = super().average(columns, smooths)
        if design.empty_cells is None:
            return total
        averaged = {
            term for term, is_in in zip(design.terms[::-1], columns[::-1], strict=False) if is_in
        }
        if averaged.isdisjoint(design.empty_cells.terms[at] for at in design.empty_cells.left_out):
            return total
        return Linear(np.array([np.nan]), total.loadings)

    @cached_property
    def encoded(self) -> Encoded:
        panel = self.fit.panel
        columns = {name: self.table[name] for name in self.table}
        evaluator = evaluator_on(panel, columns, len(self.weights), ("average_over",))
        every_cell = replace(panel.design, empty_cells=None)  # a set column may yet fill one
        return Encoded.of(every_cell, evaluator, self.fit.spec.method.has_level)


def population_of(fit: Fit, average_over: str, member: Array | None = None) -> Population:
    """`member` flags the rows of a subgroup, (N,). An LS mean sets its factor instead."""
    if average_over == "equal":
        return _balanced(fit)
    panel = fit.panel
    rows = slice(None) if member is None else np.flatnonzero(member)
    cluster = panel.clusters.index[rows]
    is_binomial = fit.spec.family.name == "binomial"
    represented = panel.represented[rows]
    weights = panel.outcome.weights[rows] if is_binomial else represented  # times any trials
    if average_over == "clusters":  # each counts by its rows' mean probability weight
        trials = weights / represented
        weights = weights / np.bincount(cluster, trials)[cluster]
    return Population(fit, rows, weights / weights.sum())


def _balanced(fit: Fit) -> Balanced:
    panel, factors = fit.panel, factor_columns(fit.panel)
    values = {}
    for name in model_columns(panel):
        seen = panel.column(name)
        if name in factors:
            values[name] = seen.drop_duplicates()
        else:
            values[name] = pd.Series([np.average(seen, weights=panel.probability_weights)])
    shape = [len(levels) for levels in values.values()]
    count = prod(shape)
    if count > MOST_COMBINATIONS:
        raise SpecError(
            f"average_over: equal needs every combination of the factors' levels, and there are "
            f"{count:,}. Use clusters."
        )
    places = np.indices(shape).reshape(len(shape), count)
    columns = {
        name: levels.iloc[place].reset_index(drop=True)
        for (name, levels), place in zip(values.items(), places, strict=True)
    }
    return Balanced(fit, slice(None), np.full(count, 1 / count), table=pd.DataFrame(columns))
