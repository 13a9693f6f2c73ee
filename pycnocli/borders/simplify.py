"""Douglas and Peucker's simplification, on arcs, carried on wherever the map would break."""

from __future__ import annotations

import numpy as np
import shapely

from pycnocli.borders.arcs import Borders, as_complex, ranks
from pycnocli.borders.crossings import clearance, conflicts
from pycnocli.borders.douglas_peucker import farthest_vertices, refine
from pycnocli.borders.snapping import near_misses_of
from pycnocli.kernels import Flags, Floats, Ints


def simplify(borders: Borders, distance: float) -> Borders:
    """With fewer vertices, and no border more than `distance` (in the plane's unit) from where it was.

    Junctions stay, every ring keeps an area, and nothing crosses or changes sides.
    """
    keep = np.zeros(len(borders.xy), bool)
    gap = clearance(borders.xy)
    tolerance = np.full(len(borders.arc_start) - 1, float(distance))
    while True:
        refine(borders, tolerance, keep)
        simple, kept = borders.kept(keep), np.flatnonzero(keep)
        chords = np.flatnonzero(simple.is_edge[:-1] & (np.diff(kept) > 1))
        farthest, strays = farthest_vertices(borders.xy, kept[chords], kept[chords + 1])
        faulty = _collapsed(simple)
        if not faulty[chords].any():
            faulty[conflicts(simple, simple.xy, gap)[0]] = True
            faulty[_sweeping(borders.xy, simple, kept, chords, strays)] = True
        if not faulty[chords].any():
            return simple
        # Either half of a chord may stray farther than the whole did, so the next round refines again.
        keep[farthest[faulty[chords]]] = True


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
