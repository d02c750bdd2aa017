"""The measurement error of a panel's covariates, known or estimated from replicate columns."""

import numpy as np

from semilong.common.errors import DataError
from semilong.common.log import Log
from semilong.core.arrays import Array
from semilong.core.clusters import Clusters
from semilong.core.noise import NO_SIGNAL, Noise
from semilong.data.design.matrix import Design
from semilong.data.selection import Selection
from semilong.spec.model import Spec


def build_noise(
    selection: Selection, design: Design, clusters: Clusters, spec: Spec, log: Log
) -> Noise | None:
    if (options := spec.measurement_error) is None:
        return None
    names = options.terms(spec.model)
    for name in names:
        if name not in design.names:
            raise DataError(
                f"{selection.source}: '{name}' holds text, so it can have no error variance. Recode it."
            )
    columns = np.array([design.names.index(name) - len(design.names) for name in names])
    if (known := options.known) is not None:
        factors = np.broadcast_to(1.0, (clusters.n_rows, *known.shape))
        noise = Noise(
            clusters, columns, options.shared, factors, known[None], np.ones_like(known)[None]
        )
    else:
        noise = Noise(
            clusters,
            columns,
            options.shared,
            *_by_moments(selection, clusters, names, options.shared),
        )
    varies = [clusters.varies(design.values[:, place]).any() for place in columns]
    for name, share, changes in zip(names, reliability(noise, design), varies, strict=True):
        if share <= 0:
            raise DataError(
                f"measurement_error leaves no signal in '{name}': its error variance is {1 - share:.3g} times its "
                f"observed variance. {NO_SIGNAL}"
            )
        if share < 1 and not (changes or options.shared) and clusters.sizes.max() > 1:
            log.warn(
                "error_sharing",
                f"'{name}' is constant in every cluster, but its error is declared to be new on each row. If it was "
                "measured once per cluster, set measurement_error.shared: true; otherwise the correction is wrong.",
            )
        if share < 1 and changes and options.shared:
            log.warn(
                "error_sharing",
                f"'{name}' changes within clusters, but its error is declared shared. That is right only if one error "
                "shifts all of a cluster's values. If each row was measured afresh, remove measurement_error.shared.",
            )
    return noise


def reliability(noise: Noise, design: Design) -> Array:
    """The share of each error-prone column's variance that is signal."""
    errors = np.diag(noise.factors.mean(axis=0) * noise.covariance)
    return 1 - errors / np.maximum(design.values[:, noise.columns].var(axis=0), 1e-300)


def _by_moments(
    selection: Selection, clusters: Clusters, names: list[str], shared: bool
) -> tuple[Array, Array, Array]:
    """Each row's factors, squares and degrees of freedom. Replicates in the same place of two lists may covary."""
    values = np.full(
        (clusters.n_rows, len(names), max(len(selection.replicates[name]) for name in names)),
        np.nan,
    )
    for place, name in enumerate(names):
        for replicate, column in enumerate(selection.replicates[name].values()):
            values[:, place, replicate] = column
    seen = 1.0 * np.isfinite(values)
    counts, both = seen.sum(axis=2), seen @ seen.transpose(0, 2, 1)
    deviations = np.nan_to_num(values - np.nanmean(values, axis=2, keepdims=True))
    first, second = counts[:, :, None], counts[:, None, :]
    factors = both / (first * second)
    freedom = both * (1 - 1 / first - 1 / second + factors)
    for place, name in enumerate(names):
        if counts[:, place].max() < 2:
            raise DataError(
                f"{selection.source}: no row has two replicates of '{name}', so its error variance cannot be "
                "estimated. Give measurement_error.variance instead."
            )
        if shared and clusters.varies(counts[:, place]).any():
            raise DataError(
                f"{selection.source}: the error of '{name}' is shared, but its number of replicates changes within a "
                "cluster. Repeat the cluster's replicates on each of its rows."
            )
    once = 1 / clusters.sizes[clusters.index, None, None] if shared else 1
    return factors, once * (deviations @ deviations.transpose(0, 2, 1)), once * freedom
