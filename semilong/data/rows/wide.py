"""Makes a wide table long, as `data.wide` asks.

With k times, row r of the file becomes rows k(r - 1) + 1 to kr, in the order of the times.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, SpecError, counted, listing
from semilong.common.log import Log
from semilong.data.columns.numbers import as_floats, is_single_precision
from semilong.data.table import Table, folded, written
from semilong.spec.data import TIME_IN_BRACES, Data

# The place in the table of a new column's old column at each time.
Places = dict[float, int]

ROW_NUMBER = "row_number"  # as `data.cluster`, it is made if the wide table lacks it

_TIME = r"(-?\d+(?:\.\d+)?)"
_ROW_NAMED = re.compile(r"\brows? (\d+)")
_NAMES_SHOWN = 12


def made_long(table: Table, data: Data) -> Table:
    """A row for each of the table's rows at each time. Without `data.wide`, the table itself."""
    if not data.wide or data.time is None:
        return table
    table = _with_row_numbers(table, data)
    sources = {new: _places(table, new, pattern) for new, pattern in data.wide.items()}
    times = sorted({time for places in sources.values() for time in places})
    stacked = {place for places in sources.values() for place in places.values()}
    kept = [place for place in range(len(table.headers)) if place not in stacked]
    _refuse_taken_names(table, kept, [data.time, *sources])

    n_rows = len(table.frame)
    frame = table.frame.iloc[np.repeat(np.arange(n_rows), len(times)), kept]
    frame.index = frame.index * len(times) + np.tile(np.arange(len(times)), n_rows)
    frame = frame.assign(**{data.time: np.tile(times, n_rows)})
    value_labels = dict(table.value_labels)
    for new, places in sources.items():
        frame[new] = _stacked(table, places, times)
        value_labels[new] = _shared_labels(table, new, places)

    columns = {
        new: [table.headers[place] for place in places.values()] for new, places in sources.items()
    }
    log = Log()  # scenarios may share the wide table, and so its log
    log.absorb(table.log)
    _note_reshaping(columns, data.time, times, log)
    wide = {"time": data.time, "times": times, "columns": columns}
    detected = {**table.detected, "wide": wide}
    timed = {new for new, headers in columns.items() if table.durations.intersection(headers)}
    return replace(
        table,
        frame=frame,
        detected=detected,
        log=log,
        value_labels=value_labels,
        durations=table.durations | timed,
    )


def _with_row_numbers(table: Table, data: Data) -> Table:
    """Numbers the rows from 1, if `data.cluster` asks for that and no column has the name."""
    if data.cluster != ROW_NUMBER or ROW_NUMBER in map(folded, table.headers):
        return table
    log = Log()
    log.absorb(table.log)
    log.note(f"Each row of the wide table is one cluster, numbered from 1 in '{ROW_NUMBER}'.")
    places = table.frame.index.to_numpy()
    if data.imputation:  # each data set is a whole copy, and numbers its own rows
        data_set = pd.factorize(table.find(data.imputation, ("data", "imputation")))[0]
        places = pd.Series(places).groupby(data_set).cumcount().to_numpy()
    frame = table.frame.assign(**{ROW_NUMBER: places + 1})
    return replace(table, frame=frame, log=log)


@contextmanager
def rows_traced(name: str, detected: dict[str, Any]) -> Iterator[None]:
    """Adds to an error about a row of a table made long where that row is in the file."""
    try:
        yield
    except DataError as error:
        wide = detected.get("wide")
        named = _ROW_NAMED.search(str(error))
        if wide and named:
            row, visit = divmod(int(named[1]) - 1, len(wide["times"]))
            error.args = (
                f"{error} Those are rows of the long table: its row {named[1]} is row {row + 1} "
                f"of {name}, at {wide['time']} {written(wide['times'][visit])}.",
            )
        raise


def _places(table: Table, new: str, pattern: str) -> Places:
    """The columns whose names are the pattern, with a number where it has braces."""
    before, _, after = TIME_IN_BRACES.split(folded(pattern))
    matcher = re.compile(re.escape(before) + _TIME + re.escape(after))
    places: Places = {}
    for place, header in enumerate(table.headers):
        match = matcher.fullmatch(folded(header))
        if match is None:
            continue
        time = float(match[1])
        if time in places:
            raise DataError(
                f"{table.name}: '{table.headers[places[time]]}' and '{header}' both fit "
                f"'{pattern}' at time {written(time)}. Rename one."
            )
        places[time] = place
    if not places:
        advice = table.wide_advice(new) or f"It has {listing(table.headers, _NAMES_SHOWN)}."
        raise SpecError(
            f"data.wide.{new}: no column of {table.name} fits '{pattern}', with a number in "
            f"place of the braces. Correct the pattern. {advice}",
            ("data", "wide", new),
        )
    return dict(sorted(places.items()))


def _refuse_taken_names(table: Table, kept: list[int], new_names: list[str]) -> None:
    taken = {folded(table.headers[place]) for place in kept}
    for name in new_names:
        if folded(name) in taken:
            raise SpecError(
                f"data.wide would make a second column '{name}' in {table.name}. "
                "Give the new column another name.",
                ("data", "wide"),
            )
        taken.add(folded(name))


def _stacked(table: Table, places: Places, times: list[float]) -> pd.Series:
    """The old columns as one, indexed by row of the long table."""
    pieces = [
        table.frame.iloc[:, place].set_axis(table.frame.index * len(times) + times.index(time))
        for time, place in places.items()
    ]
    pieces = [piece for piece in pieces if piece.notna().any()] or pieces  # empty ones have no type
    if not all(map(is_single_precision, pieces)):  # widening would make 0.1 two values
        pieces = [as_floats(piece) if is_single_precision(piece) else piece for piece in pieces]
    if all(isinstance(piece.dtype, pd.CategoricalDtype) for piece in pieces):
        levels = list(dict.fromkeys(level for piece in pieces for level in piece.cat.categories))
        pieces = [piece.cat.set_categories(levels) for piece in pieces]
    elif any(piece.dtype.kind == "O" for piece in pieces):
        mark = table.detected.get("decimal") or "."
        pieces = [_as_text(piece, mark) if piece.dtype.kind == "f" else piece for piece in pieces]
    return pd.concat(pieces)


def _as_text(numbers: pd.Series, mark: str) -> pd.Series:
    """Numbers that join a column of text need the same decimal mark as it has."""
    return numbers.map(lambda number: written(number).replace(".", mark), na_action="ignore")


def _shared_labels(table: Table, new: str, places: Places) -> dict[Any, str]:
    """The value labels of the old columns, which must not contradict each other."""
    shared: dict[Any, str] = {}
    for place in places.values():
        header = table.headers[place]
        for code, label in table.value_labels.get(header, {}).items():
            if shared.setdefault(code, label) != label:
                raise DataError(
                    f"{table.name}: among the columns of '{new}', the code {written(code)} is "
                    f"'{shared[code]}', but '{label}' in '{header}'. Give them the same labels."
                )
    return shared


def _note_reshaping(columns: dict[str, list[str]], time: str, times: list[float], log: Log) -> None:
    shown = listing([written(value) for value in times], _NAMES_SHOWN)
    log.note(
        f"Made the table long: each row became {counted(len(times), 'row')}, at {time} {shown}. "
        "Row numbers count the long table."
    )
    for new, headers in columns.items():
        gaps = " It is missing at the other times." if len(headers) < len(times) else ""
        log.note(f"'{new}' comes from {listing(headers, _NAMES_SHOWN)}.{gaps}")
