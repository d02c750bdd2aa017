"""The measurement error of a panel's covariates, known or estimated from replicate columns."""

from typing import NamedTuple

import numpy as np

from semilong.common.errors import DataError
from semilong.common.log import Log
from semilong.core.clusters import Clusters
from semilong.core.measurement_error import NO_SIGNAL, MeasurementError
from semilong.core.types import Array
from semilong.data.design.matrix import Design
from semilong.data.rows.selection import Selection
from semilong.spec.model import Spec

SMALLEST_VARIANCE = 1e-300  # keeps a constant column from dividing by zero


class _Moments(NamedTuple):
    """For q error-prone terms, each (N, q, q). A known covariance counts as a single row."""

    factors: Array  # a row's error covariance over that of one measurement
    squares: Array  # cross-products of the replicates about their row's mean
    df: Array  # E[squares] over the error covariance of one measurement


def build_noise(
    selection: Selection, design: Design, clusters: Clusters, spec: Spec, log: Log
) -> MeasurementError | None:
    options = spec.measurement_error
    if options is None:
        return None
    names = options.terms(spec.model)
    for name in names:
        if name not in design.names:
            raise DataError(
                f"{selection.source}: '{name}' holds text, so it can have no error variance. "
                "Recode it."
            )
    # Counted from the end, so that they hold with or without an intercept's column in front.
    columns = np.array([design.names.index(name) - len(design.names) for name in names])
    known = options.known
    if known is None:
        moments = _replicate_moments(selection, clusters, names, options.shared)
    else:
        factors = np.broadcast_to(1.0, (clusters.n_rows, *known.shape))
        moments = _Moments(factors, known[None], np.ones_like(known)[None])
    noise = MeasurementError(clusters, columns, options.shared, *moments)
    for name, place, share in zip(names, columns, reliability(noise, design), strict=True):
        if share <= 0:
            raise DataError(
                f"measurement_error leaves no signal in '{name}': its error variance is "
                f"{1 - share:.3g} times its observed variance. {NO_SIGNAL}"
            )
        if share < 1:
            _flag_sharing(name, design.values[:, place], clusters, options.shared, log)
    return noise


def _flag_sharing(name: str, values: Array, clusters: Clusters, shared: bool, log: Log) -> None:
    varies = clusters.varies(values).any()
    if not varies and not shared and clusters.sizes.max() > 1:
        log.warn(
            "error_sharing",
            f"'{name}' is constant in every cluster, but its error is declared to be new on each "
            "row. If it was measured once per cluster, set measurement_error.shared: true; "
            "otherwise the correction is wrong.",
        )
    if varies and shared:
        log.warn(
            "error_sharing",
            f"'{name}' changes within clusters, but its error is declared shared. That is right "
            "only if one error shifts all of a cluster's values. If each row was measured "
            "afresh, remove measurement_error.shared.",
        )


def reliability(noise: MeasurementError, design: Design) -> Array:
    """1 − Var(U) / Var(W) for each error-prone column W = X + U: the share that is signal."""
    error_variance = np.diag(noise.factors.mean(axis=0) * noise.covariance)
    observed_variance = design.values[:, noise.columns].var(axis=0)
    return 1 - error_variance / np.maximum(observed_variance, SMALLEST_VARIANCE)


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
