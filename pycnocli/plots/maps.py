"""The picture of a result: the choropleth, the smooth density and the cartogram, on one colour scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from pycnocli.borders.arcs import Borders
from pycnocli.borders.grid import Bounds
from pycnocli.errors import counted
from pycnocli.kernels import Floats
from pycnocli.plane.plane import Plane
from pycnocli.plots import legends
from pycnocli.plots.colours import ZERO, Scale, density_scale
from pycnocli.plots.density_image import DensityImage
from pycnocli.plots.labels import SIZES, label
from pycnocli.plots.layout import FOOT, HEAD, arrange
from pycnocli.plots.lettering import measure
from pycnocli.plots.numbers import written
from pycnocli.plots.page import FRAME, GUTTER, INK, MARGIN, MUTED, PIXEL, TITLE, Box, Page, house_style
from pycnocli.plots.panel import HATCHED, Panel, aspect, enclosing, main_bounds

MOST_KM_FOR_A_BAR = 8000  # across a wider equal-area map, no one scale of distance holds
LONGEST_BAR, SWATCH_ROOM = 420.0, 150.0
MOST_LETTERS = 24  # of a column's name, beside a legend
METHODS = {
    "flow": ("Smooth density", "From the cartogram’s Jacobian"),
    "tobler": ("Smooth density", "Tobler’s surface"),
    "hybrid": ("Smooth density", "Tobler’s, from the flow"),
    "plateau": ("Gridded density", "The choropleth on cells"),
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
    insets: Sequence[tuple[str, shapely.Geometry]]  # the name and frame of each, on the cartogram
    surface: DensityImage
    method: str
    weighted: bool  # by an ancillary raster
    mean_outside: bool

    @cached_property
    def view(self) -> Bounds:
        return main_bounds(self.borders)

    @cached_property
    def cartogram_view(self) -> Bounds:
        return enclosing([main_bounds(self.cartogram), *(frame.bounds for _, frame in self.insets)])

    @cached_property
    def plateau(self) -> Floats:
        """Each unit's count per km²."""
        return self.counts / (self.borders.areas * self.plane.metres**2 / 1e6)


def draw_maps(subject: Subject, form: str) -> bytes:
    """The bytes of a file; `form` is png, svg or pdf."""
    with house_style():
        layout = arrange(aspect(subject.view), aspect(subject.cartogram_view))
        page = Page(layout.width, layout.height, form)
        window = subject.surface.window(subject.view)
        smooth = Panel(page, layout.density, subject.borders, window or subject.view)
        samples = smooth.sample(subject.surface.coarsened(PIXEL / smooth.scale).at)
        scale = density_scale(subject.plateau, subject.borders.areas, samples.ravel())

        _title(page, subject)
        _choropleth(page, layout.choropleth, subject, scale, window)
        _density(smooth, layout.density, subject, scale, samples, window is not None)
        _cartogram(page, layout.cartogram, subject, scale)
        _key(page, layout.key, subject, scale, bool((samples == 0).any()))
        return page.render()


def _title(page: Page, subject: Subject) -> None:
    page.text(MARGIN, MARGIN + 12, page.writable(subject.column, 50) or "Count", TITLE, bold=True)
    total, known = np.nansum(subject.counts), ~np.isnan(subject.counts)
    mean = total / (subject.borders.areas[known].sum() * subject.plane.metres**2 / 1e6)
    amount = f"{total:,.0f}" if 1000 <= total < 1e6 else written(total, 4)
    facts = f"{amount} in {counted(known.sum(), 'unit')}, a mean of {written(mean, 3)} per km²"
    views = ((subject.view, subject.borders), (subject.cartogram_view, subject.cartogram))
    if any(enclosing([view, borders.bounds]) != view for view, borders in views):
        facts += "; remote islets are not shown"
    page.text(MARGIN, MARGIN + 27, facts, 9, color=MUTED)


def _choropleth(page: Page, box: Box, subject: Subject, scale: Scale, window: Bounds | None) -> None:
    panel = Panel(page, box, subject.borders, subject.view)
    _paint_units(panel, subject, scale)
    if window:
        for colour, width in (("white", 2.0), (INK, 0.8)):
            page.shape(panel.box_of(window).outline, edgecolor=colour, linewidth=width)
    legends.heading(page, box.left, box.top - HEAD, "Choropleth", "Each unit’s count over its area")
    _map_scale(panel, box, subject.plane)


def _density(panel: Panel, box: Box, subject: Subject, scale: Scale, samples: Floats, framed: bool) -> None:
    colours = scale.colours(samples)
    colours[np.isnan(samples)] = (1, 1, 1, 0)
    panel.image(colours, land_only=not subject.mean_outside)
    panel.hatch(np.isnan(subject.counts))
    panel.outline(scale.colours(subject.plateau), strength=0.6)
    title, note = METHODS[subject.method]
    if framed:
        panel.page.shape(panel.box.outline, edgecolor=INK, linewidth=0.8)
        title += ", in the frame"
    note += ", weighted" * subject.weighted + "; mean outside" * subject.mean_outside
    legends.heading(panel.page, box.left, box.top - HEAD, title, note)
    _map_scale(panel, box, subject.plane)


def _cartogram(page: Page, box: Box, subject: Subject, scale: Scale) -> None:
    panel = Panel(page, box, subject.cartogram, subject.cartogram_view)
    for name, frame in subject.insets:
        _inset_frame(page, panel.to_page(shapely.get_coordinates(frame.convex_hull)), name)
    _paint_units(panel, subject, scale)
    legends.heading(
        page, box.left, box.top - HEAD, "Cartogram", "Area shows the count, and colour the density"
    )
    positive = subject.counts > 0
    per_square_point = subject.counts[positive].sum() / panel.areas[positive].sum()
    what = page.writable(subject.column, MOST_LETTERS)
    legends.area_square(page, box.left, box.bottom + FOOT / 2, per_square_point, f"({what})" if what else "")


def _inset_frame(page: Page, ring: Floats, name: str) -> None:
    """A thin line round an inset, with its name set into the bottom."""
    page.line(ring, FRAME)
    if (text := page.writable(name, MOST_LETTERS)) and measure(text, SIZES[-1])[0] < np.ptp(ring[:, 0]):
        bottom = ring[:, 1].max()
        lowest = ring[ring[:, 1] > bottom - 1, 0]
        middle, paper = (lowest.min() + lowest.max()) / 2, {"facecolor": "white", "linewidth": 0, "pad": 1}
        page.text(middle, bottom, text, SIZES[-1], color=MUTED, ha="center", va="center", bbox=paper)


def _paint_units(panel: Panel, subject: Subject, scale: Scale) -> None:
    colours = scale.colours(subject.plateau)
    panel.fill(colours)
    panel.outline(colours)
    if subject.names is not None:
        label(panel, subject.names, colours)


def _map_scale(panel: Panel, box: Box, plane: Plane) -> None:
    km_per_point, middle = plane.metres / 1000 / panel.scale, box.bottom + FOOT / 2
    if km_per_point * max(panel.box.width, panel.box.height) <= MOST_KM_FOR_A_BAR:
        legends.scale_bar(panel.page, box.left, middle, km_per_point)
    else:
        legends.area_square(panel.page, box.left, middle, km_per_point**2, "km²")


def _key(page: Page, box: Box, subject: Subject, scale: Scale, zero_cells: bool) -> None:
    swatches: dict[str, dict[str, object]] = {}
    if (zeros := int((subject.counts == 0).sum())) or zero_cells:
        swatches[f"Zero ({counted(zeros, 'unit')})" if zeros else "Zero"] = {"facecolor": ZERO}
    if nulls := int(np.isnan(subject.counts).sum()):
        swatches[f"No value ({counted(nulls, 'unit')})"] = HATCHED
    top, width = box.top + box.height / 2, min(box.width - SWATCH_ROOM * bool(swatches), LONGEST_BAR)
    what = page.writable(subject.column, MOST_LETTERS) or "Count"
    taken = page.text(box.left, top - 6, f"{what} per km²", bold=True)
    if scale.log:
        page.text(box.left + taken + 6, top - 6, "logarithmic scale", color=MUTED)
    legends.colour_bar(page, box.left, top, width, scale)
    for row, (text, style) in enumerate(swatches.items()):
        legends.swatch(page, box.left + width + 1.3 * GUTTER, top + 1.6 * legends.BAR * row, text, **style)
