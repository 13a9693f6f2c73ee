"""Replenishing: bring each unit's mass to its count without putting steps back at the borders.

The blur of the flow passes leaks mass from unit to unit and out to sea. Scaling each unit by its
own factor would mend that with a step at every border. So the logarithms of those factors are
blurred and applied, widely at first and then ever more narrowly, until what is left is too small
to see; `exact_sums` removes that.
"""

from __future__ import annotations

import numpy as np

from pycnocli.borders.coverage import Coverage
from pycnocli.density.blocks import block_masses, block_shape, blurred, modulate
from pycnocli.density.limiter import Limits
from pycnocli.kernels import Floats, sum_by

WIDEST = 1 / 16  # the first blur, over the long side of the raster
# At each width. More rounds would lean harder on wide blurs, which carry a city's count far into
# the country and hollow out its neighbours: that is smoother, and further from the truth.
ROUNDS = 1
# A blur of this many cells or fewer carries nothing far, and more rounds soften the steps that remain.
NARROW, NARROW_ROUNDS = 4, 3
FINEST_LIMITED = 1 / 256  # of the long side; the narrowest blurs are left to soften what the limits clip
INVISIBLE = 2e-3  # a step at a border, in the logarithm
TINY = np.finfo(float).tiny
MOST_BLOCKS = 5_000_000  # on a raster so fine, a blur of two cells or more is narrow enough


def replenish(
    coverage: Coverage, counts: Floats, raster: Floats, limits: Limits | None = None,
    capacity: Floats | None = None,
) -> None:  # fmt: skip
    """Correct a raster of mass per whole cell, in place. `limits` are on its mass per `capacity`, if any."""
    size = 2 ** max(round(np.log2(WIDEST * max(raster.shape))), 0)
    while size >= 1 and raster.size / size**2 <= MOST_BLOCKS:
        is_limited = size >= min(NARROW, FINEST_LIMITED * max(raster.shape))
        correction, done = _correction(
            coverage, counts, raster, size, limits if is_limited else None, capacity
        )
        modulate(raster, correction, size)
        if done:
            return
        size //= 2


def _correction(
    coverage: Coverage, counts: Floats, raster: Floats, size: int, limits: Limits | None,
    capacity: Floats | None,
) -> tuple[Floats, bool]:  # fmt: skip
    """The logarithm of the factor for each block, and whether the raster was already close enough."""
    shape = block_shape(raster.shape, size)
    unit, block, mass, area = block_masses(coverage, raster, size)
    live = (mass > 0) & (counts[unit] > 0)
    unit, block, mass, area = unit[live], block[live], mass[live], area[live]
    room = block_masses(coverage, capacity, size)[2][live] if limits and capacity is not None else area
    # Where units share a blur, each has a say by the geometric mean of its area and its mass.
    say = np.sqrt(area * mass)

    def spread(values: Floats) -> Floats:
        return blurred(sum_by(block, values, shape[0] * shape[1]).reshape(shape))

    weight = np.maximum(spread(say), TINY)
    correction = np.zeros(shape)
    for rounds in range(ROUNDS if size > NARROW else NARROW_ROUNDS):
        now = mass * np.exp(correction.ravel())[block] if rounds else mass
        if limits:
            wanted = each = np.log(np.maximum(limits.applied(unit, now, room, counts) / now, TINY))
        else:
            held = np.bincount(unit, now, len(counts))
            wanted = np.log(np.divide(counts, held, out=np.ones(len(counts)), where=held > 0))
            each = wanted[unit]
        correction += spread(say * each) / weight
        if np.abs(wanted).max(initial=0) < INVISIBLE:
            return correction, rounds == 0
    return correction, False
