"""Show users' text in figures as it is written, in any script and without warnings."""

import unicodedata
from functools import cache

from matplotlib import font_manager, rcParams
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

# Stands for a character that no font has.
_UNKNOWN = "\ufffd"
_NORMAL_WEIGHT = 400


def plain(text: object) -> str:
    """Text that the default font can draw, and that is not read as mathematics.

    Prefer `set_text` where there is a Text object, since it also uses the other installed fonts.
    """
    return _escape(str(text), tuple(rcParams["font.family"]))


def set_text(artist: Text, text: object) -> None:
    """Write users' text, with other installed fonts for characters that the artist's font lacks."""
    text, families = str(text), tuple(artist.get_fontfamily())
    missing = [character for character in text if not _can_draw(families, character)]
    families += tuple(dict.fromkeys(filter(None, map(_find_family, missing))))
    artist.set(text=_escape(text, families), fontfamily=list(families))


def _escape(text: str, families: tuple[str, ...]) -> str:
    return "".join(_escape_character(character, families) for character in text)


def _escape_character(character: str, families: tuple[str, ...]) -> str:
    if character == "$":
        return r"\$"
    if character != "\n" and unicodedata.category(character) == "Cc":
        return " "
    if _can_draw(families, character):
        return character
    return _UNKNOWN if _can_draw(families, _UNKNOWN) else "?"


def _can_draw(families: tuple[str, ...], character: str) -> bool:
    return character.isascii() or any(_has_glyph(family, character) for family in families)


def _has_glyph(family: str, character: str) -> bool:
    try:
        path = font_manager.findfont(FontProperties(family=[family]))
        return font_manager.get_font(path).get_char_index(ord(character)) != 0
    except (OSError, RuntimeError):  # the font's file is damaged
        return False


@cache
def _find_family(character: str) -> str | None:
    """An installed font that has the character."""
    upright = {
        font.name
        for font in font_manager.fontManager.ttflist
        # Matplotlib's "Last Resort" font claims every character, and draws a box.
        if (font.style, font.weight) == ("normal", _NORMAL_WEIGHT) and "Resort" not in font.name
    }
    sans_first = sorted(upright, key=lambda name: ("Sans" not in name, name))
    return next((name for name in sans_first if _has_glyph(name, character)), None)
