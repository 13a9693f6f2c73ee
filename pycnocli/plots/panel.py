"""One map on a page: its fills, its borders and its surfaces."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import shapely
from matplotlib.path import Path

from pycnocli.borders.arcs import Borders, offsets, ranks
from pycnocli.borders.grid import Bounds
from pycnocli.kernels import Flags, Floats, Ints
from pycnocli.plots.atlas.coasts import edge_sides
from pycnocli.plots.atlas.plates import enclosing
from pycnocli.plots.colours import NULL, is_dark
from pycnocli.plots.page import INK, PIXEL, Box, Page

# Detail below the first is dropped; and up to the last, if too many vertices would be left.
GRAINS = (0.12, 0.25, 0.5, 1.0)
MOST_VERTICES = 300_000
# A border is this share of the width of a typical unit, between a hairline and a fine pen.
LINE_PER_WIDTH, LINE_RANGE = 0.018, (0.04, 0.45)
FINE_BELOW = 16  # line widths across a unit
THINNEST_COAST = 0.25  # or a pale unit would melt into the paper
HATCHED = {"facecolor": NULL, "edgecolor": "#8c8c8c", "hatch": "//////", "linewidth": 0}
HAIRLINE = 0.4  # a narrower gap between two units is drawn as their border
MOST_VECTOR_VERTICES = 100_000  # more would stall an SVG or PDF viewer, and go in as an image


class Panel:
    """Borders on the plane, with `view` (by default all of them) fitted to the middle of a box."""

    def __init__(self, page: Page, box: Box, borders: Borders, view: Bounds | None = None) -> None:
        west, south, east, north = view or borders.bounds
        self.page = page
        self.scale = min(box.width / (east - west), box.height / (north - south))  # points per plane unit
        width, height = self.scale * (east - west), self.scale * (north - south)
        self.box = Box(box.left + (box.width - width) / 2, box.top + (box.height - height) / 2, width, height)
        self._corner = np.array([west, north])
        self.borders = thinned(borders.moved(self.to_page(borders.xy)), self.box)
        self.areas = borders.areas * self.scale**2
        is_cut = view is not None and enclosing([view, borders.bounds]) != view
        self.clip = self.box.outline if is_cut else None

    def to_page(self, xy: Floats) -> Floats:
        return (xy - self._corner) * (self.scale, -self.scale) + (self.box.left, self.box.top)

    def box_of(self, bounds: Bounds) -> Box:
        (left, bottom), (right, top) = self.to_page(np.reshape(bounds, (2, 2)))
        return Box(left, top, right - left, bottom - top)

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
            plain = {"facecolor": colour, "edgecolor": colour, "linewidth": PIXEL / 3}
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

    def image(self, colours: Floats, land_only: bool) -> None:
        """Paint the pixels that `sample` looked at."""
        land = self.region(np.ones(self.borders.units, bool)) if land_only else None
        self.page.image(colours, self.box, land, self._is_heavy)

    def outline(self, colours: Floats | None = None, strength: float = 1.0) -> None:
        """Draw each border once: white between two dark fills, and the coast a little stronger."""
        borders = self.borders
        typical = np.mean(self.areas**2) ** 0.25
        width = float(np.clip(LINE_PER_WIDTH * typical, *LINE_RANGE))
        sides = edge_sides(borders, HAIRLINE)
        coast, inner = (sides[:, 0] >= 0) & (sides[:, 1] < 0), sides[:, 1] >= 0
        dark = np.zeros_like(coast) if colours is None else inner & is_dark(colours)[sides].all(axis=1)
        # A full line would drown the small units of a city.
        fine = (self.areas < (FINE_BELOW * width) ** 2)[sides].all(axis=1)
        for edges, ink, line, alpha in (
            (dark & fine, "white", width / 3, 0.75 * strength),
            (dark & ~fine, "white", width, 0.75 * strength),
            (~dark & inner & fine, INK, width / 3, 0.6 * strength),
            (~dark & inner & ~fine, INK, width, 0.6 * strength),
            (coast, INK, max(width, THINNEST_COAST), 0.8),
        ):
            if edges.any():
                first, last = np.flatnonzero(np.diff(edges, prepend=False)).reshape(-1, 2).T
                path = _strokes(borders.xy, first, last - first + 1)
                self._draw(path, edgecolor=ink, linewidth=line, alpha=alpha)

    @cached_property
    def _rings(self) -> tuple[Floats, Ints, Ints]:
        """The vertices of all rings, where each ring starts, and its unit."""
        _, xy, (ring_start, part_start, unit_start) = shapely.to_ragged_array(self.shapes)
        return xy, ring_start, np.repeat(np.arange(self.borders.units), np.diff(part_start[unit_start]))

    @property
    def _is_heavy(self) -> bool:
        return len(self.borders.xy) > MOST_VECTOR_VERTICES

    def _draw(self, path: Path, **style: object) -> None:
        self.page.shape(path, self.clip, rasterized=self._is_heavy, **style)


def aspect(bounds: Bounds) -> float:
    west, south, east, north = bounds
    return (east - west) / (north - south)


def thinned(borders: Borders, box: Box) -> Borders:
    """Borders on a page, less the vertices that print would not show. Shared borders stay shared."""
    first, steps = borders.arc_start[:-1], np.diff(borders.arc_start) - 1
    needed = np.zeros(len(borders.xy), bool)
    for third in range(4):  # an arc's ends, and enough between them for an islet to remain a ring
        needed[first + steps * third // 3] = True
    # Of a stretch that stays beyond one side of the box, the two ends will do.
    x, y = borders.xy.T
    zone = 3 * np.digitize(x, (box.left - 1, box.right + 1)) + np.digitize(y, (box.top - 1, box.bottom + 1))
    crossings = np.flatnonzero(np.diff(zone))
    needed[crossings] = needed[crossings + 1] = True
    in_view = zone == 3 * 1 + 1
    for grain in GRAINS:
        dots = np.floor(borders.xy / grain)
        keep = needed | (in_view & np.append(True, (dots[1:] != dots[:-1]).any(axis=1)))
        if keep.sum() <= MOST_VERTICES:
            break
    return borders.kept(keep)


def _strokes(xy: Floats, first: Ints, sizes: Ints) -> Path:
    codes = np.full(sizes.sum(), Path.LINETO)
    codes[offsets(sizes)[:-1]] = Path.MOVETO
    return Path(xy[np.repeat(first, sizes) + ranks(sizes)], codes)
