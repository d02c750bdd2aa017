"""Parses what R's save() and saveRDS() write ("R Internals", section 1.8).

The stream has no index, so a data frame is reached only by walking past all that is before it:
byte code, environments, raw vectors. Those are walked and let go, and nothing is evaluated.
The package rdata stops at several of them, and so at a workspace that holds a fitted model.
"""

import codecs
import io
import sys
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from semilong.core.types import Array

MISSING_INTEGER = -(2**31)

_DEEPEST_CALLS = 20_000  # a formula nests once for each of its terms
_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10
_IS_LATIN_1 = 1 << 14
_IS_UTF_8 = 1 << 15


class Kind(IntEnum):
    """R's SEXPTYPEs, and the marks that only the stream has."""

    SYMBOL = 1
    PAIRS = 2
    CLOSURE = 3
    ENVIRONMENT = 4
    PROMISE = 5
    CALL = 6
    SPECIAL = 7
    BUILTIN = 8
    STRING = 9
    LOGICAL = 10
    INTEGER = 13
    DOUBLE = 14
    COMPLEX = 15
    CHARACTER = 16
    DOTS = 17
    LIST = 19
    EXPRESSION = 20
    BYTE_CODE = 21
    POINTER = 22
    WEAK_REFERENCE = 23
    RAW = 24
    S4 = 25
    COMPACT = 238  # ALTREP
    CODE_PAIRS_WITH_ATTRIBUTES = 239
    CODE_CALL_WITH_ATTRIBUTES = 240
    BASE_ENVIRONMENT = 241
    EMPTY_ENVIRONMENT = 242
    CODE_REPEAT = 243
    CODE_TO_REPEAT = 244
    PERSISTENT = 247
    PACKAGE = 248
    NAMESPACE = 249
    BASE_NAMESPACE = 250
    MISSING_ARGUMENT = 251
    UNBOUND = 252
    GLOBAL_ENVIRONMENT = 253
    NULL = 254
    REFERENCE = 255


_LINKED = {Kind.PAIRS, Kind.CLOSURE, Kind.PROMISE, Kind.CALL, Kind.DOTS}
_CODE_WITH_ATTRIBUTES = {Kind.CODE_PAIRS_WITH_ATTRIBUTES, Kind.CODE_CALL_WITH_ATTRIBUTES}
_CODE_CELLS = {Kind.PAIRS, Kind.CALL, Kind.CODE_TO_REPEAT, *_CODE_WITH_ATTRIBUTES}


@dataclass(eq=False)
class RObject:
    """`values` is an array of numbers, a list of strings or of objects, or a symbol's name."""

    kind: Kind
    values: Any = ()
    attributes: dict[str, "RObject"] = field(default_factory=dict)
    tags: list[str] = field(default_factory=list)  # the names of linked pairs

    def by_tag(self) -> dict[str, "RObject"]:
        return dict(zip(self.tags, self.values, strict=False))


class GuessedText(str):
    """A string that was not valid in the file's encoding, and was read as Windows-1252."""


class _Binary:
    def __init__(self, stream: io.BytesIO, is_big_endian: bool) -> None:
        self._stream = stream
        self._is_big_endian = is_big_endian

    def integer(self) -> int:
        return int.from_bytes(
            self.string(4), "big" if self._is_big_endian else "little", signed=True
        )

    def numbers(self, count: int, dtype: str) -> Array:
        stored = np.dtype(dtype).newbyteorder(">" if self._is_big_endian else "<")
        return np.frombuffer(self.string(count * stored.itemsize), stored).astype(dtype)

    def string(self, length: int) -> bytes:
        content = self._stream.read(length)
        if len(content) != length:
            raise EOFError("it ends too soon")
        return content


class _Ascii:
    """One value on each line, as `ascii = TRUE` writes."""

    def __init__(self, stream: io.BytesIO) -> None:
        self._stream = stream

    def integer(self) -> int:
        word = self._line()
        return MISSING_INTEGER if word == b"NA" else int(word)

    def numbers(self, count: int, dtype: str) -> Array:
        if dtype == "int32":
            return np.array([self.integer() for _ in range(count)], dtype)
        words = [self._line().decode() for _ in range(count)]
        if dtype == "uint8":
            return np.array([int(word, 16) for word in words], dtype)
        words = ["nan" if word == "NA" else word for word in words]
        return np.array([float.fromhex(word) if "x" in word else float(word) for word in words])

    def string(self, _length: int) -> bytes:
        return self._line().replace(b"\\?", b"?").decode("unicode_escape").encode("latin-1")

    def _line(self) -> bytes:
        line = self._stream.readline()
        if not line:
            raise EOFError("it ends too soon")
        return line.rstrip(b"\r\n")


def parse(raw: bytes, encoding: str | None) -> RObject:
    """The file's one object. A workspace is linked pairs, tagged with its objects' names."""
    stream = io.BytesIO(raw)
    form = stream.readline().rstrip()
    if form.startswith(b"RD"):
        form = stream.readline().rstrip()
    if form not in (b"X", b"B", b"A"):
        raise ValueError("it has no header")
    source = _Ascii(stream) if form == b"A" else _Binary(stream, is_big_endian=form == b"X")

    version, _writer, _oldest_reader = source.numbers(3, "int32")
    declared = source.string(source.integer()).decode() if version >= 3 else "utf-8"
    usual_limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(usual_limit, _DEEPEST_CALLS))
    try:
        return _Parser(source, encoding or _known_encoding(declared)).item()
    finally:
        sys.setrecursionlimit(usual_limit)


def _known_encoding(name: str) -> str:
    """R in the C locale declares ASCII, and passes UTF-8 through."""
    try:
        known = codecs.lookup(name).name
    except LookupError:
        return "utf-8"
    return "utf-8" if known == "ascii" else known


class _Parser:
    def __init__(self, source: _Binary | _Ascii, encoding: str) -> None:
        self._source = source
        self._encoding = encoding
        self._seen: list[RObject] = []  # what a later reference may point to

    def item(self, flags: int | None = None) -> RObject:
        """The next object, whose first word may have been read already."""
        source = self._source
        flags = source.integer() if flags is None else flags
        kind = Kind(flags & 0xFF)
        if kind is Kind.REFERENCE:
            return self._seen[((flags >> 8) or source.integer()) - 1]
        if kind in _LINKED:
            return self._linked(kind, flags)
        if kind is Kind.STRING:
            return RObject(kind, self._string(flags))
        if kind is Kind.COMPACT:
            description, state, attributes = self.item(), self.item(), self.item()
            return RObject(kind, (description.values[0].values, state), attributes.by_tag())

        item = RObject(kind)
        if kind is Kind.SYMBOL:
            item.values = self.item().values
            self._seen.append(item)
        elif kind in (Kind.PERSISTENT, Kind.PACKAGE, Kind.NAMESPACE):
            source.integer()
            self._skip(source.integer())
            self._seen.append(item)
        elif kind is Kind.ENVIRONMENT:
            source.integer()  # whether it is locked
            self._seen.append(item)
            self._skip(4)  # its parent, variables, hash table and attributes
        elif kind < Kind.COMPACT:
            self._fill(item)
            if flags & _HAS_ATTRIBUTES:
                item.attributes = self.item().by_tag()
        return item

    def _fill(self, item: RObject) -> None:
        source = self._source
        match item.kind:
            case Kind.LOGICAL | Kind.INTEGER:
                item.values = source.numbers(self._length(), "int32")
            case Kind.DOUBLE:
                item.values = source.numbers(self._length(), "float64")
            case Kind.CHARACTER:
                item.values = [self._string(source.integer()) for _ in range(self._length())]
            case Kind.LIST | Kind.EXPRESSION:
                item.values = [self.item() for _ in range(self._length())]
            case Kind.COMPLEX:
                source.numbers(2 * self._length(), "float64")
            case Kind.RAW:
                source.numbers(self._length(), "uint8")
            case Kind.SPECIAL | Kind.BUILTIN:
                source.string(source.integer())
            case Kind.POINTER:
                self._seen.append(item)
                self._skip(2)
            case Kind.WEAK_REFERENCE:
                self._seen.append(item)
            case Kind.BYTE_CODE:
                source.integer()  # the number of repeated cells
                self._skip_byte_code()

    def _linked(self, kind: Kind, flags: int) -> RObject:
        """A chain of cells, as one list. If it ends in a value and not in NULL, that comes last."""
        chain = RObject(kind, [])
        while flags & 0xFF in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                self._skip(1)
            chain.tags.append(self.item().values if flags & _HAS_TAG else "")
            chain.values.append(self.item())
            flags = self._source.integer()
        end = self.item(flags)
        if end.kind is not Kind.NULL:
            chain.values.append(end)
        return chain

    def _length(self) -> int:
        length = self._source.integer()
        if length != -1:
            return length
        return (self._source.integer() << 32) + (self._source.integer() & 0xFFFFFFFF)

    def _string(self, flags: int) -> str | None:
        length = self._source.integer()
        if length == -1:
            return None
        content = self._source.string(length)
        if flags & _IS_LATIN_1:
            return content.decode("cp1252", "replace")  # as R itself reads it
        try:
            return content.decode("utf-8" if flags & _IS_UTF_8 else self._encoding)
        except UnicodeError:
            return GuessedText(content.decode("cp1252", "backslashreplace"))

    def _skip(self, count: int) -> None:
        for _ in range(count):
            self.item()

    def _skip_byte_code(self) -> None:
        self._skip(1)  # the instructions, which its constants follow
        for _ in range(self._source.integer()):
            kind = self._source.integer()
            if kind == Kind.BYTE_CODE:
                self._skip_byte_code()
            else:
                self._skip_code_constant(kind)

    def _skip_code_constant(self, kind: int) -> None:
        source = self._source
        while kind in _CODE_CELLS:
            if kind == Kind.CODE_TO_REPEAT:
                source.integer()  # its place among the repeats
                kind = source.integer()
            self._skip(2 if kind in _CODE_WITH_ATTRIBUTES else 1)  # any attributes, and the tag
            self._skip_code_constant(source.integer())
            kind = source.integer()
        if kind == Kind.CODE_REPEAT:
            source.integer()
        else:
            self._skip(1)
