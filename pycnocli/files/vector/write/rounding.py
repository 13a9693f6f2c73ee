"""As few digits as a file can have while it keeps what its shapes promise."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import shapely

from pycnocli.borders.arcs import as_complex
from pycnocli.files.vector.geometries import Shapes
from pycnocli.repair.validity import invalid_or_overlapping

SHARE_OF_TOLERANCE = 0.005  # half of what the solver leaves unused


def rounded(shapes: Shapes, scales: Iterable[float], tolerance: float) -> tuple[Shapes, float | None]:
    """The shapes on the first grid that will do, and its steps to the unit; or as they are, and None.

    A grid will do if it merges no vertices, keeps each area, and makes no polygon invalid or overlap.
    """
    xy, areas = shapely.get_coordinates(shapes), shapely.area(shapes)
    polygons, distinct = areas > 0, np.unique(as_complex(xy))
    for scale in scales:
        trial = shapely.set_coordinates(shapes.copy(), np.rint(xy * scale) / scale)
        errors = np.abs(shapely.area(trial[polygons]) / areas[polygons] - 1)
        if errors.max(initial=0) > SHARE_OF_TOLERANCE * tolerance:
            continue
        if len(np.unique(np.rint(distinct * scale))) < len(distinct):
            continue
        flawed = invalid_or_overlapping(trial[polygons]) if polygons.any() else ()
        if not len(flawed) or np.isin(flawed, invalid_or_overlapping(shapes[polygons])).all():
            return trial, scale
    return shapes, None
