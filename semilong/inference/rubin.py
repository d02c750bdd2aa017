"""Rubin's (1987) rules for m imputations.

With Ū the mean of their variances and B the variance of their estimates, the mean estimate has the
variance Ū + (1 + 1/m)B. Imputing has raised it by the share r = (1 + 1/m)B/Ū.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from semilong.core.arrays import inverse_root
from semilong.core.types import Array
from semilong.inference.wald import Verdict

MOST_DEGREES = 1e12  # stands for infinity, where the imputations agree


def deviations(estimates: Array) -> Array:
    """D, (P, m), with DDᵀ = (1 + 1/m)B, for `estimates` (m, P)."""
    count = len(estimates)
    return (estimates - estimates.mean(axis=0)).T * np.sqrt((1 + 1 / count) / (count - 1))


@dataclass(frozen=True, eq=False)
class Variances:
    """Of P pooled estimates."""

    within: Array  # Ū
    between: Array  # (1 + 1/m)B
    imputations: int
    complete_degrees: Array  # of a single fit; NaN for a normal reference

    @property
    def total(self) -> Array:
        return self.within + self.between

    @property
    def degrees(self) -> Array:
        """(m − 1)(1 + 1/r)², or Barnard and Rubin's (1999) where a single fit's are finite."""
        share = self.between / self.total
        of_imputing = share**2 / (self.imputations - 1)
        complete = self.complete_degrees
        observed = (complete + 1) / (complete + 3) * complete * (1 - share)
        return 1 / np.maximum(of_imputing + np.nan_to_num(1 / observed), 1 / MOST_DEGREES)

    @property
    def missing_information(self) -> Array:
        """{r + 2/(df + 3)}/(r + 1)."""
        return (self.between + self.within * 2 / (self.degrees + 3)) / self.total


def pooled_test(
    values: Array, within: Array, between: Array, imputations: int, complete: float | None
) -> Verdict:
    """D1 of Li, Raghunathan and Rubin (1991), for k `values` with Ū and (1 + 1/m)B, (k, k).

    It is cᵀŪ⁻¹c/{k(1 + r)}, with r the average over the k conditions. One condition has its t
    test. `complete` is the degrees of freedom of a single fit's Ū, where they are finite.
    """
    count = len(values)
    whiten = inverse_root(within)
    if len(whiten) < count:
        return Verdict(np.nan, count, np.nan, np.nan)
    increase = float(np.trace(whiten @ between @ whiten.T)) / count
    statistic = float(np.sum((whiten @ values) ** 2)) / (count * (1 + increase))
    if count == 1:
        single = np.array([np.nan if complete is None else complete])
        degrees = Variances(within[0], between[0], imputations, single).degrees[0]
    else:
        degrees = _d1_degrees(count, imputations, increase)
        if complete is not None:  # Hotelling's scaling, and the two sources of error combined
            spare = complete - count + 1 if complete > count - 1 else np.nan
            statistic *= spare / complete
            degrees = 1 / (1 / degrees + 1 / spare)
    return Verdict(statistic, count, degrees, special.fdtrc(count, degrees, statistic))


def _d1_degrees(conditions: int, imputations: int, increase: float) -> float:
    t = conditions * (imputations - 1)
    inverse = 1 / max(increase, MOST_DEGREES**-0.5)
    if t > 4:
        return min(4 + (t - 4) * (1 + (1 - 2 / t) * inverse) ** 2, MOST_DEGREES)
    return min(t * (1 + 1 / conditions) * (1 + inverse) ** 2 / 2, MOST_DEGREES)
