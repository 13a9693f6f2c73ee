"""The step that a relaxation makes: the map of its mesh, which for a world lies in Equal Earth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycnocli.borders.steps import determinant
from pycnocli.cartogram.elastic.mesh import MeshMap
from pycnocli.kernels import Floats
from pycnocli.plane.cylindrical import EqualEarth


@dataclass(frozen=True)
class Elastic:
    mesh_map: MeshMap
    view: EqualEarth | None

    def forward(self, xy: Floats) -> Floats:
        if self.view is None:
            return self.mesh_map.forward(xy)
        return self.view.inverse(self.mesh_map.forward(self.view.forward(xy)))

    def linearised(self, xy: Floats) -> tuple[Floats, Floats]:
        if self.view is None:
            return self.mesh_map.linearised(xy)
        seen, entering = self.view.linearised(xy)
        moved, within = self.mesh_map.linearised(seen)
        images = self.view.inverse(moved)
        back = self.view.linearised(images)[1]
        leaving = back[:, [3, 1, 2, 0]] * (1, -1, -1, 1) / determinant(back)[:, None]
        first, second, third = (each.reshape(-1, 2, 2) for each in (entering, within, leaving))
        return images, np.einsum("nij,njk,nkl->nil", third, second, first).reshape(-1, 4)

    def rough_inverse(self, xy: Floats) -> Floats:
        """Near enough for Newton's method to start from."""
        if self.view is None:
            return self.mesh_map.rough_inverse(xy)
        return self.view.inverse(self.mesh_map.rough_inverse(self.view.forward(xy)))
