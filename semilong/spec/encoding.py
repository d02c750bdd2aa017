"""Text in whatever encoding it was saved, as UTF-8."""

import codecs
from collections.abc import Collection

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "gb18030",
    "cp949",
    "big5",
    "mac_roman",
)


def detect(raw: bytes, expected: Collection[str] = ()) -> str:
    """The encoding. Among code pages, one that spells the `expected` words wins."""
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    # In UTF-16, Latin text has a zero in every other byte.
    head = raw[:4000]
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    if raw.isascii() or _decodes(raw, "utf-8"):
        return "utf-8"
    telling_lines = [line for line in raw[:2_000_000].splitlines() if not line.isascii()]
    sample = b"\n".join(telling_lines[:500])
    salvaged = sample.decode(errors="replace")
    if sum(not char.isascii() for char in salvaged) > 10 * salvaged.count("\ufffd"):
        return "utf-8"  # with a damaged byte, which a code page would hide by garbling all the rest
    return _code_page(sample, expected)


def _code_page(sample: bytes, expected: Collection[str]) -> str:
    """No file declares its code page. Near ties go to the first of `_CODE_PAGES`."""
    possible = [name for name in _CODE_PAGES if _decodes(sample, name)]
    foreign = [word.casefold() for word in expected if not word.isascii()]
    for name in possible:
        if foreign and all(word in sample.decode(name).casefold() for word in foreign):
            return name
    from charset_normalizer import from_bytes

    chaos = {
        name: match.chaos
        for match in from_bytes(sample, cp_isolation=possible)
        for name in match.could_be_from_charset
    }
    return min(possible, key=lambda name: round(chaos.get(name, 1), 1))


def is_guess(encoding: str) -> bool:
    return encoding in _CODE_PAGES


def as_utf8(raw: bytes, encoding: str) -> bytes:
    """Raises UnicodeError. Plain ASCII is passed on without a copy."""
    if encoding == "utf-8" and raw.isascii():
        return raw
    return raw.decode(encoding).lstrip("\ufeff").encode()


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeError:
        return False
    return True
