"""The surface of each column of a job, on one grid and with one reading of the weights."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pycnocli.cartogram.domain import Domain
from pycnocli.density.estimate import Estimate, estimate_density
from pycnocli.density.grids.raster_grid import RasterGrid
from pycnocli.density.parts import estimate_part, exceeding, with_room
from pycnocli.density.passes import Passes
from pycnocli.errors import InputError, Notices, counted, listing
from pycnocli.kernels import Floats, Ints
from pycnocli.options import Options
from pycnocli.pipeline.density.grid import choose_grid
from pycnocli.pipeline.density.weights import Layers, Weighting, exclusion_of
from pycnocli.pipeline.source import Source
from pycnocli.text import quoted


@dataclass(frozen=True)
class Estimated:
    name: str
    estimate: Estimate
    weights: dict[str, Any] | None  # the figures of their fit
    whole: Estimated | None = None  # with --part-of


def _usable(raster: RasterGrid) -> Floats | None:
    return raster.usable


class Estimator:
    """Making one refuses what is wrong with the options, the grid or their files, before any solving."""

    def __init__(
        self, source: Source, options: Options, notices: Notices, layers: Layers, for_zones: bool = False
    ) -> None:  # fmt: skip
        self.source, self.options, self._notices = source.wholes, options.density, notices
        source, wanted = self.source, self.options
        if wanted.part_of:
            for column in source.counts:
                self._check_part(column, *self._whole_of(column))
        self.exclusion = exclusion_of(source, wanted.exclude, layers, notices) if wanted.exclude else None
        self.raster = choose_grid(source, wanted, self.exclusion, notices, for_zones)
        self._weighting = Weighting(source, wanted, layers, notices) if wanted.weights else None
        domain, flow = Domain.around(source.borders, source.plane.walls), options.flow
        self._passes = Passes(source.borders, domain, flow.grid, flow.blur, wanted.outside == "mean")
        self._whole: tuple[Floats, Estimated] | None = None  # the latest

    def of(self, column: str) -> Estimated:
        counts = self.source.counts[column]
        if not self.options.part_of:
            return self._alone(column, counts)
        name, wholes = self._whole_of(column)
        if self._whole is None or not np.array_equal(self._whole[0], wholes, equal_nan=True):
            self._whole = wholes, self._as_whole(name, wholes)
        whole = self._whole[1]
        if np.array_equal(counts, wholes, equal_nan=True):
            return replace(whole, name=column, whole=whole)
        part = self._part(counts, whole.estimate)
        if len(over := exceeding(part, whole.estimate)):
            self._notices.warn(
                f"on cells this large {quoted(column)} cannot both keep its sums and stay below "
                f"{quoted(name)} in {self._units(over)}; kept the sums, and a finer --res would help"
            )
        return Estimated(column, part, whole.weights, whole)

    def _alone(self, column: str, counts: Floats) -> Estimated:
        weigh, figures = (
            self._weighting.fitted(column, counts, self.raster) if self._weighting else (_usable, None)
        )
        if self.exclusion and len(submerged := np.flatnonzero(self.exclusion.submerged & (counts > 0))):
            self._notices.warn_or_refuse(
                f"--exclude covers all of {self._units(submerged)}",
                f"they keep their {np.sum(counts[submerged]):,.10g} of {quoted(column)}",
                "leave them some ground",
            )
        estimate = estimate_density(counts, self.raster, weigh, self._passes, self.options.method)
        entire = estimate.coarse or estimate
        if self._weighting and entire.unweighted.any():
            units = entire.units[entire.unweighted].tolist()
            self._notices.warn_or_refuse(
                f"--weights has no weight in {counted(len(units), 'unit')} with {quoted(column)}: "
                f"{listing(map(self.source.label, units), most=3)}",
                "spread their counts without weights",
                "give weights that cover them",
            )
        return Estimated(column, estimate, figures)

    def _as_whole(self, name: str, wholes: Floats) -> Estimated:
        whole = self._alone(name, wholes)
        if self.options.method == "plateau":
            return whole
        parts = [
            counts
            for column, counts in self.source.counts.items()
            if np.array_equal(self._whole_of(column)[1], wholes, equal_nan=True)
        ]
        roomier = with_room(whole.estimate, parts, wholes)
        if roomier.surface is whole.estimate.surface or not any(
            len(exceeding(self._part(counts, whole.estimate), whole.estimate)) for counts in parts
        ):
            return whole
        return replace(whole, estimate=roomier)

    def _part(self, counts: Floats, whole: Estimate) -> Estimate:
        return estimate_part(counts, whole, self.raster, self._passes, self.options.method)

    def _whole_of(self, column: str) -> tuple[str, Floats]:
        whole = self.source.attribute(str(self.options.part_of), column)
        assert whole.numbers is not None
        return whole.name, whole.numbers

    def _check_part(self, column: str, name: str, wholes: Floats) -> None:
        counts = self.source.counts[column]
        if len(over := np.flatnonzero(counts > wholes)):
            first = over[0]
            raise InputError(
                f"{quoted(column)} exceeds its whole, {quoted(name)}, in {self._units(over)} (the first has "
                f"{counts[first]:,.10g} of {wholes[first]:,.10g}); correct them, or leave out --part-of"
            )
        if len(unknown := np.flatnonzero((counts > 0) & np.isnan(wholes))):
            raise InputError(
                f"{quoted(name)} has no value, though {quoted(column)} has, in {self._units(unknown)}; "
                "fill them in, or leave them out with --where"
            )

    def _units(self, units: Ints) -> str:
        return f"{counted(len(units), 'unit')}: {listing(map(self.source.label, units.tolist()), most=3)}"
