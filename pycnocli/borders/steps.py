"""Smooth one-to-one maps of the plane, of which a cartogram is a chain."""

from __future__ import annotations

from typing import Protocol

from pycnocli.kernels import Floats


class Step(Protocol):
    def forward(self, xy: Floats) -> Floats:
        """The images of the points."""

    def linearised(self, xy: Floats) -> tuple[Floats, Floats]:
        """The images of the points, and the Jacobian at each as (xx, xy, yx, yy)."""


def determinant(jacobian: Floats) -> Floats:
    return jacobian[:, 0] * jacobian[:, 3] - jacobian[:, 1] * jacobian[:, 2]
