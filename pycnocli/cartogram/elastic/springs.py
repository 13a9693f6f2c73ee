"""Springs that draw the nodes along each polygon's border towards a scaled copy of that polygon.

The triangles' energy sees only local shape, and lets a unit bend or round off as a whole. These keep its
outline. Each polygon's copy is free to go anywhere, so its place is one more pair of unknowns.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycnocli.borders.arcs import Borders, ranks
from pycnocli.cartogram.elastic.mesh import Mesh
from pycnocli.cartogram.elastic.outline import by_part
from pycnocli.kernels import Floats, Ints, sum_by

STRENGTH = (
    0.8  # against the unit's triangles; much more draws tails out of the units that cannot keep their shape
)
KNEE = 0.1  # of the polygon's size: beyond this stretch, a spring pulls no harder
MINOR = 0.01  # of its unit's area: a smaller island has no springs


@dataclass(frozen=True)
class Springs:
    """In order of their copies."""

    copy: Ints
    node: Ints
    unit: Ints
    offset: Floats  # of the node from the middle of the polygon
    share: Floats  # of the polygon's border
    strength: Floats
    area: Floats  # of the polygon

    @classmethod
    def along(cls, outline: Borders, mesh: Mesh, importance: Floats) -> Springs:
        parts, unit = by_part(outline)
        shares = parts.areas / outline.areas[unit]
        chosen = (shares >= np.minimum(MINOR, np.maximum.reduceat(shares, outline.unit_start[:-1])[unit])) & (
            importance[unit] > 0
        )
        arc, _, part = parts.uses()
        sizes = np.diff(outline.arc_start)[arc] * chosen[part]
        vertex, part = np.repeat(outline.arc_start[arc], sizes) + ranks(sizes), np.repeat(part, sizes)
        lengths = (outline.lengths + np.roll(outline.lengths, 1))[vertex]
        nodes, weights = mesh.corners(outline.xy[vertex])
        count = len(mesh.tree.nodes)
        keys, slot = np.unique(
            ((np.cumsum(chosen) - 1)[part, None] * count + nodes).ravel(), return_inverse=True
        )
        copy, node = np.divmod(keys, count)
        share = sum_by(slot, (lengths[:, None] * np.maximum(weights, 0)).ravel())
        share /= sum_by(copy, share)[copy]
        part, xy = np.flatnonzero(chosen)[copy], mesh.tree.nodes[node]
        offset = xy - _sums(copy, share[:, None] * xy)[copy]
        strength = STRENGTH * importance[unit[part]] * shares[part] * share
        return cls(copy, node, unit[part], offset, share, strength, parts.areas[part])

    def places(self, nodes: Floats) -> Floats:
        """Where the copies fit well."""
        return _sums(self.copy, self.share[:, None] * nodes[self.node])

    def model(self, nodes: Floats, places: Floats, growth: Floats) -> tuple[float, Floats, Floats]:
        """The energy, each spring's pull and its stiffness, where the units should grow by exp(`growth`)."""
        scale = np.exp(growth / 2)[self.unit]
        stretch = nodes[self.node] - places[self.copy] - scale[:, None] * self.offset
        slack = KNEE**2 * scale**2 * self.area
        root = np.sqrt(1 + (stretch[:, 0] ** 2 + stretch[:, 1] ** 2) / slack)
        stiffness = self.strength / (slack * root)
        return float((self.strength * (root - 1)).sum()), stiffness[:, None] * stretch, stiffness


def _sums(groups: Ints, xy: Floats) -> Floats:
    return np.column_stack([sum_by(groups, each) for each in xy.T])
