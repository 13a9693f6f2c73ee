"""The picture of a result: the choropleth, the smooth density and the cartogram, or some of them."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial

import numpy as np

from pycnocli.borders.grid import Bounds
from pycnocli.kernels import Floats
from pycnocli.plots import legends
from pycnocli.plots.atlas.frames import Frame
from pycnocli.plots.atlas.plates import Plate
from pycnocli.plots.colours import Scale, density_scale
from pycnocli.plots.keys import Key
from pycnocli.plots.labels import SIZES, label
from pycnocli.plots.layout import FOOT, HEAD, Layout, arrange
from pycnocli.plots.lettering import LEADING, measure
from pycnocli.plots.page import FRAME, INK, MARGIN, MUTED, PIXEL, TITLE, Box, Page, Picture, house_style
from pycnocli.plots.panel import Panel, aspect
from pycnocli.plots.subject import DENSITY_CAPTION, SURFACE_CAPTION, Series, Subject

MOST_KM_FOR_A_BAR = 8000  # across a wider equal-area map, no one scale of distance holds
MOST_LETTERS, MOST_IN_TITLE = 40, 120  # of a name, and of the title
LEAST_TITLE = 9.0  # a long title is set smaller, down to this size
SIDE_BY_SIDE = 780.0  # the width from which two keys share a row


def draw_maps(subject: Subject, series: Series, form: str) -> Picture:
    """`form` is png, svg or pdf."""
    with house_style():
        layout = _layout(subject, series)
        page = Page(layout.width, layout.height, form)
        boxes = dict(zip(subject.panels, layout.maps, strict=True))
        window, samples = None, np.empty(0)
        if series.surface:
            window = subject.plate.window(series.surface)
            smooth = Panel(page, boxes["density"], subject.plate.borders, window or subject.plate.view)
            samples = smooth.sample(partial(subject.plate.sample, series.surface, PIXEL / smooth.scale))
        scale = density_scale(series.plateau, series.km2, samples.ravel())
        colours = series.theme.colours if series.theme else scale.colours(series.plateau)

        _title(page, subject, series)
        if "choropleth" in boxes:
            _choropleth(page, boxes["choropleth"], subject, series, colours, window)
        if series.surface:
            _density(smooth, boxes["density"], subject, series, scale, samples, window is not None)
        if series.cartogram:
            _cartogram(page, boxes["cartogram"], subject, series, series.cartogram, colours)
        keys = _keys(page, subject, series, scale, bool((samples == 0).any()))
        for key, box in zip(keys, _key_boxes(keys, layout.key), strict=True):
            key.draw(page, box)
        return page.render()


def _layout(subject: Subject, series: Series) -> Layout:
    """The keys' height depends on their width, which the maps alone decide."""
    plates = [series.cartogram if panel == "cartogram" else subject.plate for panel in subject.panels]
    aspects = [aspect(plate.view) for plate in plates if plate]
    land = aspect(subject.plate.main_land)
    draft = arrange(aspects, land)
    scale = density_scale(series.plateau, series.km2, np.empty(0))
    keys = _keys(Page(draft.width, draft.height, "svg"), subject, series, scale, False)
    return arrange(aspects, land, max(box.bottom for box in _key_boxes(keys, draft.key)) - draft.key.top)


def _keys(page: Page, subject: Subject, series: Series, scale: Scale, zero_cells: bool) -> list[Key]:
    theme, keys = series.theme if subject.panels != ("density",) else None, []
    if theme:
        keys.append(Key.of_theme(theme, page.writable(theme.column, MOST_LETTERS)))
    if series.surface or not theme:
        zeros, nulls = int((series.counts == 0).sum()), int(np.isnan(series.counts).sum())
        caption = SURFACE_CAPTION if theme else DENSITY_CAPTION
        keys.append(Key.of_density(caption, scale, zeros if zeros or zero_cells else None, nulls))
    return keys


def _key_boxes(keys: list[Key], room: Box) -> list[Box]:
    in_a_row = len(keys) > 1 and room.width >= SIDE_BY_SIDE
    box, boxes = replace(room, width=room.width / 2 - MARGIN / 2 if in_a_row else room.width), []
    for key in keys:
        boxes.append(box := replace(box, height=key.height(box.width)))
        box = replace(box, left=box.right + MARGIN) if in_a_row else replace(box, top=box.bottom - 10)
    return boxes


def _title(page: Page, subject: Subject, series: Series) -> None:
    column = page.writable(series.column, MOST_IN_TITLE)
    title, room = page.writable(subject.title or "", MOST_IN_TITLE), page.width - 2 * MARGIN
    heading = title or column or "Count"
    size = max(TITLE * min(room / measure(heading, TITLE, bold=True)[0], 1), LEAST_TITLE)
    page.text(MARGIN, MARGIN + 12, _shortened(heading, size, room, bold=True), size, bold=True)
    facts = series.facts(subject.is_cropped)
    facts = f"{page.writable(column, MOST_LETTERS)}: {facts}" if title and column else facts
    page.text(MARGIN, MARGIN + 27, _shortened(facts, 9, room), 9, color=MUTED)


def _choropleth(
    page: Page, box: Box, subject: Subject, series: Series, colours: Floats, window: Bounds | None
) -> None:
    panel = Panel(page, box, subject.plate.borders, subject.plate.view)
    _paint_units(panel, subject, subject.plate, colours)
    if window:
        for colour, width in (("white", 2.0), (INK, 0.8)):
            page.shape(panel.box_of(window).outline, edgecolor=colour, linewidth=width)
    note = "Each unit at its true size" if series.theme else "Each unit’s count over its area"
    legends.heading(page, box.left, box.top - HEAD, "Choropleth", note)
    _map_scale(panel, box)


def _density(
    panel: Panel, box: Box, subject: Subject, series: Series, scale: Scale, samples: Floats, framed: bool
) -> None:
    colours = scale.colours(samples)
    colours[np.isnan(samples)] = (1, 1, 1, 0)
    panel.image(colours, land_only=not subject.mean_outside)
    panel.hatch(np.isnan(series.counts))
    panel.outline(scale.colours(series.plateau), strength=0.6)
    title, note = subject.surface_heading
    if framed:
        panel.page.shape(panel.box.outline, edgecolor=INK, linewidth=0.8)
        title += ", in the frame"
    else:
        for frame in subject.plate.frames:
            _frame(panel, frame)
    legends.heading(panel.page, box.left, box.top - HEAD, title, note)
    _map_scale(panel, box)


def _cartogram(page: Page, box: Box, subject: Subject, series: Series, plate: Plate, colours: Floats) -> None:
    panel = Panel(page, box, plate.borders, plate.view)
    _paint_units(panel, subject, plate, colours)
    note = "Area shows the count" + ("" if series.theme else ", and colour the density")
    legends.heading(page, box.left, box.top - HEAD, "Cartogram", note)
    legends.area_square(page, box.left, box.bottom + FOOT / 2, series.per_square_metre / panel.scale**2)


def _paint_units(panel: Panel, subject: Subject, plate: Plate, colours: Floats) -> None:
    for frame in plate.frames:
        _frame(panel, frame)
    panel.fill(colours)
    panel.outline(colours)
    label(panel, subject.labels, colours)


def _frame(panel: Panel, frame: Frame) -> None:
    """A thin line round a remote group, with its name, and its scale if that is not the main land's."""
    page, ring = panel.page, panel.to_page(frame.ring)
    page.line(ring, FRAME)
    (left, top), (right, bottom) = ring.min(axis=0), ring.max(axis=0)
    size = float(np.clip(panel.box.width / 65, SIZES[-1], SIZES[1]))
    if frame.zoom != 1:
        page.text(right - 1.5, top + 1.5, f"×{frame.zoom:g}", SIZES[-1], color=MUTED, ha="right", va="top")
    if not (name := page.writable(frame.name, MOST_LETTERS)):
        return
    lines = max(int((frame.caption * panel.scale + size / 2) / (LEADING * size)), 1)
    text, lowest = _wrapped(name, size, right - left, lines), ring[ring[:, 1] > bottom - 1, 0]
    middle = (lowest.min() + lowest.max()) / 2
    page.text(middle, bottom + 2, text, size, color=MUTED, ha="center", va="top")


def _wrapped(text: str, size: float, room: float, most_lines: int) -> str:
    lines: list[str] = []
    for word in re.split(r" (?![\d,]+ more$|more$)", text):  # "and 4 more" stays together
        if lines and (len(lines) == most_lines or measure(f"{lines[-1]} {word}", size)[0] <= room):
            word = f"{lines.pop()} {word}"
        lines.append(word)
    return "\n".join(_shortened(line, size, room) for line in lines)


def _shortened(text: str, size: float, room: float, bold: bool = False) -> str:
    while len(text) > 2 and measure(text, size, bold)[0] > room + 0.1:
        text = text[:-2].rstrip() + "…"
    return text


def _map_scale(panel: Panel, box: Box) -> None:
    km_per_point, middle = 1 / 1000 / panel.scale, box.bottom + FOOT / 2
    if km_per_point * max(panel.box.width, panel.box.height) <= MOST_KM_FOR_A_BAR:
        legends.scale_bar(panel.page, box.left, middle, km_per_point)
    else:
        legends.area_square(panel.page, box.left, middle, km_per_point**2, "km²")
