"""Delimited text as people save it.

The steps each have a module: `decoding` makes the bytes UTF-8, `layout` finds the header and the
separator, `footer` finds where the rows end, and `parsing` reads them, while `damage` refuses rows
that cannot be trusted.
"""

from semilong.common.errors import counted, listing
from semilong.common.log import Log
from semilong.data.files.decoding import as_utf8, choose_encoding
from semilong.data.files.footer import find_footer
from semilong.data.files.layout import HEAD_LINES, TextFormat, find_layout
from semilong.data.files.parsing import parse_rows
from semilong.data.files.records import Record
from semilong.data.table import Table, Wanted
from semilong.spec.data import Reading

_SEPARATOR_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}
_CHARACTERS_SHOWN = 40  # of a skipped line
_LINES_SHOWN = 3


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


def _note_skipped(skipped: dict[str, list[Record]], log: Log) -> None:
    for where, records in skipped.items():
        lines = [" ".join(record.filled) for record in records if record.filled]
        if lines:
            shown = listing([repr(line[:_CHARACTERS_SHOWN]) for line in lines], _LINES_SHOWN)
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
