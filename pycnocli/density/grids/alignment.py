"""Grids whose cells line up: choosing one, widening it, and cutting a window out of it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pycnocli.borders.arcs import Borders
from pycnocli.borders.grid import Bounds, Grid
from pycnocli.errors import InputError
from pycnocli.kernels import Floats
from pycnocli.limits import MAX_CELLS

CELLS = (1024, 4096)  # on the long side, by default and at the finest
# By default all but the smallest tenth of the units are this many cells across.
CELLS_ACROSS, SMALL_PERCENTILE = 8, 10
FARTHEST = 2.0**48  # cells from the origin, beyond which a float cannot tell their edges apart


def default_res(borders: Borders, metres: float) -> float:
    """A cell size in metres, with two significant digits."""
    small = np.sqrt(np.percentile(borders.areas, SMALL_PERCENTILE)) / CELLS_ACROSS
    res = float(np.clip(small, borders.extent / (CELLS[1] - 2), borders.extent / CELLS[0])) * metres
    digit = 10.0 ** (math.floor(math.log10(res)) - 1)
    return float(f"{math.ceil(res / digit) * digit:.2g}")


def square_cells(size: float) -> Grid:
    """The north-up lattice whose cell edges lie on multiples of `size`."""
    return Grid(0.0, 0.0, size, -size, 0, 0)


def over(lattice: Grid, bounds: Bounds, slack: float = 0.0) -> Grid:
    """The cells of a lattice that these bounds reach into by more than `slack` of a cell."""
    with np.errstate(all="ignore"):
        corners = lattice.to_cells(np.reshape(bounds, (2, 2)))
    if not np.abs(corners).max() < FARTHEST:
        raise InputError(f"the density would be past the limit of {MAX_CELLS:,} cells; give a larger --res")
    first = np.floor(corners.min(axis=0) + slack)
    columns, rows = np.maximum(np.ceil(corners.max(axis=0) - slack) - first, 1)
    x, y = lattice.from_cells(first[:1], first[1:])[0].tolist()
    return replace(lattice, x=x, y=y, rows=int(rows), columns=int(columns))


def coarsened(grid: Grid, factor: int) -> Grid:
    """The lattice of blocks of `factor` by `factor` cells."""
    return Grid(grid.x, grid.y, grid.dx * factor, grid.dy * factor, 0, 0)


def cells(grid: Grid) -> int:
    return grid.rows * grid.columns


def check_size(grid: Grid, remedy: str) -> None:
    if cells(grid) > MAX_CELLS:
        raise InputError(
            f"the density would have {grid.columns:,} × {grid.rows:,} cells, "
            f"past the limit of {MAX_CELLS:,}; {remedy}"
        )


def overlap(grid: Grid, other: Grid) -> tuple[slice, slice]:
    """The rows and columns of `grid` that lie in `other`, whose outer edges are on its lattice."""
    corners = np.rint(grid.to_cells(np.reshape(other.bounds, (2, 2))))
    (left, top), (right, bottom) = np.clip(np.sort(corners, axis=0), 0, grid.shape[::-1]).astype(int).tolist()
    return slice(top, bottom), slice(left, right)


def cropped(values: NDArray[np.float32], grid: Grid, window: Grid, fill: float) -> NDArray[np.float32]:
    """A raster on another part of its lattice, with `fill` in the new cells."""
    if window == grid:
        return values
    result = np.full(window.shape, fill, np.float32)
    result[overlap(window, grid)] = values[overlap(grid, window)]
    return result


def interpolated(values: Floats, grid: Grid, finer: Grid) -> Floats:
    """A raster at the centres of a finer grid's cells, bilinearly."""
    ys = (finer.y + (np.arange(finer.rows) + 0.5) * finer.dy - grid.y) / grid.dy
    xs = (finer.x + (np.arange(finer.columns) + 0.5) * finer.dx - grid.x) / grid.dx
    for places in (xs, ys):
        last = values.shape[1] - 1
        before, part = np.divmod(np.clip(places - 0.5, 0, last), 1)
        index = before.astype(int)
        values = (values[:, index] * (1 - part) + values[:, np.minimum(index + 1, last)] * part).T
    return np.ascontiguousarray(values)
