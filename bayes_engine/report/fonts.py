"""Letters that Matplotlib's own font lacks, as in Chinese and Japanese names."""

from __future__ import annotations

import warnings
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def add_fallback_fonts(artist: Artist) -> None:
    """Give each text the system's fonts for the letters that its own lacks. If there is none, warn once."""
    for text in artist.findobj(Text):
        if not text.get_text().isascii():
            own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
            missing = frozenset(c for c in text.get_text() if c.isprintable() and not own.get_char_index(ord(c)))
            text.set_fontfamily([*text.get_fontfamily(), *_families(missing)])


def _families(letters: frozenset[str]) -> list[str]:
    families = []
    missing = set(map(ord, letters))
    while missing:
        path, has = max(_wide_fonts().items(), key=lambda item: len(item[1] & missing), default=("", frozenset()))
        if not has & missing:
            _warn()
            break
        families.append(_registered(path))
        missing -= has
    return families


@cache
def _wide_fonts() -> dict[str, frozenset[int]]:
    """The characters of each scalable font on the system, with plain weights first."""
    found = {}
    for path in sorted(font_manager.findSystemFonts(), key=lambda path: ("regular" not in path.lower(), path)):
        with suppress(OSError, RuntimeError):
            font = FT2Font(path)
            if font.scalable and "last" not in font.family_name.lower():  # "Last Resort" has a box for everything
                found[path] = frozenset(code for code in font.get_charmap() if code > 0xFF)
    return found


@cache
def _registered(path: str) -> str:
    """Matplotlib lists the system's fonts only once, and so misses any installed since."""
    font_manager.fontManager.addfont(path)
    return FT2Font(path).family_name


@cache
def _warn() -> None:
    text = "No font here has the letters of some names, so plots show boxes. Install one, such as Noto Sans CJK."
    warnings.warn(text, stacklevel=5)
