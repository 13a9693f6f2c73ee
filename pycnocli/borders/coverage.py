"""The exact share of each cell that each unit covers.

Borders are cut at the cell edges. A piece that rises by `rise` opens or closes its unit for the
rest of the row, and for the part of its own cell that lies to its right. So a running sum along
each row finishes the job, and the cost is the length of the borders plus the size of the grid.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pycnocli.borders.arcs import Borders, ranks
from pycnocli.borders.grid import Grid
from pycnocli.kernels import Flags, Floats, Ints, kernel, sum_by

# A share this near to 0 or 1 is rounding, as where a border lies on a cell edge.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Coverage:
    """Cells that lie wholly in one unit, and a list of every other overlap, sorted by unit."""

    units: int
    owner: Ints  # (rows, columns), int32: the unit that covers the whole cell, or -1
    unit: Ints  # for each partial overlap: its unit,
    cell: Ints  # the flat index of its cell,
    share: Floats  # and the share of that cell, between 0 and 1

    def sums(self, values: Floats) -> Floats:
        """The sum of a raster over each unit, each cell weighted by its share."""
        return self.whole_sums(values) + np.bincount(
            self.unit, self.share * values.ravel()[self.cell], self.units
        )

    def whole_sums(self, values: Floats) -> Floats:
        """The sum of a raster over the cells that each unit owns."""
        sums = np.zeros(self.units)
        _sum_by_owner(self.owner.ravel(), values.ravel(), sums)
        return sums

    def spread(self, values: Floats) -> Floats:
        """A raster of the sum of the units' values, each weighted by its share of the cell."""
        raster = np.append(values, 0.0)[self.owner]
        np.add.at(raster.ravel(), self.cell, self.share * values[self.unit])
        return raster

    @cached_property
    def inside(self) -> Flags:
        """The cells that any unit touches."""
        inside = self.owner >= 0
        inside.flat[self.cell] = True
        return inside

    @cached_property
    def has_whole_cell(self) -> Flags:
        return self.whole_sums(np.ones(self.owner.shape)) > 0

    def only(self, chosen: Flags) -> Coverage:
        """The coverage of these units alone, numbered anew."""
        if chosen.all():
            return self
        number = np.append(np.where(chosen, np.cumsum(chosen) - 1, -1), -1).astype(np.int32)
        keep = chosen[self.unit]
        unit = number[self.unit[keep]].astype(np.int64)
        return Coverage(int(chosen.sum()), number[self.owner], unit, self.cell[keep], self.share[keep])


def deposit(borders: Borders, values: Floats, grid: Grid) -> Floats:
    """The mean over each cell of a plateau that has each unit's value inside it, and 0 outside."""
    arc, cell, rise, right = _pieces(borders, grid)
    padded = np.append(values, 0.0)
    step = (padded[borders.sides[:, 1]] - padded[borders.sides[:, 0]])[arc]
    opened, own = (
        np.bincount(cell, step * part, grid.rows * grid.columns).reshape(grid.shape) for part in (rise, right)
    )
    return np.cumsum(opened, axis=1) - opened + own


def cover(borders: Borders, grid: Grid) -> Coverage:
    """Every overlap of a unit with a cell. The borders may reach beyond the grid."""
    unit, cell, share, run = _row_runs(borders, grid)
    # A unit smaller than a cell has a finer sense of what is negligible.
    present = share > ROUNDING * np.minimum(np.bincount(unit, np.abs(share), borders.units), 1)[unit]
    whole = share > 1 - ROUNDING
    owner = np.full(grid.shape, -1, np.int32)
    _fill(owner.ravel(), unit, cell + 1, cell + 1 + run)
    owner.flat[cell[whole]] = unit[whole]
    partial = present & ~whole
    return Coverage(borders.units, owner, unit[partial], cell[partial], share[partial])


def integrate(borders: Borders, grid: Grid, values: Floats) -> Floats:
    """The sum of a raster over each unit by exact coverage. Here units may overlap."""
    unit, cell, share, run = _row_runs(borders, grid)
    flat = np.append(values.ravel(), 0.0)
    inner = np.flatnonzero(run)
    inner = inner[np.argsort(cell[inner], kind="stable")]
    spans = np.column_stack([cell[inner] + 1, cell[inner] + 1 + run[inner]]).ravel()
    whole = sum_by(unit[inner], np.add.reduceat(flat, spans)[::2], borders.units)
    return whole + sum_by(unit, np.maximum(share, 0) * flat[cell], borders.units)


def _row_runs(borders: Borders, grid: Grid) -> tuple[Ints, Ints, Floats, Ints]:
    """For each cell that a unit's border enters: the unit, the cell, its share, and the number of
    cells after it in the row that the unit covers whole."""
    arc, cell, rise, right = _pieces(borders, grid)
    use, sign, use_unit = borders.uses()
    first = np.searchsorted(arc, np.arange(len(borders.sides) + 1))
    sizes = np.diff(first)[use]
    piece = np.repeat(first[use], sizes) + ranks(sizes)
    keys, slot = np.unique(
        np.repeat(use_unit, sizes) * grid.rows * grid.columns + cell[piece], return_inverse=True
    )
    rise, right = (sum_by(slot, -np.repeat(sign, sizes) * part[piece], len(keys)) for part in (rise, right))
    share, run = np.empty(len(keys)), np.empty(len(keys), np.int64)
    _sweep(keys, rise, right, grid.columns, share, run)
    unit, cell = np.divmod(keys, grid.rows * grid.columns)
    return unit, cell, share, run


def _pieces(borders: Borders, grid: Grid) -> tuple[Ints, Ints, Floats, Floats]:
    """Each passage of an arc through a cell: arc, flat cell, rise, and area to the right."""
    xy = grid.to_cells(borders.xy)
    walls = np.minimum(borders.lengths * (1 / abs(grid.dx) + 1 / abs(grid.dy)), grid.rows + grid.columns + 2)
    room = 4 * len(xy) + int(walls.sum())
    arc, cell, rise, right = (
        np.empty(room, np.int64),
        np.empty(room, np.int64),
        np.empty(room),
        np.empty(room),
    )
    size = _cut(xy, borders.arc_start, grid.rows, grid.columns, arc, cell, rise, right)
    turn = np.sign(grid.dx * grid.dy)
    return arc[:size], cell[:size], turn * rise[:size], turn * right[:size]


@kernel
def _cut(
    xy: Floats,
    arc_start: Ints,
    rows: int,
    columns: int,
    arcs: Ints,
    cells: Ints,
    rises: Floats,
    rights: Floats,
) -> int:
    size = 0
    for arc in range(len(arc_start) - 1):
        for k in range(arc_start[arc], arc_start[arc + 1] - 1):
            x0, y0, x1, y1 = xy[k, 0], xy[k, 1], xy[k + 1, 0], xy[k + 1, 1]
            # Row and column -1, `rows` and `columns` stand for all that lies beyond the grid.
            column, end_column = (
                int(min(max(x0, -1.0), columns) + 1) - 1,
                int(min(max(x1, -1.0), columns) + 1) - 1,
            )
            row, end_row = int(min(max(y0, -1.0), rows) + 1) - 1, int(min(max(y1, -1.0), rows) + 1) - 1
            x, y = x0, y0
            for _ in range(abs(end_column - column) + abs(end_row - row) + 1):
                wall_x, wall_y = column + (x1 > x0), row + (y1 > y0)
                to_x = (wall_x - x0) / (x1 - x0) if column != end_column else np.inf
                to_y = (wall_y - y0) / (y1 - y0) if row != end_row else np.inf
                next_x, next_y, next_column, next_row = x1, y1, column, row
                if to_x < to_y:
                    next_x, next_y, next_column = (
                        wall_x,
                        y0 + to_x * (y1 - y0),
                        column + (1 if x1 > x0 else -1),
                    )
                elif row != end_row:
                    next_x, next_y, next_row = x0 + to_y * (x1 - x0), wall_y, row + (1 if y1 > y0 else -1)
                if 0 <= row < rows and column < columns:
                    cell = row * columns + max(column, 0)
                    if size == 0 or arcs[size - 1] != arc or cells[size - 1] != cell:
                        arcs[size], cells[size], rises[size], rights[size] = arc, cell, 0.0, 0.0
                        size += 1
                    rises[size - 1] += next_y - y
                    rights[size - 1] += (next_y - y) * (column + 1 - (x + next_x) / 2 if column >= 0 else 1.0)
                x, y, column, row = next_x, next_y, next_column, next_row
    return size


@kernel
def _sweep(keys: Ints, rises: Floats, rights: Floats, columns: int, shares: Floats, runs: Ints) -> None:
    opened = 0.0
    for k in range(len(keys)):
        shares[k] = opened + rights[k]
        opened += rises[k]
        row_end = (keys[k] // columns + 1) * columns
        following = min(keys[k + 1], row_end) if k + 1 < len(keys) else row_end
        runs[k] = following - keys[k] - 1 if opened > 0.5 else 0
        if following == row_end:
            opened = 0.0


@kernel
def _fill(owner: Ints, units: Ints, starts: Ints, stops: Ints) -> None:
    for k in range(len(units)):
        for cell in range(starts[k], stops[k]):
            owner[cell] = units[k]


@kernel
def _sum_by_owner(owner: Ints, values: Floats, sums: Floats) -> None:
    for cell in range(len(owner)):
        if owner[cell] >= 0:
            sums[owner[cell]] += values[cell]
