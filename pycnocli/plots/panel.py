"""One map on a page: its fills, its borders and its surfaces."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import shapely
from matplotlib.path import Path

from pycnocli.geometry.borders import Borders, offsets, ranks
from pycnocli.geometry.grid import Bounds
from pycnocli.kernels import Flags, Floats, Ints
from pycnocli.plots.colours import NULL
from pycnocli.plots.page import INK, PIXEL, Box, Page

# Detail below the first is dropped; and up to the last, if too many vertices would be left.
GRAINS = (0.12, 0.25, 0.5, 1.0)
MOST_VERTICES = 150_000
# A border is this share of the width of a typical unit, between a hairline and a fine pen.
LINE_PER_WIDTH, LINE_RANGE = 0.016, (0.04, 0.45)
HATCHED = {"facecolor": NULL, "edgecolor": "#8c8c8c", "hatch": "//////", "linewidth": 0}
MOST_VECTOR_UNITS = 20_000  # more would stall an SVG or PDF viewer, and go in as an image


class Panel:
    """Borders on the plane, with `view` (by default all of them) fitted to the middle of a box."""

    def __init__(self, page: Page, box: Box, borders: Borders, view: Bounds | None = None) -> None:
        west, south, east, north = view or borders.bounds
        self.page = page
        self.scale = min(box.width / (east - west), box.height / (north - south))  # points per plane unit
        width, height = self.scale * (east - west), self.scale * (north - south)
        self.box = Box(box.left + (box.width - width) / 2, box.top + (box.height - height) / 2, width, height)
        self._corner = np.array([west, north])
        self.borders = thinned(borders.moved(self.to_page(borders.xy)))
        self.areas = borders.areas * self.scale**2
        self.clip = (
            self.box.outline if np.any(np.ptp(self.borders.xy, axis=0) > (width + 1, height + 1)) else None
        )

    def to_page(self, xy: Floats) -> Floats:
        return (xy - self._corner) * (self.scale, -self.scale) + (self.box.left, self.box.top)

    @cached_property
    def shapes(self) -> np.ndarray:
        return self.borders.shapes()

    def region(self, chosen: Flags) -> Path:
        """These units as one path."""
        xy, ring_start, ring_unit = self._rings
        rings = np.flatnonzero(chosen[ring_unit])
        return _strokes(xy, ring_start[rings], np.diff(ring_start)[rings])

    def fill(self, colours: Floats) -> None:
        """Paint each unit. Those of one colour are one path, so the cost follows the vertices alone."""
        shades, shade = np.unique(colours, axis=0, return_inverse=True)
        for index, colour in enumerate(map(tuple, shades)):
            # A fringe of its own colour keeps the paper from showing between neighbours.
            plain = {"facecolor": colour, "edgecolor": colour, "linewidth": PIXEL / 2}
            self._draw(self.region(shade.ravel() == index), **(HATCHED if colour == NULL else plain))

    def hatch(self, chosen: Flags) -> None:
        if chosen.any():
            self._draw(self.region(chosen), **HATCHED)

    def sample(self, surface: Callable[[Floats], Floats]) -> Floats:
        """A function of points on the plane, at the middle of each pixel."""
        columns, rows = (max(round(side / PIXEL), 1) for side in (self.box.width, self.box.height))
        x, y = np.meshgrid(
            (np.arange(columns) + 0.5) * self.box.width / columns,
            (np.arange(rows) + 0.5) * -self.box.height / rows,
        )
        return surface(self._corner + np.column_stack([x.ravel(), y.ravel()]) / self.scale).reshape(x.shape)

    @property
    def land(self) -> Path:
        return self.region(np.ones(self.borders.units, bool))

    def outline(self, strength: float = 1.0) -> None:
        """Draw each border once, and the coast a little stronger."""
        borders = self.borders
        typical = np.sqrt(np.quantile(self.areas, 0.4))
        width = float(np.clip(LINE_PER_WIDTH * typical, *LINE_RANGE))
        coast = (borders.sides < 0).any(axis=1)
        for arcs, line, alpha in ((~coast, width, 0.6 * strength), (coast, max(width, 0.25), 0.8)):
            if arcs.any():
                path = _strokes(borders.xy, borders.arc_start[:-1][arcs], np.diff(borders.arc_start)[arcs])
                self._draw(path, edgecolor=INK, linewidth=line, alpha=alpha)

    @cached_property
    def _rings(self) -> tuple[Floats, Ints, Ints]:
        """The vertices of all rings, where each ring starts, and its unit."""
        _, xy, (ring_start, part_start, unit_start) = shapely.to_ragged_array(self.shapes)
        return xy, ring_start, np.repeat(np.arange(self.borders.units), np.diff(part_start[unit_start]))

    def _draw(self, path: Path, **style: object) -> None:
        self.page.shape(path, self.clip, rasterized=self.borders.units > MOST_VECTOR_UNITS, **style)


def aspect(bounds: Bounds) -> float:
    west, south, east, north = bounds
    return (east - west) / (north - south)


def thinned(borders: Borders) -> Borders:
    """Borders on a page, less the vertices that print would not show. Shared borders stay shared."""
    first, steps = borders.arc_start[:-1], np.diff(borders.arc_start) - 1
    needed = np.zeros(len(borders.xy), bool)
    for third in range(4):  # an arc's ends, and enough between them for an islet to remain a ring
        needed[first + steps * third // 3] = True
    for grain in GRAINS:
        dots = np.floor(borders.xy / grain)
        keep = needed | np.append(True, (dots[1:] != dots[:-1]).any(axis=1))
        if keep.sum() <= MOST_VERTICES:
            break
    return borders.kept(keep)


def _strokes(xy: Floats, first: Ints, sizes: Ints) -> Path:
    codes = np.full(sizes.sum(), Path.LINETO)
    codes[offsets(sizes)[:-1]] = Path.MOVETO
    return Path(xy[np.repeat(first, sizes) + ranks(sizes)], codes)
