"""Estimates with their covariance, and the only code that turns them into intervals and tests.

They hold nothing of the fit that they were read from, so those of many fits can be pooled.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from semilong.core.arrays import inverse_root
from semilong.core.families import LINKS, Link
from semilong.core.types import Array
from semilong.estimate.abilities import JointTest, RatioLimits
from semilong.inference.errors.base import FReference
from semilong.inference.multiplicity import simultaneous_level

SIDES = np.array([[-1], [1]])
TEST_COLUMNS = ["statistic", "df", "p_value"]
INTERVAL_COLUMNS = ["conf_low", "conf_high"]
BAND_COLUMNS = ["band_low", "band_high"]


@dataclass(frozen=True, eq=False)
class Joint:
    """The covariance of q of the estimates: those that a band or a test is about."""

    places: Array  # (q,)
    covariance: Array  # (q, q)
    reference: FReference | None = None  # of a test that they are all 0; None for χ²
    # What that test divides by, where it is not `covariance`: see `pooling.py`.
    test_covariance: Array | None = None
    by_ratio: JointTest | None = None  # that test, where a likelihood ratio gives it


@dataclass(frozen=True, eq=False)
class Estimates:
    """P estimates on the scale where they are taken as normal. They are reported as g⁻¹ of that."""

    values: Array  # (P,); NaN for one that the data do not determine
    variances: Array  # (P,)
    degrees: Array  # of each one's t distribution, (P,); NaN for the normal
    scale: Link = LINKS["identity"]  # g
    joint: Joint | None = None
    rounding: Array | None = None  # the variance up to which each one's error is only rounding
    limits: RatioLimits | None = None  # where a likelihood ratio gives the intervals
    missing_information: Array | None = None  # the share that imputing lost, (P,)

    @property
    def is_exact(self) -> Array:
        """Whether each has no error beyond rounding, and so no test or interval: (P,)."""
        if self.rounding is None:
            return np.zeros(len(self.values), dtype=bool)
        return np.isfinite(self.values) & (self.variances <= self.rounding)


def summarise(estimates: Estimates, level: float, band_seed: int | None = None) -> pd.DataFrame:
    """A row for each estimate, with its error, its test of 0 and its interval, reported back.

    The interval is g⁻¹(value ± t·se), and `std_error` is se·|dg⁻¹|. A seed adds the band, which is
    the same with a t at which all the intervals of `estimates.joint` hold together.
    """
    values = estimates.values
    varies = np.isfinite(values) & ~estimates.is_exact
    if estimates.rounding is not None:
        values = np.where(estimates.is_exact & (values**2 <= estimates.rounding), 0, values)
    errors = np.where(varies, np.sqrt(estimates.variances), np.nan)
    degrees = np.where(varies, estimates.degrees, np.nan)
    statistics = values / errors
    p_values = two_sided(statistics, degrees)

    # The ends of each kind of interval, less the estimate, (2, P).
    ends = {"conf": SIDES * critical(level, degrees) * errors}
    if band_seed is not None:
        assert estimates.joint is not None
        kept = varies[estimates.joint.places]
        covariance = estimates.joint.covariance[np.ix_(kept, kept)]
        band_level = simultaneous_level(covariance, level, band_seed)
        ends["band"] = SIDES * critical(band_level, degrees) * errors
    if limits := estimates.limits:
        ends = _with_ratio_limits(ends, limits)
        if limits.tests is not None:
            by_ratio = varies & ~np.isnan(limits.ends[0])
            by_error = [statistics, degrees, p_values]
            statistics, degrees, p_values = np.where(by_ratio, limits.tests, by_error)

    scale = estimates.scale
    columns = {
        "estimate": scale.mean(values),
        "std_error": errors * np.abs(scale.slope(values)),
        "statistic": statistics,
        "df": degrees,
        "p_value": p_values,
    }
    for kind, pair in ends.items():
        limits_of_kind = np.where(varies, scale.mean(values + pair), np.nan)
        low, high = np.sort(limits_of_kind, axis=0)  # a link may decrease
        columns |= {f"{kind}_low": low, f"{kind}_high": high}
    return pd.DataFrame(columns)


def recentred(rows: pd.DataFrame, debiased: pd.DataFrame) -> pd.DataFrame:
    """One `summarise` table with another's intervals, stretched to hold its own estimates."""
    ends = {
        end: hold(debiased[end], rows["estimate"])
        for pair in (INTERVAL_COLUMNS, BAND_COLUMNS)
        for end, hold in zip(pair, (np.minimum, np.maximum), strict=True)
        if end in debiased
    }
    return rows.assign(**ends)


def _with_ratio_limits(ends: dict[str, Array], limits: RatioLimits) -> dict[str, Array]:
    """The ratio's intervals, with a band that is wider by the same factor as the normal one.

    A curve keeps its normal intervals too, and its band holds both.
    """
    if limits.bias is None:
        return {
            kind: np.where(np.isnan(limits.ends), pair, limits.ends * (pair / ends["conf"]))
            for kind, pair in ends.items()
        }
    band_low, band_high = ends["band"] - limits.bias
    band = np.array([np.minimum(band_low, limits.ends[0]), np.maximum(band_high, limits.ends[1])])
    return {"conf": limits.ends, "band": band, "normal": ends["conf"] - limits.bias}


def joint_test(estimates: Estimates) -> JointTest:
    """That the q estimates are all 0, by a ratio or else Wald's cᵀV⁻¹c: NaN if V is singular."""
    joint = estimates.joint
    assert joint is not None
    if joint.by_ratio:
        return joint.by_ratio
    count = len(joint.places)
    covariance = joint.covariance if joint.test_covariance is None else joint.test_covariance
    whiten = inverse_root(covariance)
    squared = np.sum((whiten @ estimates.values[joint.places]) ** 2)
    if len(whiten) < count:
        squared = np.nan
    if joint.reference is None:
        return JointTest(squared, count, np.nan, special.chdtrc(count, squared))
    denominator, scale = joint.reference
    statistic = scale * squared / count
    return JointTest(statistic, count, denominator, special.fdtrc(count, denominator, statistic))


def critical(level: float, degrees: Array) -> Array:
    """The two-sided quantile of t, or of the normal where `degrees` is NaN."""
    upper = (1 + level) / 2
    return np.where(np.isnan(degrees), special.ndtri(upper), special.stdtrit(degrees, upper))


def two_sided(statistics: Array, degrees: Array) -> Array:
    """The p-values of t statistics, or of normal ones where `degrees` is NaN."""
    lower = -np.abs(statistics)
    return 2 * np.where(np.isnan(degrees), special.ndtr(lower), special.stdtr(degrees, lower))
