"""Telling a coast from a hairline gap between two units, which carelessly drawn maps are full of."""

from __future__ import annotations

import numpy as np
import shapely

from pycnocli.borders.arcs import Borders
from pycnocli.kernels import Ints


def edge_sides(borders: Borders, reach: float) -> Ints:
    """The two units beside the edge that starts at each vertex, with -1 second along a coast.

    An unshared edge has another unit beside it if one lies within reach. The gap between them has two
    sides, of which only one is to be drawn: on the other, as where no edge starts, both are -1.
    """
    sides = -np.sort(-borders.sides, axis=1)[borders.arc]
    edges = np.flatnonzero((sides[:, 1] < 0) & (borders.lengths > 0))
    dx, dy = (borders.xy[edges + 1] - borders.xy[edges]).T / borders.lengths[edges]
    # On a page y runs down, which turns every area negative and puts the land on the right.
    outward = np.where(borders.sides[borders.arc[edges], 0] < 0, -1, 1) * np.sign(borders.areas.sum())
    probes = borders.along(edges, np.full(len(edges), 0.5)) + (reach * outward * [dy, -dx]).T
    parts, unit = shapely.get_parts(borders.shapes(), return_index=True)
    part, probe = shapely.STRtree(shapely.points(probes)).query(parts, predicate="intersects")
    edges, across = edges[probe], unit[part]
    own = sides[edges, 0]
    sides[edges[own < across], 1] = across[own < across]
    sides[edges[own > across]] = -1
    sides[~borders.is_edge] = -1
    return sides
