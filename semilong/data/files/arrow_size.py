"""How large an Arrow file or stream is once expanded, found without expanding it.

pyarrow does not say. Each compressed buffer starts with its full length, and the buffers are
listed in FlatBuffers tables (Arrow's File.fbs and Message.fbs), whose fields are numbered from 0.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

FILE_SIGNATURE = b"ARROW1"

_FOOTER_BLOCKS = (2, 3)  # of dictionaries, and of batches
_MESSAGE_HEADER = 2
_DICTIONARY_BATCH = 1
_BATCH_BUFFERS = 2
_BATCH_COMPRESSION = 3


@dataclass(frozen=True)
class _FlatTable:
    content: bytes
    start: int

    @classmethod
    def root(cls, content: bytes) -> "_FlatTable":
        return cls(content, struct.unpack_from("<I", content)[0])

    def place(self, field: int) -> int | None:
        """Where the table or vector in this field starts, or None if it is absent."""
        index = self.start - self._number("<i", self.start)
        entry = 4 + 2 * field
        offset = self._number("<H", index + entry) if entry < self._number("<H", index) else 0
        return self.start + offset + self._number("<I", self.start + offset) if offset else None

    def table(self, field: int) -> "_FlatTable":
        return _FlatTable(self.content, self.place(field) or 0)

    def records(self, field: int, layout: str) -> Iterator[tuple[int, ...]]:
        start = self.place(field)
        if start is not None:
            length = self._number("<I", start) * struct.calcsize(layout)
            yield from struct.iter_unpack(layout, self.content[start + 4 : start + 4 + length])

    def _number(self, layout: str, place: int) -> int:
        return struct.unpack_from(layout, self.content, place)[0]


def expanded_bytes(ipc: Any, raw: bytes) -> int:
    """`ipc` is the module pyarrow.ipc."""
    return sum(map(_message_bytes, _messages(ipc, raw)))


def _messages(ipc: Any, raw: bytes) -> Iterator[Any]:
    if not raw.startswith(FILE_SIGNATURE):
        yield from ipc.MessageReader.open_stream(raw)
        return
    end = len(raw) - len(FILE_SIGNATURE) - 4
    footer = _FlatTable.root(raw[end - struct.unpack_from("<i", raw, end)[0] : end])
    for field in _FOOTER_BLOCKS:
        for start, _, _ in footer.records(field, "<qi4xq"):
            yield ipc.read_message(memoryview(raw)[start:])


def _message_bytes(message: Any) -> int:
    if message.type == "schema":
        return 0
    batch = _FlatTable.root(message.metadata.to_pybytes()).table(_MESSAGE_HEADER)
    if message.type == "dictionary":
        batch = batch.table(_DICTIONARY_BATCH)
    buffers = [(start, length) for start, length in batch.records(_BATCH_BUFFERS, "<qq") if length]
    if batch.place(_BATCH_COMPRESSION) is None:
        return sum(length for _, length in buffers)
    body = message.body
    return sum(max(length, struct.unpack_from("<q", body, start)[0]) for start, length in buffers)
