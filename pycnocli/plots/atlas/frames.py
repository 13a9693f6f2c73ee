"""A strip of frames under the main land, in rows, tucked into an empty corner where there is one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycnocli.borders.grid import Bounds
from pycnocli.kernels import Floats

# Lengths are shares of the strip's greatest width, which is the main land's.
NARROWEST = 0.85  # that width, over the height of a tall land
LEAST_WIDTHS = (0.19, 0.17, 0.155, 0.14)  # of a frame, for its name: the first with which all fit in a row
HEIGHT, GREATEST = 0.12, (0.3, 0.19)  # of the land in a frame; and the most that a large land may take
PADDING, GAP, CAPTION = 0.012, 0.012, 0.065  # within a frame, between two, and under each for its name
OVERHANG = 1.5  # a single row may be so wide, rather than leave a frame alone in a second
WORTH_CROSSING = 0.1  # the height saved for which the strip leaves its usual corner, the left, for the right
ZOOMS = np.array([1, 1.5, 2, 3, 4, 5, 7])  # times a power of ten
LEAST_ZOOM = 1.5  # that is worth a change of scale


@dataclass(frozen=True)
class Frame:
    name: str
    ring: Floats  # closed
    zoom: float  # its scale, over the main land's
    caption: float  # the room for the name beneath it

    @property
    def bounds(self) -> Bounds:
        (west, south), (east, north) = self.ring.min(axis=0), self.ring.max(axis=0)
        return west, south - self.caption, east, north

    @property
    def middle(self) -> Floats:
        return (self.ring.min(axis=0) + self.ring.max(axis=0)) / 2


def strip(main: Floats, sizes: Floats, names: list[str], one_scale: bool) -> list[Frame]:
    """A frame for each land of these widths and heights. `main` has the main land's vertices."""
    (west, south), (east, north) = main.min(axis=0), main.max(axis=0)
    full = max(east - west, NARROWEST * (north - south))
    zooms = np.array([1.0 if one_scale else _zoom(size / full) for size in sizes])
    sides = sizes * zooms[:, None] / full + 2 * PADDING
    fitting = (least for least in LEAST_WIDTHS if (np.maximum(sides[:, 0], least) + GAP).sum() <= 1 + GAP)
    sides = np.maximum(sides, (next(fitting, LEAST_WIDTHS[-1]), HEIGHT / 2))
    boxes = full * _shelved(sides)
    margin, drop = 2 * GAP * full, CAPTION * full - boxes[:, 1].min()

    def top(left: float) -> float:
        above = (main[:, 0] > left - margin) & (main[:, 0] < left + boxes[:, 2].max() + margin)
        return float(min(main[above, 1].min(initial=north) - margin, south + drop))

    left = (west + east - full) / 2
    spare = full - boxes[:, 2].max()
    if spare < 0:
        left += spare / 2
    elif top(left + spare) - top(left) > WORTH_CROSSING * full:
        left += spare
    corners = (boxes + (left, top(left)) * 2)[:, [0, 1, 2, 1, 2, 3, 0, 3, 0, 1]].reshape(-1, 5, 2)
    return [Frame(*each, CAPTION * full) for each in zip(names, corners, zooms.tolist(), strict=True)]


def _zoom(size: Floats) -> float:
    """A round factor that fits a land to its frame."""
    fit = float((GREATEST / size).min())
    if fit >= 1:
        fit = float(((LEAST_WIDTHS[0] - 3 * PADDING, HEIGHT) / size).min())
        if fit < LEAST_ZOOM:
            return 1.0
    round_numbers = ZOOMS * 10.0 ** np.floor(np.log10(fit))
    return float(f"{round_numbers[round_numbers <= fit * (1 + 1e-9)].max():.2g}")


def _shelved(sides: Floats) -> Floats:
    """Boxes in rows that hang from (0, 0). Those of a row have one height."""
    total = float((sides[:, 0] + GAP).sum())
    width = total if 1 < total < OVERHANG else 1.0
    boxes, rows, x = np.zeros((len(sides), 4)), np.zeros(len(sides), int), 0.0
    for index, side in enumerate(sides[:, 0].tolist()):
        if x and x + side > width + 1e-9:
            x, rows[index:] = 0.0, rows[index] + 1
        boxes[index, ::2], x = (x, x + side), x + side + GAP
    top = 0.0
    for row in range(rows[-1] + 1):
        bottom = top - sides[rows == row, 1].max()
        boxes[rows == row, 1::2], top = (bottom, top), bottom - CAPTION
    return boxes
