"""Fonts for text in any script, and how much room that text takes."""

from __future__ import annotations

import unicodedata
from functools import cache

import matplotlib
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.textpath import text_to_path

FAMILY = "DejaVu Sans"  # comes with matplotlib, so it is the same everywhere
# How the names of fonts begin that cover other scripts on Linux, macOS and Windows.
FALLBACKS = ("Noto Sans", "Source Han Sans", "WenQuanYi", "Droid Sans", "Arial Unicode", "Hiragino Sans",
             "Microsoft YaHei", "Malgun Gothic", "Nirmala UI", "Leelawadee UI", "Ebrima")  # fmt: skip
LEADING = 1.15  # from line to line, over the size
# Before this version, matplotlib neither joins letters nor writes from right to left.
SHAPES_TEXT = matplotlib.__version_info__ >= (3, 11)


def families(text: str) -> list[str] | None:
    """The font families that between them can write `text`, or None if this machine has none."""
    if not SHAPES_TEXT and any(unicodedata.bidirectional(letter) in ("R", "AL") for letter in text):
        return None
    found = [_family_with(letter) for letter in text if letter != "\n"]
    return None if None in found else list(dict.fromkeys([FAMILY, *filter(None, found)]))


def font(text: str, size: float, bold: bool = False) -> FontProperties:
    names = [*(families(text) or [FAMILY]), "sans-serif"]
    return FontProperties(family=names, size=size, weight="bold" if bold else "normal")


def measure(text: str, size: float, bold: bool = False) -> tuple[float, float]:
    """The width and height of some lines of text."""
    lines, face = text.split("\n"), font(text, size, bold)
    width = max(text_to_path.get_text_width_height_descent(line, face, ismath=False)[0] for line in lines)
    return width, LEADING * size * len(lines)


@cache
def _family_with(letter: str) -> str | None:
    for family in _installed():
        if get_font(findfont(FontProperties(family=[family]))).get_char_index(ord(letter)):
            return family
    return None


@cache
def _installed() -> list[str]:
    return [FAMILY, *sorted({each.name for each in fontManager.ttflist if each.name.startswith(FALLBACKS)})]
