"""The way off the plane: from borders to polygons that are valid in the CRS they are written in.

Every vertex that is added lies on an edge as it runs on the plane, so no area changes.
"""

from __future__ import annotations

import numpy as np
import pyproj
import shapely
from pyproj.exceptions import CRSError

from pycnocli.borders.arcs import Borders, as_complex
from pycnocli.borders.grid import Bounds
from pycnocli.borders.move import Mapping, Move
from pycnocli.errors import PromiseError, UsageError
from pycnocli.kernels import Flags, Floats, Ints
from pycnocli.plane import antimeridian
from pycnocli.plane.densify import densified, reproject_borders, within_longitudes, wrapped
from pycnocli.plane.plane import WGS84, Plane, is_lonlat
from pycnocli.repair.overlaps import arc_lines
from pycnocli.repair.validity import gathered, invalid_or_overlapping

REMEDY = "write it on its own plane with --dst-crs work"
ROUNDING = 1e-15  # of the largest coordinate: the gap that keeps every test of sides exact
WIDEST_EDGE = 5.0  # degrees of longitude; near a pole a short edge spans many, and bends sharply
POLE_GAP = 1.0  # metres from a pole, within which PROJ's longitudes are mostly rounding
# Degrees between the vertices of a cut, whose chords then stay within a metre of the meridian.
CUT_STEP = 0.05
# Longitudes that are multiples of this (a hundredth of a micrometre) gain and lose 360° exactly.
QUANTUM = 2.0**-43
MOST_ROUNDS = 6  # of cutting and untangling, each of which can make more work for the other


def output_crs(plane: Plane, dst_crs: str | None) -> pyproj.CRS:
    """The CRS that a cartogram is written in. --work-crs alone does not make it the plane."""
    if dst_crs is None:
        return plane.crs if plane.native else WGS84
    if dst_crs.strip().lower() == "work":
        return plane.crs
    try:
        crs = pyproj.CRS.from_user_input(dst_crs).to_2d()
    except CRSError as error:
        raise UsageError(f"--dst-crs {dst_crs} is not a known CRS; give EPSG:4326, say, or work") from error
    if not (crs.is_geographic or crs.is_projected or crs == plane.crs):
        raise UsageError(f"--dst-crs {dst_crs} is not the CRS of a map; give EPSG:4326, say, or work")
    return crs


def unproject_map(borders: Borders, plane: Plane, crs: pyproj.CRS, room: int) -> np.ndarray:
    """A MultiPolygon for each unit in `crs`, with at most `room` vertices added to untangle them."""
    if crs == plane.crs:
        return borders.shapes()

    def mapping(xy: Floats) -> Floats:
        points = plane.unproject(xy, crs)
        if not np.isfinite(points).all():
            raise PromiseError(f"the cartogram reaches beyond the edge of {crs.name!r}; {REMEDY}")
        return points

    if is_lonlat(crs) and plane.walls is None:
        borders, lonlat = within_longitudes(_clear_of_poles(borders, plane, crs), mapping, WIDEST_EDGE)
        if not _jumps(borders, lonlat).any():
            result = _untangled(borders, mapping, lonlat, room)
            if not _jumps(result.after, result.after.xy).any():
                return _checked(result.after.shapes(), crs, sure=not len(result.stuck))
        return _checked(_cut(borders, mapping, room), crs, sure=False)
    if plane.walls is not None and _shrinks_pole(borders, mapping, plane.walls):
        return _checked(_with_pointed_poles(borders, mapping, plane.walls[3], room), crs, sure=False)
    moved = mapping(borders.xy)
    if not is_lonlat(crs) and _is_torn(borders, mapping, moved):
        raise PromiseError(f"the cartogram lies across the edge of {crs.name!r}; {REMEDY}")
    result = _untangled(borders, mapping, moved, room)
    return _checked(result.after.shapes(), crs, sure=not len(result.stuck))


def _checked(shapes: np.ndarray, crs: pyproj.CRS, *, sure: bool) -> np.ndarray:
    if not sure and len(invalid_or_overlapping(shapes)):
        raise PromiseError(f"the cartogram has slivers too thin to draw in {crs.name!r}; {REMEDY}")
    return shapely.orient_polygons(shapes)


def _untangled(
    borders: Borders, mapping: Mapping, moved: Floats, room: int, ignored: Flags | None = None
) -> Move:
    most, gap = len(borders.xy) + room, ROUNDING * float(np.abs(moved).max())
    result = reproject_borders(borders, mapping, moved, gap, room, ignored)
    if len(result.stuck) and ignored is None:  # the thinnest slivers need more splits than a solver's step
        result = reproject_borders(result.before, mapping, result.after.xy, gap, most - len(result.before.xy))
    return result


def _is_torn(borders: Borders, mapping: Mapping, moved: Floats) -> bool:
    """Whether a long edge is a streak across the map, which has its middle next to one of its ends."""
    after = borders.moved(moved)
    edges = np.flatnonzero(after.lengths > after.extent / 20)
    off = mapping(borders.along(edges, np.full(len(edges), 0.5))) - after.along(
        edges, np.full(len(edges), 0.5)
    )
    return bool((np.hypot(*off.T) > 0.45 * after.lengths[edges]).any())


def _shrinks_pole(borders: Borders, mapping: Mapping, walls: Bounds) -> bool:
    """Whether the map lies along a polar wall that is a point in the other CRS, as in Mollweide's."""
    _, south, east, north = walls
    if borders.bounds[1] > south and borders.bounds[3] < north:
        return False
    pole, beside, centre = mapping(np.array([[0, north], [east / 2, north], [0, 0]]))
    return bool(np.hypot(*(beside - pole)) < 1e-3 * np.hypot(*(pole - centre)))


def _with_pointed_poles(borders: Borders, mapping: Mapping, north: float, room: int) -> np.ndarray:
    def pointed(xy: Floats) -> Floats:
        return mapping(np.where(np.abs(xy[:, 1:]) < north, xy, xy * (0, 1)))

    borders = densified(borders, pointed)
    at_pole = np.abs(borders.xy[:, 1]) >= north
    return _untangled(
        borders, pointed, pointed(borders.xy), room, at_pole | np.roll(at_pole, -1)
    ).after.shapes()


def _jumps(borders: Borders, lonlat: Floats) -> Flags:
    """Whether the edge that starts at each vertex crosses the meridian at which these longitudes wrap."""
    return borders.is_edge & (np.abs(np.diff(lonlat[:, 0], append=0)) > 180)


def _clear_of_poles(borders: Borders, plane: Plane, crs: pyproj.CRS) -> Borders:
    """Slid a few metres if a border runs through a pole, where it would have no longitude."""
    if plane.torn:
        return borders
    west, south, east, north = borders.bounds
    gap = POLE_GAP / plane.metres
    for x, y in plane.project(np.array([[0.0, 90.0], [0.0, -90.0]]), crs):
        if west - gap <= x <= east + gap and south - gap <= y <= north + gap:
            arcs = shapely.multilinestrings(arc_lines(borders))
            turn = np.arange(100)
            slides = 2 * gap * turn[:, None] * np.column_stack([np.cos(turn), np.sin(turn)])
            clear = (slide for slide in slides if arcs.distance(shapely.Point((x, y) - slide)) > gap)
            borders = borders.moved(borders.xy + next(clear, 0))
    return borders


def _cut(borders: Borders, mapping: Mapping, room: int) -> np.ndarray:
    """Polygons in degrees, cut at ±180° and closed through the pole."""
    most, on_seam = len(borders.xy) + room, np.empty(0, complex)

    def from_greenwich(xy: Floats) -> Floats:
        lon, lat = mapping(xy).T
        pinned = np.isin(as_complex(xy), on_seam) | (np.abs(lon) > 180 - 8 * QUANTUM)
        return np.column_stack([np.where(pinned, 180, np.round(lon / QUANTUM) * QUANTUM), lat])

    def from_seam(xy: Floats) -> Floats:
        return _turned(from_greenwich(xy))

    lonlat = from_greenwich(borders.xy)
    for _ in range(MOST_ROUNDS):
        size, off_seam = len(borders.xy), lonlat[:, 0] != 180
        edges = np.flatnonzero(_jumps(borders, lonlat) & off_seam & np.roll(off_seam, -1))
        points = _seam_crossings(borders, edges, mapping)
        on_seam = np.append(on_seam, as_complex(points))
        borders = borders.split(edges, points)
        lonlat = from_greenwich(borders.xy)
        # No one range of longitudes holds every edge whole, but each edge is whole in one of two.
        for view in (from_greenwich, from_seam):
            result = _untangled(borders, view, lonlat, most - len(borders.xy), _jumps(borders, lonlat))
            borders, lonlat = result.before, _turned(result.after.xy)
        if len(borders.xy) == size:
            break
    shapes = antimeridian.cut(borders.moved(lonlat).shapes(), antimeridian.short_way, CUT_STEP)
    return gathered(shapes, np.arange(len(shapes)), len(shapes))


def _turned(lonlat: Floats) -> Floats:
    """As seen from the other side of the globe."""
    lon, lat = lonlat.T
    return np.column_stack([np.where(lon > 0, lon - 180, lon + 180), lat])


def _seam_crossings(borders: Borders, edges: Ints, mapping: Mapping) -> Floats:
    """Where these edges, straight on the plane, cross ±180°: by bisection to the last bit."""
    start = mapping(borders.xy[edges])[:, 0]
    fractions = np.full(len(edges), 0.5)
    for bit in range(2, 54 if len(edges) else 0):
        lon = start + wrapped(mapping(borders.along(edges, fractions))[:, 0] - start)
        fractions += np.where(np.abs(lon) < 180, 1, -1) * 2.0**-bit
    return borders.along(edges, fractions)
