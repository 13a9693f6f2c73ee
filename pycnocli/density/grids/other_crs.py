"""A grid in another CRS than the plane's: where the borders lie on it, and how large its cells are."""

from __future__ import annotations

from functools import partial

import numpy as np
import pyproj

from pycnocli.borders.arcs import Borders, weld
from pycnocli.borders.grid import Grid
from pycnocli.density.blocks import blocks_with_margin, modulate
from pycnocli.errors import InputError
from pycnocli.kernels import Flags, Floats
from pycnocli.plane import antimeridian
from pycnocli.plane.densify import densified, within_longitudes, wrapped
from pycnocli.plane.plane import EARTH_RADIUS, Plane, is_lonlat, reproject
from pycnocli.plane.project import LONGEST_EDGE, onto_plane
from pycnocli.plane.selection import AREA_TRUE, area_scales
from pycnocli.repair.validity import valid

SCALE_SAMPLES = 512  # on the long side; between them a world's Mercator scale is right to 1e-4


def borders_in(crs: pyproj.CRS, grid: Grid, borders: Borders, plane: Plane, origin: pyproj.CRS) -> Borders:
    """The borders of the plane in a grid's CRS. `origin` is the CRS in which their edges are straight."""
    if crs.equals(plane.crs, ignore_axis_order=True):
        return borders
    try:
        if is_lonlat(crs):
            middle = grid.x + grid.columns * grid.dx / 2
            return _in_degrees(borders, plane, crs, middle, is_lonlat(origin))
        if crs == origin and plane.walls is None:
            return borders.moved(_finite(plane.unproject(borders.xy, crs)))
        target = Plane(crs, crs.axis_info[0].unit_conversion_factor, native=False, area_true=False)
        return weld(onto_plane(borders.shapes(), plane.crs, target))
    except InputError as error:
        raise InputError(
            f"the map cannot be drawn in {crs.name!r}, the CRS of --like; give another raster, or use --res"
        ) from error


def points_in(crs: pyproj.CRS, grid: Grid, xy: Floats, plane: Plane) -> Floats:
    """Points of the plane in a grid's CRS; not finite where that has no place for them."""
    if crs == plane.crs:
        return xy
    xy = reproject(xy, plane.crs, crs)
    if is_lonlat(crs):
        with np.errstate(invalid="ignore"):
            xy[:, 0] -= 360 * np.round((xy[:, 0] - grid.x - grid.columns * grid.dx / 2) / 360)
    return xy


def _finite(xy: Floats) -> Floats:
    if not np.isfinite(xy).all():
        raise InputError("some points lie off the globe")
    return xy


def _in_degrees(borders: Borders, plane: Plane, crs: pyproj.CRS, middle: float, straight: bool) -> Borders:
    """Within 180° of the meridian `middle`, and cut where they cross the opposite one."""
    mapping = partial(plane.unproject, crs=crs)
    if not straight:
        borders, lonlat = within_longitudes(borders, mapping, LONGEST_EDGE)
        _finite(lonlat)
        square_degrees = borders.areas * np.degrees(plane.metres / EARTH_RADIUS) ** 2
        borders = densified(borders, mapping, lonlat_areas=square_degrees)
    lonlat = _finite(mapping(borders.xy))
    near = np.column_stack([middle + wrapped(lonlat[:, 0] - middle), lonlat[:, 1]])
    if np.abs(np.diff(near[:, 0]))[borders.is_edge[:-1]].max() < 90:
        return borders.moved(near)
    shapes = valid(
        antimeridian.cut(antimeridian.squared_off(borders.moved(lonlat).shapes()), antimeridian.short_way)
    )
    return weld(antimeridian.folded(shapes, middle))


def cell_km2(grid: Grid, crs: pyproj.CRS, inside: Flags) -> Floats:
    """The area of the cells that are inside, as an array that broadcasts to the grid.

    A projected grid whose areas are within 1% of the ellipsoid's is taken at its word, as a plane is.
    """
    if is_lonlat(crs):
        return _between_parallels(grid, crs)[:, None]
    nominal = grid.cell_area * crs.axis_info[0].unit_conversion_factor ** 2 / 1e6
    if not crs.is_projected:
        return np.array(nominal)
    size = max(max(grid.shape) // SCALE_SAMPLES, 1)
    needed = blocks_with_margin(inside, size)
    rows, columns = np.nonzero(needed)
    with np.errstate(all="ignore"):
        logarithms = -np.log(area_scales(grid.from_cells((columns - 0.5) * size, (rows - 0.5) * size), crs))
    found = np.isfinite(logarithms)
    if not (np.abs(logarithms[found]) > np.log1p(AREA_TRUE)).any():
        return np.array(nominal)
    blocks = np.zeros(needed.shape)
    # Past the outline of a world map, a block takes after the one before it in its row.
    blocks[needed] = np.interp(np.arange(len(found)), np.flatnonzero(found), logarithms[found])
    areas = np.full(grid.shape, nominal)
    modulate(areas, blocks, size)
    return areas


def cell_km(grid: Grid, crs: pyproj.CRS, km2: Floats, inside: Flags) -> tuple[float, float]:
    """The width and height of a typical cell on the ground."""
    area = float(km2) if km2.ndim == 0 else float(np.broadcast_to(km2, grid.shape).mean(where=inside))
    height = np.sqrt(area * abs(grid.dy / grid.dx))
    if is_lonlat(crs):
        height = np.radians(abs(grid.dy)) * EARTH_RADIUS / 1000
    return area / float(height), float(height)


def _between_parallels(grid: Grid, crs: pyproj.CRS) -> Floats:
    """The area of a cell in each row, from Snyder's q of the authalic latitude."""
    geod = crs.get_geod() or pyproj.Geod(ellps="WGS84")
    sine = np.sin(np.radians(np.clip(grid.y + np.arange(grid.rows + 1) * grid.dy, -90, 90)))
    e = np.sqrt(geod.es)
    q = sine / (1 - (e * sine) ** 2) + (np.arctanh(e * sine) / e if e else sine)
    areas = np.abs(np.diff(q)) * geod.b**2 / 2 * np.radians(abs(grid.dx)) / 1e6
    return np.maximum(areas, 1e-12 * areas.max())  # a row beyond a pole must still be divided by
