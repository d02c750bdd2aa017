"""Gives each column its type: numbers as floats, anything else as categories in sorted order."""

import numpy as np
import pandas as pd


def typed(values: pd.Series) -> pd.Series:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values
    if pd.api.types.is_numeric_dtype(values):
        return pd.Series(values.to_numpy(float, na_value=np.nan), values.index, copy=False)
    return values.astype("category")


def identifiers(values: pd.Series) -> pd.Series:
    return values
