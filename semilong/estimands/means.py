"""Standardised means: Σⱼ ωⱼ μ(ηⱼ) over the rows j, with a grid's columns set in every row.

A row's η has a fixed part, from the terms that hold no column of the grid, and a moving part. The
moving part depends on the row only through its *moderators*, the other columns of those terms. So
it is evaluated once for each group of rows that share their moderators.

Errors are by the delta method, with the covariates held fixed. Shapes use N rows, U groups, C cells
of rows and P settings.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from semilong.core.arrays import banded
from semilong.core.types import Array, Sparse
from semilong.data.design.encoded import Encoded
from semilong.data.design.evaluate import Evaluator
from semilong.data.design.matrix import Design, encode_like
from semilong.estimands.grid import Grid, evaluator_on
from semilong.estimands.population import Population
from semilong.estimands.predictor import Predictor, linear_predictor
from semilong.estimate.linear import Linear
from semilong.inference.fit import Fit

MOST_CELLS = 300_000  # groups × settings; past this a continuous moderator is binned
MODERATOR_BINS = 100
UNBINNED_ROWS = 5000  # more are binned by the fixed part of η, which moves a mean by about 1e-6
BINS = 400


@dataclass(frozen=True, eq=False)
class _Cells:
    """Rows that share a group and, to within a bin, the fixed part of η."""

    weights: Array  # their sum of ω, (C,)
    group: Array  # (C,)
    fixed: Predictor  # the cells' mean fixed part


@dataclass(frozen=True, eq=False)
class Standardisation:
    """A population's rows, ready to be averaged on any grid of the same columns."""

    population: Population
    moving_columns: Array  # whether each of the design's columns is in the moving part
    moving_smooths: Array  # and each of its smooths
    group: Array  # of each row, (N,)
    moderators: dict[str, pd.Series]  # their values in each group, (U,)

    @classmethod
    def over(cls, population: Population, grid: Grid) -> "Standardisation":
        panel = population.fit.panel
        design = panel.design
        of_terms = [columns_of(design, term) for term in design.terms]
        of_smooths = [
            {name for part in smooth.term.expressions for name in part.columns}
            for smooth in design.smooths
        ]
        is_set = set(grid.columns)
        moving = [names for names in (*of_terms, *of_smooths) if names & is_set]
        moving += [columns_of(sub, term) for sub in panel.designs.values() for term in sub.terms]
        names = sorted(set().union(*moving) - is_set - panel.constants)
        group, moderators = _groups({name: population.column(name) for name in names}, grid.size)
        return cls(
            population=population,
            moving_columns=np.array([bool(names & is_set) for names in of_terms], dtype=bool),
            moving_smooths=np.array([bool(names & is_set) for names in of_smooths], dtype=bool),
            group=np.zeros(len(population.weights), dtype=np.intp) if group is None else group,
            moderators=moderators,
        )

    @property
    def fit(self) -> Fit:
        return self.population.fit

    def means(self, grid: Grid, tangent_at: Grid | None = None) -> Linear:
        """The marginal mean at each of the P settings, with any curve a tangent at another P."""
        fit, cells = self.fit, self._cells
        response = fit.estimate.response
        evaluator = self._in_each_group(grid)
        part = self._moving_part(grid, evaluator)
        if tangent_at is not None:
            part = part.on_tangents_at(
                self._moving_part(tangent_at, self._in_each_group(tangent_at))
            )
        moving = linear_predictor(fit, part)
        auxiliaries = response.auxiliaries(self._method_columns(evaluator), len(evaluator.rows))

        def in_cells(values: Array) -> Array:
            """From (U·P,) to (C, P)."""
            return values.reshape(-1, grid.size)[cells.group]

        def averaged(derivatives: Array) -> Sparse:
            """The P × (U·P) derivatives of the means, from the cells', (C, P)."""
            return _over_groups(self._to_groups @ derivatives)

        eta = cells.fixed.values[:, None] + in_cells(moving.values)
        if self.population.is_on_link_scale:
            eta = np.broadcast_to(cells.weights @ eta, eta.shape)
        mean = response.marginal(eta, *(in_cells(each.values) for each in auxiliaries))
        in_fixed = (cells.fixed.weights.T @ (cells.weights[:, None] * mean.in_eta)).T
        loadings = in_fixed @ cells.fixed.estimates.loadings
        loadings += averaged(mean.in_eta) @ moving.weights @ moving.estimates.loadings
        for auxiliary, derivatives in zip(auxiliaries, mean.in_auxiliaries, strict=True):
            on_parameters = averaged(derivatives) @ auxiliary.loadings
            loadings += on_parameters @ fit.errors.coordinates.parameters.loadings
        return Linear(np.where(grid.is_known, cells.weights @ mean.values, np.nan), loadings)

    def moving_predictors(self, grid: Grid, for_tests: bool) -> Linear:
        """The average moving part of η at each setting. Its differences are those of η itself."""
        part = self._moving_part(grid, self._in_each_group(grid))
        moving = linear_predictor(self.fit, part, for_tests)
        shares = self._group_weights
        average = _over_groups(np.repeat(shares[:, None], grid.size, axis=1))
        averages = moving.estimates.combined(average @ moving.weights)
        return Linear(np.where(grid.is_known, averages.values, np.nan), averages.loadings)

    def moving_covariates(self, grid: Grid) -> Linear:
        """The same without the curves: xᵀβ over the moving columns, which are centred."""
        columns = self._moving_part(grid, self._in_each_group(grid)).columns
        shares = self._group_weights
        average = np.tensordot(shares, columns.reshape(len(shares), grid.size, -1), 1)
        return self.fit.errors.coordinates.parameters.at(slice(average.shape[1])).combined(average)

    @cached_property
    def _group_weights(self) -> Array:
        return np.bincount(self.group, self.population.weights)

    @property
    def _n_groups(self) -> int:
        return len(self._group_weights)

    @cached_property
    def _first_row(self) -> dict[str, pd.Series]:
        panel = self.fit.panel
        return {name: panel.column(name).iloc[:1] for name in panel.columns}

    def _in_each_group(self, grid: Grid) -> Evaluator:
        """U·P rows: each group at each setting. A column of the fixed part has any value."""
        panel = self.fit.panel
        groups, settings = np.divmod(np.arange(self._n_groups * grid.size), grid.size)
        columns = {name: first.iloc[0 * groups] for name, first in self._first_row.items()}
        columns |= {name: values.iloc[groups] for name, values in self.moderators.items()}
        columns |= {name: values.iloc[settings] for name, values in grid.columns.items()}
        columns = {name: values.reset_index(drop=True) for name, values in columns.items()}
        columns |= {name: columns[name] + columns[start] for name, start in grid.origins.items()}
        return evaluator_on(panel, columns, len(groups), grid.key)

    def _moving_part(self, grid: Grid, evaluator: Evaluator) -> Encoded:
        rows = Encoded.of(self.fit.panel.design, evaluator, self.fit.spec.method.has_level)
        for place, smooth in rows.smooths.items():
            if smooth.axis in grid.asked:
                asked = np.tile(grid.asked[smooth.axis], self._n_groups)
                rows.smooths[place] = replace(smooth, values=asked)
        return rows.part(self._is_moving(rows), self.moving_smooths)

    def _is_moving(self, rows: Encoded) -> Array:
        """For each of the rows' columns. An intercept comes first, and is fixed."""
        return np.pad(self.moving_columns, (rows.columns.shape[1] - len(self.moving_columns), 0))

    def _method_columns(self, evaluator: Evaluator) -> dict[str, Array]:
        return {
            key: encode_like(design, replace(evaluator, states=design.states)) - design.centre
            for key, design in self.fit.panel.designs.items()
        }

    @cached_property
    def _cells(self) -> _Cells:
        population = self.population
        fixed = ~self._is_moving(population.encoded), ~self.moving_smooths
        if self.fit.estimate.response.is_linear or population.is_on_link_scale:
            everywhere = sparse.csr_array(np.ones((self._n_groups, 1)))
            average = Predictor(everywhere, population.average(*fixed))
            return _Cells(self._group_weights, np.arange(self._n_groups), average)
        terms = population.terms(*fixed)
        if len(self.group) <= UNBINNED_ROWS:
            cell = np.arange(len(self.group))
        else:
            eta = np.sum([term.values for term in terms], axis=0)
            bins = np.round((eta - eta.min()) / (np.ptp(eta) or 1) * (BINS - 1)).astype(np.intp)
            cell = np.unique(self.group * BINS + bins, return_inverse=True)[1]
        weights = np.bincount(cell, population.weights)
        group = np.empty(len(weights), dtype=np.intp)
        group[cell] = self.group
        shares = (population.weights / weights[cell])[:, None]
        averaging = banded(cell, shares, len(weights)).T.tocsr()  # C × N
        averages = [Predictor(averaging @ term.weights, term.estimates) for term in terms]
        return _Cells(weights, group, Predictor.total(averages))

    @cached_property
    def _to_groups(self) -> Sparse:
        """Each cell's weight in its group's row, U × C."""
        cells = self._cells
        return sparse.csr_array((cells.weights, (cells.group, np.arange(len(cells.group)))))


def _over_groups(weights: Array) -> Sparse:
    """The P × (U·P) matrix that sums each time's rows over the groups, with `weights` (U, P)."""
    groups, times = weights.shape
    places = (np.tile(np.arange(times), groups), np.arange(groups * times))
    return sparse.csr_array((weights.ravel(), places))


def columns_of(design: Design, term: tuple[str, ...]) -> set[str]:
    return {name for factor in term for name in design.formula.factors[factor].columns}


def _groups(
    moderators: dict[str, pd.Series], settings: int
) -> tuple[Array | None, dict[str, pd.Series]]:
    """Each row's group, and the moderators' values in each: bin means, where there are too many."""
    if not moderators:
        return None, {}
    frame = pd.DataFrame(moderators)
    group = frame.groupby(list(frame), observed=True).ngroup().to_numpy()
    binned = []
    if (group.max() + 1) * settings > MOST_CELLS:
        binned = [
            name
            for name in frame
            if frame[name].dtype.kind == "f" and frame[name].nunique() > MODERATOR_BINS
        ]
        bins = {name: _bins(frame[name].to_numpy()) for name in binned}
        group = frame.assign(**bins).groupby(list(frame), observed=True).ngroup().to_numpy()
    first = np.unique(group, return_index=True)[1]
    values = {name: frame[name].iloc[first] for name in frame}
    for name in binned:
        values[name] = pd.Series(np.bincount(group, frame[name]) / np.bincount(group))
    return group, values


def _bins(values: Array) -> Array:
    edges = np.quantile(values, np.arange(1, MODERATOR_BINS) / MODERATOR_BINS)
    return np.searchsorted(edges, values)
