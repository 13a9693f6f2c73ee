"""The cells of Uber's H3 grid, as polygons in longitude and latitude."""

from __future__ import annotations

import h3
import numpy as np
import shapely

from pycnocli.borders.arcs import Borders
from pycnocli.errors import InputError
from pycnocli.limits import MAX_UNITS
from pycnocli.plane import antimeridian
from pycnocli.plane.plane import EARTH_RADIUS, WGS84, Plane
from pycnocli.plane.unproject import unproject_map
from pycnocli.repair.validity import valid

TILE = 60  # degrees: H3 takes a polygon wider than 180° to lie the other way round the globe


def cells_near(borders: Borders, plane: Plane, resolution: int) -> tuple[list[str], np.ndarray]:
    """The index and the shape of every cell that touches the map, and of some that only come close."""
    expected = borders.areas.sum() * plane.metres**2 / h3.average_hexagon_area(resolution, "m^2")
    if expected > MAX_UNITS:
        raise InputError(
            f"h3:{resolution} has about {float(f'{expected:.2g}'):,.0f} cells on this map, past the limit of "
            f"{MAX_UNITS:,}; each resolution lower has a seventh as many"
        )
    slack = np.degrees(h3.average_hexagon_edge_length(resolution, "m") / EARTH_RADIUS) / 4
    units = valid(unproject_map(borders, plane, WGS84, len(borders.xy) + 10_000))
    outline = shapely.union_all(shapely.buffer(shapely.simplify(units, slack), 2 * slack, quad_segs=1))
    west, south = (each.ravel() for each in np.meshgrid(np.arange(-180, 180, TILE), np.arange(-90, 90, TILE)))
    cells: set[str] = set()
    for part in shapely.get_parts(outline & shapely.box(west, south, west + TILE, south + TILE)):
        if part.area > 0:
            cells.update(h3.h3shape_to_cells_experimental(h3.geo_to_h3shape(part), resolution, "overlap"))
    indices = sorted(cells)
    return indices, _shapes(indices)


def _shapes(indices: list[str]) -> np.ndarray:
    """Cut at the antimeridian, as GeoJSON has it."""
    outlines = [h3.cell_to_boundary(index) for index in indices]
    lonlat = np.array([point for outline in outlines for point in outline])[:, ::-1]
    rings = np.repeat(np.arange(len(indices)), [len(outline) for outline in outlines])
    shapes = shapely.polygons(shapely.linearrings(lonlat, indices=rings))
    boxes = shapely.bounds(shapes)
    if (across := boxes[:, 2] - boxes[:, 0] > 180).any():
        shapes[across] = antimeridian.folded(
            valid(antimeridian.cut(shapes[across], antimeridian.short_way)), 0
        )
    return shapes
