"""What explains a map: headings, the colour bar, swatches, the scale bar and the square of area."""

from __future__ import annotations

import numpy as np
from matplotlib.path import Path

from pycnocli.plots.colours import Scale
from pycnocli.plots.lettering import measure
from pycnocli.plots.numbers import round_down, written
from pycnocli.plots.page import HEADING, INK, MUTED, NOTE, Box, Page

BAR = 8.0  # the thickness of a colour bar, and the height of a swatch
LONGEST_SCALE_BAR = 70.0
LARGEST_SQUARE = 24.0


def heading(page: Page, x: float, top: float, title: str, note: str) -> None:
    page.text(x, top + HEADING, title, HEADING, bold=True)
    page.text(x, top + HEADING + 1.5 * NOTE, note, color=MUTED)


def colour_bar(page: Page, left: float, top: float, width: float, scale: Scale) -> None:
    """An end is pointed if values lie beyond it."""
    below, above = (BAR * is_open for is_open in scale.open_ends)
    box = Box(left + below, top, width - below - above, BAR)
    middle = top + BAR / 2
    x = [left, box.left, box.right, left + width, box.right, box.left, left]
    y = [middle, top, top, middle, box.bottom, box.bottom, middle]
    corners = np.column_stack([x, y])
    for point, shade in (([5, 0, 1], scale.shades[0]), ([2, 3, 4], scale.shades[-1])):
        page.shape(Path(corners[point]), facecolor=shade, edgecolor=shade, linewidth=0.4)
    page.image(scale.shades[None], box)
    page.line(corners, width=0.4)
    places = box.left + box.width * scale.position(np.array(list(scale.ticks), float))
    widest = max(measure(text, NOTE)[0] for text in scale.ticks.values())
    every = int(np.ceil((widest + NOTE / 2) / np.diff(places).min()))
    for index, (place, text) in enumerate(zip(places, scale.ticks.values(), strict=True)):
        page.line([(place, box.bottom), (place, box.bottom + 2.5)], width=0.4)
        if index % every == 0:
            page.text(place, box.bottom + 3.5 + NOTE, text, ha="center")


def swatch(page: Page, left: float, top: float, text: str, **style: object) -> None:
    """A sample of a fill with its meaning."""
    box = Box(left, top, 1.8 * BAR, BAR)
    page.shape(box.outline, None, **style)
    page.shape(box.outline, edgecolor=INK, linewidth=0.4)
    page.text(box.right + 5, box.bottom - 1, text)


def scale_bar(page: Page, left: float, middle: float, km_per_point: float) -> None:
    km = round_down(LONGEST_SCALE_BAR * km_per_point)
    right = left + km / km_per_point
    page.line([(left, middle - 2), (left, middle + 2), (right, middle + 2), (right, middle - 2)], width=0.7)
    page.text(right + 5, middle + 3, f"{written(km)} km" if km >= 1 else f"{written(1000 * km)} m")


def area_square(page: Page, left: float, middle: float, per_square_point: float, unit: str = "") -> None:
    """A square that stands for a round amount."""
    amount = round_down(LARGEST_SQUARE**2 * per_square_point)
    side = (amount / per_square_point) ** 0.5
    square = Box(left, middle - side / 2, side, side)
    page.shape(square.outline, facecolor="#f0f0f0", edgecolor=INK, linewidth=0.6, joinstyle="miter")
    page.text(square.right + 5, middle + 3, f"This area stands for {written(amount)} {unit}".rstrip())
