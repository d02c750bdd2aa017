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
    return pd.DataFrame(terms, columns=["component", "term"]).assign(
        estimate=values,
        std_error=errors,
        statistic=values / errors,
        df=np.nan,
        p_value=2 * special.ndtr(-np.abs(values / errors)),
        conf_low=values - margin,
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
