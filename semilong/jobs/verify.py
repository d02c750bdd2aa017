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
from semilong.report.folder import MANIFEST, read_manifest

TEXT_LABELS = ("scenario", "component", "term", "test", "region", "cluster", "row")
LABELS = (*TEXT_LABELS, "at", "lag")
# These describe how a result was reached, or repeat a table.
INCIDENTAL = ("iterations", "input", "warnings", "warning_codes", "notes", "influential")
PLACES = ("data.path", "output.dir", "output.report")


@dataclass(frozen=True)
class Move:
    file: str
    what: str
    stored: Any
    now: Any
    excess: float = np.inf  # in tolerances


@dataclass(frozen=True)
class Verdict:
    moves: list[Move]  # the largest first
    changes: list[str]  # to the data, the spec or a version


def stored_files(folder: Path) -> dict[str, bytes | None]:
    """The files of numbers that the folder's run.json lists; None for one that is gone."""
    if (manifest := read_manifest(folder)) is None:
        raise SpecError(
            f"{folder} has no stored results. Make them with `semilong run`, or give their folder as --against."
        )
    names = [name for name in manifest["files"] if name.endswith((".csv", ".json"))]
    return {
        name: (folder / name).read_bytes() if (folder / name).is_file() else None for name in names
    }


def stored_version(files: Mapping[str, bytes | None]) -> int | None:
    """The spec version of the stored run, or of its first scenario."""
    for name, content in files.items():
        if Path(name).name == MANIFEST and content:
            with suppress(ValueError, KeyError, TypeError):  # `compare` reports a damaged file
                return int(json.loads(content)["spec"]["version"])
    return None


def compare(files: Mapping[str, bytes | None], fresh: Mapping[str, bytes], rtol: float) -> Verdict:
    """Whatever was stored must come out again. What a later release adds to the files is no difference."""
    moves, changes = list[Move](), list[str]()
    for name, stored in files.items():
        if name not in fresh or stored is None:
            moves.append(
                Move(
                    name,
                    "the file",
                    "present" if stored else "absent",
                    "present" if name in fresh else "absent",
                )
            )
            continue
        try:
            if name.endswith(".csv"):
                moves += _in_table(name, stored, fresh[name], rtol)
            elif Path(name).name == MANIFEST:
                before, now = json.loads(stored), json.loads(fresh[name])
                changes += _changes(before, now)
                moves += _in_record(name, {"scenarios": before.get("scenarios")}, now, rtol)
            else:
                moves += _in_record(name, json.loads(stored), json.loads(fresh[name]), rtol)
        except (ValueError, AttributeError, TypeError):
            moves.append(Move(name, "the file", "damaged", "present"))
    return Verdict(sorted(moves, key=lambda move: -move.excess), list(dict.fromkeys(changes)))


def _in_table(name: str, stored: bytes, fresh: bytes, rtol: float) -> Iterator[Move]:
    text = dict.fromkeys(TEXT_LABELS, str)
    before, now = (
        pd.read_csv(io.BytesIO(raw), dtype=text, keep_default_na=False, na_values=[""])
        for raw in (stored, fresh)
    )
    if "cooks_distance" in before:  # clusters of nearly equal influence may change places
        shared = set(before["cluster"]) & set(now["cluster"])
        before, now = (
            part[part["cluster"].isin(shared)].sort_values("cluster", ignore_index=True)
            for part in (before, now)
        )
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
            excess = (
                (new - old).abs() / (rtol * (old.abs() + _yardstick(before, str(column))))
            ).fillna(np.inf)
        for row in before.index[~same & (excess > 1)]:
            where = " ".join(
                f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in labels.loc[row]
            )
            yield Move(name, f"{where} {column}", old[row], new[row], excess[row])


def _stored_rows(before: pd.DataFrame, now: pd.DataFrame) -> pd.DataFrame:
    """The new rows that answer to the stored ones, in their order. Rows that were not stored are left out."""
    names = [label for label in TEXT_LABELS if label in before and label in now]
    if not names:
        return now

    def keys(table: pd.DataFrame) -> pd.MultiIndex:
        labels = table[names].fillna("")
        return pd.MultiIndex.from_frame(labels.assign(repeat=labels.groupby(names).cumcount()))

    places = keys(now).get_indexer(keys(before))
    return now.iloc[places[places >= 0]].reset_index(drop=True)


def _yardstick(table: pd.DataFrame, column: str) -> Any:
    """What a number near 0 is judged against: its standard error, or its column's size."""
    if column == "p_value":  # it moves with the square of its statistic
        return 1e-300 + 10 * table[column] * (1 - np.log(table[column].clip(1e-300)))
    if column == "statistic":
        return 1.0
    if "std_error" in table and column.endswith(("estimate", "_low", "_high")):
        return table["std_error"].fillna(0)
    return (
        0.0 if column.endswith("std_error") else table[column].abs().replace(np.inf, np.nan).mean()
    )


def _flat(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list) and value:
        for key, entry in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flat(entry, f"{path}.{key}" if path else str(key))
    else:
        yield path, value


def _in_record(
    name: str, before: dict[str, Any], now: dict[str, Any], rtol: float
) -> Iterator[Move]:
    fresh = dict(_flat(now))
    for path, old in _flat({key: value for key, value in before.items() if key not in INCIDENTAL}):
        new, excess = fresh.get(path), np.inf
        if isinstance(old, float) and isinstance(new, float | int):
            # A correlation's parameters can lie along a flat ridge, where rounding moves them and little else.
            floor = (
                1.0 if ".parameters." in path or path.endswith(("p_value", "statistic")) else 0.0
            )
            excess = abs(new - old) / (
                rtol * (abs(old) + floor) * (100 if ".parameters." in path else 1) or 1e-300
            )
        if old != new and excess > 1:
            yield Move(name, path, old, new, excess)


def _changes(before: dict[str, Any], now: dict[str, Any]) -> Iterator[str]:
    if "data_sha256" in before and before["data_sha256"] != now.get("data_sha256"):
        yield "The data changed: the file's SHA-256 is not the stored one."
    for part, told in (("spec", "The spec changed"), ("versions", "A version changed")):
        old, new = dict(_flat(before.get(part))), dict(_flat(now.get(part)))
        differing = [
            f"{key} from {old[key]} to {new.get(key, 'another form')}"
            for key in old
            if key not in PLACES and old[key] != new.get(key, ...)
        ]
        if differing and part in now:
            yield f"{told}: {listing(differing)}."
