"""Blur a density and find the flux that levels it, by cosine transforms."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyfftw

from pycnocli.borders.grid import Grid
from pycnocli.kernels import Floats

# Added to each row. With a power of two in a row, a whole column would compete for one set of the cache.
STAGGER = 8

# FFTW must not destroy a plan on one thread while it makes one on another.
_planner = threading.Lock()


@dataclass(frozen=True)
class Spectrum:
    """The cosine coefficients of a blurred residual.

    The blur and the potential both use the eigenvalues of the five-point Laplacian. Its heat kernel is
    positive at any width, where the continuous Gaussian rings, and the differences of φ are an exact flux.
    """

    coefficients: Floats
    down: Floats  # the eigenvalues of minus the second difference, along a column
    across: Floats  # and along a row

    @classmethod
    def of(cls, residual: Floats, grid: Grid, blur: float) -> Spectrum:
        """`blur` is the width of a Gaussian."""
        down, across = (
            (2 * np.sin(np.pi * np.arange(size) / (2 * size)) / step) ** 2
            for size, step in ((grid.rows, grid.dy), (grid.columns, grid.dx))
        )
        gains = np.outer(np.exp(-(blur**2) / 2 * down) / (4 * residual.size), np.exp(-(blur**2) / 2 * across))
        return cls(_cosine_transform(residual, "FFTW_REDFT10") * gains, down, across)

    @cached_property
    def blurred(self) -> Floats:
        return _cosine_transform(self.coefficients, "FFTW_REDFT01")

    @cached_property
    def potential(self) -> Floats:
        """φ, with ∇²φ = the blurred residual less its mean."""
        eigenvalues = -self.down[:, None] - self.across
        eigenvalues[0, 0] = np.inf
        return _cosine_transform(self.coefficients / eigenvalues, "FFTW_REDFT01")


def _cosine_transform(values: Floats, kind: str) -> Floats:
    rows, columns = values.shape
    work = pyfftw.empty_aligned((rows, columns + STAGGER))[:, :columns]
    # FFTW_MEASURE would pick a plan by timing, and the last bits would differ from run to run.
    with _planner:
        plan = pyfftw.FFTW(work, work, axes=(0, 1), direction=[kind, kind], flags=["FFTW_ESTIMATE"])
    try:
        work[:] = values
        plan.execute()
    finally:
        with _planner:
            del plan
    return work
