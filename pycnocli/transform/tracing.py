"""The image of a line under any map: split where it bends, and broken where the map tears it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pycnocli.errors import InputError
from pycnocli.kernels import Flags, Floats, Ints

# From points to rows of (x, y, u, v): the image, NaN where there is none, and a gauge of the way
# covered. An edge is probed until its ends are within 1 of each other by that gauge.
Probe = Callable[[Floats], Floats]

MOST_HALVINGS = 32  # bring the longest edge below a millimetre; one that still bends is torn
MOST_PIECES = 100_000  # of one edge at one halving; an edge across the whole map has a few thousand


def trace(xy: Floats, line: Ints, probe: Probe, tolerance: float) -> tuple[Floats, Ints, Flags]:
    """The images of the vertices and of those added, the line of each, and where a stretch starts.

    `line` numbers the line of each vertex. An edge gets the same vertices in either direction.
    """
    rows = np.hstack([xy, probe(xy)])
    edge = np.flatnonzero(line[:-1] == line[1:])
    tail, head, start = rows[edge], rows[edge + 1], np.zeros(len(edge))
    levels = []
    for depth in range(1, MOST_HALVINGS + 1):
        points = (tail[:, :2] + head[:, :2]) / 2
        middle = np.hstack([points, probe(points)])
        hidden = [np.isnan(each[:, 2]) for each in (tail, middle, head)]
        bent = np.hypot(*(middle - (tail + head) / 2)[:, 2:4].T) > tolerance
        bent |= np.any(hidden, axis=0) & ~np.all(hidden, axis=0)
        split = bent | (np.hypot(*(head - tail)[:, 4:].T) > 1)
        levels.append((edge, start + 0.5**depth, middle[:, 2:4], bent, split))
        if not split.any() or depth == MOST_HALVINGS:
            break
        if np.bincount(edge[split]).max() > MOST_PIECES:
            raise InputError("the transform crumples a line without end; save it again with --save-transform")
        tail, head = np.vstack([tail[split], middle[split]]), np.vstack([middle[split], head[split]])
        edge, start = np.tile(edge[split], 2), np.append(start[split], start[split] + 0.5**depth)

    # A middle is kept if its edge bends, or any part of that edge does. At the last level it marks a tear.
    found = [(np.arange(len(xy)), np.zeros(len(xy)), rows[:, 2:4])]
    below = None
    for edge, fraction, images, kept, split in reversed(levels):
        if below is None:
            images = np.full_like(images, np.nan)
        else:
            kept[split] |= below.reshape(2, -1).any(axis=0)
        found.append((edge[kept], fraction[kept], images[kept]))
        below = kept
    edge, fraction, images = (np.concatenate(column) for column in zip(*found, strict=True))
    order = np.lexsort((fraction, edge))
    images, line = images[order], line[edge[order]]
    shown = ~np.isnan(images[:, 0])
    starts = (np.diff(line, prepend=-1) != 0) | ~np.roll(shown, 1)
    return images[shown], line[shown], starts[shown]
