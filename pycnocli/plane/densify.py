"""Carrying borders from one CRS to another, in which their straight edges are curves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pycnocli.borders.arcs import Borders, cross, insert_points, ranks
from pycnocli.borders.move import Mapping, Move, move
from pycnocli.kernels import Flags, Floats

# The share of a unit's area that chords may cut off or add, all counted as if they erred the same way.
# The finest is taken that leaves the solver its vertices; the last is what the interface promises.
AREA_ERRORS = (2e-5, 5e-5, 1e-4)
GROWTH, SPARE_VERTICES = 1.5, 10_000  # a quarter, at most, of what a cartogram may add
MOST_PIECES = 2000  # of one edge, however thin the sliver beside it


def wrapped(degrees: Floats) -> Floats:
    """Differences of longitude, taken the short way round."""
    return degrees - 360 * np.round(degrees / 360)


def densified(borders: Borders, mapping: Mapping, *, lonlat_areas: Floats | None = None) -> Borders:
    """With edges split until the chords between their mapped vertices keep every unit's area.

    If the mapping gives longitudes, which wrap, pass the units' areas in square degrees.
    """
    moved, edges = mapping(borders.xy), np.flatnonzero(borders.is_edge)
    chord = moved[edges + 1] - moved[edges]
    middle = mapping(borders.along(edges, np.full(len(edges), 0.5))) - moved[edges]
    areas = np.abs(borders.moved(moved).areas) if lonlat_areas is None else lonlat_areas
    if lonlat_areas is not None:
        chord[:, 0], middle[:, 0] = wrapped(chord[:, 0]), wrapped(middle[:, 0])
    # A parabola encloses e = 2/3 |chord × middle|, and e / n² once cut in n pieces. The fewest
    # pieces that bring a unit's Σ e / n² down to E are n = ∛e √(Σ ∛e / E).
    roots = np.zeros(len(moved))
    roots[edges] = np.cbrt(2 / 3 * np.abs(cross(chord, middle)))
    arc, _, unit = borders.uses()
    sums = np.bincount(unit, np.add.reduceat(roots, borders.arc_start[:-1])[arc], borders.units)
    need = np.zeros(len(borders.sides))
    np.maximum.at(need, arc, np.sqrt(sums / np.where(areas > 0, areas, np.inf))[unit])
    for error in AREA_ERRORS:
        pieces = np.ceil(np.clip(roots * need[borders.arc] / np.sqrt(error), 1, MOST_PIECES)).astype(int)
        if pieces.sum() < GROWTH * len(pieces) + SPARE_VERTICES:
            break
    return borders.divided(pieces)


def shortened(borders: Borders, longest: float) -> Borders:
    """With no edge longer than this."""
    return borders.divided(np.ceil(borders.lengths / longest).astype(int))


def within_longitudes(borders: Borders, mapping: Mapping, degrees: float) -> tuple[Borders, Floats]:
    """With no edge spanning more degrees of longitude than this; and the vertices in lon/lat."""
    lonlat = mapping(borders.xy)
    for _ in range(16):  # quartering that often brings any edge below a centimetre
        edges = np.flatnonzero(borders.is_edge[:-1] & (np.abs(wrapped(np.diff(lonlat[:, 0]))) > degrees))
        if not len(edges):
            break
        fractions = (ranks(np.full(len(edges), 3)) + 1) / 4
        edges = np.repeat(edges, 3)
        points = borders.along(edges, fractions)
        borders, lonlat = borders.split(edges, points), insert_points(lonlat, edges, mapping(points))
    return borders, lonlat


def reproject_borders(
    borders: Borders,
    mapping: Mapping,
    moved: Floats,
    clearance: float,
    room: int,
    ignored: Flags | None = None,
) -> Move:
    """`move`, for a mapping that may mirror the map or tear it. `moved` are the mapped vertices.

    The edges that start at `ignored` vertices, such as those across a tear, are not tested.
    """
    starts = borders.arc_start
    if ignored is not None:
        starts = np.union1d(starts, np.flatnonzero(ignored) + 1)
    apart = replace(borders, arc_start=starts)
    # To `move`, a mirror image looks as if every vertex had passed through every edge.
    mirror = np.array([-1.0 if _mirrors(borders, mapping) else 1.0, 1.0])
    result = move(apart, lambda xy: (moved if xy is apart.xy else mapping(xy)) * mirror, clearance, room)
    before = replace(
        result.before, arc_start=result.before.arc_start[np.searchsorted(starts, borders.arc_start)]
    )
    return Move(before, before.moved(result.after.xy * mirror), result.stuck)


def _mirrors(borders: Borders, mapping: Mapping) -> bool:
    """By the vote of a few small triangles, each on its way from a vertex to the middle of the map."""
    some = borders.xy[:: max(1, len(borders.xy) // 15)]
    corners = (some + 1e-3 * (some.mean(axis=0) - some))[:, None] + 1e-6 * borders.extent * np.eye(3, 2)
    east, north, origin = mapping(corners.reshape(-1, 2)).reshape(-1, 3, 2).transpose(1, 0, 2)
    return bool(np.sign(cross(east - origin, north - origin)).sum() < 0)
