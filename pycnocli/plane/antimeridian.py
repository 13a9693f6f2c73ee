"""Polygons in degrees, where longitudes wrap: across the antimeridian and around the poles."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import shapely

from pycnocli.borders.arcs import ranks
from pycnocli.kernels import Floats
from pycnocli.repair.validity import gathered, valid

# Publishers stop at 179.99999° so that other programs do not wrap. This is about two metres.
NEAR_SEAM = 2e-5
NEAR_POLE = 1e-7  # degrees; closer than this, a latitude is a rounded 90
LONGEST_JUMP = 90.0  # degrees that an edge may span across ±180°, if it could also be meant as written

Reading = Callable[[Floats], Floats]  # from a ring's points to the whole turns to add to each


def squared_off(shapes: np.ndarray) -> np.ndarray:
    """With a map that ends a hair's breadth from ±180°, 360° or a pole made to end exactly there."""
    west, south, east, north = shapely.total_bounds(shapes)
    ends = [end for end, bound in ((-180, west), (180, east), (360, east)) if abs(bound - end) < NEAR_SEAM]
    if not ends and max(-south, north) < 90 - NEAR_POLE:
        return shapes

    def square(lonlat: Floats) -> Floats:
        lon, lat = lonlat.T
        for end in [*ends, 0] if 360 in ends else ends:
            lon = np.where(np.abs(lon - end) < NEAR_SEAM, end, lon)
        return np.column_stack([lon, np.where(np.abs(lat) > 90 - NEAR_POLE, np.copysign(90, lat), lat)])

    return shapely.transform(shapes, square)


def short_way(ring: Floats) -> Floats:
    """The reading in which no edge spans more than 180°."""
    return np.append(0, -np.cumsum(np.round(np.diff(ring[:, 0]) / 360)))


def likely_way(ring: Floats) -> Floats:
    """The reading that a file's author meant: an edge from 170° to -170° may go either way round."""
    turns = short_way(ring)
    if not turns.any():
        return turns
    literal, steps = shapely.Polygon(ring), np.abs(np.diff(ring[:, 0]))
    along_pole = (np.abs(ring[:-1, 1]) == 90) & (ring[:-1, 1] == ring[1:, 1])
    jumps = steps[(steps > 180) & ~along_pole]
    if not len(jumps):
        return np.zeros_like(turns)
    if not literal.is_valid:
        return turns
    if jumps.min() < 360 - LONGEST_JUMP or jumps.min() > 360 - NEAR_SEAM:
        return np.zeros_like(turns)
    lifted = _lifted(ring, turns, np.copysign(90, ring[:, 1].mean()))
    rounder = lifted.area * literal.length**2 > literal.area * lifted.length**2
    return turns if rounder else np.zeros_like(turns)


def cut(shapes: np.ndarray, reading: Reading, step: float = 180.0) -> np.ndarray:
    """With rings that jump across ±180° cut there instead, and closed through a pole that they circle.

    The cut has a vertex at every `step` degrees of latitude, the same on both sides.
    """
    shapes = shapes.copy()
    for unit in np.flatnonzero(_spans(shapes) > 180):
        parts = shapely.get_parts(shapes[unit])
        pieces = {k: _cut(parts[k], reading, step) for k in np.flatnonzero(_spans(parts) > 180)}
        if changed := {k: piece for k, piece in pieces.items() if piece is not None}:
            parts[list(changed)] = list(changed.values())
            shapes[unit] = valid(gathered(parts, np.zeros(len(parts), int), 1))[0]
    return shapes


def folded(shapes: np.ndarray, meridian: float, step: float = 180.0) -> np.ndarray:
    """Valid polygons brought within 180° of a meridian: cut where they leave, united where they meet."""
    west, _, east, _ = shapely.bounds(shapes).T - meridian
    outside = np.flatnonzero((west < -180) | (east > 180))
    if not len(outside):
        return shapes
    parts, owners = shapely.get_parts(shapes[outside], return_index=True)
    parts, owners = parts[~shapely.is_empty(parts)], owners[~shapely.is_empty(parts)]
    west, _, east, _ = shapely.bounds(parts).T - meridian
    first = np.floor(west / 360).astype(int)  # a turn too many at each end does no harm
    counts = np.ceil(east / 360).astype(int) - first + 1
    part, turns = np.repeat(np.arange(len(parts)), counts), np.repeat(first, counts) + ranks(counts)
    reached = (west[part] < 360 * turns + 180) & (east[part] > 360 * turns - 180)
    part, turns = part[reached], turns[reached]
    pieces = _shifted(parts[part], -turns)
    sticking_out = np.bincount(part)[part] > 1
    latitudes = np.linspace(-90, 90, round(180 / step) + 1)
    sides = np.repeat([meridian + 180, meridian - 180], len(latitudes))
    window = shapely.Polygon(np.column_stack([sides, np.append(latitudes, latitudes[::-1])]))
    pieces[sticking_out] = shapely.intersection(valid(pieces[sticking_out]), window)
    shapes = shapes.copy()
    shapes[outside] = valid(gathered(pieces, owners[part], len(outside)))
    return shapes


def _spans(shapes: np.ndarray) -> Floats:
    west, _, east, _ = shapely.bounds(shapes).T
    return east - west


def _shifted(shapes: np.ndarray, turns: np.ndarray) -> np.ndarray:
    offsets = np.repeat(turns, shapely.get_num_coordinates(shapes))[:, None] * np.array([360.0, 0.0])
    return shapely.transform(shapes, lambda lonlat: lonlat + offsets)


def _cut(polygon: shapely.Polygon, reading: Reading, step: float) -> shapely.Geometry | None:
    """None if no ring jumps."""
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
    turns = [reading(ring) for ring in rings]
    if not any(each.any() for each in turns):
        return None
    circling = [ring[:, 1].mean() for ring, each in zip(rings, turns, strict=True) if each[-1]]
    pole = np.copysign(90, sum(circling))
    discs = np.array([_lifted(ring, each, pole) for ring, each in zip(rings, turns, strict=True)])
    shell, *holes = folded(valid(discs), 0, step)
    return shell.difference(shapely.union_all(holes)) if holes else shell


def _lifted(ring: Floats, turns: Floats, pole: float) -> shapely.Polygon:
    """The ring with longitudes that run on past ±180°."""
    if not turns[-1]:
        return shapely.Polygon(np.column_stack([ring[:, 0] + 360 * turns, ring[:, 1]]))
    # Start nearest the pole, from where the way to it crosses nothing.
    start = int(np.argmax(ring[:-1, 1] * pole))
    turns = np.append(turns[start:-1], turns[: start + 1] + turns[-1]) - turns[start]
    lon, lat = np.vstack([ring[start:-1], ring[: start + 1]]).T
    lon = lon + 360 * turns
    return shapely.Polygon(np.column_stack([[*lon, lon[-1], lon[0]], [*lat, pole, pole]]))
