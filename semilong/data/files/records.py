"""Splits lines into cells in Python: for a file's first and last lines, and to find a bad row."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

_QUOTED_OR_BARE = re.compile(r'"((?:[^"]|"")*)"|(\S+)')


@dataclass(frozen=True)
class Record:
    """The cells of one line, or of several if a quoted cell has line breaks."""

    cells: list[str]
    last_line: int  # counted from 1

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


def split_records(lines: list[str], separator: str, skip: int = 0) -> list[Record]:
    """The records after the first `skip` lines. A space stands for any run of white space."""
    if separator == " ":
        return [
            Record([quoted or bare for quoted, bare in _QUOTED_OR_BARE.findall(line)], number)
            for number, line in enumerate(lines[skip:], skip + 1)
        ]
    reader = csv.reader(lines[skip:], delimiter=separator, skipinitialspace=True)
    records = []
    try:
        for cells in reader:
            records.append(Record([cell.strip() for cell in cells], skip + reader.line_num))
    except csv.Error:
        pass  # a field too long for this separator to be the right one
    return records


def usual_count(counts: list[int], default: int) -> int:
    """The commonest of these numbers of cells, or `default` if there are none."""
    return Counter(counts).most_common(1)[0][0] if counts else default
