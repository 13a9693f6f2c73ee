"""The kernel of a dilation, integrated along segments, for packets of neighbouring points at once.

The work is a list of pairs of a packet and a segment. The loops over their points have no branch and call no
library, so that they compile to vector instructions. A segment that is out of reach adds exactly 0, so no sum
depends on a point's packet.
"""

from __future__ import annotations

import numpy as np

from pycnocli.kernels import Floats, Index, Ints, fused, fused_helper

LANES = 16  # points in a packet; more would waste work on those that are out of reach
BATCH = 12  # pairs that are integrated together, in the fastest cache
# Where each quantity of a batch starts in its scratch array. Those that are wanted come first.
VALUE, ALONG, OUTWARD, HEIGHT, H2, H, LOW, HIGH, LOG_LOW, LOG_HIGH, TWOS_LOW, TWOS_HIGH, ANGLE, SCRATCH = (
    np.arange(14, dtype=np.uint64) * np.uint64(BATCH * LANES)
)
ARCTAN_OF_ONE = 0.785398126  # by the series in `_arctan`, which makes the angle continuous
ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of √½
TWO_TO_52 = 0x4330000000000000  # those of 2⁵², whose last bits count in ones


@fused_helper
def _split(x: float) -> tuple[float, float]:
    """e and m with x = 2ᵉ m, and m between √½ and √2."""
    bits = np.float64(x).view(np.int64)
    biased = np.int64(np.uint64(bits - ROOT_HALF + (1023 << 52)) >> np.uint64(52))
    mantissa = np.int64(bits - ((biased - 1023) << 52)).view(np.float64)
    return np.int64(biased | TWO_TO_52).view(np.float64) - (2.0**52 + 1023), mantissa


@fused_helper
def _log(exponent: float, s: float) -> float:
    """log(2ᵉ m), from s = (m − 1) / (m + 1)."""
    w = s * s
    v = w * w
    even = 2 + v * (2 / 5 + v * (2 / 9 + v * (2 / 13 + v * (2 / 17))))
    odd = 2 / 3 + v * (2 / 7 + v * (2 / 11 + v * (2 / 15)))
    return exponent * np.log(2.0) + s * (even + w * odd)


@fused_helper
def _arctan(z: float) -> float:
    """For |z| ≤ 1, good to 1e-7."""
    w = z * z
    v = w * w
    even = 0.9999993329 + v * (0.1994653599 + v * (0.0964200441 + v * 0.0218612288))
    odd = 0.3332985605 + v * (0.1390853351 + v * (0.0559098861 + v * 0.0040540580))
    return z * (even - w * odd)


@fused
def _integrate(xy: Floats, frames: Floats, pairs: Ints, with_slopes: bool, w: Floats) -> None:
    """The kernel integrated along the segment, at each point of a batch of pairs; and perhaps the derivatives
    of that along the segment and along its outward normal. Lengths are in units of the reach.

    One long loop would wait for each root and quotient in turn. Short ones keep several points under way.
    """
    lanes = np.uint64(xy.shape[2])
    for pair in range(len(pairs)):
        packet, segment = pairs[pair, 0], pairs[pair, 1]
        x, y, tx, ty = frames[segment, 0], frames[segment, 1], frames[segment, 2], frames[segment, 3]
        length, softness = frames[segment, 4], frames[segment, 5]
        for lane in range(lanes):
            k: Index = np.uint64(pair) * lanes + lane
            px, py = xy[packet, 0, lane] - x, xy[packet, 1, lane] - y
            foot, height = px * tx + py * ty, px * ty - py * tx
            h2 = min(height * height + softness * softness, 1.0)
            half = np.sqrt(1 - h2)
            w[HEIGHT + k], w[H2 + k] = height, h2
            w[LOW + k], w[HIGH + k] = min(max(-foot, -half), half), min(max(length - foot, -half), half)
    points = np.uint64(len(pairs)) * lanes
    for k in range(points):
        low, high, h2 = w[LOW + k], w[HIGH + k], w[H2 + k]
        (w[TWOS_LOW + k], a), (w[TWOS_HIGH + k], b) = _split(low * low + h2), _split(high * high + h2)
        w[H + k] = h = np.sqrt(h2)
        # The segment is seen at the angle atan2(y, x). One division serves that and both logarithms.
        x, y = abs(h2 + low * high), h * (high - low)
        inverse = 1 / ((a + 1) * (b + 1) * (x + y))
        w[LOG_LOW + k] = (a - 1) * (b + 1) * (x + y) * inverse
        w[LOG_HIGH + k] = (b - 1) * (a + 1) * (x + y) * inverse
        w[ANGLE + k] = (x - y) * (a + 1) * (b + 1) * inverse
    for k in range(points):
        w[LOG_LOW + k] = _log(w[TWOS_LOW + k], w[LOG_LOW + k])
        w[LOG_HIGH + k] = _log(w[TWOS_HIGH + k], w[LOG_HIGH + k])
    for k in range(points):
        low, high, h2 = w[LOW + k], w[HIGH + k], w[H2 + k]
        acute = ARCTAN_OF_ONE - _arctan(w[ANGLE + k])
        w[ANGLE + k] = angle = acute if h2 + low * high > 0 else 4 * ARCTAN_OF_ONE - acute
        polynomial = (high - low) * (1 + h2 + (low * low + low * high + high * high) * (1 / 3))
        value = (low * w[LOG_LOW + k] - high * w[LOG_HIGH + k] + polynomial) / 2 - w[H + k] * angle
        w[VALUE + k] = value if high > low else 0.0
    for k in range(points if with_slopes else np.uint64(0)):
        low, high = w[LOW + k], w[HIGH + k]
        along = (w[LOG_HIGH + k] - w[LOG_LOW + k] - (high - low) * (low + high)) / 2
        outward = w[HEIGHT + k] * (high - low - w[ANGLE + k] / w[H + k])
        w[ALONG + k], w[OUTWARD + k] = (along, outward) if high > low else (0.0, 0.0)


@fused
def pair_up(
    boxes: Floats, near_start: Ints, near: Ints, frames: Floats, bundle_start: Ints, pairs: Ints
) -> int:
    """List each packet with the segments that may reach it, among the bundles near it.

    They are judged by the box around the packet's own, in the frame of the segment.
    """
    size = 0
    for packet in range(len(boxes)):
        wide, high = (boxes[packet, 2] - boxes[packet, 0]) / 2, (boxes[packet, 3] - boxes[packet, 1]) / 2
        x, y = boxes[packet, 0], boxes[packet, 1]
        for entry in range(np.uint64(near_start[packet]), np.uint64(near_start[packet + 1])):
            for segment in range(
                np.uint64(bundle_start[near[entry]]), np.uint64(bundle_start[near[entry] + 1])
            ):
                px, py = x - frames[segment, 0] + wide, y - frames[segment, 1] + high
                tx, ty, half = frames[segment, 2], frames[segment, 3], frames[segment, 4] / 2
                beyond = abs(px * tx + py * ty - half) - half - wide * abs(tx) - high * abs(ty)
                beside = abs(px * ty - py * tx) - wide * abs(ty) - high * abs(tx)
                beyond, beside = (
                    (beyond + abs(beyond)) / 2,
                    (beside + abs(beside)) / 2,
                )  # max(…, 0), unbranched
                pairs[np.uint64(size), 0], pairs[np.uint64(size), 1] = packet, segment
                size += beyond * beyond + beside * beside + frames[segment, 5] * frames[segment, 5] < 1.001
    return size


@fused
def push_packets(xy: Floats, frames: Floats, pairs: Ints, gains: Floats, w: Floats, sums: Floats) -> None:
    """Add the fields to `sums`, which has for each packet the rows u, v, and perhaps ux, uy, vx, vy."""
    lanes, with_slopes = np.uint64(xy.shape[2]), sums.shape[1] > 2
    for start in range(0, len(pairs), BATCH):
        batch = pairs[start : start + BATCH]
        _integrate(xy, frames, batch, with_slopes, w)
        for pair in range(len(batch)):
            packet, segment, k = batch[pair, 0], batch[pair, 1], np.uint64(pair) * lanes
            tx, ty = frames[segment, 2], frames[segment, 3]
            gx, gy = gains[segment] * tx, gains[segment] * ty
            for lane in range(lanes):
                value = w[VALUE + k + lane]
                sums[packet, 0, lane] += value * gy
                sums[packet, 1, lane] -= value * gx
            for lane in range(lanes if with_slopes else np.uint64(0)):
                along, outward = w[ALONG + k + lane], w[OUTWARD + k + lane]
                wx, wy = along * tx + outward * ty, along * ty - outward * tx
                sums[packet, 2, lane] += wx * gy
                sums[packet, 3, lane] += wy * gy
                sums[packet, 4, lane] -= wx * gx
                sums[packet, 5, lane] -= wy * gx


@fused
def sweep_packets(
    xy: Floats, frames: Floats, pairs: Ints, field_of: Ints, spans: Floats, arc: Ints, w: Floats,
    swept: Floats, arcs: Ints, fields: Ints, rates: Floats,
) -> int:  # fmt: skip
    """List, by arc and field, the area that the field sweeps to the arc's right, over the field's R²."""
    lanes, size = np.uint64(xy.shape[2]), 0
    for start in range(0, len(pairs), BATCH):
        _integrate(xy, frames, pairs[start : start + BATCH], len(pairs) < 0, w)
        for pair in range(start, min(start + BATCH, len(pairs))):
            packet, segment, k = pairs[pair, 0], pairs[pair, 1], np.uint64(pair - start) * lanes
            field, tx, ty = field_of[segment], frames[segment, 2], frames[segment, 3]
            for lane in range(lanes):
                swept[lane] += w[VALUE + k + lane] * (
                    tx * spans[packet, 0, lane] + ty * spans[packet, 1, lane]
                )
            if (
                pair + 1 < len(pairs)
                and pairs[pair + 1, 0] == packet
                and field_of[pairs[pair + 1, 1]] == field
            ):
                continue
            for lane in range(lanes):
                if swept[lane] != 0:
                    if not size or arcs[size - 1] != arc[packet, lane] or fields[size - 1] != field:
                        arcs[size], fields[size], rates[size], size = arc[packet, lane], field, 0.0, size + 1
                    rates[size - 1] += swept[lane]
                    swept[lane] = 0.0
    return size
