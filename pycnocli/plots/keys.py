"""The key to a colouring: its sentence, and a colour bar or swatches."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycnocli.errors import counted
from pycnocli.plots import legends
from pycnocli.plots.colours import NULL, ZERO, Scale
from pycnocli.plots.lettering import measure
from pycnocli.plots.page import GUTTER, MUTED, NOTE, Box, Page
from pycnocli.plots.panel import HATCHED
from pycnocli.plots.themes import Colour, Theme

LONGEST_BAR, SWATCH_ROOM = 420.0, 130.0
ABOVE, ROW, BAR_ROWS = 29.0, 13.0, 2  # the room for the sentence, and for a row of swatches; a bar takes two
MOST_LETTERS = 32  # of a category


@dataclass(frozen=True)
class Key:
    caption: str
    scale: Scale | None
    swatches: dict[str, Colour]

    @classmethod
    def of_density(cls, caption: str, scale: Scale, zeros: int | None, nulls: int) -> Key:
        """`zeros` is None if nothing is zero, and 0 if only cells are."""
        zero = {} if zeros is None else {f"Zero ({counted(zeros, 'unit')})" if zeros else "Zero": ZERO}
        return cls(caption, scale, zero | _no_value(nulls))

    @classmethod
    def of_theme(cls, theme: Theme, column: str | None) -> Key:
        """`column` is its name as far as that can be written."""
        nulls = int((theme.colours == NULL).all(axis=1).sum())
        caption = theme.caption.format(f"“{column}”" if column else "the chosen column")
        return cls(caption, theme.scale, theme.swatches | _no_value(nulls))

    def height(self, width: float) -> float:
        rows = BAR_ROWS if self.scale else 1 + max((row for _, row in self._places(width)), default=-1)
        return ABOVE + ROW * rows + 3

    def draw(self, page: Page, box: Box) -> None:
        top = box.top + ABOVE
        taken = page.text(box.left, top - 6, self.caption, bold=True)
        places = self._places(box.width)
        if self.scale:
            if self.scale.log:
                page.text(box.left + taken + 3, top - 6, "on a logarithmic scale", color=MUTED)
            width = min(box.width - SWATCH_ROOM * bool(self.swatches), LONGEST_BAR)
            legends.colour_bar(page, box.left, top, width, self.scale)
            places = [(width + GUTTER, row) for row in range(len(self.swatches))]
        for (text, colour), (x, row) in zip(self.swatches.items(), places, strict=True):
            style = HATCHED if np.array_equal(colour, NULL) else {"facecolor": colour}
            legends.swatch(
                page, box.left + x, top + ROW * row, page.writable(text, MOST_LETTERS) or "?", **style
            )

    def _places(self, width: float) -> list[tuple[float, int]]:
        """How far from the left each swatch is, and its row: in one line if they fit, or else in columns."""
        widths = np.array(
            [measure(text[:MOST_LETTERS], NOTE)[0] + 4.5 * legends.BAR for text in self.swatches]
        )
        if widths.sum() <= width:
            return [(x, 0) for x in (np.cumsum(widths) - widths).tolist()]
        across = max(int(width // widths.max()), 1)
        return [(index % across * widths.max(), index // across) for index in range(len(widths))]


def _no_value(nulls: int) -> dict[str, Colour]:
    return {f"No value ({counted(nulls, 'unit')})": NULL} if nulls else {}
