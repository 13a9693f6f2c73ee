"""The surface of each column of a job, on one grid and with one reading of the weights."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pycnocli.cartogram.domain import Domain
from pycnocli.density.estimate import Estimate, estimate_density
from pycnocli.density.grids.raster_grid import RasterGrid
from pycnocli.density.parts import covering, estimate_part, exceeding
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
        self._waiting: dict[str, Estimated] = {}  # parts that were estimated with another of their whole

    def of(self, column: str) -> Estimated:
        if not self.options.part_of:
            return self._alone(column, self.source.counts[column])
        if column not in self._waiting:
            self._waiting |= self._parts(*self._whole_of(column))
        return self._waiting.pop(column)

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

    def _parts(self, name: str, wholes: Floats) -> dict[str, Estimated]:
        """Every column of this whole; with --pivot, others may have another. One may be the whole itself."""
        whole, counts, method = self._alone(name, wholes), self.source.counts, self.options.method
        columns = [each for each in counts if np.array_equal(self._whole_of(each)[1], wholes, equal_nan=True)]
        parts: dict[str, Estimate] = {}
        # The largest first, since the whole may give way to it, and the others must fit under that.
        for column in sorted(columns, key=lambda each: -np.nansum(counts[each])):
            if not np.array_equal(counts[column], wholes, equal_nan=True):
                parts[column] = estimate_part(
                    counts[column], whole.estimate, self.raster, self._passes, method
                )
                if method != "plateau":
                    whole = replace(whole, estimate=covering(whole.estimate, list(parts.values())))
        for column, part in parts.items():
            if len(over := exceeding(part, whole.estimate)):
                self._notices.warn(
                    f"on cells this large {quoted(column)} cannot both keep its sums and stay below "
                    f"{quoted(name)} in {self._units(over)}; kept the sums, and a finer --res would help"
                )
        return {
            each: Estimated(each, parts.get(each, whole.estimate), whole.weights, whole) for each in columns
        }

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
