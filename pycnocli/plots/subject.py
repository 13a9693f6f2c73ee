"""What a picture or a page shows, and the words that both use for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pycnocli.errors import counted
from pycnocli.kernels import Floats, Ints
from pycnocli.plots.atlas.plates import Plate
from pycnocli.plots.density_image import DensityImage
from pycnocli.plots.numbers import written
from pycnocli.plots.themes import Theme

DENSITY_CAPTION = "Colour shows the count per km²"
SURFACE_CAPTION = "In the smooth density, colour shows the count per km²"  # beside another colouring
METHODS = {
    "flow": ("Smooth density", "Each unit keeps its count"),
    "tobler": ("Smooth density", "Tobler’s surface"),
    "hybrid": ("Smooth density", "Tobler’s, from the flow"),
    "plateau": ("Gridded density", "The choropleth on cells"),
}


@dataclass(frozen=True)
class Subject:
    """The map, whichever column is drawn."""

    title: str | None
    panels: Sequence[str]
    names: Sequence[str]  # empty where a unit has none
    labels: Sequence[str]  # those of the names that are worth writing on the map
    plate: Plate
    is_cropped: bool  # of remote islets
    method: str
    weighted: bool
    mean_outside: bool

    @property
    def surface_heading(self) -> tuple[str, str]:
        title, note = METHODS[self.method]
        return title, note + ", weighted" * self.weighted + "; mean outside" * self.mean_outside


@dataclass(frozen=True)
class Series:
    """One column's results. What no panel shows may be None."""

    column: str
    counts: Floats  # NaN where a unit has none
    km2: Floats
    whole_counts: Floats  # of the unit that each is a part of, with --unit-by; otherwise the same
    units: int  # that have a count
    theme: Theme | None
    cartogram: Plate | None
    per_square_metre: float  # the count that this much of the cartogram's plate stands for
    surface: DensityImage | None

    @cached_property
    def plateau(self) -> Floats:
        """Each unit's count per km²."""
        return self.counts / self.km2

    def facts(self, is_cropped: bool) -> str:
        total = np.nansum(self.counts)
        mean = total / self.km2[~np.isnan(self.counts)].sum()
        amount = f"{total:,.0f}" if 1000 <= total < 1e6 else written(total, 4)
        facts = f"{amount} in {counted(self.units, 'unit')}, a mean of {written(mean, 3)} per km²"
        return facts + "; remote islets are not shown" * is_cropped


def labels_of(names: Sequence[str], whole_of: Ints, areas: Floats, are_chosen: bool) -> list[str]:
    """A unit of several features is named on its largest. A code is no label, unless it was chosen."""
    order = np.argsort(-areas, kind="stable")
    largest = set(order[np.unique(whole_of[order], return_index=True)[1]].tolist())
    return [
        name if unit in largest and (are_chosen or 2 * sum(map(str.isdigit, name)) <= len(name)) else ""
        for unit, name in enumerate(names)
    ]
