"""The raster grid that a density is computed on."""

from __future__ import annotations

import math

import numpy as np

from pycnocli.errors import InputError
from pycnocli.geometry.borders import Borders
from pycnocli.geometry.grid import Bounds, Grid
from pycnocli.limits import MAX_CELLS

CELLS = (1024, 4096)  # on the long side, by default and at the finest
# By default all but the smallest tenth of the units are this many cells across.
CELLS_ACROSS, SMALL_PERCENTILE = 8, 10


def default_res(borders: Borders, metres: float) -> float:
    """A cell size in metres, with two significant digits."""
    small = np.sqrt(np.percentile(borders.areas, SMALL_PERCENTILE)) / CELLS_ACROSS
    res = float(np.clip(small, borders.extent / (CELLS[1] - 2), borders.extent / CELLS[0])) * metres
    digit = 10.0 ** (math.floor(math.log10(res)) - 1)
    return float(f"{math.ceil(res / digit) * digit:.2g}")


def aligned_grid(bounds: Bounds, size: float) -> Grid:
    """The north-up grid over these bounds whose cell edges lie on multiples of `size`."""
    cells = ((bounds[2] - bounds[0]) / size) * ((bounds[3] - bounds[1]) / size)
    if not cells <= MAX_CELLS or max(bounds[2] - bounds[0], bounds[3] - bounds[1]) / size > MAX_CELLS:
        raise InputError(
            f"the raster would have {cells:.3g} cells, past the limit of {MAX_CELLS:,}; give a larger --res"
        )
    west, south = (math.floor(edge / size) for edge in bounds[:2])
    east, north = (math.ceil(edge / size) for edge in bounds[2:])
    return Grid(west * size, north * size, size, -size, north - south, east - west)
