"""What the page's script is given, as plain values for JSON."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_hex
from PIL import Image

from pycnocli.borders.arcs import Borders
from pycnocli.borders.grid import Bounds
from pycnocli.errors import listing
from pycnocli.kernels import Floats
from pycnocli.plots.atlas.coasts import edge_sides
from pycnocli.plots.atlas.plates import Plate, enclosing
from pycnocli.plots.colours import NULL, ZERO, Scale, density_scale
from pycnocli.plots.density_image import DensityImage
from pycnocli.plots.keys import Key
from pycnocli.plots.subject import DENSITY_CAPTION, Series, Subject
from pycnocli.plots.themes import Theme
from pycnocli.plots.web.poses import COARSE, GRID, needed, on_grid, packed, shared_vertices

HAIRLINE = 1 / 1500  # of the map's extent: a narrower gap between two units is drawn as their border
COMPARABLE = 30.0  # the ratio of their totals up to which columns share one colour scale, as years should
MOST_PIXELS, MOST_IN_ALL = 1.4e6, 5e6  # of a column's density image, and of all; they compress about fivefold
ROUGH_PIXELS = 50_000  # that are enough to choose a colour scale
BAR_SHADES = 33


def content(subject: Subject, series: Sequence[Series]) -> dict[str, Any]:
    cartograms = [each.cartogram for each in series if each.cartogram]
    true, *poses = shared_vertices(subject.plate, cartograms)
    view = enclosing([subject.plate.view, true.bounds])
    # One view for all the cartograms, so that the land which a column leaves alone stays still.
    common = enclosing([plate.view for plate in cartograms] or [view])
    scales = _scales(subject, series, view)
    columns = [_column(subject, *each, view, len(series)) for each in zip(series, scales, strict=True)]
    for column, each, pose in zip(columns, series, poses, strict=False):
        assert each.cartogram is not None
        column["pose"] = _pose(pose, each.cartogram, common, each.per_square_metre)
    themes = [_theme(each.theme) for each in series if each.theme]
    return {
        "title": subject.title or listing((each.column for each in series), 4),
        "panels": list(subject.panels),
        "surfaceNote": ". ".join(subject.surface_heading),
        "meanOutside": subject.mean_outside,
        "names": list(subject.names),
        "labelled": packed(np.array([bool(label) for label in subject.labels]), "u1"),
        "mesh": _mesh(true, needed([true, *poses], COARSE)),
        "map": _pose(true, subject.plate, view, 1e-6),
        "columns": columns,
        "themes": themes[:1] if all(theme == themes[0] for theme in themes) else themes,
    }


def _theme(theme: Theme) -> dict[str, Any]:
    return {
        "name": theme.column,
        "texts": list(theme.texts),
        "colours": _colours(theme.colours),
        "key": _key(Key.of_theme(theme, theme.column)),
    }


def _mesh(borders: Borders, coarse: np.ndarray) -> dict[str, str]:
    sides = edge_sides(borders, HAIRLINE * borders.extent)
    arrays = {
        "arcStart": borders.arc_start,
        "ringArcs": borders.ring_arcs,
        "ringStart": borders.ring_start,
        "unitStart": borders.part_start[borders.unit_start],  # each unit's first ring
        "inside": sides[:, 0],
        "outside": sides[:, 1],
        "coarse": coarse,
    }
    return {name: packed(values, "i4") for name, values in arrays.items()}


def _pose(borders: Borders, plate: Plate, view: Bounds, per_square_metre: float) -> dict[str, Any]:
    west, south, east, north = view
    return {
        "xy": packed(np.rint(on_grid(borders.xy, view)).T, "u2"),
        "size": on_grid(np.array([east, south]), view).tolist(),
        "perSquareStep": per_square_metre * (max(east - west, north - south) / GRID) ** 2,
        "frames": [
            {
                "name": frame.name,
                "zoom": frame.zoom,
                "box": np.rint(enclosing([on_grid(frame.ring, view)])).tolist(),
                "isUpright": len(frame.ring) == 5,
            }
            for frame in plate.frames
        ],
    }


def _scales(subject: Subject, series: Sequence[Series], view: Bounds) -> list[Scale]:
    def scale(some: Sequence[Series]) -> Scale:
        samples = [_sampled(subject.plate, each.surface, view, ROUGH_PIXELS) for each in some if each.surface]
        plateau, km2 = np.concatenate([(each.plateau, each.km2) for each in some], axis=1)
        return density_scale(plateau, km2, np.ravel(samples))

    totals = [np.nansum(each.counts) for each in series]
    if max(totals) <= COMPARABLE * min(totals):
        return [scale(series)] * len(series)
    return [scale([each]) for each in series]


def _column(subject: Subject, series: Series, scale: Scale, view: Bounds, columns: int) -> dict[str, Any]:
    zeros, nulls = int((series.counts == 0).sum()), int(np.isnan(series.counts).sum())
    image, zero_cells = None, False
    if series.surface:
        samples = _sampled(subject.plate, series.surface, view, min(MOST_PIXELS, MOST_IN_ALL / columns))
        image, zero_cells = _image(samples, scale), bool((samples == 0).any())
    return {
        "name": series.column,
        "facts": series.facts(subject.is_cropped),
        "counts": _numbers(series.whole_counts, 12),
        "densities": _numbers(series.plateau, 3),
        "colours": _colours(scale.colours(series.plateau)),
        "key": _key(Key.of_density(DENSITY_CAPTION, scale, zeros if zeros or zero_cells else None, nulls)),
        "surface": image,
    }


def _sampled(plate: Plate, surface: DensityImage, view: Bounds, pixels: float) -> Floats:
    west, south, east, north = view
    pixel = np.sqrt((east - west) * (north - south) / pixels)
    columns, rows = (max(round(side / pixel), 1) for side in (east - west, north - south))
    x, y = np.meshgrid(
        west + (np.arange(columns) + 0.5) * (east - west) / columns,
        north - (np.arange(rows) + 0.5) * (north - south) / rows,
    )
    return plate.sample(surface, pixel, np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)


def _image(samples: Floats, scale: Scale) -> str:
    """A PNG with a palette: every second shade, then the colour of zero, then none."""
    shades = scale.shades[::2]
    index = np.rint(np.nan_to_num(scale.position(samples)) * (len(shades) - 1))
    index[samples == 0], index[np.isnan(samples)] = len(shades), len(shades) + 1
    image = Image.fromarray(index.astype(np.uint8))
    image.putpalette(
        np.rint(255 * np.vstack([shades, ZERO, (1, 1, 1, 0)])).astype(np.uint8).tobytes(), "RGBA"
    )
    image.save(buffer := io.BytesIO(), "PNG", optimize=True)
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _numbers(values: Floats, digits: int) -> list[float | None]:
    rounded = (float(f"{value:.{digits}g}") for value in values.tolist())
    return [
        None if value != value else int(value) if value % 1 == 0 and value < 1e15 else value
        for value in rounded
    ]


def _colours(colours: Floats) -> str:
    """As 0xrrggbb, and -1 for no value."""
    numbers = np.rint(255 * colours[:, :3]) @ (1 << 16, 1 << 8, 1)
    return packed(np.where((colours == NULL).all(axis=1), -1, numbers), "i4")


def _key(key: Key) -> dict[str, Any]:
    return {
        "caption": key.caption + " on a logarithmic scale" * bool(key.scale and key.scale.log),
        "swatches": [[text, None if fill == NULL else to_hex(fill)] for text, fill in key.swatches.items()],
        "bar": key.scale and _bar(key.scale),
    }


def _bar(scale: Scale) -> dict[str, Any]:
    shades = scale.shades[np.linspace(0, len(scale.shades) - 1, BAR_SHADES, dtype=int)]
    return {
        "shades": list(map(to_hex, shades)),
        "ticks": [[float(scale.position(np.array(tick))), text] for tick, text in scale.ticks.items()],
        "openEnds": list(scale.open_ends),
    }
