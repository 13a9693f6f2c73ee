"""A lattice of equal rectangular cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycnocli.kernels import Floats

Bounds = tuple[float, float, float, float]  # west, south, east, north


@dataclass(frozen=True)
class Grid:
    """Cell (row, column) has a corner at (x + column dx, y + row dy). A raster's dy is negative."""

    x: float
    y: float
    dx: float
    dy: float
    rows: int
    columns: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def cell_area(self) -> float:
        return abs(self.dx * self.dy)

    @property
    def bounds(self) -> Bounds:
        far_x, far_y = self.x + self.columns * self.dx, self.y + self.rows * self.dy
        return min(self.x, far_x), min(self.y, far_y), max(self.x, far_x), max(self.y, far_y)

    def to_cells(self, xy: Floats) -> Floats:
        """Points as fractional (column, row)."""
        return np.column_stack([(xy[:, 0] - self.x) / self.dx, (xy[:, 1] - self.y) / self.dy])

    def from_cells(self, columns: Floats, rows: Floats) -> Floats:
        return np.column_stack([self.x + columns * self.dx, self.y + rows * self.dy])
