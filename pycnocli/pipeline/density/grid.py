"""From --res, --bounds, --like and --exclude to the grid that every column is estimated on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyproj
import shapely

from pycnocli.borders.arcs import Borders
from pycnocli.borders.coverage import cover
from pycnocli.borders.grid import Grid
from pycnocli.density.grids import alignment, other_crs
from pycnocli.density.grids.raster_grid import RasterGrid
from pycnocli.density.grids.window import ON_EDGE, on_plane, solving_grids
from pycnocli.density.weights.exclusion import Exclusion
from pycnocli.errors import InputError, Notices, UsageError
from pycnocli.options.density import DensityOptions
from pycnocli.pipeline.coarse_raster import warn_of_coarse_cells
from pycnocli.pipeline.source import Source


def choose_grid(
    source: Source, options: DensityOptions, exclusion: Exclusion | None, notices: Notices,
    for_zones: bool = False,
) -> RasterGrid:  # fmt: skip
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
    else:
        res = options.res or alignment.default_res(borders, plane.metres)
        if not options.res and not for_zones:
            warn_of_coarse_cells(source, res, notices)
        squares, crs = alignment.square_cells(res / plane.metres), plane.crs
        window = alignment.over(squares, borders.bounds)
        if options.bounds:
            if (bounds := on_plane(options.bounds, source.layer.crs, plane)) is None:
                raise _misses_map(source, options)
            window = alignment.over(squares, bounds, ON_EDGE)
        alignment.check_size(window, "give a larger --res" + ", or a window with --bounds" * (not for_zones))

    if (grids := solving_grids(window, borders.bounds)) is None:
        raise _misses_map(source, options)
    fine, coarse = grids
    raster = _laid_out(source, borders, fine, crs, window, options, exclusion)
    if coarse is None:
        return raster
    return replace(raster, whole=_laid_out(source, borders, coarse, crs, coarse, options, exclusion))


def _laid_out(
    source: Source, borders: Borders, grid: Grid, crs: pyproj.CRS, window: Grid, options: DensityOptions,
    exclusion: Exclusion | None,
) -> RasterGrid:  # fmt: skip
    coverage = cover(borders, grid)
    if not coverage.inside.any():
        raise _misses_map(source, options)
    km2 = np.array(grid.cell_area * source.km2)
    if borders is not source.borders:
        km2 = other_crs.cell_km2(grid, crs, coverage.inside)
    usable = exclusion.usable(coverage, grid, crs, source.plane) if exclusion else None
    sides = other_crs.cell_km(grid, crs, km2, coverage.inside)
    return RasterGrid(grid, crs, source.plane, coverage, km2, sides, usable, window)


def _misses_map(source: Source, options: DensityOptions) -> InputError:
    if options.like:
        return InputError("the raster of --like does not meet the map; check the CRS of both")
    if options.res and not options.bounds:
        return InputError("the map is lost in a cell that large; give a smaller --res")
    extent = " ".join(f"{edge:.8g}" for edge in shapely.total_bounds(source.layer.shapes))
    return InputError(
        f"--bounds does not meet the map, which spans {extent}; give W S E N in the input's CRS"
    )
