"""The map of one flow pass: a bicubic B-spline through the displaced corners of its grid."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pycnocli.borders.grid import Grid
from pycnocli.borders.steps import determinant
from pycnocli.kernels import Flags, Floats, helper, in_slices, kernel

# While no two neighbouring corners move apart by this many cells, the spline cannot fold.
SAFE_STRAIN = 0.45
LEAST_DETERMINANT = 1e-3  # of a sampled Jacobian; any less and the spline may fold between samples


@dataclass(frozen=True)
class Flow:
    """Twice differentiable, and the identity across the walls, along which points may slide."""

    grid: Grid
    shifts: Floats  # (rows + 1, columns + 1, 2), in cells

    def forward(self, xy: Floats) -> Floats:
        return self._evaluate(xy, 0)[0]

    def linearised(self, xy: Floats) -> tuple[Floats, Floats]:
        """The images of the points, and the Jacobian at each as (xx, xy, yx, yy)."""
        return self._evaluate(xy, len(xy))

    def folds(self) -> bool:
        """Whether the map fails to be one-to-one."""
        strained = np.zeros(self.grid.shape, bool)
        in_slices(_mark_strained, len(strained), np.ascontiguousarray(self.shifts), strained, least=64)
        rows, columns = np.divmod(np.flatnonzero(strained), self.grid.columns)
        samples = [
            self.grid.from_cells(np.add(columns, a), np.add(rows, b)) for a in (0, 0.5) for b in (0, 0.5)
        ]
        return not (determinant(self.linearised(np.concatenate(samples))[1]) > LEAST_DETERMINANT).all()

    @cached_property
    def _controls(self) -> Floats:
        """The shifts in the plane's units, with their mirror images beyond the walls."""
        controls = np.pad(self.shifts, ((1, 1), (1, 1), (0, 0)), mode="reflect")
        controls[..., 0] *= self.grid.dx
        controls[..., 1] *= self.grid.dy
        controls[:, [0, -1], 0] *= -1
        controls[[0, -1], :, 1] *= -1
        return controls

    def _evaluate(self, xy: Floats, jacobians: int) -> tuple[Floats, Floats]:
        images, jacobian = np.empty((len(xy), 2)), np.empty((jacobians, 4))
        frame = np.array([self.grid.x, self.grid.y, 1 / self.grid.dx, 1 / self.grid.dy])
        in_slices(
            _spline, len(xy), self._controls, frame, np.ascontiguousarray(xy), images, jacobian, least=8192
        )
        return images, jacobian


@kernel
def _mark_strained(start: int, stop: int, shifts: Floats, strained: Flags) -> None:
    """The cells of which two neighbouring corners move apart by more than is safe."""
    for j in range(start, stop):
        for i in range(strained.shape[1]):
            for axis in range(2):
                a, b = shifts[j, i, axis], shifts[j, i + 1, axis]
                c, d = shifts[j + 1, i, axis], shifts[j + 1, i + 1, axis]
                strained[j, i] |= max(abs(b - a), abs(d - c), abs(c - a), abs(d - b)) > SAFE_STRAIN


Four = tuple[float, float, float, float]


@helper
def _basis(p: float) -> tuple[Four, Four]:
    """The four cubic B-splines that meet in a cell, and their slopes."""
    q, sixth = 1 - p, 1 / 6
    values = (q * q * q * sixth, 2 / 3 + p * p * (p / 2 - 1), 2 / 3 + q * q * (q / 2 - 1), p * p * p * sixth)
    return values, (-q * q / 2, p * (1.5 * p - 2), q * (2 - 1.5 * q), p * p / 2)


@kernel
def _spline(
    start: int, stop: int, controls: Floats, frame: Floats, xy: Floats, images: Floats, jacobian: Floats
) -> None:
    rows, columns = controls.shape[0] - 3, controls.shape[1] - 3
    for k in range(start, stop):
        x, y = (xy[k, 0] - frame[0]) * frame[2], (xy[k, 1] - frame[1]) * frame[3]
        # Rounding must not lift a point off a wall.
        free_x, free_y = 0 < x < columns * (1 - 1e-15), 0 < y < rows * (1 - 1e-15)
        x, y = min(x, columns) if x > 0 else 0.0, min(y, rows) if y > 0 else 0.0
        i, j = min(int(x), columns - 1), min(int(y), rows - 1)
        (wide, wide_slope), (high, high_slope) = _basis(x - i), _basis(y - j)
        u = v = ux = uy = vx = vy = 0.0
        for b in range(4):
            row_u = row_v = slope_u = slope_v = 0.0
            for a in range(4):
                row, column = np.uint64(j + b), np.uint64(i + a)
                control_u, control_v = controls[row, column, 0], controls[row, column, 1]
                row_u, row_v = row_u + wide[a] * control_u, row_v + wide[a] * control_v
                slope_u, slope_v = slope_u + wide_slope[a] * control_u, slope_v + wide_slope[a] * control_v
            u, ux, uy = u + high[b] * row_u, ux + high[b] * slope_u, uy + high_slope[b] * row_u
            v, vx, vy = v + high[b] * row_v, vx + high[b] * slope_v, vy + high_slope[b] * row_v
        images[k, 0], images[k, 1] = xy[k, 0] + u * free_x, xy[k, 1] + v * free_y
        if len(jacobian):
            jacobian[k, 0], jacobian[k, 1] = 1 + ux * frame[2], uy * frame[3]
            jacobian[k, 2], jacobian[k, 3] = vx * frame[2], 1 + vy * frame[3]
