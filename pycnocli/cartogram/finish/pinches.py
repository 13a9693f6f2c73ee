"""Reopening gaps that have been squeezed down to rounding.

As a unit becomes a sliver, each bay in its border becomes a wedge so sharp that no vertex can be put near
its tip. A hair-thin source along such an edge widens the wedge, and hardly bends it or anything else.
"""

from __future__ import annotations

import numpy as np

from pycnocli.borders.arcs import Borders, as_complex
from pycnocli.borders.crossings import conflicts
from pycnocli.borders.move import Move
from pycnocli.cartogram.finish.dilation import Dilation, Fields
from pycnocli.kernels import Floats, Ints

# In clearances:
CRUMB = 1e4  # an edge that is still stuck when split as short as this is pinched
NARROW = 8  # a gap that would be pinched in the next few steps
HALF_WIDTH, SOFTNESS, REACH = 32, 16, 3200  # of a source
WIDENING = 3.0  # what a source adds to a gap, over that gap


def pinched_edges(borders: Borders, failed: Move, clearance: float) -> Ints:
    """The edges at which a move of these borders stuck for want of a gap."""
    crumbs = failed.stuck[failed.after.lengths[failed.stuck] < CRUMB * clearance]
    if not len(crumbs):
        return crumbs
    edge = np.cumsum(np.isin(as_complex(failed.before.xy), as_complex(borders.xy))) - 1
    edges = np.intersect1d(edge[crumbs], np.flatnonzero(borders.is_edge))
    return np.union1d(edges, conflicts(borders, borders.xy, NARROW * clearance)[0])


def prised_open(dilation: Dilation, borders: Borders, edges: Ints, clearance: float) -> Dilation:
    """The step with a source along each of these edges."""
    if not len(edges):
        return dilation
    old, ones = dilation.fields, np.ones(len(edges))
    segments, field = _boxes(borders, edges, HALF_WIDTH * clearance), np.repeat(np.arange(len(edges)), 4)
    sources = Fields(segments, field, REACH * clearance * ones, SOFTNESS / REACH * ones, old.walls)
    # Sources that overlap share the work.
    places = np.concatenate([borders.along(edges, fraction * ones) for fraction in (0, 0.5, 1)])
    jacobian = Dilation(sources, ones).linearised(places)[1]
    divergence = (jacobian[:, 0] + jacobian[:, 3] - 2).reshape(3, -1).max(axis=0)
    fields = Fields(
        np.concatenate([old.segments, segments]),
        np.concatenate([old.field, len(old.reach) + field]),
        np.concatenate([old.reach, sources.reach]),
        np.concatenate([old.softness, sources.softness]),
        old.walls,
    )
    return Dilation(fields, np.concatenate([dilation.strength, WIDENING / np.maximum(divergence, np.pi)]))


def _boxes(borders: Borders, edges: Ints, margin: float) -> Floats:
    """The four sides, anticlockwise, of a rectangle around each edge."""
    tail, head = borders.xy[edges], borders.xy[edges + 1]
    along = margin * (head - tail) / borders.lengths[edges, None]
    left = along[:, ::-1] * [-1, 1]
    corners = np.stack(
        [tail - along - left, head + along - left, head + along + left, tail - along + left], 1
    )
    return np.concatenate([corners, np.roll(corners, -1, axis=1)], axis=2).reshape(-1, 4)
