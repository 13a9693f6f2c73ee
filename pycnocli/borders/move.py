"""Moving borders by a one-to-one map without letting them cross.

The map is one-to-one, but the straight edge between two moved vertices is not the moved edge.
So edges are split, where they were before the move, until the straight pieces are good enough.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pycnocli.borders.arcs import Borders, as_complex, insert_points
from pycnocli.borders.crossings import conflicts
from pycnocli.kernels import Floats, Ints

Mapping = Callable[[Floats], Floats]

MOST_BENDS = 6  # halvings of an edge for its looks, each of which quarters the error
MOST_ROUNDS = 24  # of splitting for conflicts; one that outlasts them is not about to yield
# A vertex that has gone round the end of an edge asks again and again for a split next to that end. So after
# this many rounds, every other one halves the edges instead.
FIRST_ROUNDS = 4
SHORTEST_SPLIT = 4  # clearances; the halves of a shorter edge would be in conflict themselves
# No map that the solver makes bends an edge by more than about this share of its length.
SHARPEST_BEND = 0.1


@dataclass(frozen=True)
class Move:
    before: Borders  # with the new vertices, still in their old places
    after: Borders
    stuck: Ints  # edges still in conflict; the move is sound only if there are none


def move(borders: Borders, mapping: Mapping, clearance: float, room: int, bend: Floats | None = None) -> Move:
    """Apply `mapping`, adding at most `room` vertices.

    `clearance` is the least gap between borders afterwards. `bend`, for each arc, is how far an
    edge may lie from its true image; those splits take at most a quarter of the room.
    """
    most = len(borders.xy) + room
    moved = mapping(borders.xy)
    if bend is not None:
        borders, moved = _follow_bends(borders, moved, mapping, bend, len(borders.xy) + room // 4)
    changed = (moved[:, 0] != borders.xy[:, 0]) | (moved[:, 1] != borders.xy[:, 1])
    for rounds_left in range(MOST_ROUNDS, -1, -1):
        edges, fractions = conflicts(borders, moved, clearance, changed)
        hopeless = np.hypot(*(moved[edges + 1] - moved[edges]).T) < SHORTEST_SPLIT * clearance
        if hopeless.all() or not rounds_left or len(moved) + len(edges) > most:
            break
        # Hopeless edges are not split, but stay under suspicion.
        lasting, edges, fractions = edges[hopeless], edges[~hopeless], fractions[~hopeless]
        if rounds_left % 2 and rounds_left < MOST_ROUNDS - FIRST_ROUNDS:
            fractions = np.full(len(edges), 0.5)
        points = borders.along(edges, fractions)
        borders, moved = borders.split(edges, points), insert_points(moved, edges, mapping(points))
        changed = np.zeros(len(moved), bool)
        changed[_inserted(edges)] = changed[lasting + np.searchsorted(edges, lasting)] = True
    return Move(borders, borders.moved(moved), edges)


def _inserted(edges: Ints) -> Ints:
    """The numbers of the new vertices, once these edges have been split."""
    return edges + np.arange(1, len(edges) + 1)


def _chords(xy: Floats, edges: Ints) -> np.ndarray:
    return as_complex(xy)[edges + 1] - as_complex(xy)[edges]


def _follow_bends(
    borders: Borders, moved: Floats, mapping: Mapping, bend: Floats, most: int
) -> tuple[Borders, Floats]:
    allowed = np.repeat(bend, np.diff(borders.arc_start))[:-1]
    shifts = np.abs(moved - borders.xy)
    travel = shifts[:, 0] + shifts[:, 1]
    # An edge that hardly moves hardly bends, and nor does a short one.
    edges: Ints = np.flatnonzero((travel[:-1] + travel[1:] > allowed) & borders.is_edge[:-1])
    edges = edges[SHARPEST_BEND * np.abs(_chords(moved, edges)) > allowed[edges]]
    allowed = allowed[edges]
    for _ in range(MOST_BENDS):
        middles = borders.along(edges, np.full(len(edges), 0.5))
        images, chords = mapping(middles), _chords(moved, edges)
        sags = (as_complex(images) - as_complex(moved)[edges]) * chords.conj()
        bent = np.abs(sags.imag) > allowed * np.abs(chords)
        if not bent.any() or len(moved) + bent.sum() > most:
            break
        edges = edges[bent]
        borders, moved = borders.split(edges, middles[bent]), insert_points(moved, edges, images[bent])
        edges = np.column_stack([_inserted(edges) - 1, _inserted(edges)]).ravel()
        allowed = np.repeat(allowed[bent], 2)
    return borders, moved
