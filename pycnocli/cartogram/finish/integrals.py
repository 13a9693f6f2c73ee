"""The kernel of a dilation, integrated along segments, for packets of neighbouring points at once.

The loops over a packet's lanes have no branch and call no library, so that they compile to vector
instructions. A segment that is out of reach adds exactly 0, so no sum depends on a point's packet.
"""

from __future__ import annotations

import numpy as np

from pycnocli.kernels import Floats, Ints, fused, fused_helper

LANES = 16  # points in a packet; more would waste work on those that are out of reach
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


@fused_helper
def _integral(foot: float, height: float, length: float, softness: float) -> tuple[float, float, float]:
    """The kernel integrated along a segment, and the derivatives of that along the segment and along its
    outward normal, at a point with this foot and height. Lengths are in units of the reach."""
    h2 = min(height * height + softness * softness, 1.0)
    half, h = np.sqrt(1 - h2), np.sqrt(h2)
    low, high = min(max(-foot, -half), half), min(max(length - foot, -half), half)
    span = high - low
    (low_exponent, a), (high_exponent, b) = _split(low * low + h2), _split(high * high + h2)
    # The segment is seen at the angle atan2(y, x). One division serves that and both logarithms.
    x, y = h2 + low * high, h * span
    c = abs(x) + y
    inverse = 1 / ((a + 1) * (b + 1) * c)
    log_low = _log(low_exponent, (a - 1) * (b + 1) * c * inverse)
    log_high = _log(high_exponent, (b - 1) * (a + 1) * c * inverse)
    acute = ARCTAN_OF_ONE - _arctan((abs(x) - y) * (a + 1) * (b + 1) * inverse)
    angle = acute if x > 0 else 4 * ARCTAN_OF_ONE - acute
    polynomial = span * (1 + h2 + (low * low + low * high + high * high) * (1 / 3))
    value = (low * log_low - high * log_high + polynomial) / 2 - h * angle
    along, outward = (log_high - log_low - span * (low + high)) / 2, height * (span - angle / h)
    return (value, along, outward) if span > 0 else (0.0, 0.0, 0.0)


@fused_helper
def _may_reach(frames: Floats, segment: int, boxes: Floats, packet: int, softness: float) -> bool:
    """By the box around the packet's own, in the frame of the segment."""
    tx, ty, half = frames[segment, 2], frames[segment, 3], frames[segment, 4] / 2
    wide, high = (boxes[packet, 2] - boxes[packet, 0]) / 2, (boxes[packet, 3] - boxes[packet, 1]) / 2
    px, py = boxes[packet, 0] - frames[segment, 0] + wide, boxes[packet, 1] - frames[segment, 1] + high
    beyond = max(abs(px * tx + py * ty - half) - half - wide * abs(tx) - high * abs(ty), 0.0)
    beside = max(abs(px * ty - py * tx) - wide * abs(ty) - high * abs(tx), 0.0)
    return beyond * beyond + beside * beside + softness * softness < 1.001


@fused
def push_packets(
    xy: Floats, boxes: Floats, near_start: Ints, near: Ints, frames: Floats, bundle_start: Ints,
    bundle_field: Ints, softness: Floats, gains: Floats, sums: Floats,
) -> None:  # fmt: skip
    """Add the fields to `sums`, which has for each packet the rows u, v, and perhaps ux, uy, vx, vy."""
    lanes = np.uint64(xy.shape[2])
    for packet in range(len(xy)):
        for entry in range(near_start[packet], near_start[packet + 1]):
            bundle = near[entry]
            gain, soft = gains[bundle_field[bundle]], softness[bundle_field[bundle]]
            for segment in range(bundle_start[bundle], bundle_start[bundle + 1]):
                if gain == 0 or not _may_reach(frames, segment, boxes, packet, soft):
                    continue
                x, y, length = frames[segment, 0], frames[segment, 1], frames[segment, 4]
                tx, ty = frames[segment, 2], frames[segment, 3]
                gx, gy = gain * tx, gain * ty
                if sums.shape[1] == 2:
                    for k in range(lanes):
                        px, py = xy[packet, 0, k] - x, xy[packet, 1, k] - y
                        value = _integral(px * tx + py * ty, px * ty - py * tx, length, soft)[0]
                        sums[packet, 0, k] += value * gy
                        sums[packet, 1, k] -= value * gx
                    continue
                for k in range(lanes):
                    px, py = xy[packet, 0, k] - x, xy[packet, 1, k] - y
                    value, along, outward = _integral(px * tx + py * ty, px * ty - py * tx, length, soft)
                    wx, wy = along * tx + outward * ty, along * ty - outward * tx
                    sums[packet, 0, k] += value * gy
                    sums[packet, 1, k] -= value * gx
                    sums[packet, 2, k] += wx * gy
                    sums[packet, 3, k] += wy * gy
                    sums[packet, 4, k] -= wx * gx
                    sums[packet, 5, k] -= wy * gx


@fused
def sweep_packets(
    xy: Floats, boxes: Floats, near_start: Ints, near: Ints, frames: Floats, bundle_start: Ints,
    bundle_field: Ints, softness: Floats, spans: Floats, arc: Ints, arcs: Ints, fields: Ints, rates: Floats,
) -> int:  # fmt: skip
    """List, by arc and field, the area that the field sweeps to the arc's right, over the field's R²."""
    lanes, size, swept = np.uint64(xy.shape[2]), 0, np.zeros(xy.shape[2])
    for packet in range(len(xy)):
        for entry in range(near_start[packet], near_start[packet + 1]):
            bundle = near[entry]
            field = bundle_field[bundle]
            soft = softness[field]
            for segment in range(bundle_start[bundle], bundle_start[bundle + 1]):
                if _may_reach(frames, segment, boxes, packet, soft):
                    x, y, length = frames[segment, 0], frames[segment, 1], frames[segment, 4]
                    tx, ty = frames[segment, 2], frames[segment, 3]
                    for k in range(lanes):
                        px, py = xy[packet, 0, k] - x, xy[packet, 1, k] - y
                        value = _integral(px * tx + py * ty, px * ty - py * tx, length, soft)[0]
                        swept[k] += value * (tx * spans[packet, 0, k] + ty * spans[packet, 1, k])
            if entry + 1 == near_start[packet + 1] or bundle_field[near[entry + 1]] != field:
                for k in range(lanes):
                    if swept[k] != 0:
                        if not size or arcs[size - 1] != arc[packet, k] or fields[size - 1] != field:
                            arcs[size], fields[size], rates[size], size = arc[packet, k], field, 0.0, size + 1
                        rates[size - 1] += swept[k]
                        swept[k] = 0.0
    return size
