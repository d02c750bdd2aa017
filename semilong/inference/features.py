"""What a tabulated curve and its band settle: its turns, and its side of no effect."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


def sides(low: ArrayLike, high: ArrayLike, no_effect: float) -> list[str]:
    """For each pair of limits, `higher` or `lower` if they exclude no effect, and else empty."""
    above = np.greater(low, no_effect)
    below = np.less(high, no_effect)
    return [str(side) for side in np.select([above, below], ["higher", "lower"], "")]


def clear_turns(rows: pd.DataFrame) -> dict[str, pd.Series]:
    """The `peak` and `low` among a curve's ordered rows, if their bands are clear of both ends'."""
    ends = rows.iloc[[0, -1]]
    highest = rows.iloc[rows["estimate"].argmax()]
    lowest = rows.iloc[rows["estimate"].argmin()]
    turns = {}
    if highest["band_low"] > ends["band_high"].max():
        turns["peak"] = highest
    if lowest["band_high"] < ends["band_low"].min():
        turns["low"] = lowest
    return turns


def is_constant(estimates: ArrayLike) -> bool:
    """Whether they are the same at every point, but for rounding."""
    values = np.asarray(estimates)
    return bool(np.allclose(values, values[-1], atol=0))


def is_widest_at_last(estimates: ArrayLike, is_ratio: bool) -> bool:
    """Whether a contrast is furthest from no effect at its last point; a ratio, in its log."""
    values = np.asarray(estimates)
    gaps = np.abs(np.log(values) if is_ratio else values)
    return bool(gaps.argmax() == len(gaps) - 1 and not np.isclose(gaps[0], gaps[-1]))
