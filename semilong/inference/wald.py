"""The test that several contrasts are all 0."""

from typing import Any

import numpy as np
from scipy import special

from semilong.core.arrays import Array, inverse_root


def wald_test(values: Array, covariance: Array, freedom: float | None) -> dict[str, Any]:
    """Columns of tests.csv for cᵀV⁻¹c, with `values` c (q,) and `covariance` V (q, q).

    The reference is χ² on q degrees of freedom, or Hotelling's F if V has `freedom` of them.
    """
    count = len(values)
    whiten = inverse_root(covariance)
    statistic = np.sum((whiten @ values) ** 2) if len(whiten) == count else np.nan
    if freedom is None:
        denominator = np.nan
        p_value = special.chdtrc(count, statistic)
    else:
        denominator = freedom - count + 1 if freedom > count - 1 else np.nan
        statistic *= denominator / (count * freedom)
        p_value = special.fdtrc(count, denominator, statistic)
    return {"statistic": statistic, "df": count, "df_denominator": denominator, "p_value": p_value}
