"""From --res, --bounds, --like and --weights to the grid that every column is estimated on."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pyproj
import shapely

from pycnocli.borders.arcs import Borders
from pycnocli.borders.coverage import cover
from pycnocli.borders.grid import Bounds, Grid
from pycnocli.density.grids import alignment, other_crs
from pycnocli.density.grids.raster_grid import RasterGrid
from pycnocli.errors import InputError, Notices, UsageError
from pycnocli.options import Options
from pycnocli.pipeline.source import Source
from pycnocli.plane.plane import is_lonlat
from pycnocli.plane.project import onto_plane

# Up to this many cells (some 3 GB), a window is cut from the whole map at its own resolution.
WHOLE_MAP_CELLS = 8192**2
# Past that, the whole map is solved with this many cells on its long side, and the window refined.
OVERVIEW_CELLS = 4096
MARGIN = 4  # coarse cells around a window, so that its own edge is not the edge of the solve
ON_EDGE = 1e-6  # of a cell: bounds this near to an edge are meant to lie on it
SIDE_PIECES = 64  # a window's sides are curves on the plane


def choose_grid(source: Source, options: Options, notices: Notices) -> RasterGrid:
    plane, borders = source.plane, source.borders
    if not plane.area_true:
        raise UsageError(
            f"--work-crs {plane.crs.name!r} is not area-true over this map, so no density can be drawn on "
            "it; name only --cartogram, or leave out --work-crs"
        )
    if options.co:
        from pycnocli.files.rasters.write import check_creation

        check_creation(options.co)
    if options.like:
        from pycnocli.files.rasters.read import read_grid

        window, crs = read_grid(options.like)
        alignment.check_size(window, "give --like a smaller or coarser raster")
        borders = other_crs.borders_in(crs, window, borders, plane, source.layer.crs)
        full = alignment.over(window, borders.bounds)
    else:
        res = options.res or alignment.default_res(borders, plane.metres)
        squares, crs = alignment.square_cells(res / plane.metres), plane.crs
        window = full = alignment.over(squares, borders.bounds)
        if options.bounds:
            window = alignment.over(squares, _on_plane(options.bounds, source), ON_EDGE)
        alignment.check_size(window, "give a larger --res, or a window with --bounds")

    rows, columns = alignment.overlap(full, window)
    shown = (rows.stop - rows.start) * (columns.stop - columns.start)
    if not shown:
        raise _misses_map(source, options)
    if alignment.cells(full) <= max(WHOLE_MAP_CELLS, 2 * shown):
        alignment.check_size(full, "give a larger --res, or a coarser --like")
        return _laid_out(source, borders, full, crs, window, options, notices)

    blocks = alignment.coarsened(full, math.ceil(max(full.shape) / OVERVIEW_CELLS))
    blocks = alignment.over(blocks, borders.bounds)
    part = _around(window, blocks)
    alignment.check_size(part, "give a larger --res, or a smaller window")
    raster = _laid_out(source, borders, part, crs, window, options, notices)
    return replace(raster, whole=_laid_out(source, borders, blocks, crs, blocks, options, notices))


def _laid_out(
    source: Source, borders: Borders, grid: Grid, crs: pyproj.CRS, window: Grid, options: Options,
    notices: Notices,
) -> RasterGrid:  # fmt: skip
    coverage, weights = cover(borders, grid), None
    if not coverage.inside.any():
        raise _misses_map(source, options)
    km2 = np.array(grid.cell_area * source.km2)
    if borders is not source.borders:
        km2 = other_crs.cell_km2(grid, crs, coverage.inside)
    if options.weights:
        from pycnocli.files.rasters.read import read_weights

        weights = read_weights(options.weights, grid, crs, notices)
    sides = other_crs.cell_km(grid, crs, km2, coverage.inside)
    return RasterGrid(grid, crs, source.plane, coverage, km2, sides, weights, window)


def _around(window: Grid, blocks: Grid) -> Grid:
    """The fine cells of those blocks that are in or near the window."""
    pad = MARGIN * np.abs([blocks.dx, blocks.dy])
    west, south = np.maximum(window.bounds[:2] - pad, blocks.bounds[:2])
    east, north = np.minimum(window.bounds[2:] + pad, blocks.bounds[2:])
    return alignment.over(window, alignment.over(blocks, (west, south, east, north), ON_EDGE).bounds, 0.25)


def _on_plane(bounds: Bounds, source: Source) -> Bounds:
    """The least rectangle of the plane that holds a rectangle of the input's CRS."""
    west, south, east, north = bounds
    crs = source.layer.crs
    if is_lonlat(crs):
        if max(abs(west), abs(east)) > 360 or max(-south, north) > 90:
            raise UsageError("--bounds is in the input's CRS, which is lon/lat; give degrees")
        east = min(east + 360 * (east < west), west + 360)  # as in GeoJSON, across the antimeridian
    if not west < east:
        raise UsageError("--bounds takes WEST SOUTH EAST NORTH, with west less than east")
    if source.plane.native:
        return west, south, east, north
    box = shapely.box(west, south, east, north).segmentize(max(east - west, north - south) / SIDE_PIECES)
    try:
        shape = onto_plane(np.array([box]), crs, source.plane)[0]
    except InputError as error:
        raise InputError(f"--bounds lies off the globe in the input's CRS, {crs.name!r}") from error
    if shape.is_empty:
        raise _misses_map(source, Options())
    west, south, east, north = shape.bounds
    return west, south, east, north


def _misses_map(source: Source, options: Options) -> InputError:
    if options.like:
        return InputError("the raster of --like does not meet the map; check the CRS of both")
    if options.res and not options.bounds:
        return InputError("the map is lost in a cell that large; give a smaller --res")
    extent = " ".join(f"{edge:.8g}" for edge in shapely.total_bounds(source.layer.shapes))
    return InputError(
        f"--bounds does not meet the map, which spans {extent}; give W S E N in the input's CRS"
    )
