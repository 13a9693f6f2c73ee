"""A window on the map: where it lies on the plane, and the grids on which it is solved."""

from __future__ import annotations

import math

import numpy as np
import pyproj
import shapely

from pycnocli.borders.grid import Bounds, Grid
from pycnocli.density.grids import alignment
from pycnocli.errors import InputError, UsageError
from pycnocli.plane.plane import Plane, is_lonlat
from pycnocli.plane.project import onto_plane

# Up to this many cells (some 3 GB), a window is cut from the whole map at its own resolution.
WHOLE_MAP_CELLS = 8192**2
# Past that, the whole map is solved with this many cells on its long side, and the window refined.
OVERVIEW_CELLS = 4096
MARGIN = 4  # coarse cells around a window, so that its own edge is not the edge of the solve
ON_EDGE = 1e-6  # of a cell: bounds this near to an edge are meant to lie on it
SIDE_PIECES = 64  # a window's sides are curves on the plane


def solving_grids(window: Grid, extent: Bounds) -> tuple[Grid, Grid | None] | None:
    """The grid to solve on, and a coarser one over the map's whole `extent` if that does not cover it.

    None if the window misses the map.
    """
    full = alignment.over(window, extent)
    rows, columns = alignment.overlap(full, window)
    shown = (rows.stop - rows.start) * (columns.stop - columns.start)
    if not shown:
        return None
    if alignment.cells(full) <= max(WHOLE_MAP_CELLS, 2 * shown):
        alignment.check_size(full, "give a larger --res, or a coarser --like")
        return full, None
    blocks = alignment.over(alignment.coarsened(full, math.ceil(max(full.shape) / OVERVIEW_CELLS)), extent)
    part = _around(window, blocks)
    alignment.check_size(part, "give a larger --res, or a smaller window")
    return part, blocks


def _around(window: Grid, blocks: Grid) -> Grid:
    """The fine cells of those blocks that are in or near the window."""
    pad = MARGIN * np.abs([blocks.dx, blocks.dy])
    west, south = np.maximum(window.bounds[:2] - pad, blocks.bounds[:2])
    east, north = np.minimum(window.bounds[2:] + pad, blocks.bounds[2:])
    return alignment.over(window, alignment.over(blocks, (west, south, east, north), ON_EDGE).bounds, 0.25)


def on_plane(bounds: Bounds, crs: pyproj.CRS, plane: Plane) -> Bounds | None:
    """The least rectangle of the plane that holds a rectangle of the input's CRS; None if it is far away."""
    west, south, east, north = bounds
    if is_lonlat(crs):
        if max(abs(west), abs(east)) > 360 or max(-south, north) > 90:
            raise UsageError("--bounds is in the input's CRS, which is lon/lat; give degrees")
        east = min(east + 360 * (east < west), west + 360)  # as in GeoJSON, across the antimeridian
    if not west < east:
        raise UsageError("--bounds takes WEST SOUTH EAST NORTH, with west less than east")
    if plane.native:
        return west, south, east, north
    box = shapely.box(west, south, east, north).segmentize(max(east - west, north - south) / SIDE_PIECES)
    try:
        shape = onto_plane(np.array([box]), crs, plane)[0]
    except InputError as error:
        raise InputError(f"--bounds lies off the globe in the input's CRS, {crs.name!r}") from error
    if shape.is_empty:
        return None
    west, south, east, north = shape.bounds
    return west, south, east, north
