"""Validity as GEOS judges it: testing polygons, and making each valid on its own."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import shapely

from pycnocli.kernels import Flags, Floats, Ints, in_parallel, in_slices

ARCHIPELAGO = 16  # polygons in a unit, from which it pays to find the few that must be united
# Vertices in one strip of the proof that nothing overlaps. GEOS walks a whole shell to place each hole.
STRIP = 60_000


def invalid(shapes: np.ndarray) -> Flags:
    return ~np.concatenate(in_slices(lambda a, b: shapely.is_valid(shapes[a:b]), len(shapes), least=64))


def widths(shapes: np.ndarray) -> Floats:
    """Twice the area over the perimeter: a disc's radius, a ribbon's width."""
    return 2 * shapely.area(shapes) / shapely.length(shapes)


def valid(shapes: np.ndarray) -> np.ndarray:
    """With both lobes of a bow-tie kept, touching parts united, and spikes gone. Some may be empty."""
    shapes, broken = shapes.copy(), invalid(shapes)
    # One by one, since a single archipelago can take as long as hundreds of other units.
    shapes[broken] = in_parallel(_rebuilt, shapes[broken].tolist())
    return shapes


def _rebuilt(shape: shapely.Geometry) -> shapely.Geometry:
    """GEOS would unite all the polygons of a unit, though only two of a thousand overlap or abut."""
    if not isinstance(shape, shapely.MultiPolygon) or len(shape.geoms) < ARCHIPELAGO:
        return shapely.make_valid(shape, method="structure", keep_collapsed=False)
    parts = shapely.get_parts(valid(shapely.get_parts(shape)))
    parts = parts[np.argsort(-shapely.get_num_coordinates(parts), kind="stable")]
    pairs = shapely.STRtree(parts).query(parts)
    pairs = pairs[:, pairs[0] < pairs[1]]
    shapely.prepare(parts[pairs[0]])  # the larger of each pair
    pairs = pairs[:, shapely.intersects(*parts[pairs])]
    at_points = shapely.relate_pattern(*parts[pairs], "F***0****")
    joined = np.isin(np.arange(len(parts)), pairs[:, ~at_points])
    pieces = np.append(parts[~joined], shapely.union_all(parts[joined]))
    return gathered(pieces, np.zeros(len(pieces), int), 1)[0]


def gathered(pieces: np.ndarray, owners: Ints, size: int) -> np.ndarray:
    """A MultiPolygon for each of `size` owners, less any lines and points among its pieces."""
    parts, piece = shapely.get_parts(pieces, return_index=True)
    solid = (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    parts, owners = parts[solid], owners[piece[solid]]
    order = np.argsort(owners, kind="stable")
    shapes = np.full(size, shapely.MultiPolygon())
    return shapely.multipolygons(parts[order], indices=owners[order], out=shapes) if len(parts) else shapes


def united(shapes: np.ndarray, owners: Ints) -> np.ndarray:
    """A MultiPolygon for each owner, without the borders between its `shapes`."""
    result = gathered(shapes, owners, int(owners.max()) + 1)
    for owner in np.flatnonzero(np.bincount(owners) > 1):
        result[owner] = shapely.union_all(shapely.get_parts(result[owner]))
    return gathered(result, np.arange(len(result)), len(result))


def renested(shapes: np.ndarray) -> np.ndarray:
    """With each ring a shell or a hole by the number of rings around it, not by its place in the file.

    GEOS would drop an island that is written as a hole if it touches the shell or lies in a lake.
    """
    parts, owners = shapely.get_parts(shapes, return_index=True)
    for part in np.flatnonzero((shapely.get_num_interior_rings(parts) > 0) & invalid(parts)):
        parts[part] = _renested(parts[part])
    return gathered(parts, owners, len(shapes))


def _renested(polygon: shapely.Polygon) -> shapely.Geometry:
    discs = valid(shapely.polygons(shapely.get_rings(polygon)))
    areas = shapely.area(discs)
    outer, inner = shapely.STRtree(shapely.point_on_surface(discs)).query(discs, predicate="contains")
    depth = np.bincount(inner[areas[outer] > areas[inner]], minlength=len(discs))
    if depth[0] == 0 and (depth[1:] == 1).all():
        return polygon
    shape = shapely.Polygon()
    for level in np.unique(depth):
        rings = shapely.union_all(discs[depth == level])
        shape = shape.difference(rings) if level % 2 else shape.union(rings)
    return shape


def invalid_or_overlapping(shapes: np.ndarray) -> Ints:
    """The units that GEOS finds empty, invalid or overlapping. None of our own geometry is trusted."""
    flawed = invalid(shapes) | shapely.is_empty(shapes)
    parts, unit = shapely.get_parts(np.where(flawed, np.array(None), shapes), return_index=True)
    for overlapping in in_parallel(lambda strip: strip[_overlapping(parts[strip])], _strips(parts)):
        flawed[unit[overlapping]] = True
    return np.flatnonzero(flawed)


def _strips(parts: np.ndarray) -> list[Ints]:
    """The polygons that reach into each strip of the map. Any two that overlap are together in one."""
    present = np.flatnonzero(~shapely.is_empty(parts))
    if not len(present):
        return []
    bounds, sizes = shapely.bounds(parts[present]), shapely.get_num_coordinates(parts[present])
    low, high = bounds[:, np.ptp(bounds[:, :2], axis=0).argmax() :: 2].T
    order = np.argsort(low + high)
    middles = order[np.searchsorted(np.cumsum(sizes[order]), np.arange(STRIP, sizes.sum(), STRIP))]
    cuts = [-np.inf, *np.unique((low + high)[middles] / 2), np.inf]
    return [present[(high >= start) & (low <= stop)] for start, stop in pairwise(cuts)]


def _overlapping(parts: np.ndarray) -> Ints:
    if _tile(parts):
        return np.empty(0, np.int64)
    one, other = shapely.STRtree(parts).query(parts)
    one, other = one[one < other], other[one < other]
    overlap = shapely.relate_pattern(parts[one], parts[other], "T********")
    return np.union1d(one[overlap], other[overlap])


def _tile(parts: np.ndarray) -> bool:
    """A quick proof that nothing overlaps: the unshared edges bound a valid polygon of the same area."""
    try:
        whole = shapely.coverage_union_all(parts)
    except shapely.errors.GEOSException:
        return False
    area = shapely.area(parts).sum()
    if not whole.is_valid or abs(whole.area - area) > 1e-12 * area:
        return False
    shapely.prepare(whole)  # two copies of an islet cancel, and may be too small to miss in the sum
    return bool(shapely.intersects(whole, shapely.point_on_surface(parts)).all())
