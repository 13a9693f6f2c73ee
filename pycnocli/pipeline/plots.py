"""The pictures and the page of a job's outcomes. Importing this module imports matplotlib."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from pycnocli.cartogram.elastic.globe import Globe
from pycnocli.cartogram.insets.lands import part_areas, part_units
from pycnocli.cartogram.insets.remote import remote_groups
from pycnocli.errors import Notices, listing
from pycnocli.kernels import Ints
from pycnocli.options import Options
from pycnocli.pipeline.cartogram import Cartogram
from pycnocli.pipeline.compute import Outcome
from pycnocli.pipeline.insets import group_name
from pycnocli.pipeline.source import Source
from pycnocli.plots.atlas.plates import cartogram_plate, true_plate
from pycnocli.plots.atlas.regions import LEFT_OUT, MAIN, Regions
from pycnocli.plots.density_image import DensityImage
from pycnocli.plots.maps import draw_maps
from pycnocli.plots.page import Picture
from pycnocli.plots.steps import Solution, draw_steps
from pycnocli.plots.subject import Series, Subject, labels_of
from pycnocli.plots.themes import Theme, theme_of
from pycnocli.text import printable, quoted


@dataclass(frozen=True)
class Plots:
    """The bytes of each file. What the columns' pictures share is worked out once."""

    source: Source
    outcomes: Mapping[str, Outcome]
    options: Options
    title: str | None
    notices: Notices

    def picture(self, column: str, path: str) -> bytes:
        return self._content(draw_maps(self._subject, self._series(column), _form(path)), path)

    def page(self) -> bytes:
        from pycnocli.plots.web.document import web_page

        return web_page(self._subject, [self._series(column) for column in self.outcomes])

    def steps(self, column: str, cartogram: Cartogram, path: str) -> bytes:
        group = cartogram.groups[0].group
        globe = Globe.of(group.plane, group.borders.extent)
        solution = Solution(
            column=self.options.plot.title or column,
            stages=cartogram.stages,
            cartogram=cartogram.groups[0].borders,
            max_area_error=cartogram.max_area_error,
            cells=self.options.flow.grid,
            metres=cartogram.plane.metres,
            main_land=remote_groups(group.borders, group.plane) == MAIN,
            world=globe.view if globe else None,
            group=group.name if len(cartogram.groups) > 1 else None,
        )
        return self._content(draw_steps(solution, _form(path)), path)

    @cached_property
    def themes(self) -> dict[str, Theme]:
        """For each column, all on one scale, since --pivot may give each its own values. Empty if none."""
        source, name = self.source, self.options.plot.color_by
        if not name:
            return {}
        versions = [source.attribute(name, column) for column in source.counts]
        numbers = [each.numbers for each in versions if each.numbers is not None]
        others = (
            [values[feature] for feature in source.features.tolist()] * len(versions)
            for values in map(source.layer.values, source.layer.column_names())
        )
        theme = theme_of(
            versions[0].name,
            [text for each in versions for text in each.texts],
            np.concatenate(numbers) if len(numbers) == len(versions) else None,
            others,
        )
        return dict(zip(source.counts, theme.split(len(versions)), strict=True))

    @cached_property
    def _regions(self) -> Regions:
        source = self.source
        return Regions.of(source.borders, source.plane, source.work_crs is not None, self._region_name)

    @cached_property
    def _subject(self) -> Subject:
        source, plot, density = self.source, self.options.plot, self.options.density
        names = [name or "" for name in source.names() or [None] * source.borders.units]
        return Subject(
            title=self.title,
            panels=plot.shown,
            names=names,
            labels=labels_of(names, source.whole_of, source.borders.areas, plot.label_by is not None),
            plate=true_plate(self._regions),
            is_cropped=bool((self._regions.region == LEFT_OUT).any()),
            method=density.method,
            weighted=density.weights is not None,
            mean_outside=density.outside == "mean",
        )

    def _series(self, column: str) -> Series:
        source, panels = self.source, self.options.plot.shown
        cartogram, density = self.outcomes[column].cartogram, self.outcomes[column].density
        counts, wholes = source.counts[column], source.wholes.counts[column]
        plate, surface, per_km2 = None, None, np.nan
        if cartogram and "cartogram" in panels:
            plate = cartogram_plate(cartogram.groups, self._regions, self._subject.plate)
            per_km2 = counts[counts > 0].sum() / cartogram.km2[counts > 0].sum()
        if density and "density" in panels:
            surface = DensityImage(density.per_km2, density.grid, density.crs, source.plane)
        return Series(
            column=column,
            counts=counts,
            km2=source.borders.areas * source.km2,
            whole_counts=wholes[source.whole_of],
            units=int(np.isfinite(wholes).sum()),
            theme=self.themes.get(column),
            cartogram=plate,
            per_square_metre=per_km2 / 1e6,
            surface=surface,
        )

    def _region_name(self, parts: Ints) -> str:
        borders = self.source.borders
        units, slot = np.unique(part_units(borders)[parts], return_inverse=True)
        mostly_here = np.bincount(slot, part_areas(borders)[parts]) > borders.areas[units] / 2
        if mostly_here.any():
            return group_name(self.source, units[mostly_here], parts)
        return f"{group_name(self.source, units, parts)} (part)"

    def _content(self, picture: Picture, path: str) -> bytes:
        if picture.unwritten:
            texts = listing(map(quoted, picture.unwritten), 3)
            self.notices.warn(
                f"no installed font can write {texts}, so {printable(path)} lacks that text; "
                "install a font for its script, such as Noto Sans, or plot to .svg or .html"
            )
        return picture.content


def _form(path: str) -> str:
    return Path(path).suffix.lower().removeprefix(".")
