"""Finds a file's separator and its header together, by trying each separator."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from semilong.common.errors import DataError
from semilong.data.columns.cells import is_number
from semilong.data.files.records import Record, split_records, usual_count
from semilong.data.table import Wanted, folded
from semilong.spec.data import Reading

_SEPARATORS = ("\t", ";", ",", "|", " ")  # a tie goes to the earlier
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)  # Excel's first line, as in sep=;
_RECORDS_SEARCHED = 100
_LEAST_SHARE_FILLED = 0.7  # of a usual row's cells: a header may leave some columns unnamed


class _TableMerit(NamedTuple):
    """How well a separator makes a table of the lines. Earlier fields count first."""

    columns_named: int
    has_worded_header: bool
    share_of_usual_width: float  # to one decimal, so that a stray line decides nothing


class _HeaderMerit(NamedTuple):
    """How well a record would do as the header. Earlier fields count first."""

    columns_named: int
    is_full: bool


@dataclass(frozen=True)
class SeparatorTrial:
    """A file's first lines under one separator."""

    separator: str
    records: list[Record]
    header_place: int
    merit: _TableMerit


def best_split(lines: list[str], name: str, options: Reading, wanted: Wanted) -> SeparatorTrial:
    """The split that makes the best table. `data.separator` and `data.skip_rows` are obeyed."""
    declaration = _DECLARATION.fullmatch(lines[0]) if lines else None
    if options.separator:
        separators = [options.separator]
    elif declaration:
        separators = [declaration[1]]
    else:
        separators = [mark for mark in _SEPARATORS if any(mark in line for line in lines)] or [","]

    if options.skip_rows is None:
        skip = 1 if declaration else 0
        searched = _RECORDS_SEARCHED
    else:
        skip = options.skip_rows
        searched = 1

    names = {folded(column) for column in wanted.names}
    splits = []
    for separator in separators:
        records = split_records(lines, separator, skip)
        if any(record.filled for record in records):
            splits.append(_locate_header(separator, records, names, searched))
    if not splits:
        where = " below data.skip_rows" if options.skip_rows else ""
        raise DataError(f"{name} is empty{where}. Check the file.")
    return max(splits, key=lambda split: split.merit)


def _locate_header(
    separator: str, records: list[Record], names: set[str], searched: int
) -> SeparatorTrial:
    """The header is the best of the first `searched` records that are not blank."""
    places = [place for place, record in enumerate(records) if record.filled]
    widths = [len(records[place].cells) for place in places if len(records[place].cells) > 1]
    usual_width = usual_count(widths, default=1)
    usual_filled = usual_count([len(records[place].filled) for place in places], default=1)

    merits = {
        place: _header_merit(records[place], names, usual_width, usual_filled)
        for place in places[:searched]
    }
    header_place = max(merits, key=merits.__getitem__)

    headings = records[header_place].filled
    mostly_words = sum(map(is_number, headings)) < len(headings) / 2
    merit = _TableMerit(
        columns_named=merits[header_place].columns_named,
        has_worded_header=mostly_words and usual_width > 1,
        share_of_usual_width=round(widths.count(usual_width) / len(places), 1),
    )
    return SeparatorTrial(separator, records, header_place, merit)


def _header_merit(
    record: Record, names: set[str], usual_width: int, usual_filled: int
) -> _HeaderMerit:
    wide_enough = len(record.cells) >= usual_width - 1  # R gives its row names no heading
    least_filled = max(min(2, usual_filled), _LEAST_SHARE_FILLED * usual_filled)
    is_full = wide_enough and len(record.filled) >= least_filled
    columns_named = len(names & {folded(cell) for cell in record.cells})
    if columns_named == 1 and not is_full:  # a title may happen to be one column's name
        columns_named = 0
    return _HeaderMerit(columns_named, is_full)
