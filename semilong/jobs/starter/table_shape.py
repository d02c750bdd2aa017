"""Recognises stacked imputations and wide tables."""

import re
from collections import defaultdict
from dataclasses import dataclass

import pandas as pd

from semilong.data.table import folded
from semilong.jobs.starter import names
from semilong.jobs.starter.columns import is_whole
from semilong.jobs.starter.guess import Given

MOST_IMPUTATIONS = 1000
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_UNITS = {"m": "month", "mo": "month", "w": "week", "wk": "week", "d": "day", "h": "hour"}
_BRACKETED = re.compile(r"[(\[]\s*([^()\[\]]+?)\s*[)\]]")
_NEUTRAL_NAME = "value"
_FILLERS = ("t", "v", "at")  # as in pain_t1


def imputation_column(frame: pd.DataFrame) -> str | None:
    """The column that numbers equally long copies of the data, from 0 or 1."""
    for name, values in frame.items():
        if not is_whole(values) or values.min() not in (0, 1):
            continue
        if not 2 <= values.max() <= MOST_IMPUTATIONS:
            continue
        sizes = values.value_counts()
        if sizes.nunique() > 1 or len(sizes) != values.max() - values.min() + 1:
            continue
        if names.IMPUTATION(str(name)) or _fills_the_original(frame, str(name)):
            return str(name)
    return None


def _fills_the_original(frame: pd.DataFrame, name: str) -> bool:
    """Whether copy 1 is copy 0 with empty cells filled in."""
    original = frame[frame[name] == 0].drop(columns=name).reset_index(drop=True)
    first = frame[frame[name] == 1].drop(columns=name).reset_index(drop=True)
    if original.count().sum() == 0 or first.count().sum() <= original.count().sum():
        return False
    return bool(((original == first) | original.isna()).all(axis=None))


@dataclass(frozen=True)
class Wide:
    """`patterns` is `data.wide`, and `columns` are those that it stacks."""

    time: str
    patterns: dict[str, str]
    columns: list[str]
    n_times: int
    units: dict[str, str]  # of measurement, by new column
    unnamed: list[str]  # the new columns that have a neutral name


@dataclass(frozen=True)
class _Pattern:
    """The text on each side of a number in a column's name."""

    before: str
    after: str

    @property
    def measurement_unit(self) -> str | None:
        """The g of `Day 0 (g)`. Other words in brackets may say what was measured."""
        bracketed = _BRACKETED.findall(self.before) + _BRACKETED.findall(self.after)
        return next(filter(names.MEASUREMENT_UNIT, bracketed), None)

    @property
    def bare(self) -> "_Pattern":
        """Without units of measurement."""
        return _Pattern(_without_units(self.before), _without_units(self.after))

    @property
    def unit(self) -> str | None:
        """The unit of time that is written next to the number."""
        for word in names.words(self.after)[:1] + names.words(self.before)[-1:]:
            unit = _UNITS.get(word, word.removesuffix("s"))
            if names.TIME_UNIT(unit):
                return unit
        words = names.words(f"{self.before} {self.after}")
        return words[0] if len(words) == 1 and names.OCCASION(words[0]) else None

    @property
    def stem(self) -> str:
        """The name of what was measured, which may be empty."""
        parts = re.findall(r"[^\W_]+", f"{self.before} {self.after}")
        kept = [
            part
            for part in parts
            if folded(part) not in (*_UNITS, *_FILLERS)
            and folded(part).removesuffix("s") != self.unit
        ]
        return "_".join(kept)


def _without_units(text: str) -> str:
    return _BRACKETED.sub(lambda match: " " if names.MEASUREMENT_UNIT(match[1]) else match[0], text)


def wide_layout(headers: list[str], given: Given) -> Wide | None:
    """The longest set of names that differ only in a number, and others with the same numbers."""
    series: dict[_Pattern, dict[float, str]] = defaultdict(dict)
    for header in headers:
        if "{" in header or "}" in header:
            continue
        for number in _NUMBER.finditer(header):
            pattern = _Pattern(header[: number.start()], header[number.end() :])
            series[pattern][float(number[0])] = header
    if not series:
        return None
    longest = max(series, key=lambda pattern: len(series[pattern]))
    times = series[longest].keys()
    if not 2 <= len(times) < len(headers):
        return None
    alike = [pattern for pattern in series if series[pattern].keys() == times]
    stacked = [header for pattern in alike for header in series[pattern].values()]
    taken = {folded(header) for header in headers if header not in stacked}
    time = given.time or _unused(longest.bare.unit or "visit", taken)
    stems = _stems(alike, given.response, headers)
    new = {_unused(stem, taken): pattern for pattern, stem in stems.items()}
    return Wide(
        time=time,
        patterns={name: f"{old.before}{{{time}}}{old.after}" for name, old in new.items()},
        columns=stacked,
        n_times=len(times),
        units={name: old.measurement_unit for name, old in new.items() if old.measurement_unit},
        unnamed=[name for name, old in new.items() if not old.bare.stem and name != given.response],
    )


def _stems(alike: list[_Pattern], response: str | None, headers: list[str]) -> dict[_Pattern, str]:
    """A name for each new column. A `response` that is no column names the first with none."""
    bare = [pattern.bare.stem or _NEUTRAL_NAME for pattern in alike]
    stems = {}
    for pattern, stem in zip(alike, bare, strict=True):
        unit_words = re.findall(r"[^\W_]+", pattern.measurement_unit or "")
        stems[pattern] = "_".join([stem, *unit_words]) if bare.count(stem) > 1 else stem
    if not response or folded(response) in map(folded, [*headers, *stems.values()]):
        return stems
    named_with_unit = [pattern for pattern in alike if folded(pattern.stem) == folded(response)]
    nameless = [pattern for pattern in alike if not pattern.bare.stem]
    for pattern in (named_with_unit + nameless)[:1]:
        stems[pattern] = response
    return stems


def _unused(name: str, taken: set[str]) -> str:
    """A name that is not yet taken, which then is."""
    while folded(name) in taken:
        name += "_long"
    taken.add(folded(name))
    return name
