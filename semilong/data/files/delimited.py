"""Delimited text as people save it. Once its layout is known, pandas' C parser reads every file."""

import io
import warnings
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, counted, listing
from semilong.common.log import Log
from semilong.data.columns.cells import MISSING_NUMBERS
from semilong.data.files.layout import HEAD_LINES, TOTALS, Layout, Record, find_layout, records
from semilong.data.table import Table, Wanted, folded
from semilong.spec import encoding
from semilong.spec.data import Reading

LARGE = 4_000_000  # bytes
SEPARATOR_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}
_MISSING = [
    case(word) for word, case in product(sorted(MISSING_NUMBERS), (str.lower, str.upper, str.title))
] + ["NaN"]


def read_delimited(raw: bytes, name: str, options: Reading, wanted: Wanted) -> Table:
    log = Log()
    charset = options.encoding or encoding.detect(raw, wanted.names)
    text = _as_utf8(raw, name, charset)
    if options.encoding is None and encoding.is_guess(charset):
        log.warn(
            "encoding_guessed",
            f"{name} is not UTF-8, and was read as {charset}. If its letters look wrong, set data.encoding.",
        )
    lines = _head(text, HEAD_LINES + (options.skip_rows or 0))
    layout = find_layout([line.decode() for line in lines], name, options, wanted)
    start = sum(map(len, lines[: layout.start]))
    end, below = _footer(text, start, layout)
    frame = _parse(text if end == len(text) else text[:end], start, layout, name, wanted, log)
    frame.index += len(layout.units)
    skipped = {
        "above the header": layout.above,
        "under the header": layout.units,
        "at the end": below,
    }
    for where, found in skipped.items():
        if shown := [repr(" ".join(record.filled)[:40]) for record in found if record.filled]:
            log.note(f"Skipped {counted(len(shown), 'line')} {where}: {listing(shown, 3)}.")
    if layout.extra == "row names":
        log.note(
            "The header has one field fewer than the rows, so their first field was read as R's row names."
        )
    if (charset, layout.separator, layout.decimal or ".") != ("utf-8", ",", "."):
        separated = SEPARATOR_NAMES.get(layout.separator, repr(layout.separator))
        log.note(
            f"Read as {charset}, separated by {separated}{', with decimal commas' * (layout.decimal == ',')}."
        )
    detected: dict[str, Any] = {
        "format": "text",
        "encoding": charset,
        "separator": layout.separator,
        "decimal": layout.decimal,
    }
    detected["lines_skipped"] = {
        where.replace(" ", "_"): len(found) for where, found in skipped.items() if found
    }
    return Table(frame.set_axis(layout.header, axis=1), name, detected=detected, log=log)


def _as_utf8(raw: bytes, name: str, charset: str) -> bytes:
    try:
        text = encoding.as_utf8(raw, charset)
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(
            f"{name}, line {line}: the text is not valid {charset}. Set data.encoding, or save it as UTF-8."
        ) from None
    if b"\0" in text:
        raise DataError(
            f"{name} has binary content, so it is damaged or not a table. Give delimited text, or an Excel, Parquet, "
            "Stata, SAS or SPSS file."
        )
    head = text[:65536]
    if head.lstrip().startswith((b"[{", b'{"', b"[\n", b"{\n", b"<?xml", b"<html", b"<!DOCTYPE")):
        raise DataError(f"{name} looks like JSON, XML or HTML, not a table. Export it as CSV.")
    if b"\r\r\n" in head or head.count(b"\r") > head.count(b"\r\n"):
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return text.removesuffix(b"\x1a")


def _head(text: bytes, count: int) -> list[bytes]:
    end = 0
    for _ in range(count):
        if not (end := text.find(b"\n", end) + 1):
            return text.splitlines(keepends=True)
    return text[:end].splitlines(keepends=True)


def _footer(text: bytes, start: int, layout: Layout) -> tuple[int, list[Record]]:
    """Where the rows end, and the lines after them: blanks, a code fence, a source, totals."""
    end, found = len(text), list[Record]()
    while end > start and len(found) < 50:
        begin = max(start, text.rfind(b"\n", start, end - 1) + 1)
        line = text[begin:end].decode()
        record = (records([line], layout.separator) or [Record([line], 0)])[0]
        words = record.filled
        short = len(record.cells) < len(layout.header) and not any(
            cell[0].isdigit() for cell in words[:1]
        )
        prose = (len(words) == 1 and len(layout.header) > 1) or (
            short and not any(map(str.isdigit, "".join(words[1:2])[:1]))
        )
        if line.count('"') % 2 or (words and not (prose or TOTALS.fullmatch(words[0]))):
            break
        if (
            words
            and len(layout.header) > 1
            and len(record.cells) == len(layout.header)
            and words[0][0].isdigit()
        ):
            break
        if words and not prose and any(words[:1] == other.filled[:1] for other in found):
            return len(text), []  # a label that repeats is a category
        end, found = begin, [record, *found]
    return end, found


def _parse(
    text: bytes, start: int, layout: Layout, name: str, wanted: Wanted, log: Log
) -> pd.DataFrame:
    places = range(len(layout.header))
    worded = [place for place in places if not layout.numeric[place]]

    def read_part(begin: int, end: int | None, **options: Any) -> pd.DataFrame:
        stream = io.BytesIO(text[:end])
        stream.seek(begin)
        return pd.read_csv(
            stream,
            sep=r"\s+" if layout.separator == " " else layout.separator,
            names=places,
            index_col=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values={place: _MISSING if layout.numeric[place] else [""] for place in places},
            **options,
        )

    def read(**options: Any) -> pd.DataFrame:
        """The parser lets go of the interpreter, so a large file of plain numbers is read in two halves at once."""
        middle = text.find(b"\n", (start + len(text)) // 2) + 1
        with warnings.catch_warnings(), ThreadPoolExecutor(1) as helper:
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            if (
                len(text) < LARGE
                or not start < middle < len(text)
                or options["dtype"]
                or b'"' in text
            ):
                return read_part(start, None, **options)
            second = helper.submit(read_part, middle, None, **options)
            return pd.concat(
                [read_part(start, middle, **options), second.result()], ignore_index=True
            )

    if start >= len(text):
        return pd.DataFrame(columns=places)
    try:
        with ThreadPoolExecutor(1) as helper:
            padded = helper.submit(_has_leading_zeros, text)
            frame = read(dtype=dict.fromkeys(worded, object), decimal=layout.decimal or ".")
    except (ValueError, pd.errors.ParserWarning) as error:
        _refuse_ragged(text, layout, name)
        raise DataError(
            f"{name} cannot be read as a table ({str(error).strip()}). Look for an unclosed quote."
        ) from None
    spelt = {folded(column) for column in wanted.spelt}
    again = [
        place
        for place in places
        if layout.numeric[place]
        and (
            (kind := frame[place].dtype.kind) not in "iuf"
            or (folded(layout.header[place]) in spelt and (kind == "f" or padded.result()))
        )
    ]
    if again:
        frame[again] = read(dtype=object, usecols=again)
    if b'"' in text:
        _refuse_swallowed_rows(frame, name, layout)
    if frame[places[-1]].hasnans:
        empty = frame.isna().all(axis=1)
        if (
            layout.separator == " "
            or empty.any()
            or b'"' in text
            or _separators(text, start, layout) != len(frame) * places[-1]
        ):
            _refuse_ragged(text, layout, name)
        if empty.any():
            log.note(f"Skipped {counted(int(empty.sum()), 'empty row')}.")
            frame = frame[~empty]
    if layout.extra == "trailing separator" and frame[places[-1]].notna().any():
        raise DataError(
            f"{name}: row {frame[places[-1]].first_valid_index() + 1} has more fields than the header. Correct it."
        )
    return frame


def _separators(text: bytes, start: int, layout: Layout) -> int:
    return text.count(layout.separator.encode(), start)


def _has_leading_zeros(text: bytes) -> bool:
    """Whether any number is written as 007 is. Only then need identifiers be read as text, which is slow."""
    data = np.frombuffer(text, np.uint8)
    for start in range(0, len(data), 1 << 18):
        part = data[start : start + (1 << 18) + 2]
        # Unsigned subtraction wraps round, so one comparison tests a range: digits, or "-./" and digits.
        if (
            (part[1:-1] == ord("0")) & (part[2:] - ord("0") < 10) & (part[:-2] - ord("-") > 12)
        ).any():
            return True
    return False


def _refuse_ragged(text: bytes, layout: Layout, name: str) -> None:
    """A row with too few or too many fields may have its values under the wrong names."""
    width = len(layout.header)
    least = max(place + 1 for place, column in enumerate(layout.header) if column or not place)
    lines = [line.decode() for line in text.splitlines(keepends=True)]
    for row, record in enumerate(
        records(lines, layout.separator, layout.start), 1 + len(layout.units)
    ):
        if record.filled and not least <= len(record.cells) <= width:
            raise DataError(
                f"{name}: row {row} (line {record.end}) has {counted(len(record.cells), 'field')}, and the header has "
                f"{least}: {lines[record.end - 1].strip()[:60]!r}. Correct the row, quote a value that holds the "
                "separator, or set data.separator and data.skip_rows."
            )


def _refuse_swallowed_rows(frame: pd.DataFrame, name: str, layout: Layout) -> None:
    """Two stray quotes turn every row between them into one cell."""
    for place, values in frame.items():
        for cell in values.unique() if values.dtype.kind == "O" else ():
            lines = str(cell).split("\n")
            if len(lines) > 2 and lines[1].count(layout.separator) == len(layout.header) - 1 > 1:
                raise DataError(
                    f"{name}: a quote in row {(values == cell).idxmax() + 1}, column '{layout.header[place]}', is not "
                    f"closed until {len(lines) - 1:,} lines later, and hides those rows. Remove it."
                )
