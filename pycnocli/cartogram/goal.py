"""The area that each unit should have, and whether it has it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycnocli.kernels import Flags, Floats

# How far from its target a unit may end if it has no count, or the count 0; and the whole map.
NULL_TOLERANCE, ZERO_TOLERANCE, TOTAL_TOLERANCE = 0.01, 0.25, 1e-3
# The solver lets a unit with the count 0 be once it is within the first, until it drifts past the second.
ZERO_SLACK = (0.1, 0.22)


@dataclass(frozen=True)
class Goal:
    counts: Floats  # NaN where a unit has none
    targets: Floats

    @classmethod
    def of(cls, counts: Floats, areas: Floats, zero_area: float) -> Goal:
        """A unit with no count keeps its area, one with 0 a share of it; the others divide the rest."""
        positive = counts > 0
        targets = np.where(counts == 0, zero_area * areas, areas)
        shares = counts[positive] / counts[positive].max(initial=0)
        targets[positive] = shares / shares.sum() * (areas.sum() - targets[~positive].sum())
        return cls(counts, targets)

    def eased(self, areas: Floats, settled: Flags) -> tuple[Floats, Flags]:
        """Targets that leave alone the units with the count 0 that are near enough; and those units.

        They are slivers, on which the last digits would cost more than on all the others.
        """
        slack, positive = np.where(settled, ZERO_SLACK[1], ZERO_SLACK[0]), self.counts > 0
        settled = (self.counts == 0) & (np.abs(areas / self.targets - 1) < slack)
        targets = np.where(settled, areas, self.targets)
        if settled.any() and positive.any():
            targets[positive] *= 1 + (self.targets - targets).sum() / targets[positive].sum()
        return targets, settled

    def errors(self, areas: Floats) -> Floats:
        """Each unit's relative error; for a positive one, that of its share among the positive ones."""
        positive = self.counts > 0
        drift = areas[positive].sum() / self.targets[positive].sum() if positive.any() else 1.0
        return areas / self.targets / np.where(positive, drift, 1.0) - 1

    def worst(self, areas: Floats) -> float:
        return float(np.abs(self.errors(areas))[self.counts > 0].max(initial=0))

    def misses(self, areas: Floats, tolerance: float) -> Floats:
        """Each unit's error over what it is allowed: above 1 is a miss."""
        others = np.where(self.counts == 0, ZERO_TOLERANCE, NULL_TOLERANCE)
        return np.abs(self.errors(areas)) / np.where(self.counts > 0, tolerance, others)

    def shortfall(self, areas: Floats, tolerance: float) -> float:
        """The worst miss of any unit or of the total area: 1 or less if the goal is met."""
        total = abs(areas.sum() / self.targets.sum() - 1) / min(tolerance, TOTAL_TOLERANCE)
        return max(float(self.misses(areas, tolerance).max()), total)


def raised(counts: Floats, min_share: float | None) -> Floats:
    """The counts, with each positive one raised to at least this share of their total."""
    if not min_share:
        return counts
    return np.where(counts > 0, np.maximum(counts, min_share * np.nansum(counts)), counts)
