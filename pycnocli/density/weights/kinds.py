"""The weights on one grid, as kinds that are added up with a coefficient each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pycnocli.borders.coverage import Coverage
from pycnocli.kernels import Floats, Ints, in_slices, kernel

MOST_CLASSES = 255  # so that each takes a byte
BACKGROUND = "background"
BACKGROUND_SHARE = 0.2  # what is expected to lie away from all points and lines, before the counts speak


@dataclass(frozen=True)
class Weights:
    names: Sequence[str]  # of the kinds: classes, or points, lines and polygons; then the background, if any
    blend: Callable[[Floats], Floats]  # from the coefficients of all but the background to weight per km²
    are_classes: bool = False  # whose densities are to be fitted
    has_background: bool = False
    blur: float | None = None  # the median width of points and lines, in metres

    @classmethod
    def as_given(cls, values: Floats) -> Weights:
        return cls(["raster"], lambda coefficients: coefficients[0] * values)

    @classmethod
    def of_classes(cls, names: Sequence[str], samples: Ints, across: int) -> Weights:
        """From the class at `across` by `across` points of each cell: 1 for the first name, 0 for none."""

        def blend(coefficients: Floats) -> Floats:
            means = np.zeros((samples.shape[0] // across, samples.shape[1] // across))
            table = np.append(0, coefficients) / across**2
            in_slices(_add_classes, len(means), samples, across, table, means, least=64)
            return means

        return cls(names, blend, are_classes=True)

    def per_km2(self, coefficients: Floats) -> Floats:
        if self.has_background:
            return self.blend(coefficients[:-1]) + coefficients[-1]
        return self.blend(coefficients)

    def amounts(self, coverage: Coverage, km2: Floats) -> Floats:
        """What each unit (row) has of each kind (column), given the usable area of each cell."""
        return np.column_stack([coverage.sums(self.per_km2(one) * km2) for one in np.eye(len(self.names))])

    def prior(self, amounts: Floats) -> Floats:
        """The share of the count that each kind is expected to hold: classes are alike, area for area."""
        sums = amounts.sum(axis=0)[: len(self.names) - self.has_background]
        shares = sums if self.are_classes else (sums > 0).astype(float)
        shares = shares / (shares.sum() or 1)
        return np.append(shares * (1 - BACKGROUND_SHARE), BACKGROUND_SHARE) if self.has_background else shares


@kernel
def _add_classes(start: int, stop: int, samples: Ints, across: int, table: Floats, sums: Floats) -> None:
    for row in range(start * across, stop * across):
        for column in range(sums.shape[1]):
            for k in range(column * across, (column + 1) * across):
                sums[row // across, column] += table[samples[row, k]]
