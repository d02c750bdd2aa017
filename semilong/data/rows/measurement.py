"""The measurement error of a panel's covariates, known or estimated from replicate columns."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, counted, listing
from semilong.common.log import Log
from semilong.core.clusters import Clusters, sort_within
from semilong.core.correlation import Layout
from semilong.core.measurement_error import NO_SIGNAL, Correlated, MeasurementError, StatedByWave
from semilong.core.types import Array
from semilong.data.design.matrix import Design, encode_like
from semilong.data.rows.selection import Selection
from semilong.spec.measurement import FILTERED, MeasurementErrorOptions
from semilong.spec.model import Spec

SMALLEST_VARIANCE = 1e-300  # keeps a constant column from dividing by zero


class _Moments(NamedTuple):
    """For q error-prone terms, each (N, q, q). A known covariance counts as a single row."""

    factors: Array  # a row's error covariance over that of one measurement
    squares: Array  # cross-products of the replicates about their row's mean
    df: Array  # E[squares] over the error covariance of one measurement


class _InDesign(NamedTuple):
    """The c design columns that hold an error-prone covariate. See `MeasurementError`."""

    columns: Array
    sources: Array
    multipliers: Array


def build_noise(
    selection: Selection, design: Design, layout: Layout, spec: Spec, log: Log
) -> MeasurementError | None:
    options = spec.measurement_error
    if options is None:
        return None
    clusters = layout.clusters
    names = options.terms(spec.model)
    for name in names:
        if name in map(design.formula.label, design.levels):
            raise DataError(
                f"{selection.source}: '{name}' holds text, so it can have no error variance. "
                "Recode it."
            )
    known, across = options.known, _across_visits(options, layout, selection.source)
    if known is None:
        moments = _replicate_moments(selection, clusters, names, options.shared)
    else:
        if isinstance(across, StatedByWave):  # Σᵤ is then the rows' average, for the report
            known = across.table[across.places, across.places].mean(axis=0)
        factors = np.broadcast_to(1.0, (clusters.n_rows, *known.shape))
        moments = _Moments(factors, known[None], np.ones_like(known)[None])
    in_design = _in_design(selection, design, names)
    noise = MeasurementError(clusters, *in_design, options.shared, *moments, across)
    observed = [selection.columns[name].to_numpy(float) for name in names]
    for place, share in enumerate(reliability(noise, observed)):
        if share <= 0:
            raise DataError(
                f"measurement_error leaves no signal in '{names[place]}': its error variance is "
                f"{1 - share:.3g} times its observed variance. {NO_SIGNAL}"
            )
        if share < 1:
            _flag_sharing(names[place], observed[place], noise, place, log)
    is_filtered = spec.correlation.name in FILTERED
    if is_filtered and noise.shared and not noise.shifts_rows_alike:
        raise DataError(
            f"The {spec.correlation.name} likelihood cannot take out a shared error that interacts "
            "with a covariate that changes within clusters. Use car1, ar1, exchangeable or "
            "unstructured."
        )
    return noise


def _in_design(selection: Selection, design: Design, names: list[str]) -> _InDesign:
    """The design is linear in each covariate, so raising that by 1 gives its multipliers."""
    label, count = design.formula.label, len(design.names)
    places, sources = np.array(
        [
            (place, source)
            for source, name in enumerate(names)
            for place, term in enumerate(design.terms)
            if name in map(label, term)
        ]
    ).T
    multipliers = np.broadcast_to(1.0, (len(selection.rows), len(places)))
    if any(len(design.terms[place]) > 1 for place in places):
        evaluator = replace(selection.evaluator(("formula",)), states=design.states)

        def design_at(value: float) -> Array:
            constants = {name: pd.Series(value, selection.rows) for name in names}
            at_value = replace(evaluator, columns={**evaluator.columns, **constants})
            return encode_like(design, at_value)[:, places]

        multipliers = design_at(2.0) - design_at(1.0)
    # Counted from the end, so that they hold with or without an intercept's column in front.
    return _InDesign(places - count, sources, multipliers)


def _across_visits(
    options: MeasurementErrorOptions, layout: Layout, source: str
) -> StatedByWave | Correlated | None:
    known, correlation = options.known, options.correlation
    if known is None or not options.is_stated_across_visits:
        return None
    if correlation and correlation.name == "exchangeable":
        return Correlated(layout.clusters.position, correlation.rho, False, known)
    if correlation and correlation.name == "car1":
        return Correlated(layout.time, correlation.rho, True, known)
    in_order = layout.wave[sort_within(layout.clusters.index, layout.wave)]
    if ((np.diff(in_order) == 0) & (layout.clusters.position[1:] > 0)).any():
        raise DataError(
            f"{source}: measurement_error is stated by wave, but a cluster has two rows at one "
            "wave. Give a data.wave that does not repeat, or use its correlation exchangeable."
        )
    if correlation:
        return Correlated(layout.wave, correlation.rho, True, known)
    return _stated_by_wave(known, len(options.names), layout.wave, source)


def _stated_by_wave(matrix: Array, covariates: int, wave: Array, source: str) -> StatedByWave:
    """As for a `fixed` correlation, the waves are those that occur, or else 1, 2, and so on."""
    count = len(matrix) // covariates
    waves, places = np.unique(wave, return_inverse=True)
    if len(waves) != count:
        if waves[0] < 1 or waves[-1] > count:
            raise DataError(
                f"{source}: measurement_error.covariance is for {counted(count, 'wave')}, but the "
                f"data have waves {listing(waves.tolist(), 12)}. Give each column a row for each."
            )
        places = wave - 1
    table = matrix.reshape(covariates, count, covariates, count).transpose(1, 3, 0, 2)
    return StatedByWave(places, table)


def _flag_sharing(name: str, values: Array, noise: MeasurementError, place: int, log: Log) -> None:
    varies = noise.clusters.varies(values).any()
    if not varies and _error_changes(noise, place):
        declared = "be new on each row" if noise.is_independent else "change between visits"
        log.warn(
            "error_sharing",
            f"'{name}' is constant in every cluster, but its error is declared to {declared}. "
            "If it was measured once per cluster, set measurement_error.shared: true; "
            "otherwise the correction is wrong.",
        )
    if varies and noise.shared:
        log.warn(
            "error_sharing",
            f"'{name}' changes within clusters, but its error is declared shared. That is right "
            "only if one error shifts all of a cluster's values. If each row was measured "
            "afresh, remove measurement_error.shared.",
        )


def _error_changes(noise: MeasurementError, place: int) -> bool:
    """Whether Var(uⱼ − uₖ) is above 0 for one covariate, in any two neighbouring rows."""
    later = np.flatnonzero(noise.clusters.position > 0)
    earlier = later - 1
    variances = noise.between(earlier, earlier) + noise.between(later, later)
    return bool((variances > 2 * noise.between(earlier, later))[:, place, place].any())


def reliability(noise: MeasurementError, observed: list[Array]) -> Array:
    """1 − Var(U) / Var(W) for each error-prone covariate W = X + U: the share that is signal."""
    error_variance = np.diag(noise.factors.mean(axis=0) * noise.covariance)
    return 1 - error_variance / np.maximum(np.var(observed, axis=1), SMALLEST_VARIANCE)


def _replicate_moments(
    selection: Selection, clusters: Clusters, names: list[str], shared: bool
) -> _Moments:
    """The method of moments. Replicates in the same place of two lists may covary.

    A row has a replicates of one term and b of another, c of them in the same places. If single
    errors have covariance σ, their means have σc/(ab), and the cross-product about the means has
    expectation σc(1 − 1/a − 1/b + c/(ab)). For one term these are σ/a and σ(a − 1).
    """
    values = _replicate_values(selection, clusters.n_rows, names)
    seen = np.isfinite(values).astype(float)
    counts = seen.sum(axis=2)
    paired = seen @ seen.mT
    first = counts[:, :, None]
    second = counts[:, None, :]
    factors = paired / (first * second)
    df = paired * (1 - 1 / first - 1 / second + factors)
    deviations = np.nan_to_num(values - np.nanmean(values, axis=2, keepdims=True))
    for place, name in enumerate(names):
        if counts[:, place].max() < 2:
            raise DataError(
                f"{selection.source}: no row has two replicates of '{name}', so its error "
                "variance cannot be estimated. Give measurement_error.variance instead."
            )
        if shared and clusters.varies(counts[:, place]).any():
            raise DataError(
                f"{selection.source}: the error of '{name}' is shared, but its number of "
                "replicates changes within a cluster. Repeat the cluster's replicates on each of "
                "its rows."
            )
    # Shared replicates are repeated on each row of a cluster, but count once.
    weight = 1 / clusters.sizes[clusters.index, None, None] if shared else 1
    return _Moments(factors, weight * (deviations @ deviations.mT), weight * df)


def _replicate_values(selection: Selection, n_rows: int, names: list[str]) -> Array:
    """(N, q, longest list), with NaN where a replicate is missing."""
    longest = max(len(selection.replicates[name]) for name in names)
    values = np.full((n_rows, len(names), longest), np.nan)
    for place, name in enumerate(names):
        for replicate, column in enumerate(selection.replicates[name].values()):
            values[:, place, replicate] = column
    return values
