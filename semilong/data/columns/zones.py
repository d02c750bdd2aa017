"""Times that have a time zone, kept as what the local clock showed and its offset from UTC."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from semilong.core.types import Array

_WRITTEN_OFFSET = r":\d\d(?:\.\d+)? ?(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?$"


@dataclass(frozen=True, eq=False)
class Zone:
    """A column's offsets from UTC in time order, each with the last local time that had it."""

    last_times: Array
    offsets: Array

    @classmethod
    def of(cls, local: pd.Series, offsets: pd.Series) -> "Zone":
        times = local.dropna().sort_values()
        in_order = offsets.loc[times.index].to_numpy()
        is_last = np.append(in_order[1:] != in_order[:-1], True)
        return cls(times.to_numpy()[is_last], in_order[is_last])

    def offsets_at(self, local: pd.Series) -> pd.Series:
        """For times given with no zone: the offset of the column's next time."""
        places = np.searchsorted(self.last_times[:-1], local.to_numpy())
        return pd.Series(self.offsets[places], local.index)


def time_since(
    origin: pd.Timestamp,
    local: pd.Series,
    column: str,
    zones: dict[str, Zone],
    offsets: pd.Series | None = None,
) -> pd.Series:
    """For a column in `zones`, the time that truly passed. The origin is in the first one's."""
    if column not in zones:
        return local - origin
    if offsets is None:
        offsets = zones[column].offsets_at(local)
    offset_at_origin = next(iter(zones.values())).offsets[0]
    return (local - offsets) - (origin - offset_at_origin)


def stored_offsets(zoned: pd.Series) -> pd.Series:
    """How far the local clock is ahead of UTC at each time."""
    return zoned.dt.tz_localize(None) - zoned.dt.tz_convert(None)


def written_offsets(cells: pd.Series) -> pd.Series | None:
    """The same for text such as 2020-03-29T09:00+02:00, or None if no cell has an offset."""
    parts = cells.str.extract(_WRITTEN_OFFSET)
    if parts["sign"].isna().all():
        return None
    minutes = 60 * parts["hours"].astype(float).fillna(0) + parts["minutes"].astype(float).fillna(0)
    return pd.to_timedelta(minutes.where(parts["sign"] != "-", -minutes), unit="min")


def are_whole_days(local: pd.Series) -> bool:
    times = local.dropna()
    return bool((times == times.dt.normalize()).all())
