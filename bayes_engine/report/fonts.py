"""Letters that Matplotlib's own font lacks, as in Chinese, Japanese and Korean names."""

from __future__ import annotations

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.text import Text

# The usual fonts of Linux, Windows and macOS. Matplotlib takes each letter from the first that has it.
FALLBACKS = (
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "WenQuanYi Zen Hei", "Droid Sans Fallback", "Noto Sans Thai"),
    *("Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Leelawadee UI", "Nirmala UI"),
    *("Arial Unicode MS", "Hiragino Sans GB", "Hiragino Sans", "Apple SD Gothic Neo"),
)


def add_fallback_fonts(artist: Artist) -> None:
    """Give each text that is not plain ASCII those of the fonts above that are installed."""
    installed = font_manager.fontManager.get_font_names()
    for text in artist.findobj(Text):
        if not text.get_text().isascii():
            text.set_fontfamily([*text.get_fontfamily(), *(name for name in FALLBACKS if name in installed)])
