"""Points, lines and polygons through a transform, forwards or back, between any two CRSs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyproj
import shapely
from shapely import GeometryType

from pycnocli.kernels import Flags, Floats, Ints
from pycnocli.plane import antimeridian
from pycnocli.plane.densify import wrapped
from pycnocli.plane.plane import EARTH_RADIUS, WGS84, Plane, is_lonlat, metres_per_unit, reproject
from pycnocli.plane.project import LONGEST_EDGE, onto_plane
from pycnocli.repair.validity import gathered, valid
from pycnocli.transform.projection import GroupProjection, Transform
from pycnocli.transform.tracing import Probe, trace

BEND = 1e-5  # of the domain: how far a line may stray from its true image
PROBES = 256  # across the domain, at which a straight edge is tested for bends
SURROUNDINGS = 30.0  # degrees beyond a plane's region, over which any usual projection is still sound

Pieces = tuple[np.ndarray, Ints]  # simple geometries, and the shape that each comes from


def widened(plane: Plane) -> Plane:
    """The plane, with room for the surroundings of its map."""
    if plane.region is None:
        return plane
    west, south, east, north = np.add(plane.region, SURROUNDINGS * np.array([-1, -1, 1, 1])).tolist()
    if max(plane.meridian - west, east - plane.meridian) > 170:
        west, east = plane.meridian - 180, plane.meridian + 180
    south, north = max(south, min(plane.region[1], -89)), min(north, max(plane.region[3], 89))
    return replace(plane, region=(west, south, east, north))


def warp(
    shapes: np.ndarray, crs: pyproj.CRS, by: Transform, target: pyproj.CRS, *, inverse: bool
) -> tuple[np.ndarray, Flags]:
    """The shapes in `target`, None where nothing is left; and which have lost a vertex or more."""
    routes = [_Route(piece, by.plane, crs, target, inverse) for piece in by.pieces]
    parts, owner = _simple_parts(shapes)
    dimension = shapely.get_dimensions(parts)
    xy, part = shapely.get_coordinates(parts, return_index=True)
    images = _points(xy, routes)
    placed = ~np.isnan(images[:, 0])
    points, solid = placed & (dimension[part] == 0), dimension[part] == 2
    found: list[Pieces] = [(np.asarray(shapely.points(images[points])), owner[part[points]])]
    for route in routes:
        for kind, move in ((1, route.lines), (2, route.polygons)):
            if (chosen := dimension == kind).any():
                moved, origin = move(parts[chosen])
                found.append((moved, owner[chosen][origin]))
    placed[solid] &= np.any([route.surrounds(xy[solid]) for route in routes], axis=0)
    result = _assembled(shapes, *(np.concatenate(column) for column in zip(*found, strict=True)))
    lost = shapely.is_missing(result) & np.isin(np.arange(len(shapes)), owner)
    lost[owner[part[~placed]]] = True
    return result, lost


def _points(xy: Floats, routes: list[_Route]) -> Floats:
    """Where several insets show a point, it goes with the group that it is nearest to."""
    images, least = np.full(xy.shape, np.nan), np.full(len(xy), np.inf)
    for route in routes:
        found = route.probe(xy)[:, :2]
        shown = np.flatnonzero(~np.isnan(found[:, 0]))
        distance = route.distance(xy[shown])
        nearer = distance < least[shown]
        images[shown[nearer]], least[shown[nearer]] = found[shown[nearer]], distance[nearer]
    return images


@dataclass(frozen=True)
class _Route:
    """The way from `crs` to `target` through one piece of a transform."""

    piece: GroupProjection
    drawn: Plane  # the cartogram's
    crs: pyproj.CRS
    target: pyproj.CRS
    inverse: bool

    @cached_property
    def _planes(self) -> tuple[Plane, Plane]:
        """The plane that is entered, and the one that is left."""
        return (self.drawn, self.piece.plane) if self.inverse else (self.piece.plane, self.drawn)

    @cached_property
    def _extent(self) -> float:
        west, south, east, north = self.piece.domain
        return max(east - west, north - south)

    def _tolerance(self, crs: pyproj.CRS) -> float:
        metres = BEND * self._extent * (1 if self.inverse else self.piece.scale) * self._planes[1].metres
        return metres / metres_per_unit(crs)

    def _entered(self, xy: Floats) -> Floats:
        plane = self._planes[0]
        return xy if self.crs == plane.crs else _known(plane.project(xy, self.crs))

    def _across(self, xy: Floats) -> Floats:
        """A probe from plane to plane."""
        piece = self.piece
        gauge = (
            piece.clamped((xy - piece.shift) / piece.scale if self.inverse else xy) * PROBES / self._extent
        )
        return np.hstack([piece.inverse(xy) if self.inverse else piece.forward(xy), gauge])

    def _left(self, xy: Floats) -> Floats:
        result, known = np.full(xy.shape, np.nan), ~np.isnan(xy[:, 0])
        result[known] = _known(self._planes[1].unproject(xy[known], self.target))
        return result

    def probe(self, xy: Floats) -> Floats:
        """A probe from end to end, which hides what is not this inset's to show."""
        entered = self._entered(xy)
        rows = self._across(entered)
        if inset := self.piece.inset:
            shapely.prepare([inset.frame, inset.foreign])
            shown = shapely.intersects_xy(inset.frame, entered if self.inverse else rows[:, :2])
            if not self.inverse:
                foreign = np.flatnonzero(shown & shapely.contains_xy(inset.foreign, entered))
                shown[foreign[self.distance(xy[foreign]) > 1e-3]] = False  # a shared border is both groups'
            rows[~shown, :2] = np.nan
        return np.hstack([self._left(rows[:, :2]), rows[:, 2:]])

    def distance(self, xy: Floats) -> Floats:
        """Metres from the land of this inset's group."""
        distances = np.zeros(len(xy))
        if self.piece.inset and not self.inverse:
            land, entered = self.piece.inset.land, self._entered(xy)
            shapely.prepare(land)
            off = ~shapely.intersects_xy(land, entered)
            distances[off] = shapely.length(shapely.shortest_line(land, shapely.points(entered[off])))
        return distances * self.piece.plane.metres

    def surrounds(self, xy: Floats) -> Flags:
        """Whether points lie in the region to which polygons are clipped."""
        plane = widened(self._planes[0])
        if self.crs == plane.crs or plane.region is None or plane.walls is not None:
            return np.ones(len(xy), bool)
        west, south, east, north = plane.region
        lon, lat = _known(reproject(xy, self.crs, WGS84)).T
        return ((lon - west) % 360 <= east - west) & (south <= lat) & (lat <= north)

    def lines(self, lines: np.ndarray) -> Pieces:
        if is_lonlat(self.crs):
            lines = _unwrapped(lines)
        longest = np.radians(LONGEST_EDGE) * EARTH_RADIUS / metres_per_unit(self.crs)
        longest = np.maximum(longest, shapely.length(lines) / 1e4)  # no line on the globe is that long
        lines = np.where(shapely.length(lines) > longest, shapely.segmentize(lines, longest), lines)
        xy, line = shapely.get_coordinates(lines, return_index=True)
        xy, line, starts = trace(xy, line, self.probe, self._tolerance(self.target))
        whole = ~(starts & np.append(starts[1:], True))  # a lone vertex is no line
        xy, line, starts = xy[whole], line[whole], starts[whole]
        stretches = shapely.linestrings(xy, indices=np.cumsum(starts) - 1) if len(xy) else lines[:0]
        return stretches, line[starts]

    def polygons(self, shapes: np.ndarray) -> Pieces:
        """Unlike lines, these are cut before they are moved, so that each ring stays closed."""
        (entered, left), inset = self._planes, self.piece.inset
        shapes = onto_plane(shapes, self.crs, widened(entered))
        if inset and self.inverse:
            shapes = shapely.intersection(shapes, inset.frame)
        elif inset:
            shapes = shapely.difference(shapes, inset.foreign)
        shapes = valid(_traced(shapes, self._across, self._tolerance(left.crs)))
        if inset and not self.inverse:
            shapes = shapely.intersection(shapes, inset.frame)
        if self.target != left.crs:
            shapes = self._off_plane(gathered(shapes, np.arange(len(shapes)), len(shapes)))
        parts, origin = _simple_parts(shapes)
        solid = shapely.get_dimensions(parts) == 2
        return parts[solid], origin[solid]

    def _off_plane(self, shapes: np.ndarray) -> np.ndarray:
        plane, target = self._planes[1], self.target
        if not is_lonlat(target):
            return onto_plane(
                shapes, plane.crs, Plane(target, metres_per_unit(target), native=False, area_true=False)
            )

        def probe(xy: Floats) -> Floats:
            return np.hstack([self._left(xy), np.zeros_like(xy)])

        shapes = _traced(shapes, probe, self._tolerance(target))
        return valid(shapes if plane.walls else antimeridian.cut(shapes, antimeridian.short_way))


def _known(xy: Floats) -> Floats:
    return np.where(np.isfinite(xy).all(axis=1, keepdims=True), xy, np.nan)


def _unwrapped(lines: np.ndarray) -> np.ndarray:
    """With longitudes that run on past ±180° where a line jumps across."""
    lonlat, line = shapely.get_coordinates(lines, return_index=True)
    steps = np.where(np.diff(line, prepend=-1) == 0, np.diff(lonlat[:, 0], prepend=0), 0)
    # From 180° to −180° is a whole parallel, unless the line was just then heading over the seam.
    previous = np.roll(steps, 1)
    heading_over = (previous * steps < 0) & (np.abs(previous) < 180)
    jumps = (np.abs(steps) > 360 - antimeridian.LONGEST_JUMP) & (
        (np.abs(wrapped(steps)) > antimeridian.NEAR_SEAM) | heading_over
    )
    turns = np.cumsum(-np.sign(steps) * jumps)
    lonlat[:, 0] += 360 * (turns - turns[np.searchsorted(line, line)])
    return shapely.set_coordinates(lines.copy(), lonlat)


def _traced(shapes: np.ndarray, probe: Probe, tolerance: float) -> np.ndarray:
    """The images of polygons, ring by ring. One whose shell has no image is left out."""
    parts, owner = shapely.get_parts(gathered(shapes, np.arange(len(shapes)), len(shapes)), return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    xy, ring, _ = trace(xy, ring, probe, tolerance)
    kept = np.bincount(ring, minlength=len(rings)) > 3
    kept &= kept[np.searchsorted(part, part)]
    if not kept.any():
        return np.full(len(shapes), shapely.MultiPolygon())
    rings = shapely.linearrings(xy[kept[ring]], indices=(np.cumsum(kept) - 1)[ring[kept[ring]]])
    present, part = np.unique(part[kept], return_inverse=True)
    return gathered(shapely.polygons(rings, indices=part), owner[present], len(shapes))


def _simple_parts(shapes: np.ndarray) -> Pieces:
    """The points, lines and polygons of any shapes, however deep in collections."""
    parts, owner = shapely.get_parts(shapes, return_index=True)
    while (shapely.get_type_id(parts) >= GeometryType.MULTIPOINT).any():
        parts, index = shapely.get_parts(parts, return_index=True)
        owner = owner[index]
    return parts[~shapely.is_empty(parts)], owner[~shapely.is_empty(parts)]


def _assembled(shapes: np.ndarray, parts: np.ndarray, owner: Ints) -> np.ndarray:
    """The parts as shapes of their old types, though one that has been cut becomes a Multi."""
    order = np.argsort(owner, kind="stable")
    parts, owner = parts[order], owner[order]
    kind, result = shapely.get_type_id(shapes)[owner], np.full(len(shapes), None)
    single = (kind < GeometryType.MULTIPOINT) & (np.bincount(owner)[owner] == 1)
    result[owner[single]] = parts[single]
    builders = (
        shapely.multipoints,
        shapely.multilinestrings,
        shapely.multipolygons,
        shapely.geometrycollections,
    )
    builder = np.where(kind == GeometryType.GEOMETRYCOLLECTION, 3, shapely.get_dimensions(parts))
    for number, build in enumerate(builders):
        if (chosen := ~single & (builder == number)).any():
            build(parts[chosen], indices=owner[chosen], out=result)
    solid = shapely.get_type_id(result) == GeometryType.MULTIPOLYGON
    result[solid] = valid(result[solid])
    return result
