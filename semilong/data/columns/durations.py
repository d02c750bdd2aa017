"""Durations and times of day that are written as text: 2:30:00, or 1 day, 2:30:00."""

import pandas as pd

from semilong.data.columns.cells import DistinctCells

_DURATION = r"^(?:(-?\d{1,5}) days?,? \+?)?(\d{1,6}):([0-5]\d):([0-5]\d(?:\.\d+)?)$"
_SECONDS_IN_PARTS = [86400, 3600, 60, 1]


def written_durations(column: DistinctCells) -> pd.Series | None:
    """The column as durations, or None if it holds none. 2:30 could be hours or minutes."""
    parts = column.present.str.extract(_DURATION).astype(float)
    is_duration = parts[1].notna().to_numpy()
    if is_duration.mean() <= 0.5:
        return None
    column.refuse(~is_duration, "holds durations, but not", "Write those as h:mm:ss.")
    return pd.to_timedelta(column.by_row(parts.fillna(0) @ _SECONDS_IN_PARTS), unit="s")
