"""Names on the largest units, each inside its own unit and clear of the others."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from pycnocli.kernels import Floats
from pycnocli.plots import lettering
from pycnocli.plots.colours import is_dark
from pycnocli.plots.page import INK
from pycnocli.plots.panel import Panel

MOST_TRIED, MOST_LABELS, MOST_LETTERS = 80, 45, 40
SIZES = (9.0, 8.0, 7.0, 6.0, 5.25)  # the last is the least that print keeps legible
SIZE_PER_WIDTH = 0.16  # of the square root of a unit's area, so that larger units speak louder
INSIDE = 0.985  # of a label's box must lie in its unit: the corners hold no ink
SMOOTHING = 0.4  # of a unit's outline, before labels are tried in it
SPACING = (0.3, 0.08)  # beside and above a label, over its size
SPOTS = 15  # positions tried along each side of a unit
CENTRING = 0.4  # a point nearer the centroid is worth this much of a point farther from the border


@dataclass(frozen=True)
class Label:
    unit: int
    text: str
    size: float
    box: shapely.Polygon


def label(panel: Panel, names: Sequence[str | None], colours: Floats) -> None:
    dark = is_dark(colours)
    for each in place(panel, names):
        x, y = each.box.centroid.coords[0]
        ink = "white" if dark[each.unit] else INK
        panel.page.text(x, y, each.text, each.size, color=ink, ha="center", va="center")


def place(panel: Panel, names: Sequence[str | None]) -> list[Label]:
    placed: list[Label] = []
    for unit in np.argsort(-panel.areas, kind="stable")[:MOST_TRIED].tolist():
        if not names[unit] or not (name := panel.page.writable(names[unit], MOST_LETTERS)):
            continue
        parts = shapely.get_parts(panel.shapes[unit])
        room = shapely.simplify(parts[np.argmax(shapely.area(parts))], SMOOTHING, preserve_topology=False)
        if found := _fit(unit, name, room, [each.box for each in placed]):
            placed.append(found)
    return placed[:MOST_LABELS]


def _fit(unit: int, name: str, room: shapely.Geometry, taken: list[shapely.Polygon]) -> Label | None:
    """The largest setting of a name that fits, as near to the middle of the room as it can."""
    if room.area < 2 * SIZES[-1] ** 2:
        return None
    spots = _spots(room)
    settings = {text: np.array(lettering.measure(text, 10)) / 10 for text in _settings(name)}
    for size in (size for size in SIZES if size <= max(SIZE_PER_WIDTH * room.area**0.5, SIZES[-2])):
        for text, extent in settings.items():
            half = (extent / 2 + SPACING) * size
            boxes = shapely.box(*(spots - half).T, *(spots + half).T)
            ends = [shapely.contains_xy(room, spots[:, 0] + dx, spots[:, 1]) for dx in (-half[0], half[0])]
            for box in boxes[ends[0] & ends[1]]:
                inside = shapely.clip_by_rect(room, *box.bounds).area >= INSIDE * box.area
                if inside and not shapely.intersects(box, taken).any():
                    return Label(unit, text, size, box)
    return None


def _spots(room: shapely.Geometry) -> Floats:
    """Points in a shape, the deepest and most central first."""
    west, south, east, north = room.bounds
    lattice = np.meshgrid(np.linspace(west, east, SPOTS + 2), np.linspace(south, north, SPOTS + 2))
    middle = shapely.get_coordinates(room.centroid)
    spots = np.vstack([middle, np.reshape(lattice, (2, -1)).T])
    shapely.prepare(room)
    spots = spots[shapely.contains_xy(room, *spots.T)]
    depths = shapely.distance(shapely.points(spots), room.boundary)
    return spots[np.argsort(CENTRING * np.hypot(*(spots - middle).T) - depths, kind="stable")]


def _settings(name: str) -> Iterator[str]:
    """A name on one line, and on two that break at the space or hyphen nearest its middle."""
    yield name
    if breaks := [index + 1 for index, letter in enumerate(name[:-2]) if letter in " -" and index]:
        at = min(breaks, key=lambda index: abs(index - len(name) / 2))
        yield f"{name[:at].rstrip()}\n{name[at:].lstrip()}"
