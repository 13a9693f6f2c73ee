"""From a cylindrical equal-area plane to Equal Earth and back, with the Jacobian, which PROJ does not give.

Equal Earth (Šavrič, Patterson and Jenny, 2018) spaces the parallels by a polynomial in θ, where
sin θ = √3/2 × the sine of the authalic latitude, and scales each so that areas stay true.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from pycnocli.borders.grid import Bounds
from pycnocli.kernels import Floats

HEIGHT = Polynomial([0, 1.340264, 0, -0.081106, 0, 0, 0, 0.000893, 0, 0.003796])  # in radii, of θ
SLOPE = HEIGHT.deriv()
POLE = np.sqrt(3) / 2  # sin θ there
NEWTON_STEPS = 6  # each doubles the digits, from two


@dataclass(frozen=True)
class EqualEarth:
    walls: Bounds  # of the cylindrical plane, which is centred on its origin

    def forward(self, xy: Floats) -> Floats:
        theta = self._theta(xy)
        return np.column_stack([xy[:, 0] / self._stretch(theta), self._radius * HEIGHT(theta)])

    def linearised(self, xy: Floats) -> tuple[Floats, Floats]:
        theta = self._theta(xy)
        stretch, rate = self._stretch(theta), POLE / self.walls[3] / np.cos(theta)
        lean = -xy[:, 0] / stretch * (SLOPE.deriv()(theta) / SLOPE(theta) + np.tan(theta)) * rate
        return self.forward(xy), np.column_stack([1 / stretch, lean, np.zeros(len(xy)), stretch])

    def inverse(self, xy: Floats) -> Floats:
        """Beyond the line of a pole, a point is taken to lie on it."""
        top = HEIGHT(np.arcsin(POLE))
        height = np.clip(xy[:, 1] / self._radius, -top, top)
        theta = height / SLOPE(0.5)
        for _ in range(NEWTON_STEPS):
            theta = theta - (HEIGHT(theta) - height) / SLOPE(theta)
        return np.column_stack([xy[:, 0] * self._stretch(theta), np.sin(theta) * self.walls[3] / POLE])

    @property
    def _radius(self) -> float:
        return float(np.sqrt(self.walls[2] * self.walls[3] / np.pi))

    def _theta(self, xy: Floats) -> Floats:
        return np.arcsin(POLE * np.clip(xy[:, 1] / self.walls[3], -1, 1))

    def _stretch(self, theta: Floats) -> Floats:
        """From south to north."""
        return self._radius * SLOPE(theta) * POLE / self.walls[3] / np.cos(theta)
