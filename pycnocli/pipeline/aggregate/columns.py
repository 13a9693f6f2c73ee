"""Each new column of the zones, with a warning of whatever it leaves out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from pycnocli.density.zones.columns import Zoning
from pycnocli.density.zones.overlay import PROJECTED_SLIVER
from pycnocli.errors import InputError, Notices, counted, listing
from pycnocli.files.vector.layer import Layer
from pycnocli.kernels import Flags, Floats
from pycnocli.options.zones import ZoneOptions
from pycnocli.pipeline.density.estimator import Estimator
from pycnocli.pipeline.source import Source
from pycnocli.text import quoted

NEGLIGIBLE = 1e-12  # of the total: rounding, and not worth a warning
MOST_CATEGORIES = 255  # columns; a Shapefile holds no more


@dataclass(frozen=True)
class Moved:
    """One new column."""

    name: str
    values: Floats  # NaN is null
    total: float | None = None  # of a count, over the units
    weights: dict[str, Any] | None = None  # the figures of their fit

    @property
    def placed(self) -> float:
        return float(np.nansum(self.values))


@dataclass(frozen=True)
class Mover:
    source: Source
    zones: Layer
    zoning: Zoning
    options: ZoneOptions
    notices: Notices

    def columns(self, estimator: Estimator | None) -> Iterator[Moved]:
        """The counts, the means and the shares. There is no `estimator` if there are no counts."""
        weights, weighed = shapely.area(self.zoning.usable.shapes), np.ones(self.source.borders.units, bool)
        for column, counts in self.source.counts.items():
            assert estimator is not None
            moved, amounts = self._count(column, counts, estimator)
            if column == next(iter(self.source.counts)):
                weights, weighed = amounts, ~np.isnan(counts)
            yield moved
        for asked in self.options.mean:
            attribute = self.source.attribute(asked)
            assert attribute.numbers is not None
            kept = self._kept(attribute.name, weighed & ~np.isnan(attribute.numbers))
            yield Moved(attribute.name, self.zoning.means(attribute.numbers, weights) * kept)
        for asked in self.options.shares:
            attribute = self.source.attribute(asked)
            texts = np.array([text or "" for text in attribute.texts], object)
            kept, categories = self._kept(attribute.name, weighed & (texts != "")), sorted(set(texts) - {""})
            if not 0 < len(categories) <= MOST_CATEGORIES:
                raise InputError(
                    f"--shares takes 1 to {MOST_CATEGORIES} categories, and {quoted(attribute.name)} has "
                    f"{len(categories):,}; a column of amounts goes with -c or --mean"
                )
            for category in categories:
                shares = self.zoning.means(np.where(texts == "", np.nan, texts == category), weights)
                yield Moved(f"{attribute.name}_{category}", shares * kept)

    def _count(self, column: str, counts: Floats, estimator: Estimator) -> tuple[Moved, Floats]:
        """The column, and its amount in each overlap."""
        found, raster, overlaps = estimator.of(column), estimator.raster, self.zoning.usable
        # The plateau's border cells are averages; the weighting by area that it stands for is exact.
        is_level = estimator.options.method == "plateau"
        density = np.array(found.estimate.capacity if is_level else found.estimate.surface.mass)
        if raster.usable is not None:  # the overlaps have lost their excluded ground already
            np.divide(density, raster.usable, out=density, where=raster.usable > 0)
        shares, outside = overlaps.shares(raster.grid, density)
        amounts, known = shares * np.nan_to_num(counts)[overlaps.unit], ~np.isnan(counts)
        self._account(column, amounts, outside)
        sums = self.zoning.sums(amounts, known) * self._kept(column, known)
        return Moved(column, sums, float(np.nansum(counts)), found.weights), amounts

    def _kept(self, column: str, known: Flags) -> Floats:
        """1 for each zone, or NaN where --min-coverage leaves it out."""
        coverage = self.zoning.coverage(known)
        kept = ~(coverage < (self.options.min_coverage or 0) * (1 - PROJECTED_SLIVER))
        unknown = self.zoning.coverage(~known) * (kept & (coverage > 0))
        if number := int(np.count_nonzero(unknown > 0)):
            labels, most = (
                self.zones.labels(),
                np.argsort(-np.nan_to_num(unknown), kind="stable")[: min(number, 3)],
            )
            self.notices.warn(
                f"{quoted(column)} is known for only part of {counted(number, 'zone')}, where units have no "
                f"value: {listing(f'{100 * unknown[k]:.3g}% of {labels[k]}' for k in most.tolist())}"
                f"{' and more' * (number > 3)}; --min-coverage makes such zones null"
            )
        return np.where(kept, 1, np.nan)

    def _account(self, column: str, amounts: Floats, outside: Floats) -> None:
        """Say by how much the zones' sum falls short of the total, or exceeds it."""
        counts, overlaps = np.nan_to_num(self.source.counts[column]), self.zoning.usable
        lost = counts * outside
        twice = (np.bincount(overlaps.unit, amounts, len(counts)) - (counts - lost)) * overlaps.doubled
        for each, fate in (
            (lost, "falls in no zone"),
            (twice, "is counted again where zones overlap each other"),
        ):
            if each.sum() > NEGLIGIBLE * counts.sum():
                most = np.argsort(-each, kind="stable")[: np.count_nonzero(each > 0)]
                names = listing(map(self.source.label, most.tolist()), most=3)
                self.notices.warn(
                    f"{each.sum():,.6g} of {quoted(column)} ({100 * each.sum() / counts.sum():.3g}%) {fate}, "
                    f"from {counted(len(most), 'unit')}: {names}"
                )
