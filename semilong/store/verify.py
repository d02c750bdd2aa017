"""Compares a fresh fit's files with stored ones."""

import io
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from semilong.common.errors import SpecError, listing
from semilong.store.folder import MANIFEST, read_manifest
from semilong.store.migrations import as_stored

TEXT_LABELS: tuple[str, ...] = (
    "scenario",
    "name",
    "group",
    "component",
    "term",
    "test",
    "region",
    "cluster",
    "row",
    "level",
    "reference",
    "summary",
)
LABELS = (*TEXT_LABELS, "at", "lag")
# These describe how a result was reached, or repeat a table.
INCIDENTAL = ("iterations", "input", "warnings", "warning_codes", "notes", "influential")
PLACES = ("data.path", "output.dir", "output.report")  # these keys change no number
WORDING = ("title", "labels")  # nor do these, or any key under them

TINY = 1e-300  # stands for 0 in a divisor or a logarithm
# A p-value's logarithm is about -z²/2, so the relative error of z is magnified by about -log p.
P_VALUE_SLACK = 10
# A correlation's parameters can lie along a flat ridge, where rounding moves them and little else.
RIDGE_SLACK = 100


@dataclass(frozen=True)
class Move:
    """A value that did not come out as it was stored."""

    file: str
    what: str
    stored: Any
    now: Any
    excess: float = np.inf  # in tolerances


@dataclass(frozen=True)
class Differences:
    """Between stored results and a fresh fit: what moved, and what may explain it."""

    moves: list[Move]  # the largest first
    changes: list[str]  # to the data, the spec or a version


def stored_files(folder: Path) -> dict[str, bytes | None]:
    """The files of numbers that the folder's run.json lists; None for one that is gone."""
    if (manifest := read_manifest(folder)) is None:
        raise SpecError(
            f"{folder} has no stored results. "
            "Make them with `semilong run`, or give their folder as --against."
        )
    names = [name for name in manifest["files"] if name.endswith((".csv", ".json"))]
    return {
        name: (folder / name).read_bytes() if (folder / name).is_file() else None for name in names
    }


def stored_version(files: Mapping[str, bytes | None]) -> int | None:
    """The spec version of the stored run, or of its first scenario."""
    for name, content in files.items():
        if Path(name).name == MANIFEST and content:
            with suppress(ValueError, KeyError, TypeError):  # `differences` reports a damaged file
                return int(json.loads(content)["spec"]["version"])
    return None


def differences(
    files: Mapping[str, bytes | None], fresh: Mapping[str, bytes], rtol: float
) -> Differences:
    """Whatever was stored must come out again. What a later release adds is no difference."""
    moves: list[Move] = []
    fresh, changes = as_stored(files, fresh)
    for name, stored in files.items():
        if name not in fresh or stored is None:
            was = "present" if stored else "absent"
            is_now = "present" if name in fresh else "absent"
            moves.append(Move(name, "the file", was, is_now))
            continue
        try:
            if name.endswith(".csv"):
                moves += _table_moves(name, stored, fresh[name], rtol)
                continue
            before = json.loads(stored)
            now = json.loads(fresh[name])
            if Path(name).name == MANIFEST:
                changes += _changes(before, now)
                before = {"scenarios": before.get("scenarios")}  # the rest of it is no result
            moves += _record_moves(name, before, now, rtol)
        except (ValueError, AttributeError, TypeError):
            moves.append(Move(name, "the file", "damaged", "present"))
    moves.sort(key=lambda move: -move.excess)
    return Differences(moves, list(dict.fromkeys(changes)))


def _table_moves(name: str, stored: bytes, fresh: bytes, rtol: float) -> Iterator[Move]:
    """The cells with |new - old| > rtol · (|old| + yardstick), and the words that differ."""
    before = _read_csv(stored)
    now = _read_csv(fresh)
    if "cooks_distance" in before:  # clusters of nearly equal influence may change places
        shared = set(before["cluster"]) & set(now["cluster"])
        before = _rows_of_clusters(before, shared)
        now = _rows_of_clusters(now, shared)
    else:
        now = _stored_rows(before, now)
    if len(before) != len(now):
        yield Move(name, "rows", len(before), len(now))
        return
    labels = before[[label for label in LABELS if label in before]]
    for column, old in before.items():
        new = now.get(column, pd.Series("absent", before.index))
        same = (old == new) | (old.isna() & new.isna())
        excess = pd.Series(np.inf, before.index)
        if old.dtype.kind in "if" and new.dtype.kind in "if":
            tolerance = rtol * (old.abs() + _yardstick(before, str(column)))
            excess = ((new - old).abs() / tolerance).fillna(np.inf)
        for row in before.index[~same & (excess > 1)]:
            what = f"{_row_name(labels.loc[row])} {column}"
            yield Move(name, what, old[row], new[row], excess[row])


def _read_csv(content: bytes) -> pd.DataFrame:
    """Labels stay as written, so that a cluster called NA or 007 keeps its name."""
    types = dict.fromkeys(TEXT_LABELS, str)
    return pd.read_csv(io.BytesIO(content), dtype=types, keep_default_na=False, na_values=[""])


def _rows_of_clusters(table: pd.DataFrame, clusters: set[str]) -> pd.DataFrame:
    return table[table["cluster"].isin(clusters)].sort_values("cluster", ignore_index=True)


def _row_name(labels: pd.Series) -> str:
    return " ".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in labels)


def _stored_rows(before: pd.DataFrame, now: pd.DataFrame) -> pd.DataFrame:
    """Only the new rows that answer to the stored ones, in the stored order."""
    names = [label for label in TEXT_LABELS if label in before and label in now]
    if not names:
        return now
    places = _row_keys(now, names).get_indexer(_row_keys(before, names))
    return now.iloc[places[places >= 0]].reset_index(drop=True)


def _row_keys(table: pd.DataFrame, names: list[str]) -> pd.MultiIndex:
    """Each row's labels, and its place among the rows that share them."""
    labels = table[names].fillna("")
    repeat = labels.groupby(names).cumcount()
    return pd.MultiIndex.from_frame(labels.assign(repeat=repeat))


def _yardstick(table: pd.DataFrame, column: str) -> Any:
    """What a number near 0 is judged against: its standard error, or its column's size."""
    if column == "p_value":
        p_value = table[column]
        return TINY + P_VALUE_SLACK * p_value * (1 - np.log(p_value.clip(TINY)))
    if column == "statistic":
        return 1.0
    if "std_error" in table and column.endswith(("estimate", "_low", "_high")):
        return table["std_error"].fillna(0)
    if column.endswith("std_error"):
        return 0.0
    return table[column].abs().replace(np.inf, np.nan).mean()


def _leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Each value of nested JSON, under its dotted path."""
    if not (isinstance(value, dict | list) and value):
        yield path, value
        return
    entries = value.items() if isinstance(value, dict) else enumerate(value)
    for key, entry in entries:
        yield from _leaves(entry, f"{path}.{key}" if path else str(key))


def _record_moves(
    name: str, before: dict[str, Any], now: dict[str, Any], rtol: float
) -> Iterator[Move]:
    """The values of a JSON file that moved. Only a float has a tolerance."""
    fresh = dict(_leaves(now))
    results = {key: value for key, value in before.items() if key not in INCIDENTAL}
    for path, old in _leaves(results):
        new = fresh.get(path)
        excess = np.inf
        if isinstance(old, float) and isinstance(new, float | int):
            excess = abs(new - old) / (_record_tolerance(path, old, rtol) or TINY)
        if old != new and excess > 1:
            yield Move(name, path, old, new, excess)


def _record_tolerance(path: str, stored: float, rtol: float) -> float:
    """Relative to the stored number, plus 1 for those that have no units and may be near 0."""
    if ".parameters." in path:
        return rtol * (abs(stored) + 1) * RIDGE_SLACK
    if path.endswith(("p_value", "statistic")):
        return rtol * (abs(stored) + 1)
    return rtol * abs(stored)


def _changes(before: dict[str, Any], now: dict[str, Any]) -> Iterator[str]:
    """A sentence for each input that differs between two manifests."""
    if "data_sha256" in before and before["data_sha256"] != now.get("data_sha256"):
        yield "The data changed: the file's SHA-256 is not the stored one."
    for part, heading in (("spec", "The spec changed"), ("versions", "A version changed")):
        old = dict(_leaves(before.get(part)))
        new = dict(_leaves(now.get(part)))
        differing = [
            f"{key} from {old[key]} to {new.get(key, 'another form')}"
            for key in old
            if key not in PLACES
            and key.split(".")[0] not in WORDING
            and (key not in new or old[key] != new[key])
        ]
        if differing and part in now:
            yield f"{heading}: {listing(differing)}."
