"""What a covariance needs to know of rows: their cluster, time, wave, effects and weight."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from semilong.common.log import Log
from semilong.core.covariance.models import Rows
from semilong.core.types import Array
from semilong.data.columns.factors import joined_identifiers
from semilong.data.columns.typist import Typist
from semilong.data.design.evaluate import Evaluator
from semilong.data.design.matrix import encode_like
from semilong.data.design.random_effects import RandomEffects
from semilong.data.rows.new_rows import KEY
from semilong.data.rows.selection import RANDOM, uses
from semilong.data.table import Table, folded, written
from semilong.estimands.individuals.process import Process, UnavailableError
from semilong.inference.fit import Fit


@dataclass(frozen=True, eq=False)
class Occasions:
    places: Array  # in their table, from 0
    rows: Rows
    level: Array  # of `correlation.by`
    root_weights: Array
    response: Array  # NaN for rows to predict

    def take(self, chosen: Array) -> "Occasions":
        others = self.level[chosen], self.root_weights[chosen], self.response[chosen]
        return Occasions(self.places[chosen], self.rows.take(chosen), *others)


def joined(first: Rows, second: Rows) -> Rows:
    return Rows(
        np.r_[first.time, second.time],
        np.r_[first.wave, second.wave],
        np.r_[first.slot, second.slot],
        tuple(map(np.vstack, zip(first.effects, second.effects, strict=True))),
        tuple(map(np.concatenate, zip(first.groups, second.groups, strict=True))),
    )


def has_columns(table: Table, names: list[str]) -> bool:
    return set(map(folded, names)) <= set(map(folded, table.headers))


def cluster_labels(table: Table, fit: Fit) -> pd.Series:
    """As text, by row. A row with none is missing."""
    typist = _typist(table, fit)
    parts = [typist.identifiers(table.find(name, KEY)) for name in fit.spec.data.cluster_columns]
    return joined_identifiers(parts).astype(object).map(written, na_action="ignore")


def fitted_occasions(fit: Fit) -> Occasions:
    panel, layout = fit.panel, fit.panel.layout
    root, levels = panel.outcome.root_weights, panel.covariance_levels
    columns = {name: panel.column(name) for name in panel.columns}
    effects = [each.values for each in panel.random_effects]
    level = levels.codes[panel.clusters.index] if levels else np.zeros(len(root), dtype=int)
    rows = _rows(fit, columns, layout.time, layout.wave, effects, root)
    return Occasions(panel.rows, rows, level, root, panel.outcome.y)


def new_occasions(
    table: Table, places: Array, fit: Fit, process: Process, with_response: bool = False
) -> Occasions:
    """Those of the rows at `places` that have all that the covariance needs."""
    spec, panel, layout = fit.spec, fit.panel, fit.panel.layout
    of_waves = _wave_column(fit) if process.needs_wave else None
    time = spec.time if process.needs_time else None
    if process.needs_time and time is None:
        raise UnavailableError("the rows have no data.time")
    response = spec.model.response if with_response else None
    by, weights = spec.correlation.by_column, spec.weights_column
    expressions = [time, response, *(part for key, part, _ in uses(spec) if key == RANDOM)]
    names = [name for part in expressions if part for name in part.columns]
    names = [name for name in (*names, of_waves, by, weights) if name and name in panel.columns]
    frame = _typed(table, names, fit).loc[places].dropna()
    if weights:
        frame = frame[frame[weights] > 0]
    wave, level = pd.Series(layout.wave.min(), frame.index), pd.Series(0, frame.index)
    if of_waves:
        wave = _as_fitted(frame[of_waves], panel.column(of_waves), layout.wave)
    if by and panel.covariance_levels:
        codes = panel.covariance_levels.codes[panel.clusters.index]
        level = _as_fitted(frame[by], panel.column(by), codes)
    times = pd.Series(layout.time.min(), frame.index)
    is_named = time is not None and spec.data.time is not None and panel.named_times is not None
    if is_named and (name := spec.data.time):
        times = _as_fitted(frame[name], panel.column(name), layout.time)
    frame = frame[wave.notna() & level.notna() & times.notna()]
    if not len(frame):
        raise UnavailableError(f"no row of {table.name} is complete and at a fitted visit")

    kept, columns = frame.index.to_numpy(), {str(name): frame[name] for name in frame}
    evaluator = Evaluator(columns, kept, table.name, KEY, panel.design.states)
    at = evaluator.numbers(time) if time and not is_named else times[kept].to_numpy(float)
    root = np.sqrt(frame[weights].to_numpy(float)) if weights else np.ones(len(kept))
    effects = [_effects(each, evaluator) for each in panel.random_effects]
    rows = _rows(fit, columns, at, wave[kept].to_numpy(int), effects, root)
    y = evaluator.numbers(response) if response else np.full(len(kept), np.nan)
    return Occasions(kept, rows, level[kept].to_numpy(int), root, y)


def _typist(table: Table, fit: Fit) -> Typist:
    panel = fit.panel
    return Typist(table, fit.spec.data, Log(), panel.origin, dict(panel.dates), dict(panel.zones))


def _typed(table: Table, names: list[str], fit: Fit) -> pd.DataFrame:
    """Each column with the type that it was fitted with."""
    typist, columns = _typist(table, fit), {}
    for name in names:
        if not has_columns(table, [name]):
            raise UnavailableError(f"{table.name} has no column '{name}'")
        is_label = fit.panel.columns[name].dtype == "category"
        columns[name] = typist.typed(table.find(name, KEY), "label" if is_label else "number")
    return pd.DataFrame(columns, table.frame.index)


def _wave_column(fit: Fit) -> str:
    spec, panel = fit.spec, fit.panel
    name = spec.data.wave or (spec.time.label if spec.time else "")
    if name in panel.columns:
        waves = pd.Series(panel.layout.wave).groupby(panel.column(name).to_numpy()).nunique()
        if waves.max() == 1:
            return name
    raise UnavailableError("no column gives a row's wave: set data.wave")


def _as_fitted(asked: pd.Series, fitted: pd.Series, codes: Array) -> pd.Series:
    """The code that the fitted rows with each value have; NaN for a value that none has."""
    first = ~fitted.duplicated().to_numpy()
    known = dict(zip(map(written, fitted[first].tolist()), codes[first], strict=True))
    return asked.astype(object).map(written).map(known).astype(float)


def _effects(effects: RandomEffects, evaluator: Evaluator) -> Array:
    """Z, standardised as the fitted one is."""
    design = effects.design
    columns = np.ones((len(evaluator.rows), int(design.has_intercept)))
    if design.names:
        values = encode_like(design, replace(evaluator, states=design.states))
        columns = np.hstack([columns, values])
    return columns @ effects.to_reported


def _rows(
    fit: Fit,
    columns: dict[str, pd.Series],
    time: Array,
    wave: Array,
    effects: list[Array],
    root: Array,
) -> Rows:
    layout = fit.panel.layout
    groups = []
    for each in fit.panel.random_effects:
        codes = np.zeros(len(root), dtype=np.int64)
        if inner := each.term.inner_columns(fit.spec.data.cluster_columns):
            labels = pd.DataFrame(
                {name: columns[name].astype(object).map(written) for name in inner}
            )
            # A hash gives a group the same code in every table.
            codes = pd.util.hash_pandas_object(labels, index=False).to_numpy().view(np.int64)
        groups.append(codes)
    return Rows(
        time=(time - layout.time.min()) / layout.typical_gap,
        wave=wave.astype(np.intp),
        slot=np.searchsorted(np.unique(layout.wave), wave),
        effects=tuple(root[:, None] * each for each in effects),
        groups=tuple(groups),
    )
