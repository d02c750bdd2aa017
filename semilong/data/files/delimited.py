"""Delimited text as people save it.

The bytes are made UTF-8, `text_format` finds the header, the separator and the last row, and
pandas' C parser reads the rows. Damaged rows, which it would read without complaint, are refused.
"""

import io
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, counted, listing
from semilong.common.log import Log
from semilong.data.columns.cells import MISSING_NUMBERS
from semilong.data.files.text_format import (
    HEAD_LINES,
    TextFormat,
    TextRecord,
    find_footer,
    find_layout,
    split_records,
)
from semilong.data.table import Table, Wanted, folded
from semilong.spec import encoding
from semilong.spec.data import Reading

_SEPARATOR_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}
_SKIPPED_CHARACTERS = 40  # shown of a skipped line
_LINES_SHOWN = 3


_HEAD_BYTES = 65536  # enough to tell the kind of text and its line ends
_MARKUP_OPENINGS = (b"[{", b'{"', b"[\n", b"{\n", b"<?xml", b"<html", b"<!DOCTYPE")
_DOS_END_OF_FILE = b"\x1a"
# A whole field in quotes, with its inner quotes doubled as in CSV, or escaped as R does it.
_FIELD = rb'(?<![^,;|\s])"(%s)"(?![^,;|\s])'
_DOUBLED_FIELD = re.compile(_FIELD % rb'(?:[^"]++|"")*+')
_ESCAPED_FIELD = re.compile(_FIELD % rb'(?:[^"\\]++|\\"|\\)*')


# The parser matches words for missing exactly, so it is given each in its usual cases.
_MISSING_SPELLINGS = [
    *(case(word) for word in sorted(MISSING_NUMBERS) for case in (str.lower, str.upper, str.title)),
    "NaN",
]
_SCAN_BYTES = 1 << 18  # at a time, so that the comparisons stay in the processor's cache


_DAMAGED_CHARACTERS = 60  # shown of a damaged line
_FIRST_ROW_BYTES = 65_536


def read_delimited(raw: bytes, name: str, options: Reading, wanted: Wanted) -> Table:
    """The table in a text file. Its log tells what was skipped and what was guessed."""
    log = Log()
    charset = choose_encoding(raw, name, options, wanted, log)
    text = as_utf8(raw, name, charset)

    head = _first_lines(text, HEAD_LINES + (options.skip_rows or 0))
    layout = find_layout([line.decode() for line in head], name, options, wanted)
    first_byte = sum(map(len, head[: layout.lines_before_rows]))
    footer = find_footer(text, first_byte, layout)

    frame = parse_rows(text[: footer.first_byte], first_byte, layout, name, wanted, log)
    frame.index += len(layout.units)  # rows are counted from the header

    skipped = {
        "above the header": layout.titles,
        "under the header": layout.units,
        "at the end": footer.records,
    }
    _note_skipped(skipped, log)
    _note_layout(layout, charset, log)
    detected = {
        "format": "text",
        "encoding": charset,
        "separator": layout.separator,
        "decimal": layout.decimal,
        "lines_skipped": {
            where.replace(" ", "_"): len(records) for where, records in skipped.items() if records
        },
    }
    return Table(frame.set_axis(layout.header, axis=1), name, detected=detected, log=log)


def _first_lines(text: bytes, count: int) -> list[bytes]:
    """Splits no more of a large file than it must."""
    end = 0
    for _ in range(count):
        newline = text.find(b"\n", end)
        if newline < 0:
            return text.splitlines(keepends=True)
        end = newline + 1
    return text[:end].splitlines(keepends=True)


def _note_skipped(skipped: dict[str, list[TextRecord]], log: Log) -> None:
    for where, records in skipped.items():
        lines = [" ".join(record.filled) for record in records if record.filled]
        if lines:
            shown = listing([repr(line[:_SKIPPED_CHARACTERS]) for line in lines], _LINES_SHOWN)
            log.note(f"Skipped {counted(len(lines), 'line')} {where}: {shown}.")


def _note_layout(layout: TextFormat, charset: str, log: Log) -> None:
    """Tells how the file differs from plain CSV, if it does."""
    if layout.extra_field == "row names":
        log.note(
            "The header has one field fewer than the rows, "
            "so their first field was read as R's row names."
        )
    if charset == "utf-8" and layout.separator == "," and layout.decimal in (None, "."):
        return
    separators = _SEPARATOR_NAMES.get(layout.separator, repr(layout.separator))
    decimals = ", with decimal commas" if layout.decimal == "," else ""
    log.note(f"Read as {charset}, separated by {separators}{decimals}.")


def choose_encoding(raw: bytes, name: str, options: Reading, wanted: Wanted, log: Log) -> str:
    """`data.encoding`, or else what the bytes suggest, with a warning if that is a guess."""
    charset = options.encoding or encoding.detect(raw, wanted.names)
    if options.encoding is None and encoding.is_guess(charset):
        warn_of_guessed_encoding(name, charset, log)
    return charset


def warn_of_guessed_encoding(name: str, charset: str, log: Log) -> None:
    log.warn(
        "encoding_guessed",
        f"{name} is not UTF-8, and was read as {charset}. "
        "If its letters look wrong, set data.encoding.",
    )


def as_utf8(raw: bytes, name: str, charset: str) -> bytes:
    """The text, in lines that end in LF or CR LF. Refuses what cannot be a table."""
    try:
        text = encoding.as_utf8(raw, charset)
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(
            f"{name}, line {line}: the text is not valid {charset}. "
            "Set data.encoding, or save it as UTF-8."
        ) from None
    _refuse_other_content(text, name)
    return _with_doubled_quotes(_with_usual_line_ends(text).removesuffix(_DOS_END_OF_FILE))


def _with_doubled_quotes(text: bytes) -> bytes:
    """R's write.table puts a backslash before a quote inside quotes, where CSV doubles it.

    A CSV field may end in a backslash too, so the reading with fewer stray quotes is taken.
    """
    if b"\\" not in text or b'\\"' not in text:  # one byte is far quicker to seek than two
        return text
    stray_if_doubled = _DOUBLED_FIELD.sub(b"", text).count(b'"')
    if not stray_if_doubled or stray_if_doubled <= _ESCAPED_FIELD.sub(b"", text).count(b'"'):
        return text
    return _ESCAPED_FIELD.sub(lambda field: b'"%s"' % field[1].replace(b'\\"', b'""'), text)


def _refuse_other_content(text: bytes, name: str) -> None:
    if b"\0" in text:
        raise DataError(
            f"{name} has binary content, so it is damaged or not a table. "
            "Give delimited text, or an Excel, Parquet, Feather, R, Stata, SAS or SPSS file."
        )
    if text[:_HEAD_BYTES].lstrip().startswith(_MARKUP_OPENINGS):
        raise DataError(f"{name} looks like JSON, XML or HTML, not a table. Export it as CSV.")


def _with_usual_line_ends(text: bytes) -> bytes:
    head = text[:_HEAD_BYTES]
    has_lone_returns = head.count(b"\r") > head.count(b"\r\n")  # as CR CR LF has too
    if not has_lone_returns:
        return text
    return text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def parse_rows(
    text: bytes, first_byte: int, layout: TextFormat, name: str, wanted: Wanted, log: Log
) -> pd.DataFrame:
    """The rows from `first_byte` on, with columns numbered from 0, each of numbers or of text."""
    places = range(len(layout.header))
    if first_byte >= len(text):
        return pd.DataFrame(columns=places)
    as_text = {place: object for place in places if not layout.numeric[place]}
    refuse_wide_first_row(text, first_byte, layout, name)
    try:
        with ThreadPoolExecutor(1) as helper:
            zeros_scan = helper.submit(_has_leading_zeros, text)
            frame = _parse(text, first_byte, layout, dtype=as_text, decimal=layout.decimal or ".")
    except (ValueError, pd.errors.ParserWarning) as error:
        refuse_ragged_rows(text, layout, name)
        raise DataError(
            f"{name} cannot be read as a table ({str(error).strip()}). Look for an unclosed quote."
        ) from None

    misread = _misread_columns(frame, layout, wanted, zeros_scan.result())
    if misread:
        frame[misread] = _parse(text, first_byte, layout, dtype=object, usecols=misread)

    if b'"' in text:
        refuse_swallowed_rows(frame, layout, name)
    if frame[places[-1]].hasnans:  # as it must if any row is short or empty
        empty = frame.isna().all(axis=1)
        if empty.any() or may_have_short_rows(text, first_byte, layout, len(frame)):
            refuse_ragged_rows(text, layout, name)
        if empty.any():
            log.note(f"Skipped {counted(int(empty.sum()), 'empty row')}.")
            frame = frame[~empty]
    refuse_values_past_header(frame, layout, name)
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


def may_have_short_rows(text: bytes, first_byte: int, layout: TextFormat, n_rows: int) -> bool:
    """False if a count of separators shows every row to be whole, which spares a slow search."""
    if layout.separator == " " or b'"' in text:  # then the count proves nothing
        return True
    n_separators = text.count(layout.separator.encode(), first_byte)
    return n_separators != n_rows * (len(layout.header) - 1)


def refuse_wide_first_row(text: bytes, first_byte: int, layout: TextFormat, name: str) -> None:
    """The parser refuses extra fields in any later row, but after such a first row drops them."""
    lines = text[first_byte : first_byte + _FIRST_ROW_BYTES].splitlines(keepends=True)
    records = split_records([line.decode(errors="ignore") for line in lines], layout.separator)
    if records and any(records[0].cells[len(layout.header) :]):
        refuse_ragged_rows(text, layout, name)


def refuse_ragged_rows(text: bytes, layout: TextFormat, name: str) -> None:
    """A row with too few or too many fields may have its values under the wrong names."""
    most_fields = len(layout.header)
    named = [number for number, heading in enumerate(layout.header, 1) if heading]
    least_fields = max(named, default=1)
    lines = [line.decode() for line in text.splitlines(keepends=True)]
    records = split_records(lines, layout.separator, layout.lines_before_rows)
    for row, record in enumerate(records, 1 + len(layout.units)):
        if record.filled and not least_fields <= len(record.cells) <= most_fields:
            shown = lines[record.last_line - 1].strip()[:_DAMAGED_CHARACTERS]
            raise DataError(
                f"{name}: row {row} (line {record.last_line}) has "
                f"{counted(len(record.cells), 'field')}, and the header has {least_fields}: "
                f"{shown!r}. Correct the row, quote a value that holds the separator, "
                "or set data.separator and data.skip_rows."
            )


def refuse_swallowed_rows(frame: pd.DataFrame, layout: TextFormat, name: str) -> None:
    """Two stray quotes turn every row between them into one cell.

    Such a cell's second line has just the separators of a row. One alone could be prose.
    """
    separators_in_row = len(layout.header) - 1
    if separators_in_row <= 1:
        return
    for place, values in frame.items():
        if values.dtype.kind != "O":
            continue
        for cell in values.unique():
            lines = str(cell).split("\n")
            if len(lines) > 2 and lines[1].count(layout.separator) == separators_in_row:
                row = (values == cell).idxmax() + 1
                raise DataError(
                    f"{name}: a quote in row {row}, column '{layout.header[place]}', is not "
                    f"closed until {len(lines) - 1:,} lines later, and hides those rows. Remove it."
                )


def refuse_values_past_header(frame: pd.DataFrame, layout: TextFormat, name: str) -> None:
    """Where the first rows end in a separator, no later row may have a value after it."""
    if layout.extra_field != "trailing separator":
        return
    last_field = frame[len(layout.header) - 1]
    if last_field.notna().any():
        row = last_field.first_valid_index() + 1
        raise DataError(f"{name}: row {row} has more fields than the header. Correct it.")
