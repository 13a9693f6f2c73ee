"""Where the three maps go, which depends on their shape."""

from __future__ import annotations

from dataclasses import dataclass

from pycnocli.plots.page import GUTTER, MARGIN, WIDTH, Box

TOP, BOTTOM = 68.0, 58.0  # of the page, for its title and for its key
HEAD, FOOT = 32.0, 32.0  # of a map, for its heading and for its scale
# Width over height. Up to the first, three maps stand in a row; then two are stacked beside the
# cartogram; then two lie above it; and from the last all three are stacked.
WIDE, WORLD, RIBBON = 1.3, 1.9, 4.0
HEIGHTS = (40.0, 480.0)  # of a map
NARROWEST = 200.0  # a heading needs this much
STACKED_SHARE = 0.37  # of the width, for two maps beside the cartogram


@dataclass(frozen=True)
class Layout:
    width: float
    height: float
    choropleth: Box
    density: Box
    cartogram: Box
    key: Box


def arrange(aspect: float, cartogram_aspect: float) -> Layout:
    full = WIDTH - 2 * MARGIN
    top, between = TOP + HEAD, FOOT + HEAD + GUTTER / 3
    if aspect < WIDE:
        width = (full - 2 * GUTTER) / 3
        height = _height(width, min(aspect, cartogram_aspect))
        width = min(max(height * max(aspect, cartogram_aspect), NARROWEST), width)
        boxes = [Box(MARGIN + index * (width + GUTTER), top, width, height) for index in range(3)]
    elif aspect < WORLD:
        width = STACKED_SHARE * full
        height = _height(width, aspect)
        boxes = [Box(MARGIN, top + index * (height + between), width, height) for index in range(2)]
        boxes.append(
            Box(
                MARGIN + width + 1.5 * GUTTER, top, full - width - 1.5 * GUTTER, 2 * height + between - BOTTOM
            )
        )
    else:
        width = (full - GUTTER) / 2 if aspect < RIBBON else full
        height = _height(width, aspect)
        across, down = (width + GUTTER, 0.0) if aspect < RIBBON else (0.0, height + between)
        boxes = [Box(MARGIN, top, width, height), Box(MARGIN + across, top + down, width, height)]
        boxes.append(Box(MARGIN, boxes[1].bottom + between, full, _height(full, cartogram_aspect)))
    left = boxes[2].left if WIDE <= aspect < WORLD else MARGIN
    key = Box(left, boxes[2].bottom + FOOT, boxes[2].right - left, BOTTOM)
    return Layout(key.right + MARGIN, key.bottom + MARGIN / 2, boxes[0], boxes[1], boxes[2], key)


def _height(width: float, aspect: float) -> float:
    return min(max(width / aspect, HEIGHTS[0]), HEIGHTS[1])
