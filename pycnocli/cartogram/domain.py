"""The rectangle that the map lives in while it is solved. Nothing flows through its walls."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycnocli.borders.arcs import Borders
from pycnocli.borders.grid import Bounds, Grid

PADDING = 0.25  # of the map's extent, on every side: room to grow, and walls too far off to show
FEWEST_CELLS = 8
# Lengths with no prime factor above 5, which FFTW transforms fastest.
FAST_SIZES = sorted({2**a * 3**b * 5**c for a in range(15) for b in range(4) for c in range(3)})


@dataclass(frozen=True)
class Domain:
    bounds: Bounds

    @classmethod
    def around(cls, borders: Borders, walls: Bounds | None = None) -> Domain:
        """The padded map, or the walls of a plane that has them."""
        west, south, east, north = borders.bounds
        pad = PADDING * borders.extent
        return cls(walls or (west - pad, south - pad, east + pad, north + pad))

    @property
    def extent(self) -> float:
        west, south, east, north = self.bounds
        return max(east - west, north - south)

    def grid(self, cells: float) -> Grid:
        """Nearly square cells that fill the domain, about this many on its long side."""
        west, south, east, north = self.bounds
        columns, rows = (_fast_size(cells * side / self.extent) for side in (east - west, north - south))
        return Grid(west, south, (east - west) / columns, (north - south) / rows, rows, columns)


def _fast_size(wanted: float) -> int:
    return FAST_SIZES[np.abs(np.subtract(FAST_SIZES, max(wanted, FEWEST_CELLS))).argmin()]
