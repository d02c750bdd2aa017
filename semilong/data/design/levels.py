"""A factor on new rows, coded with the levels that were fitted."""

from typing import Any

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, listing
from semilong.data.design.evaluate import Evaluator, Levels
from semilong.data.table import describe_rows, written


def same_levels(value: Any, levels: list[Any], label: str, evaluator: Evaluator) -> Levels:
    """Levels match as written, since a file with only some may have been read as numbers."""
    values = value.values if isinstance(value, Levels) else pd.Categorical(value)
    places = {written(level): place for place, level in enumerate(levels)}
    codes = np.array([places.get(written(level), -1) for level in values.categories])[values.codes]
    if (codes < 0).any():
        raise DataError(
            f"{evaluator.source}: {label} has a level that was not fitted in "
            f"{describe_rows(pd.Series(np.asarray(values), evaluator.rows)[codes < 0])}. "
            f"The fitted levels are {listing(levels, 10)}: recode or remove those rows."
        )
    return Levels(pd.Categorical.from_codes(codes, levels), getattr(value, "contrasts", None))
