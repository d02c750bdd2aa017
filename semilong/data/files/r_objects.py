"""The data frame in R's .rds and .rda files, with what its columns' attributes mean."""

from dataclasses import replace
from types import ModuleType
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, listing
from semilong.common.log import Log
from semilong.data.files.compression import refuse_too_large
from semilong.data.files.delimited import warn_of_guessed_encoding
from semilong.data.files.r_stream import MISSING_INTEGER, GuessedText, Kind, RObject
from semilong.data.files.statistical import Clock, as_times
from semilong.data.table import Table, Wanted, folded
from semilong.spec.data import Reading

_EPOCH = "1970-01-01"
_MILLISECONDS = {
    "secs": 1000,
    "mins": 60_000,
    "hours": 3_600_000,
    "days": 86_400_000,
    "weeks": 604_800_000,
}
_DATE = Clock("Date", "date", "fixed", _MILLISECONDS["days"], _EPOCH)
_INSTANT = Clock("POSIXct", "instant", "fixed", _MILLISECONDS["secs"], _EPOCH)
_MISSING_INTEGER64 = np.iinfo(np.int64).min
_VECTORS = (Kind.LOGICAL, Kind.INTEGER, Kind.DOUBLE, Kind.CHARACTER)


def read_r_objects(
    library: ModuleType, raw: bytes, name: str, options: Reading, wanted: Wanted
) -> Table:
    """The file's one data frame, or else the one that has most of the spec's columns."""
    content = _expanded(library.parse(raw, options.encoding))
    if _is_frame(content):
        return _table(content, name, wanted)

    objects = {key: _expanded_list(value) for key, value in _members(content)}
    frames = {key: value for key, value in objects.items() if _is_frame(value)}
    chosen = _chosen_frame(frames, name, wanted)
    table = _table(frames[chosen], name, wanted)
    if len(frames) > 1:
        table.log.note(f"Read the data frame '{chosen}' of {len(frames)}, by the spec's columns.")
    return replace(table, detected={**table.detected, "object": chosen})


def _chosen_frame(frames: dict[str, RObject], name: str, wanted: Wanted) -> str:
    remedy = "In R, save the one that you mean with saveRDS(as.data.frame(x), 'data.rds')."
    if not frames:
        raise DataError(f"{name} holds no data frame. {remedy}")
    names = {folded(column) for column in wanted.names}
    n_named = {
        key: len(names & {folded(column) for column, _ in _members(frame)})
        for key, frame in frames.items()
    }
    best = [key for key, count in n_named.items() if count == max(n_named.values())]
    if len(best) > 1:
        quoted = listing([f"'{key}'" for key in best], 5)
        raise DataError(f"{name} holds several data frames that would do: {quoted}. {remedy}")
    return best[0]


def _is_frame(item: RObject) -> bool:
    return item.kind is Kind.LIST and "data.frame" in _attribute(item, "class")


def _members(item: RObject) -> list[tuple[str, RObject]]:
    """The named parts of a workspace, a list or a data frame."""
    if item.kind not in (Kind.PAIRS, Kind.LIST):
        return []
    names = item.tags or _attribute(item, "names")
    return [(name or "", part) for name, part in zip(names, item.values, strict=False)]


def _attribute(item: RObject, name: str) -> list[Any]:
    """Empty if the object lacks it, or if it is not a vector."""
    value = _expanded(item.attributes.get(name, RObject(Kind.NULL)))
    return _plain(value).tolist() if value.kind in _VECTORS else []


def _expanded_list(item: RObject) -> RObject:
    """Leaves other objects compact, since an unused 1:1e9 would fill the memory."""
    return _expanded(item) if item.kind is Kind.COMPACT and item.values[0] == "wrap_list" else item


def _expanded(item: RObject) -> RObject:
    """The vector that one of R's compact forms stands for."""
    if item.kind is not Kind.COMPACT:
        return item
    form, state = item.values
    if form in ("compact_intseq", "compact_realseq"):
        count, first, step = state.values
        refuse_too_large(8 * int(count), "An R sequence")
        sequence = first + step * np.arange(count)
        if form == "compact_realseq":
            return RObject(Kind.DOUBLE, sequence, item.attributes)
        return RObject(Kind.INTEGER, sequence.astype("int32"), item.attributes)
    if form == "deferred_string":
        numbers = _plain(_expanded(state.values[0]))
        texts = [None if pd.isna(number) else f"{number:.15g}" for number in numbers]
        return RObject(Kind.CHARACTER, texts, item.attributes)
    if form.startswith("wrap_"):
        return replace(_expanded(state.values[0]), attributes=item.attributes)
    return item


def _table(frame: RObject, name: str, wanted: Wanted) -> Table:
    """Leaves out matrices, lists and nested tables. Columns that share a name keep that clash."""
    log = Log()
    members = [(header, _expanded(column)) for header, column in _members(frame)]
    vectors = [(header, column) for header, column in members if _is_column(column)]
    columns = [_column(column, header, log) for header, column in vectors]
    headers = [header for header, _ in vectors]

    names = {folded(column) for column in wanted.names}
    if any(_has_guessed_text(column) for header, column in vectors if folded(header) in names):
        warn_of_guessed_encoding(name, "cp1252", log)
    labels = {header: _value_labels(column) for header, column in vectors}
    titles = {header: _attribute(column, "label") for header, column in vectors}
    unzoned = [header for header, column in vectors if _is_instant(column) and not _zone(column)]
    return Table(
        pd.DataFrame(dict(enumerate(columns))).set_axis(headers, axis=1),
        name,
        detected={"no_time_zone": unzoned} if unzoned else {},
        log=log,
        value_labels={header: codes for header, codes in labels.items() if codes},
        keeps_order=True,
        variable_labels={
            header: str(title[0])
            for header, title in titles.items()
            if len(title) == 1 and title[0]
        },
    )


def _is_column(item: RObject) -> bool:
    """scale() makes a matrix of one column, which will do."""
    return item.kind in _VECTORS and all(size == 1 for size in _attribute(item, "dim")[1:])


def _has_guessed_text(column: RObject) -> bool:
    texts = column.values if column.kind is Kind.CHARACTER else _attribute(column, "levels")
    return GuessedText in set(map(type, texts))


def _plain(vector: RObject) -> pd.Series:
    """Its values, whatever its class."""
    if vector.kind is Kind.CHARACTER:
        return pd.Series(vector.values, dtype=object)
    values = pd.Series(vector.values)
    if vector.kind is Kind.DOUBLE:
        return values
    missing = values == MISSING_INTEGER
    if vector.kind is Kind.LOGICAL:
        values = values.astype(bool)
    return values.mask(missing) if missing.any() else values


def _column(vector: RObject, header: str, log: Log) -> pd.Series:
    classes = _attribute(vector, "class")
    if "factor" in classes:
        return _factor(vector, header, log)
    if "integer64" in classes:  # the package bit64 keeps each integer in the bits of a double
        integers = vector.values.view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(integers, integers == _MISSING_INTEGER64))

    values = _without_declared_missing(_plain(vector), vector)
    if vector.kind is Kind.CHARACTER:
        return values
    if "Date" in classes:
        return as_times(values.astype(float), _DATE)
    if _is_instant(vector):
        instants = as_times(values.astype(float), _INSTANT)
        zone = _zone(vector)
        if zone is None or instants.dtype.kind != "M":
            return instants
        return instants.dt.tz_localize("UTC").dt.tz_convert(zone)
    if "difftime" in classes:
        length = _MILLISECONDS[_attribute(vector, "units")[0]]
        return as_times(values.astype(float), Clock("difftime", "duration", "fixed", length))
    return values


def _factor(vector: RObject, header: str, log: Log) -> pd.Series:
    """The level that addNA() makes is fitted, as it is in R."""
    levels = _attribute(vector, "levels")
    if None in levels:
        word = "(NA)" if "NA" in levels else "NA"
        levels = [word if level is None else level for level in levels]
        log.note(f"'{header}' has a level for its missing values, which is called {word}.")
    place_of_level, distinct = pd.factorize(np.array(levels, dtype=object))
    codes = np.append(-1, place_of_level)[np.maximum(vector.values, 0)]
    return pd.Series(pd.Categorical.from_codes(codes, distinct))


def _is_instant(vector: RObject) -> bool:
    return "POSIXct" in _attribute(vector, "class")


def _zone(vector: RObject) -> ZoneInfo | None:
    """None where R shows the times in the zone of whichever computer reads them."""
    try:
        return ZoneInfo(_attribute(vector, "tzone")[0])
    except (LookupError, ValueError, TypeError, OSError):
        return None


def _without_declared_missing(values: pd.Series, vector: RObject) -> pd.Series:
    """haven keeps SPSS's codes for missing among the values, and lists them in attributes."""
    missing = values.isin(_attribute(vector, "na_values"))
    limits = _attribute(vector, "na_range")
    if len(limits) == 2 and vector.kind is not Kind.CHARACTER:
        missing |= values.between(*limits)
    return values.mask(missing) if missing.any() else values


def _value_labels(vector: RObject) -> dict[Any, str]:
    """haven's labels, by code."""
    if "labels" not in vector.attributes or "factor" in _attribute(vector, "class"):
        return {}
    labels = _attribute(vector.attributes["labels"], "names")
    pairs = zip(_attribute(vector, "labels"), labels, strict=False)
    return {code: label for code, label in pairs if pd.notna(code)}
