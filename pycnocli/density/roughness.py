"""Tobler's measure of how rough a density is."""

from __future__ import annotations

import numpy as np

from pycnocli.kernels import Flags, Floats

# Strips of about this many cells stay in the processor's cache, and need little memory.
STRIP_CELLS = 2**16


def roughness(density: Floats, inside: Flags, cell_width: float, cell_height: float) -> float:
    """The integral of (∇²ρ)² over the cells `inside`, whose outer edge has no normal gradient.

    The five-point Laplacian leaves out each neighbour that is not inside, whatever its value.
    """
    rows, columns = inside.shape
    height = max(STRIP_CELLS // max(columns, 1), 8)
    total = 0.0
    for top in range(0, rows, height):
        halo = min(top, 1)
        strip = slice(top - halo, top + height + 1)
        laplacian = _laplacian(density[strip], inside[strip], cell_width, cell_height)
        total += float(np.square(laplacian[halo : halo + height]).sum())
    return total * abs(cell_width * cell_height)


def _laplacian(density: Floats, inside: Flags, cell_width: float, cell_height: float) -> Floats:
    density = np.where(inside, density, 0).astype(np.float64, copy=False)
    across = np.diff(density, axis=1) * (inside[:, 1:] & inside[:, :-1]) / cell_width**2
    down = np.diff(density, axis=0) * (inside[1:] & inside[:-1]) / cell_height**2
    laplacian = np.zeros(inside.shape)
    laplacian[:, :-1] += across
    laplacian[:, 1:] -= across
    laplacian[:-1] += down
    laplacian[1:] -= down
    return laplacian
