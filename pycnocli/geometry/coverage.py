"""The exact share of each raster cell that each unit covers."""

from __future__ import annotations

from dataclasses import dataclass

from pycnocli.kernels import Floats, Ints


@dataclass(frozen=True)
class Coverage:
    """Cells that lie wholly in one unit, and a list of every other overlap, sorted by unit."""

    units: int
    owner: Ints  # (rows, columns), int32: the unit that covers the whole cell, or -1
    unit: Ints  # for each partial overlap: its unit,
    cell: Ints  # the flat index of its cell,
    share: Floats  # and the share of that cell, between 0 and 1
