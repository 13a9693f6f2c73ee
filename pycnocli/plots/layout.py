"""Where the maps go, which depends on their shape."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pycnocli.plots.page import GUTTER, MARGIN, WIDTH, Box

TOP, BOTTOM = 68.0, 58.0  # of the page, for its title and for its key
HEAD, FOOT = 32.0, 32.0  # of a map, for its heading and for its scale
# Width over height. Up to the first, three maps stand in a row; then two are stacked beside the
# cartogram; then two lie above it; and from the last all three are stacked.
WIDE, WORLD, RIBBON = 1.3, 1.9, 4.0
HEIGHTS, TALLEST_ALONE = (40.0, 480.0), 640.0  # of a map
NARROWEST, NARROWEST_PAGE = 200.0, 460.0  # a heading needs this much, and a title or a key
STACKED_SHARE = 0.37  # of the width, for two maps beside the cartogram


@dataclass(frozen=True)
class Layout:
    width: float
    height: float
    maps: list[Box]
    key: Box


def arrange(aspects: Sequence[float], land: float, key_height: float = BOTTOM) -> Layout:
    """A box for each of one to three maps of these shapes. Of three, the last may be given more room.

    `land` is the shape of the main land, without the frames beneath it.
    """
    full, aspect = WIDTH - 2 * MARGIN, aspects[0]
    top, between = TOP + HEAD, FOOT + HEAD + GUTTER / 3
    is_beside = len(aspects) == 3 and land >= WIDE and aspect < WORLD
    if len(aspects) == 1 or (aspect < WORLD and not is_beside):
        width = (full - (len(aspects) - 1) * GUTTER) / len(aspects)
        height = _height(width, min(aspects), TALLEST_ALONE if len(aspects) == 1 else HEIGHTS[1])
        width = min(max(height * max(aspects), NARROWEST, NARROWEST_PAGE / len(aspects)), width)
        boxes = [Box(MARGIN + index * (width + GUTTER), top, width, height) for index in range(len(aspects))]
    elif is_beside:
        width = STACKED_SHARE * full
        height = _height(width, aspect)
        boxes = [Box(MARGIN, top + index * (height + between), width, height) for index in range(2)]
        left = MARGIN + width + 1.5 * GUTTER
        tall = max(2 * height + between - key_height, _height(MARGIN + full - left, max(aspects[2], WIDE)))
        boxes.append(Box(left, top, MARGIN + full - left, tall))
    else:
        in_a_row = len(aspects) == 3 and aspect < RIBBON
        width = (full - GUTTER) / 2 if in_a_row else full
        height = _height(width, aspect)
        across, down = (width + GUTTER, 0.0) if in_a_row else (0.0, height + between)
        boxes = [Box(MARGIN + k * across, top + k * down, width, height) for k in range(len(aspects) - 1)]
        boxes.append(Box(MARGIN, boxes[-1].bottom + between, full, _height(full, aspects[-1])))
    left = boxes[-1].left if is_beside else MARGIN
    key = Box(left, boxes[-1].bottom + FOOT, boxes[-1].right - left, key_height)
    return Layout(key.right + MARGIN, key.bottom + MARGIN / 2, boxes, key)


def _height(width: float, aspect: float, tallest: float = HEIGHTS[1]) -> float:
    return min(max(width / aspect, HEIGHTS[0]), tallest)
