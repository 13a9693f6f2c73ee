"""The picture of a result: the choropleth, the smooth density and the cartogram, on one colour scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pycnocli.errors import counted
from pycnocli.geometry.borders import Borders
from pycnocli.geometry.grid import Bounds
from pycnocli.geometry.plane import Plane
from pycnocli.kernels import Floats
from pycnocli.plots import legends
from pycnocli.plots.colours import ZERO, Scale, density_scale
from pycnocli.plots.labels import label
from pycnocli.plots.layout import BOTTOM, FOOT, HEAD, arrange
from pycnocli.plots.numbers import written
from pycnocli.plots.page import GUTTER, INK, MARGIN, MUTED, PIXEL, TITLE, Box, Page, house_style
from pycnocli.plots.panel import HATCHED, Panel, aspect
from pycnocli.plots.surface import Surface

MOST_KM_FOR_A_BAR = 8000  # across a wider equal-area map, no one scale of distance holds
MOST_LETTERS = 28  # of a column's name, beside a legend
METHODS = {
    "flow": ("Smooth density", "From the cartogram’s Jacobian"),
    "tobler": ("Smooth density", "Tobler’s smoothest surface"),
    "hybrid": ("Smooth density", "Tobler’s surface, started from the flow"),
    "plateau": ("Gridded density", "The choropleth, averaged over cells"),
}


@dataclass(frozen=True)
class Subject:
    """What is drawn."""

    column: str
    counts: Floats  # NaN where a unit has none
    names: Sequence[object] | None
    plane: Plane
    borders: Borders
    cartogram: Borders
    surface: Surface
    method: str
    weighted: bool  # by an ancillary raster
    mean_outside: bool

    @property
    def plateau(self) -> Floats:
        """Each unit's count per km²."""
        return self.counts / (self.borders.areas * self.plane.metres**2 / 1e6)


def draw_maps(subject: Subject, form: str) -> bytes:
    """The bytes of a file; `form` is png, svg or pdf."""
    with house_style():
        layout = arrange(aspect(subject.borders.bounds), aspect(subject.cartogram.bounds))
        page = Page(layout.width, layout.height, form)
        window = subject.surface.window(subject.borders.bounds)
        smooth = Panel(page, layout.density, subject.borders, window)
        samples = smooth.sample(subject.surface.coarsened(PIXEL / smooth.scale).at)
        scale = density_scale(subject.plateau, subject.borders.areas, samples.ravel())

        _title(page, subject)
        _choropleth(page, layout.choropleth, subject, scale, window)
        _density(smooth, layout.density, subject, scale, samples)
        _cartogram(page, layout.cartogram, subject, scale)
        _key(page, subject, scale, bool((samples == 0).any()))
        return page.render()


def _title(page: Page, subject: Subject) -> None:
    page.text(MARGIN, MARGIN + 12, page.writable(subject.column, 50) or "Count", TITLE, bold=True)
    total, known = np.nansum(subject.counts), ~np.isnan(subject.counts)
    mean = total / (subject.borders.areas[known].sum() * subject.plane.metres**2 / 1e6)
    amount = f"{total:,.0f}" if 1000 <= total < 1e6 else written(total, 4)
    facts = f"{amount} in {counted(known.sum(), 'unit')}, a mean of {written(mean, 3)} per km²"
    page.text(MARGIN, MARGIN + 27, facts, 9, color=MUTED)


def _choropleth(page: Page, box: Box, subject: Subject, scale: Scale, window: Bounds | None) -> None:
    panel = Panel(page, box, subject.borders)
    _paint_units(panel, subject, scale)
    if window:
        (left, bottom), (right, top) = panel.to_page(np.reshape(window, (2, 2)))
        for colour, width in (("white", 2.0), (INK, 0.8)):
            page.shape(Box(left, top, right - left, bottom - top).outline, edgecolor=colour, linewidth=width)
    legends.heading(page, box.left, box.top - HEAD, "Choropleth", "Each unit’s count over its area")
    _map_scale(panel, box, subject.plane)


def _density(panel: Panel, box: Box, subject: Subject, scale: Scale, samples: Floats) -> None:
    colours = scale.colours(samples)
    colours[np.isnan(samples)] = (1, 1, 1, 0)
    panel.page.image(colours, panel.box, None if subject.mean_outside else panel.land)
    panel.hatch(np.isnan(subject.counts))
    panel.outline(strength=0.55)
    title, note = METHODS[subject.method]
    if panel.clip is not None:
        panel.page.shape(panel.clip, edgecolor=INK, linewidth=0.8)
        title += ", in the frame"
    note += ", weighted" * subject.weighted
    legends.heading(panel.page, box.left, box.top - HEAD, title, note)
    _map_scale(panel, box, subject.plane)


def _cartogram(page: Page, box: Box, subject: Subject, scale: Scale) -> None:
    panel = Panel(page, box, subject.cartogram)
    _paint_units(panel, subject, scale)
    legends.heading(
        page, box.left, box.top - HEAD, "Cartogram", "Area shows the count; colours as in the choropleth"
    )
    positive = subject.counts > 0
    per_square_point = subject.counts[positive].sum() / panel.areas[positive].sum()
    what = page.writable(subject.column, MOST_LETTERS)
    legends.area_square(page, box.left, box.bottom + FOOT / 2, per_square_point, f"({what})" if what else "")


def _paint_units(panel: Panel, subject: Subject, scale: Scale) -> None:
    colours = scale.colours(subject.plateau)
    panel.fill(colours)
    panel.outline()
    if subject.names is not None:
        label(panel, subject.names, colours)


def _map_scale(panel: Panel, box: Box, plane: Plane) -> None:
    km_per_point, middle = plane.metres / 1000 / panel.scale, box.bottom + FOOT / 2
    if km_per_point * max(panel.box.width, panel.box.height) <= MOST_KM_FOR_A_BAR:
        legends.scale_bar(panel.page, box.left, middle, km_per_point)
    else:
        legends.area_square(panel.page, box.left, middle, km_per_point**2, "km²")


def _key(page: Page, subject: Subject, scale: Scale, zero_cells: bool) -> None:
    top, width = page.height - BOTTOM + 22, 0.46 * page.width
    what = page.writable(subject.column, MOST_LETTERS) or "Count"
    taken = page.text(MARGIN, top - 6, f"{what} per km²", bold=True)
    if scale.log:
        page.text(MARGIN + taken + 6, top - 6, "logarithmic scale", color=MUTED)
    legends.colour_bar(page, MARGIN, top, width, scale)
    left = MARGIN + width + 1.5 * GUTTER
    if (zeros := int((subject.counts == 0).sum())) or zero_cells:
        text = f"Zero ({counted(zeros, 'unit')})" if zeros else "Zero"
        left += legends.swatch(page, left, top, text, facecolor=ZERO) + GUTTER / 2
    if nulls := int(np.isnan(subject.counts).sum()):
        legends.swatch(page, left, top, f"No value ({counted(nulls, 'unit')}), area kept", **HATCHED)
