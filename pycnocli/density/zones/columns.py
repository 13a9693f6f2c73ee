"""A zone's value of a count, an average or a category, from those of the units that it overlaps."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from pycnocli.density.zones.overlay import Overlaps
from pycnocli.kernels import Flags, Floats, sum_by


@dataclass(frozen=True)
class Zoning:
    ground: Overlaps  # of the units as they are
    usable: Overlaps  # of the same, less what is excluded
    areas: Floats  # of the zones; NaN for one that has no shape

    @cached_property
    def _ground_areas(self) -> Floats:
        return shapely.area(self.ground.shapes)

    def coverage(self, units: Flags) -> Floats:
        """The share of each zone that lies on these units."""
        areas = sum_by(self.ground.zone, self._ground_areas * units[self.ground.unit], len(self.areas))
        return np.divide(areas, self.areas, out=self.areas * 0, where=self.areas > 0)

    def sums(self, amounts: Floats, known: Flags) -> Floats:
        """Of an amount in each overlap. NaN where a zone has no shape, or meets only unknown units."""
        sums = sum_by(self.usable.zone, amounts, len(self.areas))
        sums[~(self.coverage(known) > 0) & (self.coverage(~known) != 0)] = np.nan
        return sums

    def means(self, values: Floats, weights: Floats) -> Floats:
        """Of the units' values, by the weight of each overlap. NaN where none with a value weighs."""
        values, zone, size = values[self.usable.unit], self.usable.zone, len(self.areas)
        known = ~np.isnan(values) & (weights > 0)
        values, weights, zone = values[known], weights[known], zone[known]
        means = sum_by(zone, values * (weights / sum_by(zone, weights, size)[zone]), size)
        # Rounding must not take a mean beyond its values, least of all where they are one and the same.
        least, most = np.full((2, size), np.nan)
        np.fmin.at(least, zone, values)
        np.fmax.at(most, zone, values)
        return np.clip(means, least, most)
