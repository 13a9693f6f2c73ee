"""Easing a finishing step wherever its fields together would squeeze the plane nearly flat."""

from __future__ import annotations

import numpy as np

from pycnocli.cartogram.finish.dilation import Dilation, Fields
from pycnocli.kernels import Floats, Ints

HARMLESS = 0.03  # a strength too small for its squeeze to need testing
# It is tested at two places by each segment, and at more where those have this share of the most.
SUSPECT = 0.73
FIRST_LOOK = ((0.0, 0.0), (0.5, 1.0))
CLOSE_LOOK = (
    *FIRST_LOOK,
    (0.5, 3.0),
    *((along, deep) for along in (0.1, 0.3, 0.7, 0.9) for deep in (0.0, 1.5)),
)


def unfolded(dilation: Dilation, most: float) -> Dilation:
    """The step with no squeeze in any direction above `most`. Below 1, it is one-to-one."""
    fields = dilation.fields
    strong = np.flatnonzero(np.abs(dilation.strength[fields.field]) > HARMLESS)
    squeeze = _squeeze(dilation, _probes(fields, strong, FIRST_LOOK)).reshape(-1, len(FIRST_LOOK))
    probes = _probes(fields, strong[squeeze.max(axis=1) > SUSPECT * most], CLOSE_LOOK)
    while True:
        load = _squeeze(dilation, probes) / most
        if not (folded := load > 1).any():
            return dilation
        dilation = eased(dilation, probes[folded], 0.9 / load[folded])
        probes = probes[load > SUSPECT]


def _probes(fields: Fields, segments: Ints, places: tuple[tuple[float, float], ...]) -> Floats:
    """Points by each segment, at a fraction along it and a depth into its unit in softnesses."""
    tail, along = fields.segments[segments, :2], fields.segments[segments, 2:] - fields.segments[segments, :2]
    depth = (fields.reach * fields.softness)[fields.field[segments]] / np.hypot(*along.T)
    inwards = along[:, ::-1] * [-1, 1] * depth[:, None]
    return np.stack([tail + fraction * along + deep * inwards for fraction, deep in places], axis=1).reshape(
        -1, 2
    )


def _squeeze(dilation: Dilation, xy: Floats) -> Floats:
    """1 less the least eigenvalue of the Jacobian, which is symmetric."""
    a, b, c, d = dilation.linearised(xy)[1].T
    return 1 - (a + d - np.hypot(a - d, b + c)) / 2


def eased(dilation: Dilation, spots: Floats, factors: Floats) -> Dilation:
    """The step with each field that reaches a spot scaled by that spot's factor."""
    start, near = dilation.fields.near(spots)
    least = np.ones(len(dilation.strength))
    np.minimum.at(least, dilation.fields.bundles[1][near], np.repeat(factors, np.diff(start)))
    return Dilation(dilation.fields, dilation.strength * least)
