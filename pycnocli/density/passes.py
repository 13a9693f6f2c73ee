"""The flow passes whose Jacobian is the density.

They are the paper's, as the cartogram's are, but few and wide. So they need only coarse grids, and as
nobody sees their borders, nothing guards those against crossing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycnocli.borders.arcs import Borders
from pycnocli.borders.coverage import deposit
from pycnocli.borders.grid import Grid
from pycnocli.cartogram.domain import Domain
from pycnocli.cartogram.flow.advection import advect
from pycnocli.cartogram.flow.spectral import Spectrum
from pycnocli.cartogram.flow.spline import Flow
from pycnocli.kernels import Floats

# Narrower passes ring around small dense units, which misplaces more people than leaving that
# detail to the replenishing.
PASSES, FIRST_BLUR, NARROWING = 4, 1 / 16, 0.7
CELLS_PER_BLUR = 2.0  # a blur leaves nothing that a finer grid than this would see
LEAST_BLUR = 0.8  # cells of the finest grid allowed; a pass's spline cannot follow anything narrower
# One pass shrinks a place by at most the first and swells it by about the second.
LEAST_RATIO, MOST_RATIO = 0.1, 10.0
DURATIONS = (1.0, 0.6, 0.3, 0.1)  # a flow that folds is stopped earlier
LONGEST_EDGE = 1 / 128  # of the domain; a longer one would not follow the flow
FAR_OUT = 1e-6  # where the blurred land is fainter than this, the sea has the mean density
LEVEL = 1e-9  # a difference of densities that is only rounding


@dataclass(frozen=True)
class Passes:
    """The map that the passes move, and how they treat it."""

    borders: Borders
    domain: Domain
    cells: int  # on the long side of the finest grid allowed
    first_blur: float | None  # in those cells
    mean_outside: bool  # the paper's equation 4; otherwise the sea is like the land near it

    def levelling(self, densities: Floats) -> list[Flow]:
        """The passes that level a plateau. A unit whose density is NaN is treated as the sea is."""
        known, areas = ~np.isnan(densities), self.borders.areas
        if np.ptp(densities[known]) <= LEVEL * densities[known].max():
            return []
        targets = np.where(known, densities * areas, 0)
        targets = np.where(known, targets * (areas[known].sum() / targets.sum()), areas)
        land = np.ones(len(areas)) if self.mean_outside else known.astype(float)
        pieces = np.ceil(self.borders.lengths / (LONGEST_EDGE * self.domain.extent)).astype(np.int64)
        borders = self.borders.divided(pieces)
        flows: list[Flow] = []
        for blur in (self.first_blur or FIRST_BLUR * self.cells) * NARROWING ** np.arange(PASSES):
            if blur < LEAST_BLUR and flows:
                break
            if flows:
                borders = borders.moved(flows[-1].forward(borders.xy))
                areas = np.where(borders.areas > 0, borders.areas, areas)  # a sliver may turn over
            grid = self.domain.grid(self.cells * min(CELLS_PER_BLUR / blur, 1))
            width = blur * self.domain.extent / self.cells
            footprint = 2 * np.pi * width**2 + grid.cell_area
            ratios = np.clip(targets / areas, LEAST_RATIO, MOST_RATIO * np.maximum(footprint / areas, 1))
            plateau = np.maximum(deposit(borders, ratios * land, grid), 0)
            covered = np.clip(deposit(borders, land, grid), 0, 1)
            plateau += (1 - covered) * (1 if self.mean_outside else _nearby(plateau, covered, grid, width))
            if not (flow := _flow(plateau, grid, width)):
                break
            flows.append(flow)
        return flows


def _nearby(plateau: Floats, covered: Floats, grid: Grid, width: float) -> Floats:
    """The density of the land near each cell: the blurred counts over the blurred land."""
    counts, land = (np.maximum(Spectrum.of(each, grid, width).blurred, 0) for each in (plateau, covered))
    return (counts + FAR_OUT * land.max()) / (land + FAR_OUT * land.max())


def _flow(plateau: Floats, grid: Grid, width: float) -> Flow | None:
    potential = Spectrum.of(plateau / plateau.mean() - 1, grid, width).potential
    flows = (Flow(grid, advect(potential, grid, until)) for until in DURATIONS)
    return next((flow for flow in flows if not flow.folds()), None)
