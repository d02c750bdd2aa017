"""Reads the rows of delimited text with pandas' C parser, once their layout is known."""

import io
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, counted
from semilong.common.log import Log
from semilong.data.columns.cells import MISSING_NUMBERS
from semilong.data.files import damage
from semilong.data.files.layout import TextFormat
from semilong.data.table import Wanted, folded

# The parser matches words for missing exactly, so it is given each in its usual cases.
_MISSING_SPELLINGS = [
    *(case(word) for word in sorted(MISSING_NUMBERS) for case in (str.lower, str.upper, str.title)),
    "NaN",
]
_SCAN_BYTES = 1 << 18  # at a time, so that the comparisons stay in the processor's cache


def parse_rows(
    text: bytes, first_byte: int, layout: TextFormat, name: str, wanted: Wanted, log: Log
) -> pd.DataFrame:
    """The rows from `first_byte` on, with columns numbered from 0, each of numbers or of text."""
    places = range(len(layout.header))
    if first_byte >= len(text):
        return pd.DataFrame(columns=places)
    as_text = {place: object for place in places if not layout.numeric[place]}
    damage.refuse_wide_first_row(text, first_byte, layout, name)
    try:
        with ThreadPoolExecutor(1) as helper:
            zeros_scan = helper.submit(_has_leading_zeros, text)
            frame = _parse(text, first_byte, layout, dtype=as_text, decimal=layout.decimal or ".")
    except (ValueError, pd.errors.ParserWarning) as error:
        damage.refuse_ragged_rows(text, layout, name)
        raise DataError(
            f"{name} cannot be read as a table ({str(error).strip()}). Look for an unclosed quote."
        ) from None

    misread = _misread_columns(frame, layout, wanted, zeros_scan.result())
    if misread:
        frame[misread] = _parse(text, first_byte, layout, dtype=object, usecols=misread)

    if b'"' in text:
        damage.refuse_swallowed_rows(frame, layout, name)
    if frame[places[-1]].hasnans:  # as it must if any row is short or empty
        empty = frame.isna().all(axis=1)
        if empty.any() or damage.may_have_short_rows(text, first_byte, layout, len(frame)):
            damage.refuse_ragged_rows(text, layout, name)
        if empty.any():
            log.note(f"Skipped {counted(int(empty.sum()), 'empty row')}.")
            frame = frame[~empty]
    damage.refuse_values_past_header(frame, layout, name)
    return frame


def _parse(
    text: bytes, first_byte: int, layout: TextFormat, dtype: Any, **options: Any
) -> pd.DataFrame:
    """One pass over the rows. `dtype` names the columns to keep as text, as pandas takes it."""
    places = range(len(layout.header))
    missing = {place: _MISSING_SPELLINGS if layout.numeric[place] else [""] for place in places}
    stream = io.BytesIO(text)
    stream.seek(first_byte)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # mixed columns are read again
        warnings.simplefilter("error", pd.errors.ParserWarning)  # it would drop extra fields
        return pd.read_csv(
            stream,
            sep=r"\s+" if layout.separator == " " else layout.separator,
            names=places,
            dtype=dtype,
            index_col=False,
            skipinitialspace=b" " in text or layout.separator == " ",  # it slows the parser
            skip_blank_lines=False,  # so that rows keep their numbers
            keep_default_na=False,
            na_values=missing,
            **options,
        )


def _misread_columns(
    frame: pd.DataFrame, layout: TextFormat, wanted: Wanted, has_leading_zeros: bool
) -> list[int]:
    """The columns that were taken for numbers, and must be read again as text.

    Some hold text further down. Others are labels, whose spelling a number may have lost.
    """
    labels = {folded(column) for column in wanted.spelt}
    misread = []
    for place, heading in enumerate(layout.header):
        if not layout.numeric[place]:
            continue
        kind = frame[place].dtype.kind
        holds_text = kind not in "iuf"
        spelling_lost = kind == "f" or has_leading_zeros
        if holds_text or (spelling_lost and folded(heading) in labels):
            misread.append(place)
    return misread


def _has_leading_zeros(text: bytes) -> bool:
    """Whether any number is written as 007 is: a 0 before a digit, and after none of -./0-9.

    Only then need whole identifiers be read as text, which is slow. Unsigned subtraction wraps
    round, so one comparison tests a range of characters.
    """
    characters = np.frombuffer(text, np.uint8)
    for start in range(0, len(characters), _SCAN_BYTES):
        chunk = characters[start : start + _SCAN_BYTES + 2]  # with a neighbour on each side
        leading = chunk[1:-1] == ord("0")
        leading &= chunk[2:] - ord("0") <= 9
        leading &= chunk[:-2] - ord("-") > ord("9") - ord("-")
        if leading.any():
            return True
    return False
