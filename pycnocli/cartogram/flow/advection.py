"""Carry the corners of a grid along the flow that levels its density.

The velocity is v = F / ((1 − t) ρ + t) for t from 0 to 1, with ρ relative to its mean and the flux
F = ∇φ known on the cell faces. Each component of F is interpolated one degree higher along its own
direction than across it. Its divergence is then exactly the bilinear ρ − 1, and so the Jacobian
determinant of the flow is the ρ at which a point starts.
"""

from __future__ import annotations

import numpy as np

from pycnocli.borders.grid import Grid
from pycnocli.kernels import Floats, helper, in_slices, kernel

# Error allowed in one Runge–Kutta step, in cells. It can be this loose because borders follow a
# spline through the corners, which is smooth whatever the error of each.
STEP_TOLERANCE = 2e-3
STEADY = (
    5e-4  # a velocity that changes by less than this halfway, as at sea, needs no more than that midpoint
)
SHORTEST_STEP = 1e-6


def advect(potential: Floats, grid: Grid, until: float = 1.0) -> Floats:
    """The displacement of every cell corner by time `until`, in cells: (rows + 1, columns + 1, 2)."""
    mirrored = np.pad(potential, 2, mode="symmetric")
    flux = np.empty((grid.rows + 3, grid.columns + 3, 2))
    flux[..., 0] = (mirrored[1:, 1:] - mirrored[1:, :-1]) / grid.dx**2
    flux[..., 1] = (mirrored[1:, 1:] - mirrored[:-1, 1:]) / grid.dy**2
    shifts = np.empty((grid.rows + 1, grid.columns + 1, 2))
    in_slices(_follow, grid.rows + 1, flux, until, shifts, least=16)
    shifts[:, [0, -1], 0] = shifts[[0, -1], :, 1] = 0
    return shifts


@helper
def _velocity(flux: Floats, x: float, y: float, t: float) -> tuple[float, float]:
    """flux[j, i] is on the west and the south face of cell (j − 1, i − 1)."""
    x, y = min(max(x, 0.0), flux.shape[1] - 3.0) + 0.5, min(max(y, 0.0), flux.shape[0] - 3.0) + 0.5
    i, j = np.uint64(x), np.uint64(y)
    p, q, one, two = x - i, y - j, np.uint64(1), np.uint64(2)
    west = flux[j, i, 0] + q * (flux[j + one, i, 0] - flux[j, i, 0])
    middle = flux[j, i + one, 0] + q * (flux[j + one, i + one, 0] - flux[j, i + one, 0])
    east = flux[j, i + two, 0] + q * (flux[j + one, i + two, 0] - flux[j, i + two, 0])
    south = flux[j, i, 1] + p * (flux[j, i + one, 1] - flux[j, i, 1])
    centre = flux[j + one, i, 1] + p * (flux[j + one, i + one, 1] - flux[j + one, i, 1])
    north = flux[j + two, i, 1] + p * (flux[j + two, i + one, 1] - flux[j + two, i, 1])
    slope_x, curve_x = middle - west, east - 2 * middle + west
    slope_y, curve_y = centre - south, north - 2 * centre + south
    ease = 1 / (1 + (1 - t) * (slope_x + p * curve_x + slope_y + q * curve_y))
    flux_x = (west + middle) / 2 + p * (slope_x + p * curve_x / 2)
    flux_y = (south + centre) / 2 + q * (slope_y + q * curve_y / 2)
    return flux_x * ease, flux_y * ease


@kernel
def _follow(start: int, stop: int, flux: Floats, until: float, shifts: Floats) -> None:
    """Bogacki–Shampine steps, each corner at its own pace."""
    for row in range(start, stop):
        for column in range(shifts.shape[1]):
            x, y, t, h = float(column), float(row), 0.0, until
            u1, v1 = _velocity(flux, x, y, t)
            if abs(u1) + abs(v1) < STEP_TOLERANCE:
                x, y, t = x + h * u1, y + h * v1, until
            while t < until:
                u2, v2 = _velocity(flux, x + h * u1 / 2, y + h * v1 / 2, t + h / 2)
                if h == until and abs(u2 - u1) + abs(v2 - v1) < STEADY:
                    x, y = x + h * u2, y + h * v2
                    break
                u3, v3 = _velocity(flux, x + 0.75 * h * u2, y + 0.75 * h * v2, t + 0.75 * h)
                dx, dy = h * (2 * u1 + 3 * u2 + 4 * u3) / 9, h * (2 * v1 + 3 * v2 + 4 * v3) / 9
                u4, v4 = _velocity(flux, x + dx, y + dy, t + h)
                error = abs(-5 * u1 + 6 * u2 + 8 * u3 - 9 * u4) + abs(-5 * v1 + 6 * v2 + 8 * v3 - 9 * v4)
                error *= h / 72 / STEP_TOLERANCE
                if not error > 1 or h <= SHORTEST_STEP:
                    x, y, t, u1, v1 = x + dx, y + dy, t + h, u4, v4
                if t < until:
                    h = max(min(h * min(0.8 / np.sqrt(np.sqrt(error)), 3.0), until - t), SHORTEST_STEP)
            shifts[row, column, 0], shifts[row, column, 1] = x - column, y - row
