"""The coefficient and curve tables."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import special

from semilong.core.arrays import Array, evenly
from semilong.estimate import Estimate
from semilong.inference.covariance import BlockError, Uncertainty, critical, two_sided

CURVE_COLUMNS = ["component", "at", "estimate", "std_error", "conf_low", "conf_high", "band_low", "band_high"]
DRAWS = 5000
BAND_POINTS = 300

# Of a component: its bias, and the ends of its interval less the estimate, where a method has its own.
OwnIntervals = Callable[[str], tuple[Array, Array] | None]


def coefficient_table(estimate: Estimate, uncertainty: Uncertainty, level: float) -> pd.DataFrame:
    blocks = list(zip(estimate.blocks, uncertainty.blocks, strict=True))
    terms = [term for block in estimate.blocks for term in block.terms]
    values = np.concatenate([block.coefficients for block in estimate.blocks])
    errors = np.sqrt(np.diag(uncertainty.coefficients))
    degrees = np.concatenate([own.degrees(own.padded(block.to_reported)) for block, own in blocks])
    spread = np.array([place in block.spreads for block, _ in blocks for place in range(len(block.terms))], dtype=bool)
    # A standard deviation estimated at 0 is on the edge of its range, where the usual error means nothing.
    errors[spread & (values == 0)] = np.nan
    margin, statistics = critical(level, degrees) * errors, np.where(spread, np.nan, values / errors)
    return pd.DataFrame(terms, columns=["component", "term"]).assign(
        estimate=values,
        std_error=errors,
        statistic=statistics,
        df=degrees,
        p_value=two_sided(statistics, degrees),
        conf_low=np.where(spread, np.maximum(values - margin, 0), values - margin),
        conf_high=values + margin,
    )


def curve_table(uncertainty: Uncertainty, level: float, seed: int, intervals: OwnIntervals | None) -> pd.DataFrame:
    parts = [_curve_rows(name, own, level, seed, intervals) for own in uncertainty.blocks for name in own.curves]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=CURVE_COLUMNS)


def _curve_rows(name: str, own: BlockError, level: float, seed: int, intervals: OwnIntervals | None) -> pd.DataFrame:
    curve = own.curves[name]
    linear = curve.reported(curve.points)
    errors, degrees = own.errors(linear.loadings), own.degrees(linear.loadings)
    widest = _simultaneous(linear.loadings[np.argsort(curve.points)], own.meat, level, seed)
    sides = np.array([[-1], [1]])
    ends = {"conf": sides * critical(level, degrees) * errors, "band": sides * critical(widest, degrees) * errors}
    if intervals and (found := intervals(name)):
        bias, interval = found
        band = np.array(
            [np.minimum(ends["band"][0] - bias, interval[0]), np.maximum(ends["band"][1] - bias, interval[1])]
        )
        ends = {"conf": interval, "band": band, "normal": ends["conf"] - bias}
    columns = {
        "component": name,
        "at": curve.points,
        "estimate": curve.link.mean(linear.values),
        "std_error": errors * np.abs(curve.link.slope(linear.values)),
    }
    for kind, pair in ends.items():
        columns[f"{kind}_low"], columns[f"{kind}_high"] = np.sort(curve.link.mean(linear.values + pair), axis=0)
    return pd.DataFrame(columns)


def _simultaneous(loadings: Array, meat: Array, level: float, seed: int) -> float:
    """The pointwise level at which the intervals at all points hold together, by the multiplier bootstrap.

    A sum of the clusters' contributions with normal multipliers is normal with the sandwich covariance. Drawing
    from that directly costs nothing per cluster, and does not depend on their order.
    """
    loadings = loadings[evenly(len(loadings), BAND_POINTS)]
    covariance = loadings @ meat @ loadings.T
    size = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    if not np.isfinite(covariance).all():
        return np.nan
    values, vectors = np.linalg.eigh(covariance / np.outer(size, size))
    root = (vectors * np.sqrt(np.where(values > 1e-9, values, 0))) @ vectors.T
    largest = np.abs(root @ _normal_draws(seed, len(root))).max(axis=0)
    return max(level, float(2 * special.ndtr(np.quantile(largest, level)) - 1))


@lru_cache(maxsize=1)
def _normal_draws(seed: int, points: int) -> Array:
    return np.random.default_rng(seed).standard_normal((points, DRAWS))
