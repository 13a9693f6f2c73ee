"""A sheet to draw on, in points from its top left corner, and the file that it becomes."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from typing import Any

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from numpy.typing import ArrayLike

from pycnocli.kernels import Floats
from pycnocli.plots import lettering
from pycnocli.text import printable

WIDTH, MARGIN, GUTTER = 864.0, 24.0, 22.0  # twelve inches; text is still legible at the width of a journal
DPI, PRINT_DPI = 160, 300  # of a PNG; and of a map too heavy to stay a drawing in an SVG or PDF
PIXEL = 72 / DPI
INK, MUTED, FRAME = "#22222a", "#62626c", "#c0c0c6"
TITLE, HEADING, NOTE = 16.0, 10.5, 8.0  # sizes of text

_SETTINGS = {
    "svg.hashsalt": "pycnocli",  # or else ids are random
    "svg.fonttype": "none",  # text stays text, which can be searched and edited
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "text.parse_math": False,
    "text.hinting": "no_hinting",  # so that text is as wide as it was measured
    "hatch.linewidth": 0.35,
    "path.snap": False,
}
_UNDATED: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw the same whatever the user's matplotlibrc says, and leave their settings as they were."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        # An SVG may hold text for which only its viewer has a font.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@dataclass(frozen=True)
class Box:
    left: float
    top: float
    width: float
    height: float

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def bottom(self) -> float:
        return self.top + self.height

    @property
    def outline(self) -> Path:
        x, y = [self.left, self.right, self.right, self.left], [self.top, self.top, self.bottom, self.bottom]
        return Path(np.column_stack([x, y])[[0, 1, 2, 3, 0]], closed=True)


@dataclass(frozen=True)
class Picture:
    content: bytes
    unwritten: list[str]  # the texts that it lacks, because no font has their letters


class Page:
    """Whatever is drawn later lies on top."""

    def __init__(self, width: float, height: float, form: str) -> None:
        self.width, self.height, self.form = width, height, form
        self.figure = Figure(figsize=(width / 72, height / 72), dpi=DPI)
        self.axes = self.figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height, 0))
        self.axes.set_axis_off()
        self.unwritten: list[str] = []  # texts for which there is no font
        self._layers = count()

    def writable(self, text: object, most: int) -> str | None:
        """A user's text on one line of at most so many letters, or None if no font can write it."""
        line = printable(" ".join(str(text).split()))
        line = "".join(letter for letter in line if letter not in "\ufffe\uffff")  # XML forbids these
        line = line if len(line) <= most else line[: most - 1] + "…"
        if line and self.form != "svg" and not lettering.families(line):
            self.unwritten.append(line)
            return None
        return line or None

    def text(
        self, x: float, y: float, text: str, size: float = NOTE, *, bold: bool = False, **style: Any
    ) -> float:
        """Write on the baseline `y`, and return the width that it takes."""
        style = {"color": INK, "linespacing": lettering.LEADING, **style}
        self.axes.text(
            x, y, text, fontproperties=lettering.font(text, size, bold), zorder=next(self._layers), **style
        )
        return lettering.measure(text, size, bold)[0]

    def shape(self, path: Path, clip: Path | None = None, **style: Any) -> None:
        style = {"facecolor": "none", "edgecolor": "none", "joinstyle": "round", "capstyle": "round"} | style
        patch = PathPatch(path, zorder=next(self._layers), **style)
        self._clip(self.axes.add_artist(patch), clip)

    def line(self, points: ArrayLike, colour: str = INK, width: float = 0.5) -> None:
        self.shape(Path(points), edgecolor=colour, linewidth=width)

    def image(self, colours: Floats, box: Box, clip: Path | None = None, rasterized: bool = False) -> None:
        extent = (box.left, box.right, box.bottom, box.top)
        pixels = np.rint(255 * colours).astype(np.uint8)
        image = self.axes.imshow(
            pixels, extent=extent, aspect="auto", interpolation="none", zorder=next(self._layers)
        )
        image.set_rasterized(rasterized)
        self._clip(image, clip)

    def render(self) -> Picture:
        buffer = io.BytesIO()
        self.figure.savefig(
            buffer,
            format=self.form,
            dpi=DPI if self.form == "png" else PRINT_DPI,
            metadata=_UNDATED[self.form],
        )
        return Picture(buffer.getvalue(), list(dict.fromkeys(self.unwritten)))

    def _clip(self, artist: Artist, clip: Path | None) -> None:
        if clip is not None:
            artist.set_clip_path(clip, self.axes.transData)
