"""The paper's density: ρ = ρ̄ det J, with J the Jacobian of the composed flow passes."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from pycnocli.borders.steps import Step, determinant
from pycnocli.density.blocks import blocks_with_margin, modulate
from pycnocli.kernels import Flags, Floats

# The passes see no finer than their own grid, so this many samples on the long side are enough.
SAMPLES = 400


def determinants(passes: Sequence[Step], xy: Floats) -> Floats:
    """det J at these points: by the chain rule, the product of each pass's along their paths."""
    product = np.ones(len(xy))
    for step in passes:
        xy, jacobian = step.linearised(xy)
        # A spline may come close to folding between the points at which that is tested.
        product *= np.maximum(determinant(jacobian), 1e-3)
    return product


def jacobian_surface(
    passes: Sequence[Step], inside: Flags, locate: Callable[[Floats, Floats], Floats]
) -> Floats:
    """det J in the cells that are `inside`, and 0 elsewhere.

    `locate` puts a fractional column and row on the plane of the passes.
    """
    size = max(max(inside.shape) // SAMPLES, 1)
    needed = blocks_with_margin(inside, size)
    rows, columns = np.nonzero(needed)
    xy = locate((columns - 0.5) * size, (rows - 0.5) * size)
    logarithm = np.zeros(needed.shape)
    logarithm[needed] = np.log(determinants(passes, np.nan_to_num(xy, posinf=0, neginf=0)))
    surface = inside.astype(float)
    modulate(surface, logarithm, size)
    return surface
