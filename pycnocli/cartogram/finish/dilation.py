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

from pycnocli.borders.arcs import Borders, ranks
from pycnocli.borders.grid import Bounds
from pycnocli.borders.rtree import RTree
from pycnocli.kernels import Floats, Ints, helper, in_parallel, kernel, sum_by

BUNDLE = 8  # segments of one unit that share a box in the tree
BLOCK = 4096  # points in one thread's task; fixed, so that sums do not depend on the threads
ARCTAN_OF_ONE = 0.785398126  # by the series in `_angle`, which makes that continuous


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

    def area_rates(self, borders: Borders, units: Ints) -> tuple[Ints, Ints, Floats]:
        """The derivatives of the areas of the fields' own units by the strengths, as a sparse
        matrix of (unit's field, pushing field, rate)."""
        count = len(units)
        field_of = np.full(borders.units + 1, -1)
        field_of[units] = np.arange(count)
        sides = field_of[borders.sides]
        vertices = np.flatnonzero(sides.max(axis=1)[borders.arc] >= 0)
        step = np.diff(borders.xy, axis=0, append=borders.xy[-1:]) * borders.is_edge[:, None]

        def gather(start: int) -> tuple[Ints, Ints, Floats]:
            part = vertices[start : start + BLOCK]
            xy, span = borders.xy[part], (step[part] + step[part - 1]) / 2
            near_start, near = self.near(xy)
            arcs, fields, rates = np.empty_like(near), np.empty_like(near), np.empty(len(near))
            tables = (self.frames, *self.bundles, self.softness, np.full(count, -1))
            size = _area_rates(xy, span, borders.arc[part], near_start, near, *tables, arcs, fields, rates)
            return arcs[:size].copy(), fields[:size].copy(), rates[:size].copy()

        parts = in_parallel(gather, range(0, len(vertices), BLOCK))
        arc, field, rate = (np.concatenate(column) for column in zip(*parts, strict=True))
        row, rate = sides[arc].T.ravel(), rate * self.reach[field] ** 2
        keys, slot = np.unique((row * count + np.tile(field, 2))[row >= 0], return_inverse=True)
        return *np.divmod(keys, count), sum_by(slot, np.concatenate([rate, -rate])[row >= 0])

    @cached_property
    def bundles(self) -> tuple[Ints, Ints]:
        """Each bundle's first segment (with the number of segments last), and its field."""
        first = np.flatnonzero(ranks(np.bincount(self.field)) % BUNDLE == 0)
        return np.append(first, len(self.field)), self.field[first]

    @cached_property
    def frames(self) -> Floats:
        """For each segment: its start, its direction over R, and its length over R."""
        along, reach = self.segments[:, 2:] - self.segments[:, :2], self.reach[self.field]
        length = np.hypot(*along.T)
        return np.column_stack([self.segments[:, :2], along / (length * reach)[:, None], length / reach])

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
        fields, xy = self.fields, np.ascontiguousarray(xy)
        images, jacobian = np.empty((len(xy), 2)), np.empty((jacobians, 4))
        tables = (fields.frames, *fields.bundles, fields.softness, fields.reach, self.strength)
        walls = np.array(fields.walls, float)

        def push(start: int) -> None:
            part = slice(start, start + BLOCK)
            near_start, near = fields.near(xy[part])
            _push(xy[part], near_start, near, *tables, walls, images[part], jacobian[part])

        in_parallel(push, range(0, len(xy), BLOCK))
        return images, jacobian


@helper
def _angle(y: float, x: float) -> float:
    """atan2 for y ≥ 0, several times faster and good to 1e-7."""
    z = (abs(x) - y) / (abs(x) + y)
    w = z * z
    tail = 0.0964200441 + w * (-0.0559098861 + w * (0.0218612288 - 0.0040540580 * w))
    series = 0.9999993329 + w * (-0.3332985605 + w * (0.1994653599 + w * (-0.1390853351 + w * tail)))
    acute = ARCTAN_OF_ONE - z * series
    return acute if x > 0 else 4 * ARCTAN_OF_ONE - acute


@helper
def _integral(
    frames: Floats, segment: int, x: float, y: float, softness: float
) -> tuple[float, float, float]:
    """The kernel integrated along a segment, and the derivatives of that along the segment and
    along its outward normal. Lengths are in units of the reach."""
    px, py = x - frames[segment, 0], y - frames[segment, 1]
    foot = px * frames[segment, 2] + py * frames[segment, 3]
    height = px * frames[segment, 3] - py * frames[segment, 2]
    h2, low, high = height * height + softness * softness, -foot, frames[segment, 4] - foot
    nearest = max(max(low, -high), 0.0)
    if nearest * nearest + h2 >= 1:
        return 0.0, 0.0, 0.0
    half, h = np.sqrt(1 - h2), np.sqrt(h2)
    low, high = max(low, -half), min(high, half)
    log_low = np.log(low * low + h2) if low > -half else 0.0
    log_high = np.log(high * high + h2) if high < half else 0.0
    span, angle = high - low, _angle(h * (high - low), h2 + low * high)
    polynomial = span * (1 + h2 + (low * low + low * high + high * high) * (1 / 3))
    value = (low * log_low - high * log_high + polynomial) / 2 - h * angle
    return value, (log_high - log_low - span * (low + high)) / 2, height * (span - angle / h)


@kernel
def _push(
    xy: Floats,
    near_start: Ints,
    near: Ints,
    frames: Floats,
    bundle_start: Ints,
    bundle_field: Ints,
    softness: Floats,
    reach: Floats,
    strength: Floats,
    walls: Floats,
    images: Floats,
    jacobian: Floats,
) -> None:
    for k in range(len(xy)):
        x, y = xy[k, 0], xy[k, 1]
        u = v = ux = uy = vx = vy = 0.0
        for entry in range(near_start[k], near_start[k + 1]):
            bundle = near[entry]
            gain = strength[bundle_field[bundle]] * reach[bundle_field[bundle]] ** 2
            for segment in range(np.uint64(bundle_start[bundle]), np.uint64(bundle_start[bundle + 1])):
                weight, along, outward = _integral(frames, segment, x, y, softness[bundle_field[bundle]])
                tx, ty = frames[segment, 2], frames[segment, 3]
                u, v = u + gain * weight * ty, v - gain * weight * tx
                if len(jacobian):
                    along, outward = gain * along, gain * outward
                    wx, wy = along * tx + outward * ty, along * ty - outward * tx
                    ux, uy, vx, vy = ux + wx * ty, uy + wy * ty, vx - wx * tx, vy - wy * tx
        # The mirror images cancel at a wall only to rounding.
        images[k, 0] = x + u if walls[0] < x < walls[2] else x
        images[k, 1] = y + v if walls[1] < y < walls[3] else y
        if len(jacobian):
            jacobian[k, 0], jacobian[k, 1], jacobian[k, 2], jacobian[k, 3] = 1 + ux, uy, vx, 1 + vy


@kernel
def _area_rates(
    xy: Floats,
    span: Floats,
    arc: Ints,
    near_start: Ints,
    near: Ints,
    frames: Floats,
    bundle_start: Ints,
    bundle_field: Ints,
    softness: Floats,
    slots: Ints,
    arcs: Ints,
    fields: Ints,
    rates: Floats,
) -> int:
    """Sum, over each arc, the area that each field sweeps to its right, over the field's R²."""
    size = 0
    for k in range(len(xy)):
        for entry in range(near_start[k], near_start[k + 1]):
            bundle, rate = near[entry], 0.0
            for segment in range(np.uint64(bundle_start[bundle]), np.uint64(bundle_start[bundle + 1])):
                weight = _integral(frames, segment, xy[k, 0], xy[k, 1], softness[bundle_field[bundle]])[0]
                rate += weight * (frames[segment, 2] * span[k, 0] + frames[segment, 3] * span[k, 1])
            field = bundle_field[bundle]
            if rate != 0:
                if slots[field] < 0 or arcs[slots[field]] != arc[k]:
                    slots[field], arcs[size], fields[size], rates[size] = size, arc[k], field, 0.0
                    size += 1
                rates[slots[field]] += rate
    return size
