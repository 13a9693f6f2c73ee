"""Douglas and Peucker's simplification, on arcs, carried on wherever the map would break."""

from __future__ import annotations

import numpy as np
import shapely

from pycnocli.borders.arcs import Borders, offsets, ranks
from pycnocli.borders.crossings import clearance, conflicts
from pycnocli.borders.snapping import as_complex, near_misses_of
from pycnocli.kernels import Flags, Floats, Ints


def simplify(borders: Borders, distance: float) -> Borders:
    """With fewer vertices, and no border more than `distance` (in the plane's unit) from where it was.

    Junctions stay, every ring keeps an area, and nothing crosses or changes sides.
    """
    keep = ~borders.is_edge
    keep[borders.arc_start[:-1]] = True
    gap = clearance(borders.xy)
    chords = np.flatnonzero(borders.is_edge[keep])
    while True:
        _refine(borders.xy, keep, chords, distance)
        simple, kept = borders.kept(keep), np.flatnonzero(keep)
        chords = np.flatnonzero(simple.is_edge[:-1] & (np.diff(kept) > 1))
        farthest, strays = _farthest(borders.xy, kept[chords], kept[chords + 1])
        faulty = _collapsed(simple)
        if not faulty[chords].any():
            faulty[conflicts(simple, simple.xy, gap)[0]] = True
            faulty[_sweeping(borders.xy, simple, kept, chords, strays)] = True
        if not faulty[chords].any():
            return simple
        restored = farthest[faulty[chords]]
        keep[restored] = True
        # Either half of a chord may stray farther than the whole did.
        chords = np.unique(offsets(keep)[restored][:, None] - [1, 0])


def _refine(xy: Floats, keep: Flags, chords: Ints, distance: float) -> None:
    """Keep more vertices, until these edges between kept ones stray no farther than `distance`."""
    kept = np.flatnonzero(keep)
    first, last = kept[chords], kept[chords + 1]
    while (open_ := last - first > 1).any():
        first, last = first[open_], last[open_]
        farthest, strays = _farthest(xy, first, last)
        far = strays > distance
        keep[farthest[far]] = True
        first, last = np.append(first[far], farthest[far]), np.append(farthest[far], last[far])


def _farthest(xy: Floats, first: Ints, last: Ints) -> tuple[Ints, Floats]:
    """Of the vertices between each first and last, the one farthest from their chord, and how far."""
    points, sizes = as_complex(xy), last - first - 1
    start, between = offsets(sizes)[:-1], np.repeat(first + 1, sizes) + ranks(sizes)
    offset = points[between] - np.repeat(points[first], sizes)
    chord = np.repeat(points[last] - points[first], sizes)
    fraction = np.clip((offset / np.where(chord == 0, 1, chord)).real, 0, 1)
    distances = np.abs(offset - fraction * chord)
    greatest = np.maximum.reduceat(distances, start)
    return np.maximum.reduceat(np.where(distances == np.repeat(greatest, sizes), between, 0), start), greatest


def _collapsed(simple: Borders) -> Flags:
    """Edges that are a point, or that lie on another with the same ends: rings with no area."""
    edges = np.flatnonzero(simple.is_edge)
    point = np.unique(as_complex(simple.xy), return_inverse=True)[1]
    low, high = np.sort([point[edges], point[edges + 1]], axis=0)
    _, segment, counts = np.unique(low * len(point) + high, return_inverse=True, return_counts=True)
    flags = np.zeros(len(point), bool)
    flags[edges] = (low == high) | (counts[segment] > 1)
    return flags


def _sweeping(xy: Floats, simple: Borders, kept: Ints, chords: Ints, strays: Floats) -> Ints:
    """The chords that have a vertex, such as an islet's, between them and the border they replace."""
    near = near_misses_of(simple, np.arange(len(simple.xy)), chords, strays)
    if not len(near):
        return near.edge
    suspects, suspect = np.unique(near.edge, return_inverse=True)
    sizes = kept[suspects + 1] - kept[suspects] + 1
    stretches = xy[np.repeat(kept[suspects], sizes) + ranks(sizes)]
    swept = shapely.polygons(shapely.linearrings(stretches, indices=np.repeat(np.arange(len(sizes)), sizes)))
    shapely.prepare(swept)
    return near.edge[shapely.intersects_xy(swept[suspect], *simple.xy[near.vertex].T)]
