"""Parses a large file in two halves at once.

Parsing is much of the time that a large file takes. pandas' C parser lets go of the interpreter
while it reads numbers, so a second thread can read half of them on another core.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import pandas as pd

LARGE = 4_000_000  # bytes: a smaller file is quick enough in one piece

# Parses the rows from one byte up to another, or with None to the end.
RangeParser = Callable[[int, int | None], pd.DataFrame]


def parse_in_halves(parse: RangeParser, text: bytes, first_byte: int) -> pd.DataFrame:
    """The rows from `first_byte` on, as `parse` would give them in one piece.

    A file with quotes is not cut, since a line break may then be inside a cell.
    """
    middle = text.find(b"\n", (first_byte + len(text)) // 2) + 1
    if len(text) < LARGE or not first_byte < middle < len(text) or b'"' in text:
        return parse(first_byte, None)
    with ThreadPoolExecutor(1) as helper:
        second_half = helper.submit(parse, middle, None)
        first_half = parse(first_byte, middle)
        return pd.concat([first_half, second_half.result()], ignore_index=True)
