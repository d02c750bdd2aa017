"""From a text file's bytes to UTF-8, with line ends that the parser knows."""

import re

from semilong.common.errors import DataError
from semilong.common.log import Log
from semilong.data.table import Wanted
from semilong.spec import encoding
from semilong.spec.data import Reading

_HEAD_BYTES = 65536  # enough to tell the kind of text and its line ends
_MARKUP_OPENINGS = (b"[{", b'{"', b"[\n", b"{\n", b"<?xml", b"<html", b"<!DOCTYPE")
_DOS_END_OF_FILE = b"\x1a"
# A whole field in quotes, with its inner quotes doubled as in CSV, or escaped as R does it.
_FIELD = rb'(?<![^,;|\s])"(%s)"(?![^,;|\s])'
_DOUBLED_FIELD = re.compile(_FIELD % rb'(?:[^"]++|"")*+')
_ESCAPED_FIELD = re.compile(_FIELD % rb'(?:[^"\\]++|\\"|\\)*')


def choose_encoding(raw: bytes, name: str, options: Reading, wanted: Wanted, log: Log) -> str:
    """`data.encoding`, or else what the bytes suggest, with a warning if that is a guess."""
    charset = options.encoding or encoding.detect(raw, wanted.names)
    if options.encoding is None and encoding.is_guess(charset):
        log.warn(
            "encoding_guessed",
            f"{name} is not UTF-8, and was read as {charset}. "
            "If its letters look wrong, set data.encoding.",
        )
    return charset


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
