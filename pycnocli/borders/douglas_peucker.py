"""Douglas–Peucker on each arc, with no regard for topology.

The solver outlines millions of vertices at every step, which leaves no time to build a GEOS line
from each arc.
"""

from __future__ import annotations

import numpy as np

from pycnocli.borders.arcs import Borders
from pycnocli.kernels import Flags, Floats, Ints, in_slices, kernel


def douglas_peucker(borders: Borders, tolerance: Floats) -> Borders:
    """The borders with only the vertices needed to stay within each arc's tolerance."""
    keep = np.zeros(len(borders.xy), bool)
    in_slices(_douglas_peucker, len(tolerance), borders.xy, borders.arc_start, tolerance, keep)
    return borders.kept(keep)


@kernel
def _douglas_peucker(
    start: int, stop: int, xy: Floats, arc_start: Ints, tolerance: Floats, keep: Flags
) -> None:
    for arc in range(start, stop):
        tail, last = arc_start[arc], arc_start[arc + 1] - 1
        keep[tail] = keep[last] = True
        head = last
        while tail < last:
            dx, dy = xy[head, 0] - xy[tail, 0], xy[head, 1] - xy[tail, 1]
            inverse = 1 / (dx * dx + dy * dy) if dx != 0 or dy != 0 else 0.0
            farthest, distance = tail, tolerance[arc] * tolerance[arc]
            for k in range(tail + 1, head):
                px, py = xy[k, 0] - xy[tail, 0], xy[k, 1] - xy[tail, 1]
                foot = min(max((px * dx + py * dy) * inverse, 0.0), 1.0)
                px, py = px - foot * dx, py - foot * dy
                if px * px + py * py > distance:
                    farthest, distance = k, px * px + py * py
            if farthest > tail:
                keep[farthest], head = True, farthest
            else:
                tail, head = head, head + 1
                while head < last and not keep[head]:
                    head += 1
