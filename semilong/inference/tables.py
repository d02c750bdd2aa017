"""The coefficient and curve tables."""

import numpy as np
import pandas as pd
from scipy import special

from semilong.core.arrays import Array
from semilong.inference.covariance import Uncertainty
from semilong.methods.estimate import Curve, Estimate

CURVE_COLUMNS = ["component", "at", "estimate", "std_error", "conf_low", "conf_high"]


def coefficient_table(estimate: Estimate, uncertainty: Uncertainty, level: float) -> pd.DataFrame:
    terms = [term for block in estimate.blocks for term in block.terms]
    values = np.concatenate([block.coefficients for block in estimate.blocks])
    errors = np.sqrt(np.diag(uncertainty.coefficients))
    margin = special.ndtri((1 + level) / 2) * errors
    spread = np.array(
        [place in block.spreads for block in estimate.blocks for place in range(len(block.terms))], dtype=bool
    )
    # A standard deviation estimated at 0 is on the edge of its range, where the usual error means nothing.
    errors[spread & (values == 0)] = margin[spread & (values == 0)] = np.nan
    statistics = np.where(spread, np.nan, values / errors)
    return pd.DataFrame(terms, columns=["component", "term"]).assign(
        estimate=values,
        std_error=errors,
        statistic=statistics,
        df=np.nan,
        p_value=2 * special.ndtr(-np.abs(statistics)),
        conf_low=np.where(spread, np.maximum(values - margin, 0), values - margin),
        conf_high=values + margin,
    )


def curve_table(estimate: Estimate, uncertainty: Uncertainty, level: float) -> pd.DataFrame:
    parts = [
        _curve_rows(component, curve, meat, level)
        for block, meat in zip(estimate.blocks, uncertainty.meats, strict=True)
        for component, curve in block.curves.items()
    ]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=CURVE_COLUMNS)


def _curve_rows(component: str, curve: Curve, meat: Array, level: float) -> pd.DataFrame:
    linear = curve.evaluate(curve.points)
    errors = np.sqrt(np.maximum(np.einsum("pk,pk->p", linear.loadings @ meat, linear.loadings), 0))
    margin = special.ndtri((1 + level) / 2) * errors
    low, high = np.sort([curve.link.mean(linear.values - margin), curve.link.mean(linear.values + margin)], axis=0)
    columns = (
        component,
        curve.points,
        curve.link.mean(linear.values),
        errors * np.abs(curve.link.slope(linear.values)),
        low,
        high,
    )
    return pd.DataFrame(dict(zip(CURVE_COLUMNS, columns, strict=True)))
