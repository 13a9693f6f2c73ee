"""The map of one finishing step: each unit swells or shrinks by a field of its own.

The flow that gives one unit a uniform divergence, and all else none, is the integral along its
border of the outward normal times −log r. Here that kernel is softened by ε and cut off smoothly
at a reach R:

    k = (q − 1 − log q) / 2,    q = (r² + ε²) / R² < 1

So a field needs no grid, and squeezes a unit evenly however thin it is, while the ground within R
makes way. The border is an outline of a few straight segments, along which k integrates exactly.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pycnocli.borders.arcs import Borders, as_complex, as_xy, ranks, stable_order
from pycnocli.borders.grid import Bounds
from pycnocli.borders.rtree import RTree, boxes_around, hilbert_order
from pycnocli.cartogram.finish.integrals import LANES, SCRATCH, pair_up, push_packets, sweep_packets
from pycnocli.kernels import Flags, Floats, Ints, in_parallel, kernel

BUNDLE = 8  # segments of one unit that share a box in the tree
BLOCK = 192  # packets in one thread's task


@dataclass(frozen=True)
class Fields:
    """The shapes of the fields, before any strength is chosen."""

    segments: Floats  # rows of (x0, y0, x1, y1), with the unit on the left; sorted by field
    field: Ints  # of each segment
    reach: Floats  # of each field
    softness: Floats  # of each field, over its reach
    walls: Bounds

    def near(self, xy: Floats) -> tuple[Ints, Ints]:
        """The bundles that may reach each point, as offsets into one array."""
        return self._tree.overlaps(np.hstack([xy, xy]))

    def packets(self, xy: Floats) -> tuple[Floats, Floats, Ints]:
        """For the kernels: the points as (packet, axis, lane), the frames, and which may reach which."""
        lanes = np.ascontiguousarray(xy.transpose(0, 2, 1))
        first = LANES * np.arange(len(xy))
        boxes = boxes_around(xy.reshape(-1, 2), first, first + LANES - 1)
        start, near = self._tree.overlaps(boxes)
        pairs = np.empty((BUNDLE * len(near), 2), np.uint32)
        return lanes, self.frames, pairs[: pair_up(boxes, start, near, self.frames, self.bundles[0], pairs)]

    def area_rates(
        self, borders: Borders, units: Ints, spacing: Floats | None = None
    ) -> tuple[Ints, Ints, Floats]:
        """The derivatives of the areas of the fields' own units by the strengths.

        They are a sparse matrix of (unit's field, pushing field, rate), whose entries may repeat. With a
        `spacing` for each arc, the vertices within it count as one.
        """
        field_of = np.full(borders.units + 1, -1)
        field_of[units] = np.arange(len(units))
        sides = field_of[borders.sides]
        xy, span, arc = _sweepers(borders, sides.max(axis=1) >= 0, spacing)
        order = _packed(xy)
        span = np.vstack([span, [0, 0]])  # for the lanes that only fill the last packet

        def gather(start: int) -> tuple[Ints, Ints, Floats]:
            part = np.sort(order[start : start + BLOCK], axis=1)
            packets = self.packets(xy.take(part, axis=0))
            room = LANES * len(packets[2])
            arcs, fields, rates = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)
            spans = np.ascontiguousarray(span.take(part, axis=0).transpose(0, 2, 1))
            scratch = (np.empty(SCRATCH), np.zeros(LANES))
            size = sweep_packets(*packets, self.field, spans, arc[part], *scratch, arcs, fields, rates)
            return _by_unit(sides, arcs[:size], fields[:size], rates[:size], len(units))

        xy, arc = np.vstack([xy, xy[order[-1, 0]]]), np.append(arc, 0)
        parts = in_parallel(gather, range(0, len(order), BLOCK))
        row, field, rate = (np.concatenate(column) for column in zip(*parts, strict=True))
        return row, field, rate * (self.reach**2)[field]

    @cached_property
    def bundles(self) -> tuple[Ints, Ints]:
        """Each bundle's first segment (with the number of segments last), and its field."""
        first = np.flatnonzero(ranks(np.bincount(self.field)) % BUNDLE == 0)
        return np.append(first, len(self.field)), self.field[first]

    @cached_property
    def frames(self) -> Floats:
        """For each segment: its start, its direction over R, its length over R, and its softness."""
        along, reach = self.segments[:, 2:] - self.segments[:, :2], self.reach[self.field]
        length = np.hypot(*along.T)
        direction = along / (length * reach)[:, None]
        return np.column_stack([self.segments[:, :2], direction, length / reach, self.softness[self.field]])

    @property
    def bounds(self) -> Floats:
        """Of all that the fields reach."""
        return self._tree.nodes[0]

    @cached_property
    def _tree(self) -> RTree:
        start, field = self.bundles
        tail, head, reach = self.segments[:, :2], self.segments[:, 2:], self.reach[field, None]
        low = np.minimum.reduceat(np.minimum(tail, head), start[:-1]) - reach
        high = np.maximum.reduceat(np.maximum(tail, head), start[:-1]) + reach
        return RTree.of(np.hstack([low, high]))


@dataclass(frozen=True)
class Dilation:
    """x + the sum of the fields. At strength 1, a hard field has the divergence 2π inside its unit."""

    fields: Fields
    strength: Floats

    def forward(self, xy: Floats) -> Floats:
        return self._evaluate(xy, 0)[0]

    def linearised(self, xy: Floats) -> tuple[Floats, Floats]:
        """The images of the points, and the Jacobian at each as (xx, xy, yx, yy)."""
        return self._evaluate(xy, len(xy))

    def _evaluate(self, xy: Floats, jacobians: int) -> tuple[Floats, Floats]:
        fields, images = self.fields, np.array(xy, float, order="C")
        jacobian = np.tile([1.0, 0.0, 0.0, 1.0], (jacobians, 1))
        order, gains = _packed(xy, fields.bounds), (self.strength * fields.reach**2)[fields.field]
        order = np.where(order < 0, order[:, :1], order)

        def push(start: int) -> None:
            part = order[start : start + BLOCK]
            sums = np.zeros((len(part), 6 if jacobians else 2, LANES))
            points = xy.take(part, axis=0)  # this and complex numbers are faster than rows of two
            push_packets(*fields.packets(points), gains, np.empty(SCRATCH), sums)
            as_complex(images)[part] += sums[:, 0] + 1j * sums[:, 1]
            if jacobians:
                jacobian[part] += sums[:, 2:].transpose(0, 2, 1)

        in_parallel(push, range(0, len(order), BLOCK))
        # The mirror images cancel at a wall only to rounding.
        for image, place, low, high in zip(images.T, xy.T, fields.walls[:2], fields.walls[2:], strict=True):
            np.copyto(image, place, where=~((place > low) & (place < high)))
        return images, jacobian


def _packed(xy: Floats, bounds: Floats | None = None) -> Ints:
    """The points within `bounds`, in rows of neighbours. The last row is filled up with -1."""
    chosen = np.arange(len(xy))
    if bounds is not None:
        x, y = xy.T
        chosen = np.flatnonzero((x >= bounds[0]) & (y >= bounds[1]) & (x <= bounds[2]) & (y <= bounds[3]))
    order = chosen[hilbert_order(xy[chosen, 0], xy[chosen, 1])]
    return np.append(order, np.full(-len(order) % LANES, -1)).reshape(-1, LANES)


def _by_unit(sides: Ints, arcs: Ints, fields: Ints, rates: Floats, units: int) -> tuple[Ints, Ints, Floats]:
    """What the fields sweep across arcs, summed for the units on either side."""
    rows, columns, sums = *np.empty((2, 2 * len(arcs)), np.int64), np.empty(2 * len(arcs))
    by_field = stable_order(fields)
    size = _sum_entries(by_field, sides, arcs, fields, rates, np.full(units, -1), rows, columns, sums)
    return rows[:size].copy(), columns[:size].copy(), sums[:size].copy()


@kernel
def _sum_entries(
    by_field: Ints, sides: Ints, arcs: Ints, fields: Ints, rates: Floats, latest: Ints,
    rows: Ints, columns: Ints, sums: Floats,
) -> int:  # fmt: skip
    """`latest` is each row's last entry, which is the one to add to while the field stays the same."""
    size = 0
    for k in by_field:
        for side in range(2):
            row = sides[arcs[k], side]
            if row >= 0:
                if latest[row] < 0 or columns[latest[row]] != fields[k]:
                    latest[row], rows[size], columns[size], sums[size] = size, row, fields[k], 0.0
                    size += 1
                sums[latest[row]] += (1 - 2 * side) * rates[k]
    return size


def _sweepers(borders: Borders, chosen: Flags, spacing: Floats | None) -> tuple[Floats, Floats, Ints]:
    """Points of the chosen arcs, the stretch of border that each stands for, and its arc."""
    vertex = np.flatnonzero(chosen[borders.arc])
    xy, arc = as_complex(borders.xy)[vertex], borders.arc[vertex]
    step = np.diff(xy, append=xy[-1:]) * borders.is_edge[vertex]
    span = (step + np.roll(step, 1)) * 0.5
    if spacing is None:
        return as_xy(xy), as_xy(span), arc
    lengths = borders.lengths[vertex]
    weights = lengths + np.roll(lengths, 1) + np.finfo(float).tiny
    bins = np.floor(np.cumsum(np.minimum(weights / 2 / spacing[arc], 1)))
    first = np.flatnonzero((np.diff(bins, prepend=-1) != 0) | (np.diff(arc, prepend=-1) != 0))
    moments, weights, span = (np.add.reduceat(each, first) for each in (xy * weights, weights, span))
    return as_xy(moments) / weights[:, None], as_xy(span), arc[first]
