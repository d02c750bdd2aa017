"""Numbers that differ only by the rounding of a subtraction, as 50.2 − 50 and 31.2 − 31 do."""

import numpy as np

from semilong.core.types import Array

DIGITS = 10  # that two such numbers share, of their size and of the range of them all
SCREENED_ROWS = 2000
COMMON = 0.01  # of the distinct values; fewer near ties are chance


def without_near_ties(values: Array) -> Array:
    """Each run of nearly equal numbers becomes one. As a rule there is none, and no copy."""
    screened = np.unique(values[:: len(values) // SCREENED_ROWS + 1])
    screened = screened[np.isfinite(screened)]
    if len(screened) < 3 or _is_near_next(screened).mean() < COMMON:
        return values
    is_finite = np.isfinite(values)
    distinct, places = np.unique(values[is_finite], return_inverse=True)
    run = np.r_[0, np.cumsum(~_is_near_next(distinct))]
    merged = distinct[np.searchsorted(run, np.arange(run[-1] + 1))]
    is_tied = np.bincount(run) > 1
    scale = np.minimum(np.abs(merged[is_tied]), np.ptp(distinct))
    per_unit = 10.0 ** (DIGITS - np.floor(np.log10(scale)))
    merged[is_tied] = np.round(merged[is_tied] * per_unit) / per_unit
    tidied = values.copy()
    tidied[is_finite] = merged[run[places]]
    return tidied


def _is_near_next(distinct: Array) -> Array:
    return np.diff(distinct) < 10.0**-DIGITS * np.minimum(np.abs(distinct[:-1]), np.ptp(distinct))
