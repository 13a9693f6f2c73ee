"""Points and lines, as straight strokes with an amount each: onto the plane, and blurred onto a grid.

A point only stands for the place around it, and a road for the land beside it. How far that reaches is
taken from how far apart they lie.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pyproj
import shapely
from scipy import ndimage
from scipy.spatial import KDTree

from pycnocli.borders.arcs import ranks
from pycnocli.borders.grid import Bounds, Grid
from pycnocli.density.grids import alignment
from pycnocli.density.grids.other_crs import points_in
from pycnocli.density.grids.raster_grid import RasterGrid
from pycnocli.kernels import Flags, Floats, Ints, sum_by
from pycnocli.plane.plane import Plane, is_lonlat, metres_per_unit

# The blur, over the median distance to a neighbour. Two Gaussians merge into one hill from 0.5 on.
BLUR_PER_SPACING = 0.6
REACH = 4  # widths, beyond which a Gaussian is cut off
LONGEST = 10_000  # metres: a stroke this long is still straight in any projection
TORN = 100 * LONGEST  # metres: a stroke that comes out so long lies across the edge of the plane
PROBES = 5_000  # enough for a median distance
MOST_SAMPLES = 1_000_000  # along all the lines, to find their spacing
CELLS_PER_BLUR = 4  # a wider blur is done on a coarser grid


@dataclass(frozen=True)
class Strokes:
    start: Floats
    end: Floats  # the same, for a point
    feature: Ints
    size: Floats  # 1 for a point; the length in km for a piece of a line

    @classmethod
    def of_points(cls, points: np.ndarray, features: Ints, crs: pyproj.CRS, plane: Plane) -> Strokes:
        xy = shapely.get_coordinates(points)
        xy = xy if crs == plane.crs else plane.project(xy, crs)
        return cls(xy, xy, features, np.ones(len(xy))).only(np.isfinite(xy.sum(axis=1)))

    @classmethod
    def of_lines(cls, lines: np.ndarray, features: Ints, crs: pyproj.CRS, plane: Plane) -> Strokes:
        xy, line = shapely.get_coordinates(lines, return_index=True)
        edges = np.flatnonzero(line[:-1] == line[1:])
        start, end = xy[edges], xy[edges + 1]
        if is_lonlat(crs):
            end[:, 0] -= 360 * np.round((end[:, 0] - start[:, 0]) / 360)
        metres = metres_per_unit(crs)
        strokes = cls(start, end, features[line[edges]], np.ones(len(edges))).divided(LONGEST / metres)
        if crs != plane.crs:
            start, end = (plane.project(each, crs) for each in (strokes.start, strokes.end))
            strokes = replace(strokes, start=start, end=end)
        with np.errstate(invalid="ignore"):
            km = strokes.lengths * plane.metres / 1000
        return replace(strokes, size=km).only((km > 0) & (km < TORN / 1000))

    @property
    def lengths(self) -> Floats:
        return np.hypot(*(self.end - self.start).T)

    def only(self, chosen: Flags) -> Strokes:
        return Strokes(self.start[chosen], self.end[chosen], self.feature[chosen], self.size[chosen])

    def near(self, bounds: Bounds, margin: float) -> Strokes:
        low, high = np.minimum(self.start, self.end) - margin, np.maximum(self.start, self.end) + margin
        return self.only(np.all((low <= bounds[2:]) & (high >= bounds[:2]), axis=1))

    def divided(self, longest: float) -> Strokes:
        pieces = np.maximum(np.ceil(self.lengths / longest), 1).astype(np.int64)
        if pieces.sum() == len(pieces):
            return self
        stroke = np.repeat(np.arange(len(pieces)), pieces)
        step = ((self.end - self.start) / pieces[:, None])[stroke]
        start = self.start[stroke] + ranks(pieces)[:, None] * step
        return Strokes(start, start + step, self.feature[stroke], (self.size / pieces)[stroke])

    def spacing(self, extent: float) -> float:
        """The median distance from a point to the next, or from a line to another. It may be infinite."""
        lengths = self.lengths
        if not lengths.any():
            places = np.unique(self.start[:, 0] + 1j * self.start[:, 1]).view(float).reshape(-1, 2)
            return float(np.median(_distances(places, [2]))) if len(places) else np.inf
        # Along a line by itself, the k-th nearest sample is k / 2 steps away. Others bring it nearer.
        step, along = max(lengths.sum() / MOST_SAMPLES, extent / 4096), np.cumsum(lengths)
        marks = np.arange(min(step, along[-1]) / 2, along[-1], step)
        stroke = np.searchsorted(along, marks)
        back = (along[stroke] - marks) / lengths[stroke]
        places = self.end[stroke] + back[:, None] * (self.start - self.end)[stroke]
        orders = 2 ** np.arange(2, 11)
        distances = _distances(places, (orders + 1).tolist())
        crowded = np.where(distances < 0.9 * step * orders / 2, distances, np.inf)
        return float(np.median(crowded.min(axis=1)))

    def blurred(self, values: Floats, width: float, raster: RasterGrid) -> Floats:
        """The amount in each cell, with `values` for one of each feature's size and a Gaussian of `width`."""
        grid, plane = raster.grid, raster.plane
        sides = np.multiply(raster.cell_km, 1000 / plane.metres)
        block = max(int(width / sides.max() / CELLS_PER_BLUR), 1)
        sigmas = width / (block * sides)
        left, top = np.ceil(REACH * sigmas).astype(int).tolist()
        dx, dy = grid.dx * block, grid.dy * block
        rows, columns = -(-grid.rows // block) + 2 * top, -(-grid.columns // block) + 2 * left
        padded = Grid(grid.x - left * dx, grid.y - top * dy, dx, dy, rows, columns)

        strokes = self.only(values[self.feature] > 0)
        if raster.crs == plane.crs:
            strokes = strokes.near(padded.bounds, 0)
        strokes = strokes.divided(block * sides.min() / 2)
        cells = padded.to_cells(points_in(raster.crs, grid, (strokes.start + strokes.end) / 2, plane))
        on_grid = ((cells >= 0) & (cells < (columns, rows))).all(axis=1)
        column, row = cells[on_grid].astype(np.int64).T
        amounts = (values[strokes.feature] * strokes.size)[on_grid]
        sums = sum_by(row * columns + column, amounts, rows * columns).reshape(rows, columns)
        sums = ndimage.gaussian_filter(sums, sigmas[::-1], mode="constant", truncate=REACH)
        if block == 1:
            return sums[top : top + grid.rows, left : left + grid.columns]
        return alignment.interpolated(sums / block**2, padded, grid)


def _distances(places: Floats, orders: list[int]) -> Floats:
    """From some of the places to their neighbours of these orders, of which the first is the place itself."""
    tree = KDTree(places, balanced_tree=False, compact_nodes=False)
    return np.asarray(tree.query(places[:: max(len(places) // PROBES, 1)], orders)[0])
