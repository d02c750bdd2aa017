"""Labels in any script, though matplotlib's own font has only some."""

import unicodedata
from collections.abc import Iterable
from functools import cache
from typing import Any

OWN_FONT = "DejaVu Sans"
RIGHT_TO_LEFT = ("R", "AL")  # scripts that matplotlib does not join or order in every version


def _glyphs(path: str) -> frozenset[str]:
    from matplotlib.font_manager import get_font

    return frozenset(map(chr, get_font(path).get_charmap()))


@cache
def _own_glyphs() -> frozenset[str]:
    from matplotlib.font_manager import findfont

    return _glyphs(findfont(OWN_FONT))


def _texts(artist: Any) -> list[Any]:
    from matplotlib.text import Text

    return list(artist.findobj(Text))


def foreign_characters(artist: Any) -> frozenset[str]:
    """Those in the artist's texts that matplotlib's own font cannot draw."""
    characters = {character for text in _texts(artist) for character in text.get_text()}
    return frozenset(
        character
        for character in characters
        if not character.isascii()
        and (
            character not in _own_glyphs() or unicodedata.bidirectional(character) in RIGHT_TO_LEFT
        )
    )


def use_installed_fonts(axes: Any) -> None:
    """For a figure that matplotlib itself shows: fall back on fonts that have its characters."""
    lacking = foreign_characters(axes) - _own_glyphs()
    if lacking:
        for text in _texts(axes):
            text.set_fontfamily([*text.get_fontfamily(), *_families_with(lacking)])


@cache
def _families_with(characters: frozenset[str]) -> list[str]:
    from matplotlib.font_manager import fontManager

    families = []
    for font in sorted(fontManager.ttflist, key=lambda font: (font.name, font.fname)):
        if not characters:
            break
        if font.name in families or font.name.replace(" ", "").startswith("LastResort"):
            continue
        try:
            found = characters & _glyphs(font.fname)
        except (OSError, RuntimeError):  # a font that was removed, or is damaged
            continue
        if found:
            families.append(font.name)
            characters -= found
    return families


def mean_width(text: Iterable[str]) -> float:
    """Of its characters, in Latin letters. A Chinese or Japanese one is as wide as two."""
    widths = [2 if unicodedata.east_asian_width(each) in "WF" else 1 for each in text]
    return sum(widths) / len(widths) if widths else 1.0
