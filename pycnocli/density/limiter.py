"""How far a unit's density may stray from its mean, so that smoothing invents no pattern.

Whatever a dense unit's slope puts in its neighbour must be missing from the rest of that neighbour.
Left alone, that digs a moat. As with the slope limiters of fluid dynamics, the surface in each unit is
kept near the range of its own and its neighbours' means, and is level where those are.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycnocli.borders.arcs import Borders
from pycnocli.kernels import Floats, Ints, kernel, sum_by

# Of the sparsest neighbour's mean. With exact sums, a floor of 1 would allow only a step at the border.
FLOOR = 0.8
UNBOUNDED = 1e100  # beside a unit with the count 0; infinity would not bear multiplying by 0
ROUNDS = 6  # of clipping and scaling back to the count


@dataclass(frozen=True)
class Limits:
    """For each unit, over its own mean."""

    low: Floats
    high: Floats

    @classmethod
    def of(cls, densities: Floats, borders: Borders) -> Limits:
        """A unit whose density is NaN bounds nothing."""
        pairs = borders.sides[(borders.sides >= 0).all(axis=1)]
        least, most = densities.copy(), densities.copy()
        for unit, neighbour in (pairs.T, pairs.T[::-1]):
            np.fmin.at(least, unit, densities[neighbour])
            np.fmax.at(most, unit, densities[neighbour])
        with np.errstate(all="ignore"):
            slack = np.sqrt(most / least)  # a peak must rise above its mean, as a hollow must sink
            low, high = least / densities * np.maximum(FLOOR, 1 / slack), most / densities * slack
        return cls(np.nan_to_num(low), np.fmin(high, UNBOUNDED))

    def only(self, units: Ints) -> Limits:
        return Limits(self.low[units], self.high[units])

    def applied(self, unit: Ints, mass: Floats, capacity: Floats, counts: Floats) -> Floats:
        """The masses of pieces of units, brought within the limits and to the counts."""
        units = len(counts)
        level = capacity * _factors(counts, sum_by(unit, capacity, units))[unit]
        result, held = mass.copy(), sum_by(unit, mass, units)
        for _ in range(ROUNDS):
            factors, held = _factors(counts, held), np.zeros(units)
            _clip(unit, factors, self.low, self.high, level, result, held)
        return result * _factors(counts, held)[unit]


def _factors(counts: Floats, held: Floats) -> Floats:
    return np.divide(counts, held, out=np.zeros(len(held)), where=held > 0)


@kernel
def _clip(
    units: Ints, factors: Floats, low: Floats, high: Floats, level: Floats, mass: Floats, held: Floats
) -> None:
    for k in range(len(units)):
        unit = units[k]
        mass[k] = min(max(mass[k] * factors[unit], level[k] * low[unit]), level[k] * high[unit])
        held[unit] += mass[k]
