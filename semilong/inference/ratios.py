"""Rows of coefficients.csv on another scale: for a given step in a covariate, or as ratios."""

import numpy as np
import pandas as pd

LARGEST_EXPONENT = 700  # exp() overflows a little beyond it
ON_SCALE = ("estimate", "conf_low", "conf_high")


def per_step(rows: pd.DataFrame, step: float) -> pd.DataFrame:
    """cβ with its error and limits: the effect of a step of c > 0 in the covariate."""
    return rows.assign(**{name: step * rows[name] for name in (*ON_SCALE, "std_error")})


def as_ratios(rows: pd.DataFrame) -> pd.DataFrame:
    """exp(β) with the exponentials of its limits. They are not symmetric, so it has no error."""
    logs = rows[list(ON_SCALE)].astype(float).clip(-LARGEST_EXPONENT, LARGEST_EXPONENT)
    return rows.assign(**{name: np.exp(logs[name]) for name in ON_SCALE}, std_error=np.nan)
