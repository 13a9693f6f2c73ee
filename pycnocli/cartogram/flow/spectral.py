"""Blur a density and find the flux that levels it, by cosine transforms."""

from __future__ import annotations

import threading
from functools import partial

import numpy as np
import pyfftw

from pycnocli.borders.grid import Grid
from pycnocli.kernels import Floats, in_parallel

# FFTW must not destroy a plan on one thread while it makes one on another.
_planner = threading.Lock()


def blur_and_solve(residual: Floats, grid: Grid, blur: float) -> tuple[Floats, Floats]:
    """The residual blurred by a Gaussian of width `blur`, and φ with ∇²φ = that less its mean.

    Both use the eigenvalues of the five-point Laplacian. Its heat kernel is positive at any width,
    where the continuous Gaussian rings, and the differences of φ are then an exact flux.
    """
    down, across = (
        (2 * np.sin(np.pi * np.arange(size) / (2 * size)) / step) ** 2
        for size, step in ((grid.rows, grid.dy), (grid.columns, grid.dx))
    )
    spectrum = _cosine_transform(residual, "FFTW_REDFT10")
    spectrum *= np.outer(np.exp(-(blur**2) / 2 * down) / (4 * residual.size), np.exp(-(blur**2) / 2 * across))
    eigenvalues = -down[:, None] - across
    eigenvalues[0, 0] = np.inf
    inverse = partial(_cosine_transform, kind="FFTW_REDFT01")
    blurred, potential = in_parallel(inverse, [spectrum, spectrum / eigenvalues])
    return blurred, potential


def _cosine_transform(values: Floats, kind: str) -> Floats:
    # FFTW_MEASURE would pick a plan by timing, and the last bits would differ from run to run.
    work = pyfftw.empty_aligned(values.shape)
    with _planner:
        plan = pyfftw.FFTW(work, work, axes=(0, 1), direction=[kind, kind], flags=["FFTW_ESTIMATE"])
    try:
        work[:] = values
        plan.execute()
    finally:
        with _planner:
            del plan
    return work
