"""The true map and each cartogram as poses of one set of vertices, packed small enough for a page."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pycnocli.borders.arcs import Borders, offsets
from pycnocli.borders.douglas_peucker import refine
from pycnocli.borders.grid import Bounds
from pycnocli.cartogram.insets.origins import at_places, places
from pycnocli.kernels import Flags, Floats
from pycnocli.plots.atlas.plates import Plate

# Of the map's extent: detail that shows when zoomed well in, and what is enough while the map moves.
FINE, COARSE = 1 / 20_000, 1 / 1500
COARSENING = 1.5  # from one trial to the next
# A browser redraws so many fluidly; and so many in all poses together make about 1.5 MB.
MOST_VERTICES, MOST_IN_ALL = 90_000, 450_000
GRID = 2**16 - 1  # steps along the longer side of a view


def shared_vertices(true: Plate, cartograms: Sequence[Plate]) -> list[Borders]:
    """The true map and then each cartogram, vertex for vertex, with no more vertices than a page can bear."""
    poses = _matched(cartograms) if cartograms else [true.borders]
    most, share = min(MOST_VERTICES, MOST_IN_ALL // len(poses)), FINE
    while (keep := needed(poses, share)).sum() > most and share < COARSE:
        share *= COARSENING
    return [pose.kept(keep) for pose in poses]


def needed(poses: Sequence[Borders], share: float) -> Flags:
    """The vertices without which some pose would be off by this share of its extent."""
    first, steps = poses[0].arc_start[:-1], np.diff(poses[0].arc_start) - 1
    keep = np.zeros(len(poses[0].xy), bool)
    sizes = np.diff(poses[0].ring_start)
    arcs = poses[0].uses()[0][np.repeat(sizes < 3, sizes)]
    for third in (1, 2):  # so that a ring of one or two arcs remains a ring
        keep[first[arcs] + steps[arcs] * third // 3] = True
    for pose in poses:
        refine(pose, np.full(len(first), share * pose.extent), keep)
    return keep


def on_grid(xy: Floats, view: Bounds) -> Floats:
    """In steps of the grid, from the top left corner of a view."""
    west, south, east, north = view
    return (xy - (west, north)) * (1, -1) * GRID / max(east - west, north - south)


def packed(values: np.ndarray, kind: str) -> str:
    """Integers as the steps between them, the bytes of each rank together, deflated, in Base64."""
    steps = np.diff(values.astype(np.int64).ravel(), prepend=0).astype(f"<i{np.dtype(kind).itemsize}")
    zigzag = (steps << 1) ^ (steps >> (8 * steps.itemsize - 1))  # a small step of either sign is then small
    ranked = zigzag.view(np.uint8).reshape(len(steps), -1).T
    return base64.b64encode(zlib.compress(ranked.tobytes(), 9)).decode()


def _matched(cartograms: Sequence[Plate]) -> list[Borders]:
    """Each solve has added vertices of its own. They are told apart by their places on the true arcs."""
    known, wanted = [], []
    for plate in cartograms:
        assert plate.origins is not None
        true = plate.borders.moved(plate.origins)
        known.append(places(true))
        wanted.append(known[-1][needed([true, plate.borders], FINE)])
    common = np.unique(np.concatenate(wanted))
    borders = replace(true, arc_start=offsets(np.bincount((common // 2).astype(int))))
    poses = [(known[-1], true.xy), *zip(known, (plate.borders.xy for plate in cartograms), strict=True)]
    return [borders.moved(at_places(common, *pose)) for pose in poses]
