"""Tests that several contrasts are all 0."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from semilong.core.arrays import inverse_root
from semilong.core.types import Array


@dataclass(frozen=True)
class Verdict:
    """A statistic against χ² on `df`, or against F where there is a `df_denominator`."""

    statistic: float
    df: int
    df_denominator: float
    p_value: float


@dataclass(frozen=True)
class Hypothesis:
    """One row of tests.csv. A single contrast has an estimate and an interval too."""

    test: str
    kind: str
    verdict: Verdict
    estimate: float = np.nan
    std_error: float = np.nan
    margin: float = np.nan


def wald_test(values: Array, covariance: Array, freedom: float | None) -> Verdict:
    """T² = cᵀV⁻¹c, for `values` c (q,) with `covariance` V (q, q).

    The reference is χ² on q degrees of freedom. If V has ν = `freedom` of its own, it is
    Hotelling's: T²(ν − q + 1)/(qν) against F(q, ν − q + 1).
    """
    count = len(values)
    whiten = inverse_root(covariance)
    squared = np.sum((whiten @ values) ** 2) if len(whiten) == count else np.nan
    if freedom is None:
        return Verdict(squared, count, np.nan, special.chdtrc(count, squared))
    denominator = freedom - count + 1 if freedom > count - 1 else np.nan
    statistic = squared * denominator / count / (freedom or np.nan)
    return Verdict(statistic, count, denominator, special.fdtrc(count, denominator, statistic))
