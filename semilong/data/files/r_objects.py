"""R's .rds and .rda files, through rdata."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, listing
from semilong.core.types import Array
from semilong.data.files.statistical import Clock, as_times
from semilong.data.table import Table, Wanted, folded
from semilong.spec.data import Reading

Attributes = Mapping[str, Any]

_EPOCH = "1970-01-01"
_MILLISECONDS = {
    "secs": 1000,
    "mins": 60_000,
    "hours": 3_600_000,
    "days": 86_400_000,
    "weeks": 604_800_000,
}
_MISSING_INTEGER64 = np.iinfo(np.int64).min


def read_r_objects(
    library: ModuleType, raw: bytes, name: str, options: Reading, wanted: Wanted
) -> Table:
    """The file's one data frame, or else the one that has most of the spec's columns."""
    constructors = {
        **library.conversion.DEFAULT_CLASS_MAP,
        "data.frame": _data_frame,
        "Date": _dates,
        "POSIXct": _instants,
        "difftime": _durations,
        "integer64": _long_integers,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of classes, such as tbl_df, that add nothing to read
        parsed = library.parser.parse_data(raw)
        encoding = options.encoding or parsed.extra.encoding or "utf-8"
        content = library.conversion.convert(parsed, constructors, default_encoding=encoding)
    if isinstance(content, pd.DataFrame):
        return Table.of_frame(content, name)

    objects = content if isinstance(content, dict) else {}
    frames = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    chosen = _chosen_frame(frames, name, wanted)
    table = Table.of_frame(frames[chosen], name)
    if len(frames) > 1:
        table.log.note(f"Read the data frame '{chosen}' of {len(frames)}, by the spec's columns.")
    return replace(table, detected={"object": chosen})


def _chosen_frame(frames: dict[str, pd.DataFrame], name: str, wanted: Wanted) -> str:
    remedy = "In R, save the one that you mean with saveRDS(as.data.frame(x), 'data.rds')."
    if not frames:
        raise DataError(f"{name} holds no data frame. {remedy}")
    names = {folded(column) for column in wanted.names}
    n_named = {key: len(names & set(map(folded, frame.columns))) for key, frame in frames.items()}
    best = [key for key, count in n_named.items() if count == max(n_named.values())]
    if len(best) > 1:
        quoted = listing([f"'{key}'" for key in best], 5)
        raise DataError(f"{name} holds several data frames that would do: {quoted}. {remedy}")
    return best[0]


def _data_frame(columns: Any, attributes: Attributes) -> pd.DataFrame:
    """Leaves out matrices and nested tables. Columns that share a name keep that clash."""
    names = [str(name) for name in attributes["names"]]
    if not names:
        return pd.DataFrame()
    vectors = {str(name): _vector(values) for name, values in columns.items()}
    frame = pd.DataFrame({name: values for name, values in vectors.items() if values is not None})
    return frame[[name for name in names if name in frame]]


def _vector(values: Any) -> pd.Series | None:
    if isinstance(values, pd.Series | pd.Categorical):
        return pd.Series(values)
    if isinstance(values, pd.DataFrame | dict | list):
        return None
    array = np.ma.asarray(values)
    if array.size != len(array):  # scale() makes a matrix of one column, which will do
        return None
    return pd.Series(array.ravel())


def _times(values: Any, clock: Clock) -> pd.Series:
    counts: Array = np.ma.filled(np.ma.asarray(values, float), np.nan)
    return as_times(pd.Series(counts), clock)


def _dates(values: Any, _attributes: Attributes) -> pd.Series:
    return _times(values, Clock("Date", "date", "fixed", _MILLISECONDS["days"], _EPOCH))


def _instants(values: Any, _attributes: Attributes) -> pd.Series:
    return _times(values, Clock("POSIXct", "instant", "fixed", _MILLISECONDS["secs"], _EPOCH))


def _durations(values: Any, attributes: Attributes) -> pd.Series:
    length = _MILLISECONDS[str(attributes["units"][0])]
    return _times(values, Clock("difftime", "duration", "fixed", length))


def _long_integers(values: Any, _attributes: Attributes) -> pd.Series:
    """The package bit64 keeps each integer in the bits of a double."""
    integers = np.asarray(values, float).view(np.int64)
    return pd.Series(pd.arrays.IntegerArray(integers, integers == _MISSING_INTEGER64))
